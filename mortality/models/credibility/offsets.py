"""The terms of the log rate that the Kalman filter takes as given: the age pattern and the cohort effects.

They are too detailed for the smooth age basis, so they are estimated from the residuals of a first pass of the
filter. The loops go a year at a time, since a large pool has no memory for many (year, population, age) arrays.

The pool is the populations that are fitted together. `pooled` is 1 for those that enter the common estimates, and 0
for the rest, such as a pension fund.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility import cohorts
from mortality.models.credibility.age_pattern import graduated_log_rates
from mortality.models.credibility.basis import AgeBasis
from mortality.models.credibility.kalman import FilteredStates, PoolCounts, working_residual, working_weight

_HALF_LIFE = 10.0  # of the weights on past years, in the age pattern and the cohort anomalies


@dataclass(frozen=True)
class Offsets:
    """Each population's age pattern a, smooth cohort effect g, and anomalies of single years of birth.

    `age_pattern` is (population, age). `cohort` and `cohort_anomaly` are (population, year of birth), on
    `birth_years`.
    """

    ages: Ints
    birth_years: Ints
    age_pattern: Floats
    cohort: Floats
    cohort_anomaly: Floats

    def total(self, years: Ints) -> Floats:
        """The sum of the three terms, as (year, population, age)."""
        total = np.empty((years.size, *self.age_pattern.shape))
        loading = cohorts.loading(self.ages)
        for t, index in enumerate(self.cohort_index(years).T):
            total[t] = self.age_pattern + (self.cohort_anomaly[:, index] + self.cohort[:, index] * loading)
        return total

    def cohort_index(self, years: Ints) -> Ints:
        """The position in `birth_years` of each (age, year) cell."""
        return years - self.ages[:, None] - self.birth_years[0]

    def cohort_effect(self, i: int, years: Ints) -> Floats:
        """The i-th population's c(x) g(t - x) by (age, year). It is 0 for cohorts born after `birth_years`."""
        index = np.minimum(self.cohort_index(years), self.birth_years.size)
        return np.append(self.cohort[i], 0.0)[index] * cohorts.loading(self.ages)[:, None]


def recency_weights(years: Ints, last_years: Ints) -> Floats:
    """Weights (year, population, 1) that decay backward from each population's last year."""
    return 0.5 ** (np.maximum(last_years - years[:, None], 0) / _HALF_LIFE)[..., None]


def pooled_age_pattern(counts: PoolCounts, recency: Floats, ages: Ints) -> Floats:
    """The pool's graduated log rates, repeated as (population, age). They are the first pass's offset."""
    deaths = counts.pooled @ (recency * counts.deaths).sum(axis=0)
    exposure = counts.pooled @ (recency * counts.exposure).sum(axis=0)
    return np.tile(graduated_log_rates(ages, deaths, exposure), (counts.pooled.size, 1))


def estimate_offsets(
    counts: PoolCounts,
    recency: Floats,
    pattern: Floats,
    states: FilteredStates,
    drift: Floats,
    basis: AgeBasis,
    with_cohorts: bool,
) -> Offsets:
    """Estimate the offsets from a first pass: the `pattern` that it was given, and its `states` and `drift`."""
    prior, ages, years = basis.prior, basis.ages, counts.years
    birth_years = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    cohort_index = np.subtract.outer(years, ages) - birth_years[0]
    expected, residual = np.empty((2, *counts.deaths.shape))
    for t in range(years.size):
        expected[t] = counts.exposure[t] * np.exp(pattern + states.signal(t, basis))
        residual[t] = working_residual(counts.deaths[t], expected[t])

    def weighted(values: Iterable[Floats | float]) -> Iterator[Floats]:
        for discount, mean, value in zip(recency, expected, values, strict=False):
            yield discount * (working_weight(mean, prior.overdispersion_sd) * value)

    cohort, anomaly = np.zeros((2, len(pattern), birth_years.size))
    if with_cohorts:
        anomaly = _posterior_mean(
            _sum_by_cohort(weighted(residual), cohort_index, len(pattern)),
            _sum_by_cohort(weighted(repeat(1.0)), cohort_index, len(pattern)),
            prior.cohort_anomaly_sd,
        )
        for t, index in enumerate(cohort_index):
            residual[t] -= anomaly[:, index]

    total = sum(weighted(residual), np.zeros(pattern.shape))
    weight = sum(weighted(repeat(1.0)), np.zeros(pattern.shape))
    common = _posterior_mean(counts.pooled @ total, counts.pooled @ weight, prior.age_effect_sd)
    specific = _posterior_mean(total - common * weight, weight, prior.age_effect_sd)

    if with_cohorts:
        # The filtered level has absorbed part of the cohort effects, so it is added back, net of the drift.
        for t, year in enumerate(years):
            residual[t] += states.signal(t, basis) - (year - years[-1]) * (basis.functions @ drift)
        precision = expected  # overwritten in place, to save memory
        for t in range(years.size):
            precision[t] = working_weight(expected[t], prior.cohort_overdispersion_sd)
        cohort = cohorts.smooth_effects(ages, years, residual, precision, birth_years, prior)
    return Offsets(ages, birth_years, pattern + common + specific, cohort, anomaly)


def _posterior_mean(total: Floats, precision: Floats, prior_sd: float) -> Floats:
    """The credibility estimate of an effect with prior mean 0, from its residuals' precision-weighted total."""
    return total / (precision + 1 / prior_sd**2)


def _sum_by_cohort(cells: Iterable[Floats], cohort_index: Ints, populations: int) -> Floats:
    """Sum (year, population, age) cells to (population, year of birth)."""
    totals = np.zeros((populations, cohort_index.max() + 1))
    for by_age, index in zip(cells, cohort_index, strict=True):
        totals[:, index] += by_age
    return totals
