"""The classes that models derive from."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field, NonNegativeInt, model_validator

from mortality.adjustments.sequence import final_forecasts
from mortality.arrays import Floats, Ints
from mortality.calibration.model import estimate_calibration
from mortality.calibration.origins import check_origins, default_origins
from mortality.checks.data import check_data
from mortality.checks.overlaps import overlap_findings
from mortality.constants import PANDEMIC_YEARS
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.model_source import is_built_in
from mortality.fitting.unit_results import fit_in_process
from mortality.forecasting import timeseries
from mortality.model_api.arguments import check_arguments, pandemic_findings, years_of
from mortality.model_api.documentation import with_options
from mortality.model_api.fit import Fit
from mortality.panel.dataset import as_panel
from mortality.panel.declared_parts import with_wholes
from mortality.panel.parts import among
from mortality.panel.population import Population, populations
from mortality.panel.references import check_references
from mortality.portfolios.gaps import Gaps


class Model(Estimator):
    """The base class of every model, and of your own model of several populations.

    A subclass sets `name` and `scope`, and provides `estimate`. The scope says what is fitted together: "country"
    (its sexes), "region" (its countries, for one sex) or "all". Annotated class attributes are the model's
    options. For a model of one population at a time, derive from `PopulationModel`.

    Examples
    --------
    >>> import mortality as mt
    >>> isinstance(mt.model("acf"), mt.models.Model)
    True
    """

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        if is_built_in(cls):
            cls.__doc__ = with_options(cls, vars(cls).get("name"))

    def fit(
        self,
        panel: xr.Dataset,
        *,
        seed: int = 0,
        shock_years: Collection[int] | None = None,
        regions: Mapping[str, Sequence[str]] | None = None,
        origins: Collection[int] | None = None,
        references: Mapping[str, str] | None = None,
        parts: Mapping[str, Sequence[str] | str] | None = None,
    ) -> Fit:
        """Fit the model to every population of the panel, in this process.

        All the panel's ages and years are used, so select them first. `mortality.run` also compares models, and
        gives the results that `scenarios` and `value` need.

        Parameters
        ----------
        panel : xarray.Dataset
            Deaths, exposure and rate by country, sex, age and year, as `mortality.read` gives them.
        seed : int, default 0
            The seed of all random numbers.
        shock_years : collection of int, optional
            Years that are not fitted as normal ones, such as ``range(2020, 2023)``. By default there are none,
            and data that includes 2020-2022 gets a warning.
        regions : mapping of str to list of str, optional
            The countries of each region, for the regional models.
        origins : collection of int, optional
            The last training year of each backtest. With backtests, the prediction intervals are calibrated as
            in a run. By default only a combination, such as blend, has any.
        references : mapping of str to str, optional
            For each portfolio, the country whose forecast it follows in blend and relational.
        parts : mapping of str to list of str, optional
            The parts of each whole, such as the states of a nation, or "all". A whole that the panel lacks is
            summed from its parts. Parts never enter the pool, and in blend and relational they add up to their whole.

        Returns
        -------
        Fit
            It has `parameters`, `fitted`, `status`, `forecast`, `forecast_indexes` and `simulate`.

        Warns
        -----
        FitWarning
            If a population was skipped or failed, or its data or forecast is in doubt. See `mortality.findings`.

        Examples
        --------
        >>> import mortality as mt
        >>> fit = mt.model("lc_poisson").fit(mt.simulated_world(1), origins=[1999, 2009])
        >>> fit.status["calibrated"].values.tolist()
        [[True, True]]
        """
        panel, declared, findings = with_wholes(as_panel(panel), parts or {}, references or ())
        findings += pandemic_findings(panel) if shock_years is None else []
        # The warning on the pandemic's years stands in for any finding of a crisis in them.
        known_crises = PANDEMIC_YEARS if shock_years is None else shock_years
        shock_years = () if shock_years is None else shock_years
        check_arguments(panel, seed, shock_years, regions)
        check_references(references or {}, panel["country"].values.tolist())
        findings += check_data(panel, known_crises, references or ())
        whole_of = among(panel["country"].values.tolist(), declared)
        followers = {*(references or ()), *whole_of}
        countries = panel.drop_sel(country=list(followers)) if followers else panel
        if self.pooled:
            findings += overlap_findings(countries)
        if origins is None:
            origins = default_origins(countries, shock_years, self._default_backtests())
        backtests = check_origins(panel, shock_years, years_of("origins", origins))
        last = int(panel["year"][-1])
        training_data = {
            origin: populations(
                panel,
                origin=origin,
                shock_years=shock_years,
                regions=regions,
                references=references,
                whole_of=whole_of,
            )
            for origin in [*backtests, last]
        }
        members = {
            name: {
                origin: fit_in_process(member, data, int(seed), until=None if origin == last else last)
                for origin, data in training_data.items()
            }
            for name, member in self._models_to_fit().items()
        }
        gaps = {}
        if whole_of and not self.fits_parts:
            gaps[last] = fit_in_process(Gaps(), training_data[last], int(seed))
        (fitted,) = final_forecasts(self, members, estimate_calibration(self, members, [last]), gaps)
        return Fit(self, panel, fitted, backtests, findings)

    def _models_to_fit(self) -> dict[str, "Model"]:
        """The models whose fits make this model's forecast."""
        return {self.name: self}

    def _default_backtests(self) -> int:
        return 0


