"""What a model is: validated options, a scope, and an estimator on plain arrays."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from mortality.arrays import Bools, Floats, Ints
from mortality.data.population import Population
from mortality.forecasting import timeseries
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import JumpOff

if TYPE_CHECKING:
    from mortality.models.fit import Fit

# What is fitted together: one country and sex; a country's sexes; a region's countries of one sex; everything.
Scope = Literal["population", "country", "region", "all"]


@dataclass(frozen=True)
class Parameter:
    """Numbers with named dimensions.

    `age` and `year` take the population's own labels, and any other dimension counts from 1, unless
    `coords` labels it. The names `country`, `sex` and (in an ensemble) `member` are added by the caller.
    """

    dims: tuple[str, ...]
    values: ArrayLike
    long_name: str
    units: str = "1"
    coords: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """One population's fit.

    `log_fitted` is (age, year), NaN in cells that the model leaves out. `project(h)` gives the h years
    after the population's last; a longer horizon must not change the earlier years. `caveat` is shown
    to the user beside the result, for example that the fit did not converge. `credit`, from 0 to 1, is how
    much of its weight in a combination the estimate deserves on this data.
    """

    log_fitted: Floats
    parameters: Mapping[str, Parameter]
    project: Callable[[int], Projection]
    caveat: str = ""
    credit: float = 1.0


@dataclass(frozen=True)
class GroupEstimate:
    """An estimate for each member of the group, in order. Only scope `all` may have `shared` parameters."""

    estimates: Sequence[Estimate]
    shared: Mapping[str, Parameter] = field(default_factory=dict)


class Model(BaseModel):
    """A model's options. `fit` applies them to a panel."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    scope: ClassVar[Scope]
    min_years: ClassVar[int] = 5
    needs_counts: ClassVar[bool] = False
    needs_single_ages: ClassVar[bool] = False
    # Whether the model sees age groups as single ages, and has its results put back into the groups.
    ungroups: ClassVar[bool] = False
    # Whether it uses `Population.in_shocks`.
    reads_shocks: ClassVar[bool] = False
    # Whether it stays sound on a few deaths a year. If not, a fit to such data gets a caveat.
    suits_few_deaths: ClassVar[bool] = False
    # Rough seconds per population: slow units start first.
    cost: ClassVar[float] = 0.005

    jump_off: JumpOff = Field("fitted", description="start from the fitted, actual or smoothed last rates")

    @property
    def pooled(self) -> bool:
        """Whether it learns from other countries."""
        return self.scope in ("region", "all")

    def fit(
        self,
        panel: xr.Dataset,
        *,
        seed: int = 0,
        shock_years: Collection[int] | None = None,
        regions: Mapping[str, Sequence[str]] | None = None,
    ) -> "Fit":
        """Fit every population of the panel, in this process.

        All the panel's years are normal ones, except `shock_years`; leaving that unsaid for data that holds
        the pandemic gives a warning. `regions` maps a region's name to its countries, for the regional models.
        """
        from mortality.models.fit import fit_panel

        return fit_panel(self, panel, seed=seed, shock_years=shock_years, regions=regions)

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        """Fit populations that share their ages, passed `obstacle`, and come in a fixed order."""
        raise NotImplementedError

    def covers(self, ages: Ints) -> Bools:
        """The ages that the model is meant for. It sees only those, and its results are NaN elsewhere."""
        return np.ones(ages.size, dtype=bool)

    def ensemble_size(self) -> int:
        """How many times to estimate, each with its own seed; the log rates are averaged."""
        return 1

    def obstacle(self, population: Population) -> str | None:
        """Why the model cannot apply to this population, if so. It is then skipped."""
        if population.years.size < self.min_years:
            return f"needs {self.min_years} years of data; has {population.years.size}"
        if self.needs_counts and not population.counted.any():
            return "needs deaths and exposures; the data has rates alone"
        if self.needs_single_ages and not population.single_ages:
            return "follows cohorts, so needs single years of age; the data has age groups"
        if not (population.rate > 0).any():
            return "the data holds no deaths"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        """Why the model cannot apply to this group as a whole, if so."""
        return None


class PopulationModel(Model):
    """A model of one population at a time."""

    scope = "population"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        (population,) = group
        return GroupEstimate([self.estimate_one(population, seed)])

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        raise NotImplementedError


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
