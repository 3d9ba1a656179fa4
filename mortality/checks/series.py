"""One population's deaths and exposures, and the comparisons between years that the checks are made of."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.panel.population import Population

# A fault in the last this many calendar years moves the start of a forecast, and so is an error.
RECENT_YEARS = 5
# A difference counts only beyond this many standard errors.
SIGNIFICANCE = 4.0
# Converts a median absolute deviation to the standard deviation of a normal distribution.
_MAD_TO_SD = 1.4826


class LogRatio(NamedTuple):
    """The log of a ratio of death rates, and its Poisson variance. Both are NaN where there is no common cell."""

    value: Floats
    variance: Floats


def log_rate_ratio(
    deaths: Floats, exposure: Floats, other_deaths: Floats, other_exposure: Floats
) -> LogRatio:
    """The Mantel-Haenszel ratio of two sets of (age, year) rates, by year. It allows for their age structures."""
    common = (exposure > 0) & (other_exposure > 0)
    share = exposure / np.where(common, exposure + other_exposure, np.inf)
    weight = np.where(common, share * (1 - share), 0.0).sum(axis=0)
    # Half a death, shared as the exposures are, keeps the ratio finite where one side has none.
    correction = 0.5 * np.where(weight > 0, weight / np.maximum(common.sum(axis=0), 1), np.nan)
    above = np.where(common, deaths * (1 - share), 0.0).sum(axis=0) + correction
    below = np.where(common, other_deaths * share, 0.0).sum(axis=0) + correction
    information = np.where(common, (deaths + other_deaths) * share * (1 - share), 0.0).sum(axis=0)
    return LogRatio(np.log(above / below), (information + correction) / (above * below))


@dataclass(frozen=True)
class Series:
    """(age, year) arrays over the years with data, which are 0 in cells without a rate.

    Where the data has rates alone, `exposure` is that which the rates' noise implies, and `has_exposure` is false.
    Both arrays are divided by the dispersion of the deaths, so that deaths which are weighted by amounts have the
    variance of counts too.
    """

    population: Population
    deaths: Floats
    exposure: Floats
    has_exposure: Bools
    is_shock: Bools

    @classmethod
    def of(cls, population: Population, shock_years: Collection[int]) -> Self:
        exposure = population.effective_exposure
        has_exposure = np.isfinite(population.exposure) & np.isfinite(population.rate)
        is_shock = np.isin(population.years, list(shock_years))
        deaths = np.nan_to_num(population.rate * exposure)
        dispersion = _dispersion(deaths, exposure)
        return cls(population, deaths / dispersion, exposure / dispersion, has_exposure, is_shock)

    @property
    def years(self) -> Ints:
        return self.population.years

    @cached_property
    def is_recent(self) -> Bools:
        return self.years > self.years[-1] - RECENT_YEARS

    def earlier(self, count: int, skip_shocks: bool = False) -> Ints:
        """For each year, the positions of the `count` years with data before it, as (lag, year). -1 is none."""
        usable = np.flatnonzero(~self.is_shock) if skip_shocks else np.arange(self.years.size)
        before = np.searchsorted(usable, np.arange(self.years.size)) - np.arange(1, count + 1)[:, None]
        return np.append(usable, -1)[np.maximum(before, -1)]

    def against(self, earlier: Ints, ages: Bools) -> LogRatio:
        """Each year's rates at these ages over those of its `earlier` years, as (lag, year)."""
        deaths, exposure = self.deaths[ages], self.exposure[ages]
        ratio = log_rate_ratio(deaths[:, None], exposure[:, None], deaths[:, earlier], exposure[:, earlier])
        return LogRatio(*(np.where(earlier >= 0, each, np.nan) for each in ratio))


def _dispersion(deaths: Floats, exposure: Floats) -> float:
    """The variance of a cell's deaths as a multiple of Poisson's, at least 1: the median over pairs of years.

    Given the deaths of two years at an age, and the ratio of the two years' levels, those of the later are binomial.
    """
    later, earlier = np.s_[:, 1:], np.s_[:, :-1]
    level = np.exp(log_rate_ratio(deaths[later], exposure[later], deaths[earlier], exposure[earlier]).value)
    common = (exposure[later] > 0) & (exposure[earlier] > 0)
    weighted = np.nan_to_num(level * exposure[later])
    share = weighted / np.where(common, weighted + exposure[earlier], np.inf)
    total = (deaths[later] + deaths[earlier]) * common
    squares = ((deaths[later] * common - total * share) ** 2).sum(axis=0)
    variance = (total * share * (1 - share)).sum(axis=0)
    if not (known := variance > 0).any():
        return 1.0
    # A pair with one or two deaths fits perfectly, so pairs count by the ages at which they have any.
    weights = (total > 0).sum(axis=0)[known]
    return max(
        float(np.quantile(squares[known] / variance[known], 0.5, weights=weights, method="inverted_cdf")), 1.0
    )


def overdispersion(ratio: LogRatio) -> float:
    """The variance of the changes from year to year as a multiple of Poisson's, which is at least 1.

    It is robust to a few faults, and is large where winters move the deaths more than Poisson noise does.
    """
    known = np.isfinite(ratio.value[0])
    if known.sum() < 3:
        return 1.0
    change = ratio.value[0, known]
    standardised = (change - np.median(change)) / np.sqrt(ratio.variance[0, known])
    return max(robust_sd(standardised) ** 2, 1.0)


def robust_sd(values: Floats) -> float:
    return float(_MAD_TO_SD * np.median(np.abs(values - np.median(values))))