Model.__doc__ = with_options(Model, None)


class PopulationModel(Model):
    """The base class for your own model of one population at a time.

    A subclass sets `name`, and provides `estimate_one`. Annotated class attributes are the model's options. The
    model then gets prediction intervals, backtests, calibration and a place in `run`. `mortality.check_model`
    tests it.

    Examples
    --------
    >>> import numpy as np
    >>> import mortality as mt
    >>> from mortality.models import Estimate, PopulationModel, Projection
    >>> class Steady(PopulationModel):
    ...     name = "steady"
    ...     improvement: float = 0.02
    ...     def estimate_one(self, population, seed):
    ...         def project(horizon):
    ...             steps = np.arange(1, horizon + 1)
    ...             return Projection(population.log_rate[:, -1:] - self.improvement * steps)
    ...         return Estimate(population.log_rate, {}, project)
    >>> Steady(improvement=0.01).fit(mt.simulated_world(1)).forecast(5).sizes["year"]
    5
    """

    scope = "population"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        (population,) = group
        return GroupEstimate([self.estimate_one(population, seed)])

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        """Fit the model to one population. A subclass provides this method, which must keep nothing on `self`.

        Parameters
        ----------
        population : Population
            The data up to the forecast origin, as read-only arrays by (age, year).
        seed : int
            The seed of any random numbers that the fit uses.

        Returns
        -------
        Estimate
            The fitted log rates, the parameters, and a function that projects them.

        Examples
        --------
        >>> import numpy as np
        >>> import mortality as mt
        >>> from mortality.models import Estimate, Parameter, PopulationModel, Projection
        >>> class RecentMean(PopulationModel):
        ...     name = "recent_mean"
        ...     def estimate_one(self, population, seed):
        ...         a = population.log_rate[:, -5:].mean(axis=1)
        ...         project = lambda horizon: Projection(np.tile(a[:, None], horizon))
        ...         return Estimate(population.log_rate, {"ax": Parameter(("age",), a, "mean log rate")}, project)
        >>> RecentMean().fit(mt.simulated_world(1)).parameters["ax"].dims
        ('country', 'sex', 'age')
        """
        raise NotImplementedError(f"{self.name} needs the method estimate_one(population, seed)")


class IndexModel(Model):
    """A further base class for a model with period indexes, such as Lee-Carter's k(t).

    It adds options for the indexes' time-series model, and the method `forecast_index`.

    Examples
    --------
    >>> import numpy as np
    >>> import mortality as mt
    >>> from mortality.models import Estimate, IndexModel, PopulationModel, Projection
    >>> class Parallel(IndexModel, PopulationModel):
    ...     name = "parallel"
    ...     def estimate_one(self, population, seed):
    ...         k = population.log_rate.mean(axis=0)
    ...         a = (population.log_rate - k).mean(axis=1, keepdims=True)
    ...         b = np.ones_like(a)
    ...         def project(horizon):
    ...             index = self.forecast_index(population.years, k[:, None], horizon)
    ...             return Projection(a + b @ index.mean.T, index.errors(b))
    ...         return Estimate(a + k, {}, project)
    >>> Parallel(lookback=20).fit(mt.simulated_world(1)).forecast(5).sizes["year"]
    5
    """

    index: Literal["rwd", "ar1", "arima"] = Field(
        "rwd",
        description="the time-series model of the period indexes: random walk with drift, AR(1) or ARIMA",
    )
    order: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = Field(
        None, description="the order (p, d, q) for index='arima'; chosen by AICc if not given"
    )
    lookback: int | None = Field(
        None, ge=3, description="fit the time-series model to this many last years only"
    )

    @model_validator(mode="after")
    def _order_needs_arima(self) -> Self:
        if self.order is not None and self.index != "arima":
            raise ValueError("'order' applies only with index='arima'")
        return self

    def forecast_index(self, years: Ints, index: Floats, horizon: int) -> timeseries.IndexForecast:
        """Forecast period indexes by the time-series model that the options choose.

        Parameters
        ----------
        years : ndarray of int
            The calendar years of the indexes. They may have gaps.
        index : ndarray
            The estimated indexes by (year, index).
        horizon : int
            The number of years to forecast.

        Returns
        -------
        IndexForecast
            Its `mean` is the forecast by (horizon, index). Its `errors(b)`, for loadings by (age, index), is
            the forecast error to give to `Projection`.

        Examples
        --------
        >>> import numpy as np
        >>> import mortality as mt
        >>> k = np.array([[4.0], [3.5], [2.0], [1.0]])
        >>> mt.model("lc_svd").forecast_index(np.arange(2016, 2020), k, 2).mean.round(2).tolist()
        [[0.0], [-1.0]]
        """
        if self.lookback is not None:
            years, index = years[-self.lookback :], index[-self.lookback :]
        if self.index == "arima":
            return timeseries.arima(years, index, horizon, self.order)
        return (timeseries.ar1 if self.index == "ar1" else timeseries.random_walk)(years, index, horizon)
