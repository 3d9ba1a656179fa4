"""The classes that models derive from."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, Self

import xarray as xr
from pydantic import Field, NonNegativeInt, model_validator

from mortality.adjustments.sequence import assemble, learn
from mortality.arrays import Floats, Ints
from mortality.calibration.origins import check_origins, default_origins
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.model_source import is_ours
from mortality.fitting.unit_results import fit_here
from mortality.forecasting import timeseries
from mortality.model_api.arguments import check_arguments, stated_shock_years, years_of
from mortality.model_api.documentation import with_options
from mortality.model_api.fit import Fit
from mortality.panel.dataset import as_panel
from mortality.panel.population import Population, populations
from mortality.panel.references import check_references


class Model(Estimator):
    """A model's options, as fields. A subclass sets `name` and `scope`, and gives `estimate`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        if is_ours(cls):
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
    ) -> Fit:
        """Fit every population of the panel, in this process.

        All the panel's years are normal ones, except `shock_years`; leaving that unsaid for data that holds
        the pandemic gives a warning. `regions` maps a region's name to its countries, for the regional models.
        With `origins`, the last years of backtests, the intervals are calibrated as in a run.
        `references` maps each portfolio to the country that it follows; see docs/portfolios.md.
        """
        panel = as_panel(panel)
        shock_years = stated_shock_years(panel, shock_years)
        check_arguments(panel, seed, shock_years, regions)
        check_references(references or {}, panel["country"].values.tolist())
        if origins is None:
            origins = default_origins(
                panel.drop_sel(country=list(references or ())), shock_years, self._usual_backtests()
            )
        backtests, last = (
            check_origins(panel, shock_years, years_of("origins", origins)),
            int(panel["year"][-1]),
        )
        cuts = {
            o: populations(panel, origin=o, shock_years=shock_years, regions=regions, references=references)
            for o in [*backtests, last]
        }
        parts = {
            name: {
                o: fit_here(part, everyone, int(seed), None if o == last else last)
                for o, everyone in cuts.items()
            }
            for name, part in self._parts().items()
        }
        (fitted,) = assemble(self, parts, learn(self, parts, [last]))
        return Fit(self, panel, fitted, backtests)

    def _parts(self) -> dict[str, "Model"]:
        """The models whose fits make this one's."""
        return {self.name: self}

    def _usual_backtests(self) -> int:
        return 0


class PopulationModel(Model):
    """A model of one population at a time."""

    scope = "population"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        (population,) = group
        return GroupEstimate([self.estimate_one(population, seed)])

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        raise NotImplementedError(f"{self.name} needs the method estimate_one(population, seed)")


class IndexModel(Model):
    """A model with period indexes, which the shared time-series layer forecasts."""

    index: Literal["rwd", "ar1", "arima"] = Field(
        "rwd", description="the period indexes' process: random walk with drift, AR(1) or ARIMA"
    )
    order: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = Field(
        None, description="(p, d, q) for index='arima'; chosen by AICc if not given"
    )
    lookback: int | None = Field(None, ge=3, description="fit the process to this many last years only")

    @model_validator(mode="after")
    def _order_needs_arima(self) -> Self:
        if self.order is not None and self.index != "arima":
            raise ValueError("'order' applies only with index='arima'")
        return self

    def forecast_index(self, years: Ints, index: Floats, horizon: int) -> timeseries.IndexForecast:
        """Forecast (year, index) values for the `horizon` years after the last."""
        if self.lookback is not None:
            years, index = years[-self.lookback :], index[-self.lookback :]
        if self.index == "arima":
            return timeseries.arima(years, index, horizon, self.order)
        return (timeseries.ar1 if self.index == "ar1" else timeseries.random_walk)(years, index, horizon)
