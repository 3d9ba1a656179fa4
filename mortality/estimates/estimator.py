"""What a model is: validated options, a scope, and an estimator on plain arrays."""

import pickle
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self, SupportsIndex

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from mortality.arrays import Bools, Floats, Ints
from mortality.estimates.estimate import GroupEstimate
from mortality.estimates.model_source import is_installed, pickled_class
from mortality.estimates.origin_fit import History, OriginFit
from mortality.forecasting.jump_off import JumpOff
from mortality.forecasting.long_term import USUAL_YEARS, LongTerm
from mortality.panel.population import Population

# What is fitted together: one country and sex; a country's sexes; a region's countries of one sex; everything.
Scope = Literal["population", "country", "region", "all"]
# By origin.
Weights = Mapping[int, Floats]

# They act on a finished forecast, so no fit depends on them.
LONG_TERM_OPTIONS = ("long_term_rate", "long_term_years", "long_term_taper")
_MOST_LONG_TERM = 0.05


class Estimator(BaseModel):
    """The part of a model that the machinery sees. `modelling.Model` adds what a user calls."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    scope: ClassVar[Scope]
    min_years: ClassVar[int] = 5
    needs_counts: ClassVar[bool] = False
    needs_single_ages: ClassVar[bool] = False
    needs_birth: ClassVar[bool] = False
    # Whether the model sees age groups as single ages, and has its results put back into the groups.
    ungroups: ClassVar[bool] = False
    # Whether it uses `Population.in_shocks`.
    reads_shocks: ClassVar[bool] = False
    # Whether it stays sound on a few deaths a year. If not, a fit to such data gets a caveat.
    suits_few_deaths: ClassVar[bool] = False
    # Rough seconds per population: slow units start first.
    cost: ClassVar[float] = 0.005

    jump_off: JumpOff = Field("fitted", description="start from the fitted, actual or smoothed last rates")
    long_term_rate: float | None = Field(
        None,
        description="a yearly improvement to converge to, such as 0.015; an assumption, never backtested",
    )
    long_term_years: int = Field(USUAL_YEARS, ge=1, le=100, description="years in which that rate is reached")
    long_term_taper: tuple[NonNegativeInt, NonNegativeInt] = Field(
        (85, 110), description="the ages over which that rate falls to 0"
    )

    @model_validator(mode="after")
    def _long_term_makes_sense(self) -> Self:
        if self.long_term_rate is None:
            fields = Estimator.model_fields
            if stray := [name for name in LONG_TERM_OPTIONS if getattr(self, name) != fields[name].default]:
                raise ValueError(f"{stray[0]} applies only with a long_term_rate")
        elif abs(self.long_term_rate) > _MOST_LONG_TERM:
            raise ValueError(
                f"long_term_rate is a share from -{_MOST_LONG_TERM} to {_MOST_LONG_TERM}, such as 0.015 for 1.5%; "
                f"got {self.long_term_rate}"
            )
        if self.long_term_taper[0] >= self.long_term_taper[1]:
            raise ValueError(
                "long_term_taper is the last age with the full rate, and then a later age with none"
            )
        return self

    @property
    def long_term(self) -> LongTerm | None:
        rate = self.long_term_rate
        return None if rate is None else LongTerm(rate, self.long_term_years, self.long_term_taper)

    @property
    def pooled(self) -> bool:
        """Whether it learns from other countries."""
        return self.scope in ("region", "all")

    @property
    def follows_references(self) -> bool:
        return type(self).with_portfolios is not Estimator.with_portfolios

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        """Fit populations that share their ages, passed `obstacle`, and come in a fixed order."""
        raise NotImplementedError(f"{self.name} needs the method estimate(group, seed)")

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
        if self.needs_birth and population.ages[0] > 0:
            return f"needs life expectancy at birth; the data starts at age {population.ages[0]}"
        if not (population.rate > 0).any():
            return "the data holds no deaths"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        """Why the model cannot apply to this group as a whole, if so."""
        return None

    def weigh(self, members: Mapping[str, History]) -> Weights:
        """What `combine` needs to know of the members' errors; at each origin, from only what is known there."""
        return {}

    def combine(self, members: Mapping[str, History], weights: Weights) -> History:
        """The model at each origin, from its members' fits. Most have just their own."""
        (history,) = members.values()
        return history

    def with_portfolios(self, fitted: OriginFit) -> OriginFit:
        """The finished forecast, with any portfolio made to follow its reference's. Most leave them as fitted."""
        return fitted

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if is_installed(type(self)):
            return super().__reduce_ex__(protocol)
        return _blank, (pickled_class(type(self)),), self.__getstate__()


_unpickled_class = lru_cache(16)(pickle.loads)


def _blank(pickled: bytes) -> Estimator:
    return object.__new__(_unpickled_class(pickled))
