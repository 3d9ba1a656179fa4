"""The interface between a model and the code that fits it: options, a scope, and an estimator on arrays."""

import pickle
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self, SupportsIndex

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from mortality.arrays import Bools, Ints
from mortality.estimates.estimate import GroupEstimate
from mortality.estimates.model_source import is_installed, pickled_class
from mortality.forecasting.jump_off import JumpOff
from mortality.forecasting.long_term import DEFAULT_CONVERGENCE_YEARS, LongTerm
from mortality.panel.population import Population

# What is fitted together: one country and sex; a country's sexes; a region's countries of one sex; everything.
Scope = Literal["population", "country", "region", "all"]

# These options act on a finished forecast, so no fit depends on them.
LONG_TERM_OPTIONS = ("long_term_rate", "long_term_years", "long_term_taper")
_MAX_LONG_TERM_RATE = 0.05


class Estimator(BaseModel):
    """The part of a model that fitting uses. `model_api.base.Model` adds what a user calls."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    scope: ClassVar[Scope]
    min_years: ClassVar[int] = 5
    needs_counts: ClassVar[bool] = False
    needs_single_ages: ClassVar[bool] = False
    needs_birth: ClassVar[bool] = False
    # Whether the model is fitted to age groups split into single ages, and has its results regrouped.
    ungroups: ClassVar[bool] = False
    # Whether the model uses the shock years, such as a pandemic's, which are in `Population.in_shocks`.
    reads_shocks: ClassVar[bool] = False
    # Whether the model stays sound on a few deaths a year. If not, a fit to such data gets a warning.
    suits_few_deaths: ClassVar[bool] = False
    # False if the model can forecast only the populations of its pool. A part then follows its whole.
    fits_parts: ClassVar[bool] = True
    # The rough fitting time in seconds for one population. Slow fits are started first.
    cost: ClassVar[float] = 0.005

    jump_off: JumpOff = Field(
        "fitted",
        description="the rates that the forecast starts from: the last fitted, actual or smoothed ones",
    )
    long_term_rate: float | None = Field(
        None,
        description="a yearly improvement rate to converge to, such as 0.015; an assumption, never backtested",
    )
    long_term_years: int = Field(
        DEFAULT_CONVERGENCE_YEARS,
        ge=1,
        le=100,
        description="the years in which the long-term rate is reached",
    )
    long_term_taper: tuple[NonNegativeInt, NonNegativeInt] = Field(
        (85, 110), description="the ages between which the long-term rate falls to 0"
    )

    @model_validator(mode="after")
    def _check_long_term_options(self) -> Self:
        if self.long_term_rate is None:
            fields = Estimator.model_fields
            if changed := [name for name in LONG_TERM_OPTIONS if getattr(self, name) != fields[name].default]:
                raise ValueError(f"{changed[0]} applies only with a long_term_rate")
        elif abs(self.long_term_rate) > _MAX_LONG_TERM_RATE:
            raise ValueError(
                f"long_term_rate is a share from -{_MAX_LONG_TERM_RATE} to {_MAX_LONG_TERM_RATE}, such as 0.015 "
                f"for 1.5%; got {self.long_term_rate}"
            )
        if self.long_term_taper[0] >= self.long_term_taper[1]:
            raise ValueError(
                "long_term_taper is the last age with the full rate, and then a later age with none"
            )
        return self

    @property
    def long_term(self) -> LongTerm | None:
        """The long-term improvement rate that the user assumes, if any."""
        rate = self.long_term_rate
        return None if rate is None else LongTerm(rate, self.long_term_years, self.long_term_taper)

    @property
    def pooled(self) -> bool:
        """Whether the model uses the data of other countries."""
        return self.scope in ("region", "all")

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        """Fit the model to one group of populations. A subclass of `Model` provides this method.

        Parameters
        ----------
        group : sequence of Population
            The populations that the model's `scope` puts together, in a fixed order. They share their ages,
            and `obstacle` has accepted each of them.
        seed : int
            The seed of any random numbers that the fit uses.

        Returns
        -------
        GroupEstimate
            An estimate for each population, in the group's order.

        Examples
        --------
        >>> import numpy as np
        >>> import mortality as mt
        >>> from mortality.models import Estimate, GroupEstimate, Model, Projection
        >>> class Unisex(Model):
        ...     name = "unisex"
        ...     scope = "country"
        ...     def estimate(self, group, seed):
        ...         last = np.mean([sex.log_rate[:, -1:] for sex in group], axis=0)
        ...         project = lambda horizon: Projection(np.tile(last, horizon))
        ...         return GroupEstimate([Estimate(sex.log_rate, {}, project) for sex in group])
        >>> rate = Unisex().fit(mt.simulated_world(1)).forecast(5)["rate"]
        >>> bool((rate.sel(sex="female") == rate.sel(sex="male")).all())
        True
        """
        raise NotImplementedError(f"{self.name} needs the method estimate(group, seed)")

    def covers(self, ages: Ints) -> Bools:
        """Say which ages the model is meant for. It is fitted to those alone, and gives NaN at the others.

        Parameters
        ----------
        ages : ndarray of int
            The first age of each age group in the data.

        Returns
        -------
        ndarray of bool
            True for each age that the model covers. By default it covers all.

        Examples
        --------
        >>> import numpy as np
        >>> import mortality as mt
        >>> mt.model("cbd").covers(np.array([20, 70])).tolist()
        [False, True]
        """
        return np.ones(ages.size, dtype=bool)

    def ensemble_size(self) -> int:
        """The number of times to fit the model, each with its own seed. The log rates are then averaged."""
        return 1

    def obstacle(self, population: Population) -> str | None:
        """Say why the model cannot apply to a population, which is then skipped.

        Parameters
        ----------
        population : Population
            The data, at the ages that the model covers.

        Returns
        -------
        str or None
            The reason, or None if the model applies.

        Examples
        --------
        >>> import mortality as mt
        >>> class Women(type(mt.model("naive"))):
        ...     name = "women"
        ...     def obstacle(self, population):
        ...         return "is meant for women" if population.sex != "female" else super().obstacle(population)
        >>> Women().fit(mt.simulated_world(1)).status["state"].values.tolist()
        [['ok', 'skipped']]
        """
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
        """Why the model cannot apply to this group as a whole, or None if it can."""
        return None

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if is_installed(type(self)):
            return super().__reduce_ex__(protocol)
        return _empty_instance, (pickled_class(type(self)),), self.__getstate__()


_unpickled_class = lru_cache(16)(pickle.loads)


def _empty_instance(pickled: bytes) -> Estimator:
    return object.__new__(_unpickled_class(pickled))
