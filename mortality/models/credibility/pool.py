"""One sex's populations, fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """One pass of the filter. `moved` is its fit beyond the offset, and `expected` the deaths that gives."""

    track: Track
    moved: Floats
    expected: Floats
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
    offset = np.broadcast_to(pattern, counts.deaths.shape)
    first = _follow(counts, offset, usual_pace(ages) @ basis.curves, np.ones(n), 1.5, basis)
    precision = first.expected / (1 + c.scatter**2 * first.expected)
    residual = working_residual(counts.deaths, first.expected)

    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    birth = np.subtract.outer(years, ages) - born[0]
    cohort, spikes = np.zeros((2, n, born.size))
    if follow_cohorts:
        sums = (detail.cohort_sums(recency * cells, birth) for cells in (precision * residual, precision))
        spikes = detail.credible_mean(next(sums), next(sums), c.spike_size)
        residual = residual - spikes[:, birth].swapaxes(0, 1)
        trend = (years - years[-1])[:, None, None] * (basis.curves @ first.pace.past)
        weight = first.expected / (1 + c.cohort_scatter**2 * first.expected)
        cohort = cohorts.smooth_effects(ages, years, first.moved + residual - trend, weight, born, c)

    total, mass = (recency * precision * residual).sum(axis=0), (recency * precision).sum(axis=0)
    common = detail.credible_mean(counts.pooled @ total, counts.pooled @ mass, c.age_detail)
    pattern = pattern + common + detail.credible_mean(total - common * mass, mass, c.age_detail)
    offset = pattern + (spikes[:, birth] + cohort[:, birth] * cohorts.loading(ages)).swapaxes(0, 1)
    final = _follow(counts, offset, first.pace.past, first.volatility, 1.0, basis)
    path = tempered(final.path, years, counts.present, final.weight, final.pace.past)
    details = pattern, born, cohort, spikes
    return Pool(
        members, basis, years, final.track, *details, final.volatility, final.weight, path, final.pace
    )


def _follow(
    counts: Counts, offset: Floats, pace: Floats, volatility: Floats, power: float, basis: AgeBasis
) -> _Pass:
    """`power` is how strongly the volatility answers to the shocks that were seen."""
    followed = track(counts, offset, pace, volatility, basis, basis.constants.scatter)
    moved = (followed.level + followed.passing) @ basis.curves.T
    expected = counts.exposure * np.exp(offset + moved)
    volatility = np.clip(volatility * followed.surprise**power, 0.3, 30.0)
    # A population counts in the pool as far as it is both large and steady.
    yearly_deaths = counts.deaths.sum(axis=(0, 2)) / counts.present.sum(axis=0)
    weight = counts.pooled / (volatility + STEADY_DEATHS / yearly_deaths)
    path = common_path(followed.level, counts.present, weight)
    pooled = counts.pooled @ counts.deaths, counts.pooled @ expected
    seen = common_pace(counts.years, path, counts.present, weight, *pooled, basis)
    return _Pass(followed, moved, expected, volatility, weight, path, seen)


def _counts(members: Sequence[Population]) -> Counts:
    years, exposure = on_calendar(members, [member.effective_exposure for member in members])
    rate = on_calendar(members, [member.rate for member in members])[1]
    exposure, rate = (np.nan_to_num(cells).transpose(2, 0, 1).copy() for cells in (exposure, rate))
    pooled = np.array([member.pooled for member in members], dtype=float)
    return Counts(years, rate * exposure, exposure, pooled if pooled.any() else pooled + 1)
