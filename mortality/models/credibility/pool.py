"""One sex's populations, fitted together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility import cohorts, detail
from mortality.models.credibility.pace import Pace, common_pace, common_path, tempered
from mortality.models.credibility.prior import STEADY_DEATHS, AgeBasis, usual_pace
from mortality.models.credibility.tracking import Counts, Track, track, working_residual
from mortality.panel.population import Population, on_calendar

_DETAIL_HALF_LIFE = 10.0


@dataclass(frozen=True)
class Pool:
    """`path` is the common level by year, and `weight` each population's say in it.

    `cohort` is (population, year of birth) on `born`; `spikes` is the same, for single cohorts' anomalies.
    """

    members: Sequence[Population]
    basis: AgeBasis
    years: Ints
    track: Track
    pattern: Floats
    born: Ints
    cohort: Floats
    spikes: Floats
    volatility: Floats
    weight: Floats
    path: Floats
    pace: Pace

    def last_slope(self, i: int) -> Floats:
        return self.track.slope[np.searchsorted(self.years, self.members[i].last_year), i]

    def cohort_effect(self, i: int, years: Ints) -> Floats:
        """(age, year). Cohorts beyond those estimated have none."""
        place = np.minimum(years - self.basis.ages[:, None] - self.born[0], self.born.size)
        return np.append(self.cohort[i], 0.0)[place] * cohorts.loading(self.basis.ages)[:, None]


@dataclass(frozen=True)
class _Pass:
    """One pass of the filter."""

    track: Track
    volatility: Floats
    weight: Floats
    path: Floats
    pace: Pace


def fit_pool(members: Sequence[Population], basis: AgeBasis, follow_cohorts: bool) -> Pool:
    """The filter runs twice. What the first pass leaves in the residuals is an offset in the second."""
    counts, ages, c = _counts(members), basis.ages, basis.constants
    years, n = counts.years, len(members)
    last = np.array([member.last_year for member in members])
    recency = 0.5 ** (np.maximum(last - years[:, None], 0) / _DETAIL_HALF_LIFE)[..., None]
    totals = (counts.pooled @ (recency * cells).sum(axis=0) for cells in (counts.deaths, counts.exposure))
    pattern = np.tile(detail.age_pattern(ages, *totals), (n, 1))
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    birth = np.subtract.outer(years, ages) - born[0]
    offset = np.broadcast_to(pattern, counts.deaths.shape)
    first = _follow(counts, offset, usual_pace(ages) @ basis.curves, np.ones(n), 1.5, basis)
    total, mass, cohort, spikes = _leftovers(
        counts, pattern, first, recency, birth, born, basis, follow_cohorts
    )
    common = detail.credible_mean(counts.pooled @ total, counts.pooled @ mass, c.age_detail)
    pattern = pattern + common + detail.credible_mean(total - common * mass, mass, c.age_detail)
    offset = np.empty(counts.deaths.shape)
    for t, cohorts_then in enumerate(birth):
        offset[t] = pattern + (spikes[:, cohorts_then] + cohort[:, cohorts_then] * cohorts.loading(ages))
    final = _follow(counts, offset, first.pace.past, first.volatility, 1.0, basis)
    path = tempered(final.path, years, counts.present, final.weight, final.pace.past)
    details = pattern, born, cohort, spikes
    return Pool(
        members, basis, years, final.track, *details, final.volatility, final.weight, path, final.pace
    )


def _leftovers(
    counts: Counts,
    pattern: Floats,
    first: _Pass,
    recency: Floats,
    birth: Ints,
    born: Ints,
    basis: AgeBasis,
    follow_cohorts: bool,
) -> tuple[Floats, Floats, Floats, Floats]:
    """From the first pass's residuals: their weighted total and weight by age, cohort effects, and spikes.

    It goes a year at a time, since a large pool has no room for many whole tables.
    """
    c, years = basis.constants, counts.years
    expected, residual = np.empty((2, *counts.deaths.shape))
    for t in range(years.size):
        expected[t] = counts.exposure[t] * np.exp(pattern + first.track.moved(t, basis))
        residual[t] = working_residual(counts.deaths[t], expected[t])

    def weighted(values: Iterable[Floats | float]) -> Iterator[Floats]:
        for recent, mean, value in zip(recency, expected, values, strict=False):
            yield recent * (mean / (1 + c.scatter**2 * mean) * value)

    cohort, spikes = np.zeros((2, len(pattern), born.size))
    if follow_cohorts:
        sums = (
            detail.cohort_sums(weighted(values), birth, len(pattern)) for values in (residual, repeat(1.0))
        )
        spikes = detail.credible_mean(next(sums), next(sums), c.spike_size)
        for t, cohorts_then in enumerate(birth):
            residual[t] -= spikes[:, cohorts_then]
    total, mass = (sum(weighted(values), np.zeros(pattern.shape)) for values in (residual, repeat(1.0)))
    if follow_cohorts:
        for t, year in enumerate(years):
            residual[t] += first.track.moved(t, basis) - (year - years[-1]) * (basis.curves @ first.pace.past)
            expected[t] /= 1 + c.cohort_scatter**2 * expected[t]
        cohort = cohorts.smooth_effects(basis.ages, years, residual, expected, born, c)
    return total, mass, cohort, spikes


def _follow(
    counts: Counts, offset: Floats, pace: Floats, volatility: Floats, power: float, basis: AgeBasis
) -> _Pass:
    """`power` is how strongly the volatility answers to the shocks that were seen."""
    followed = track(counts, offset, pace, volatility, basis, basis.constants.scatter)
    expected = [
        counts.pooled @ (exposure * np.exp(offset[t] + followed.moved(t, basis)))
        for t, exposure in enumerate(counts.exposure)
    ]
    volatility = np.clip(volatility * followed.surprise**power, 0.3, 30.0)
    # A population counts in the pool as far as it is both large and steady.
    yearly_deaths = counts.deaths.sum(axis=(0, 2)) / counts.present.sum(axis=0)
    weight = counts.pooled / (volatility + STEADY_DEATHS / yearly_deaths)
    path = common_path(followed.level, counts.present, weight)
    pooled = counts.pooled @ counts.deaths, np.array(expected)
    seen = common_pace(counts.years, path, counts.present, weight, *pooled, basis)
    return _Pass(followed, volatility, weight, path, seen)


def _counts(members: Sequence[Population]) -> Counts:
    years, exposure = on_calendar(members, [member.effective_exposure for member in members])
    exposure = np.nan_to_num(exposure.transpose(2, 0, 1).copy(), copy=False)
    deaths = on_calendar(members, [member.rate for member in members])[1]
    deaths = np.nan_to_num(deaths.transpose(2, 0, 1).copy(), copy=False)
    deaths *= exposure
    pooled = np.array([member.pooled for member in members], dtype=float)
    return Counts(years, deaths, exposure, pooled if pooled.any() else pooled + 1)
