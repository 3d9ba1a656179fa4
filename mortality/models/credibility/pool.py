"""One sex's populations, fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility import cohorts, detail
from mortality.models.credibility.pace import Pace, common_pace, common_path, tempered
from mortality.models.credibility.prior import AgeBasis, usual_pace
from mortality.models.credibility.tracking import Counts, Track, track, working_residual
from mortality.panel.population import Population, on_calendar

_DETAIL_HALF_LIFE = 10.0
_STEADY_DEATHS = 5000  # with this many deaths a year, chance weighs as much as a population's usual shocks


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


def fit_pool(members: Sequence[Population], basis: AgeBasis, follow_cohorts: bool) -> Pool:
    """The filter runs twice. What the first pass leaves in the residuals is an offset in the second."""
    years, counts = _counts(members)
    n, ages, curves, c = len(members), basis.ages, basis.curves, basis.constants
    present, pooled_deaths = counts.exposure.sum(axis=2) > 0, counts.pooled @ counts.deaths
    yearly_deaths = counts.deaths.sum(axis=(0, 2)) / present.sum(axis=0)
    last = np.array([member.last_year for member in members])
    recency = 0.5 ** (np.maximum(last - years[:, None], 0) / _DETAIL_HALF_LIFE)[..., None]
    totals = (counts.pooled @ (recency * cells).sum(axis=0) for cells in (counts.deaths, counts.exposure))
    pattern = np.tile(detail.age_pattern(ages, *totals), (n, 1))
    born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
    birth = np.subtract.outer(years, ages) - born[0]

    def follow(
        offset: Floats, expected: Floats, volatility: Floats, power: float
    ) -> tuple[Track, Floats, Floats, Floats, Pace]:
        followed = track(counts, offset, expected, volatility, basis, c.scatter)
        volatility = np.clip(volatility * followed.surprise**power, 0.3, 30.0)
        # A population counts in the pool as far as it is both large and steady.
        weight = counts.pooled / (volatility + _STEADY_DEATHS / yearly_deaths)
        path = common_path(followed.level, present, weight)
        fitted = counts.pooled @ (
            counts.exposure * np.exp(offset + (followed.level + followed.passing) @ curves.T)
        )
        return (
            followed,
            volatility,
            weight,
            path,
            common_pace(years, path, present, weight, pooled_deaths, fitted, basis),
        )

    offset = np.broadcast_to(pattern, counts.deaths.shape)
    first, volatility, _, _, pace = follow(offset, usual_pace(ages) @ curves, np.ones(n), 1.5)
    moved = (first.level + first.passing) @ curves.T
    expected = counts.exposure * np.exp(offset + moved)
    precision = expected / (1 + c.scatter**2 * expected)
    residual = working_residual(counts.deaths, expected)
    cohort, spikes = np.zeros((2, n, born.size))
    if follow_cohorts:
        total, mass = (
            detail.cohort_sums(recency * cells, birth) for cells in (precision * residual, precision)
        )
        spikes = detail.credible_mean(total, mass, c.spike_size)
        residual = residual - spikes[:, birth].swapaxes(0, 1)
        detrended = moved + residual - (years - years[-1])[:, None, None] * (curves @ pace.past)
        weight = expected / (1 + c.cohort_scatter**2 * expected)
        cohort = cohorts.smooth_effects(ages, years, detrended, weight, born, c)
    total, mass = (recency * precision * residual).sum(axis=0), (recency * precision).sum(axis=0)
    common = detail.credible_mean(counts.pooled @ total, counts.pooled @ mass, c.age_detail)
    pattern = pattern + common + detail.credible_mean(total - common * mass, mass, c.age_detail)
    offset = pattern + (spikes[:, birth] + cohort[:, birth] * cohorts.loading(ages)).swapaxes(0, 1)
    followed, volatility, weight, path, pace = follow(offset, pace.past, volatility, 1.0)
    path = tempered(path, years, present, weight, pace.past)
    return Pool(
        members, basis, years, followed, pattern, born, cohort, spikes, volatility, weight, path, pace
    )


def _counts(members: Sequence[Population]) -> tuple[Ints, Counts]:
    years, exposure = on_calendar(members, [member.effective_exposure for member in members])
    rate = on_calendar(members, [member.rate for member in members])[1]
    exposure, rate = (np.nan_to_num(cells).transpose(2, 0, 1).copy() for cells in (exposure, rate))
    pooled = np.array([member.pooled for member in members], dtype=float)
    return years, Counts(years, rate * exposure, exposure, pooled if pooled.any() else pooled + 1)
