"""A model fitted to a panel in this process: what `Model.fit` returns."""

import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES
from mortality.errors import InputError, require_whole
from mortality.estimates.estimate import Parameter
from mortality.estimates.estimator import Estimator
from mortality.estimates.labels import parameter_dataset
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import IndexForecast, Projection
from mortality.messages.attributes import attached_findings, findings_attribute
from mortality.messages.finding import Finding, joined_messages
from mortality.messages.rendering import warn
from mortality.model_api.arguments import probabilities
from mortality.model_api.fit_review import FitReview
from mortality.panel.dataset import COORDINATES, DIMS, VARIABLES, last_years
from mortality.panel.population import Key
from mortality.simulation.future import MeanRatios, PathCalendar, linked_sources
from mortality.simulation.pandemics import pandemics_from_arguments
from mortality.simulation.paths import MAX_HORIZON

_DEFAULT_HORIZON = 30


class Fit:
    """A fitted model, as `Model.fit` returns it.

    Results are labelled by country and sex, and are NaN for a population whose state in `status` is not "ok".
    `mortality.findings(fit)` lists all that is known against them.

    Parameters
    ----------
    model, panel, fitted, origins, findings : internal
        A fit is made by `Model.fit`, and not directly.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(2))
    >>> fit.parameters["kt"].dims
    ('country', 'sex', 'year')
    >>> fit.status["state"].values.tolist()
    [['ok', 'ok'], ['ok', 'ok']]
    """

    def __init__(
        self,
        model: Estimator,
        panel: xr.Dataset,
        fitted: OriginFit,
        origins: Sequence[int],
        findings: Sequence[Finding],
    ) -> None:
        self._name = model.name
        self._options = model.model_dump(exclude_defaults=True)
        self._fitted = fitted
        self._origins = origins
        self._calibrated = bool(fitted.estimates) and fitted.calibrated == fitted.estimates.keys()
        self._estimates = {key: (fitted.populations[key], each) for key, each in fitted.estimates.items()}
        self._coords = panel.coords.to_dataset()
        self._countries = panel["country"].values.tolist()
        self._sexes = panel["sex"].values.tolist()
        self._last_year = last_years(panel)
        self._reading_findings = attached_findings(panel.attrs)
        self._review = FitReview(model.name, fitted, int(self._last_year.max()), findings)
        # The default forecast is made now, so that `status` shows a runaway model at once.
        for key in fitted.estimates:
            self._review.project(key, int(self._last_year.max()) + _DEFAULT_HORIZON)
        warn(self._review.warnings(), self._review.extent, stacklevel=3)

    def __repr__(self) -> str:
        status = self.status
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        ok = status["state"].values == "ok"
        states = Counter(status["state"].values.ravel())
        states += Counter({"with findings": int((status["reason"].values[ok] != "").sum())})
        spans = ", ".join(
            f"{dim}s {self._coords[dim].values[0]}-{self._coords[dim].values[-1]}" for dim in DIMS[2:]
        )
        intervals = "the model's own, too narrow as a rule; fit with origins= to calibrate them"
        if self._fitted.calibrated:
            origins = ", ".join(map(str, self._origins))
            intervals = f"calibrated from {origins}, for {len(self._fitted.calibrated)} populations"
        lines = [
            f"<Fit of {self._name}{f'({options})' if options else ''}: {len(self._estimates)} populations>",
            f"Data        countries {len(self._countries)}, {' and '.join(self._sexes)}, {spans}",
            f"Status      {', '.join(f'{count} {state}' for state, count in states.items())}",
            f"Parameters  {', '.join(map(str, self.parameters.data_vars)) or 'none'}",
            f"Intervals   {intervals}",
        ]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        # An estimate projects by a closure, which plain pickle cannot take.
        return _unpickled, (cloudpickle.dumps(vars(self)),)

    @cached_property
    def parameters(self) -> xr.Dataset:
        """The estimated parameters. The Lee-Carter family has ax, bx and kt, and gc if it has a cohort term."""
        by_population = {key: estimate.parameters for key, (_, estimate) in self._estimates.items()}
        return parameter_dataset(by_population, self._fitted.shared, self._countries, self._sexes)

    @cached_property
    def fitted(self) -> xr.DataArray:
        """The fitted rates in the training years."""
        years = self._coords["year"].values
        rate = self._blank(years)
        for key, (population, estimate) in self._estimates.items():
            rate[self._place(key)][:, np.searchsorted(years, population.years)] = np.exp(estimate.log_fitted)
        return self._labelled(rate, years, "fitted central death rate")

    @property
    def status(self) -> xr.Dataset:
        """Each population's `state`, `reason` and whether its prediction intervals are `calibrated`.

        The state is "ok", "skipped" or "failed". The reason is the text of the population's findings. Those
        on its prediction intervals are added by `forecast` and `simulate`.
        """
        keys = list(product(self._countries, self._sexes))
        columns = {
            "state": np.array([self._review.state(key) for key in keys], dtype=object),
            "reason": np.array(
                [joined_messages(self._review.of_population(key)) for key in keys], dtype=object
            ),
            "calibrated": np.array([key in self._fitted.calibrated for key in keys]),
        }
        variables = {
            name: (DIMS[:2], values.reshape(self._last_year.shape)) for name, values in columns.items()
        }
        return xr.Dataset(variables, {dim: self._coords[dim] for dim in DIMS[:2]})

    def forecast(
        self, horizon: int = _DEFAULT_HORIZON, *, quantiles: Sequence[float] = QUANTILES
    ) -> xr.Dataset:
        """Forecast the death rates, with prediction intervals.

        Parameters
        ----------
        horizon : int, default 30
            The years to forecast beyond the panel's last data. Each population's forecast starts after its own
            last year.
        quantiles : sequence of float, default (0.025, 0.1, 0.9, 0.975)
            The probabilities at which to give quantiles.

        Returns
        -------
        xarray.Dataset
            The median `rate` by country, sex, age and year, and `rate_quantile`. The quantiles are those of the
            underlying rate, without Poisson noise. The attribute `calibrated` is 1 only if every population's
            prediction intervals are calibrated on backtests of its own.

        Examples
        --------
        >>> import mortality as mt
        >>> forecast = mt.model("lc_svd").fit(mt.simulated_world(1)).forecast(20, quantiles=[0.005, 0.995])
        >>> forecast["rate_quantile"].dims
        ('country', 'sex', 'age', 'year', 'quantile')
        """
        years = self._forecast_years(horizon)
        levels = probabilities(quantiles)
        rate = self._blank(years)
        quantile = self._blank(years, len(levels))
        for key, projection in self._projections(years):
            place = self._place(key)
            after_data = slice(self._last_year[place] - years[-1], None)
            rate[place][:, after_data] = np.exp(projection.log_rate[:, after_data])
            quantile[place][:, after_data] = projection.quantiles(levels)[:, after_data]
        bounds = self._labelled(quantile, years, "quantile of the central death rate", "quantile")
        return xr.Dataset(
            {"rate": self._labelled(rate, years, "median central death rate"), "rate_quantile": bounds},
            coords={"quantile": levels},
            attrs=self._attributes(),
        )

    def forecast_indexes(
        self, horizon: int = _DEFAULT_HORIZON, *, quantiles: Sequence[float] = QUANTILES
    ) -> xr.Dataset:
        """Forecast the period and cohort indexes among the model's parameters.

        These forecasts are the model's own: they are never calibrated, and have no long-term rate.

        Parameters
        ----------
        horizon : int, default 30
            The years to forecast beyond the panel's last data.
        quantiles : sequence of float, default (0.025, 0.1, 0.9, 0.975)
            The probabilities at which to give quantiles.

        Returns
        -------
        xarray.Dataset
            Each index, such as `kt`, from after its last estimated value, and its quantiles, such as `kt_quantile`.

        Raises
        ------
        InputError
            If the model has no indexes.

        Examples
        --------
        >>> import mortality as mt
        >>> sorted(mt.model("lc_svd").fit(mt.simulated_world(1)).forecast_indexes(10))
        ['kt', 'kt_quantile']
        """
        last_year = int(self._forecast_years(horizon)[-1])
        levels = probabilities(quantiles)
        indexes: dict[Key, dict[str, Parameter]] = {}
        for key, (population, estimate) in self._estimates.items():
            indexes[key] = {}
            for name, index in estimate.project(last_year - population.last_year).indexes.items():
                indexes[key] |= _index_parameters(
                    name, estimate.parameters[name], index, population.last_year, levels
                )
        if not any(indexes.values()):
            raise InputError(f"{self._name} has no indexes. The Lee-Carter and age-period-cohort models do.")
        return parameter_dataset(indexes, {}, self._countries, self._sexes)

    def simulate(
        self,
        horizon: int = _DEFAULT_HORIZON,
        paths: int = 1000,
        seed: int = 0,
        *,
        shocks: bool = False,
        shock_chance: float | None = None,
        shock_size: float | None = None,
    ) -> xr.DataArray:
        """Simulate future death rates, from the same distribution as the forecast's quantiles.

        Parameters
        ----------
        horizon : int, default 30
            The years to simulate beyond the panel's last data.
        paths : int, default 1000
            The number of paths. A path is one future for all the populations together.
        seed : int, default 0
            The same seed gives the same paths.
        shocks : bool, default False
            Whether to add future pandemics.
        shock_chance : float, optional
            The probability that a pandemic begins in a year. The default is the historical frequency.
        shock_size : float, optional
            A pandemic's mean relative rise in a year's deaths. The default is the historical mean.

        Returns
        -------
        xarray.DataArray
            Central death rates by country, sex, age, year and path.

        Examples
        --------
        >>> import mortality as mt
        >>> mt.model("lc_svd").fit(mt.simulated_world(1)).simulate(horizon=10, paths=50).shape
        (1, 2, 100, 10, 50)
        """
        require_whole("paths", paths, 1)
        require_whole("seed", seed, 0)
        years = self._forecast_years(horizon)
        calendar = PathCalendar(
            self._fitted.ages, years, horizon, pandemics_from_arguments(shocks, shock_chance, shock_size)
        )
        rate = self._blank(years, paths, dtype=np.float32)
        # A generator is made for the longest horizon, so that a shorter one gives the same first years.
        sources = {
            key: self._fitted.unlinked_source(key, projection, int(seed))
            for key, projection in self._projections(years, extra_years=max(MAX_HORIZON - horizon, 0))
        }
        references = {key: link.reference for key, link in self._fitted.links.items()}
        mean_ratios: MeanRatios = {}
        for key, source in linked_sources(sources, references).items():
            place = self._place(key)
            rate[place] = calendar.paths(source, self._last_year[place], range(paths), mean_ratios)
        simulated = self._labelled(rate, years, "simulated central death rate", "path")
        return simulated.assign_coords(path=np.arange(paths)).assign_attrs(
            self._attributes() | calendar.about
        )

    def _findings(self) -> list[Finding]:
        """What `mortality.findings` gives: those from reading the fitted data, and those on the fit."""
        of_these_countries = [
            each for each in self._reading_findings if each.country in ("", *self._countries)
        ]
        return [*of_these_countries, *self._review.findings()]

    def _attributes(self) -> dict[str, Any]:
        assumed = {"assumed": str(self._fitted.long_term)} if self._fitted.long_term else {}
        findings = findings_attribute(self._findings())
        return {"model": self._name, "calibrated": int(self._calibrated), **assumed, **findings}

    def _forecast_years(self, horizon: int) -> Ints:
        require_whole("horizon", horizon, 1)
        last = self._last_year[self._last_year >= 0]
        return np.arange(last.min() + 1, last.max() + horizon + 1)

    def _projections(self, years: Ints, extra_years: int = 0) -> Iterator[tuple[Key, Projection]]:
        """Each population's projection to `extra_years` beyond `years`. It ends by warning of any findings on them."""
        for key in self._estimates:
            if projection := self._review.project(key, int(years[-1]), extra_years):
                yield key, projection
        warn(self._review.on_forecast_made(), self._review.extent, stacklevel=3)

    def _place(self, key: Key) -> tuple[int, int]:
        return self._countries.index(key[0]), self._sexes.index(key[1])

    def _blank(self, years: Ints, *extra: int, dtype: type = float) -> Floats:
        shape = (len(self._countries), len(self._sexes), self._coords.sizes["age"], years.size, *extra)
        return np.full(shape, np.nan, dtype=dtype)

    def _labelled(self, values: Floats, years: Ints, long_name: str, *extra: str) -> xr.DataArray:
        coords = self._coords.drop_vars("year").assign_coords(year=("year", years, COORDINATES["year"]))
        attrs = VARIABLES["rate"] | {"long_name": long_name}
        return xr.DataArray(values, coords.coords, (*DIMS, *extra), "rate", attrs)


def _index_parameters(
    name: str, past: Parameter, index: IndexForecast, last_year: int, levels: list[float]
) -> dict[str, Parameter]:
    along = past.dims[0]
    last = last_year if along == "year" else np.asarray(past.coords[along])[-1]
    coords = {**past.coords, along: last + np.arange(1, len(index.mean) + 1)}
    shape = [np.size(coords[dim]) for dim in past.dims]
    median = replace(
        past, values=index.mean.reshape(shape), long_name=f"forecast {past.long_name}", coords=coords
    )
    bounds = index.quantiles(levels).reshape(*shape, -1)
    about = f"quantile of the {past.long_name}"
    return {
        name: median,
        f"{name}_quantile": Parameter(
            (*past.dims, "quantile"), bounds, about, past.units, {**coords, "quantile": levels}
        ),
    }


def _unpickled(state: bytes) -> Fit:
    fit = object.__new__(Fit)
    vars(fit).update(pickle.loads(state))
    return fit
