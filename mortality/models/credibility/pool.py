"""Fitting the credibility model to the populations of one sex, by passes of the Kalman filter.

The pool is the populations that are fitted together. `pooled` is 1 for those that enter the common estimates, and 0
for the rest, such as a pension fund.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility.basis import AgeBasis
from mortality.models.credibility.drift import CommonDrift, common_drift, common_level, with_late_reporters
from mortality.models.credibility.kalman import FilteredStates, PoolCounts, kalman_filter
from mortality.models.credibility.offsets import (
    Offsets,
    estimate_offsets,
    pooled_age_pattern,
    recency_weights,
)
from mortality.models.credibility.prior import HALF_WEIGHT_DEATHS, prior_drift
from mortality.models.credibility.winters import winter_variance
from mortality.panel.population import Population, on_calendar

# Each pass multiplies a volatility by a power of its variance ratio. One update undershoots, so the first
# pass's power is above 1.
_FIRST_POWER, _SECOND_POWER = 1.5, 1.0
_MIN_VOLATILITY, _MAX_VOLATILITY = 0.3, 30.0


@dataclass(frozen=True)
class ForecastRisk:
    """By member, what the forecast error rests on.

    Attributes
    ----------
    winter_variance
        The variance of the winters that are out of step with the pool's.
    trend_volatility
        The multiplier of the variances of v, w and e once those winters are allowed for.
    state_covariance
        The covariance of the errors of l and d in the last year.
    """

    winter_variance: Floats
    trend_volatility: Floats
    state_covariance: Floats


@dataclass(frozen=True)
class CredibilityPool:
    """The fit to one sex's populations.

    Attributes
    ----------
    years
        The years in which any member has data, on which `states` and `common_level` lie.
    volatility
        Each member's multiplier s of the variances of its innovations.
    weight
        Each member's weight in the common level.
    common_level
        The chain index of the members' levels, as (year, coefficient).
    """

    members: Sequence[Population]
    basis: AgeBasis
    years: Ints
    offsets: Offsets
    states: FilteredStates
    volatility: Floats
    weight: Floats
    common_level: Floats
    drift: CommonDrift
    risk: ForecastRisk

    def last_row(self, i: int) -> int:
        """The position in `years` of the i-th member's last year."""
        return int(np.searchsorted(self.years, self.members[i].last_year))

    def last_deviation(self, i: int) -> Floats:
        """The i-th member's deviation d from the common drift in its last year."""
        return self.states.deviation[self.last_row(i), i]


@dataclass(frozen=True)
class _FilterPass:
    """The states from one pass of the filter, and the parameters that are estimated from them."""

    states: FilteredStates
    volatility: Floats
    weight: Floats
    common_level: Floats
    drift: CommonDrift


def fit_pool(members: Sequence[Population], basis: AgeBasis, with_cohorts: bool) -> CredibilityPool:
    """Fit the members together. The first pass gives the second its offsets, drift and volatilities."""
    counts = _pool_counts(members)
    recency = recency_weights(counts.years, np.array([member.last_year for member in members]))
    pattern = pooled_age_pattern(counts, recency, basis.ages)
    first = _filter_pass(
        counts,
        offset=np.broadcast_to(pattern, counts.deaths.shape),
        drift=prior_drift(basis.ages) @ basis.functions,
        volatility=np.ones(len(members)),
        power=_FIRST_POWER,
        basis=basis,
    )
    drift = first.drift.historical
    offsets = estimate_offsets(counts, recency, pattern, first.states, drift, basis, with_cohorts)
    offset = offsets.total(counts.years)
    second = _filter_pass(counts, offset, drift, first.volatility, _SECOND_POWER, basis)
    return CredibilityPool(
        members=members,
        basis=basis,
        years=counts.years,
        offsets=offsets,
        states=second.states,
        volatility=second.volatility,
        weight=second.weight,
        common_level=with_late_reporters(
            second.common_level, counts.years, counts.present, second.weight, second.drift.historical
        ),
        drift=second.drift,
        risk=_forecast_risk(counts, offset, pattern, second, basis),
    )


def _forecast_risk(
    counts: PoolCounts, offset: Floats, pattern: Floats, fitted: _FilterPass, basis: AgeBasis
) -> ForecastRisk:
    """Estimate the volatilities again, by a pass that allows for winters. It leaves the central forecast as it is."""
    winters = winter_variance(counts, pattern, basis)
    start = np.sqrt(fitted.volatility)
    states = kalman_filter(counts, offset, fitted.drift.historical, start, basis, winters)
    return ForecastRisk(winters, _updated_volatility(start, states, _FIRST_POWER), states.last_covariance)


def _updated_volatility(volatility: Floats, states: FilteredStates, power: float) -> Floats:
    return np.clip(volatility * states.variance_ratio**power, _MIN_VOLATILITY, _MAX_VOLATILITY)


def _filter_pass(
    counts: PoolCounts, offset: Floats, drift: Floats, volatility: Floats, power: float, basis: AgeBasis
) -> _FilterPass:
    states = kalman_filter(counts, offset, drift, volatility, basis)
    volatility = _updated_volatility(volatility, states, power)
    # The weight is inverse to the variance of a population's yearly change: innovations plus Poisson noise.
    yearly_deaths = counts.deaths.sum(axis=(0, 2)) / counts.present.sum(axis=0)
    weight = counts.pooled / (volatility + HALF_WEIGHT_DEATHS / yearly_deaths)
    common = common_level(states.level, counts.present, weight)
    deaths = counts.pooled @ counts.deaths
    fitted_deaths = np.array(
        [
            counts.pooled @ (exposure * np.exp(offset[t] + states.signal(t, basis)))
            for t, exposure in enumerate(counts.exposure)
        ]
    )
    estimated_drift = common_drift(counts.years, common, counts.present, weight, deaths, fitted_deaths, basis)
    return _FilterPass(states, volatility, weight, common, estimated_drift)


def _pool_counts(members: Sequence[Population]) -> PoolCounts:
    """The members' data on one calendar. If no member is marked as pooled, all are."""
    years, exposure = on_calendar(members, [member.effective_exposure for member in members])
    exposure = np.nan_to_num(exposure.transpose(2, 0, 1).copy(), copy=False)
    # The rates become deaths in place, to save memory.
    deaths = on_calendar(members, [member.rate for member in members])[1]
    deaths = np.nan_to_num(deaths.transpose(2, 0, 1).copy(), copy=False)
    deaths *= exposure
    pooled = np.array([member.pooled for member in members], dtype=float)
    return PoolCounts(years, deaths, exposure, pooled if pooled.any() else np.ones(len(members)))
