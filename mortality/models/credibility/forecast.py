"""The terms of the credibility model's forecast for the i-th member of a pool, and its error."""

import numpy as np

from mortality.arrays import Floats
from mortality.forecasting.error import IndexTerm
from mortality.forecasting.timeseries import response_root
from mortality.models.credibility.pool import CredibilityPool

# Between these ages, the volatility in the forecast error goes from the filter's to the one net of winters.
_WINTER_AGES = (45, 65)
_MIN_REVEALED_SHARE = 0.01  # paths scale a term by its first year's value, which must not be tiny


def common_change(pool: CredibilityPool, last_year: int, joint_drift: Floats, horizon: int) -> Floats:
    """The change in the common level since `last_year`, as (horizon, coefficient).

    It is the estimated change while the pool has data. After that, the drift moves from the recent one to the
    long-run one, and on to the sexes' `joint_drift`, without which their rates would eventually cross.
    """
    prior, drift = pool.basis.prior, pool.drift
    h = np.arange(1, horizon + 1)[:, None]
    future_drift = (
        joint_drift
        + prior.sex_gap_persistence**h * (drift.long_run - joint_drift)
        + prior.recent_drift_persistence**h * (drift.recent - drift.long_run)
    )
    years = np.append(pool.years, pool.years[-1] + h)
    extended = np.vstack([pool.common_level, pool.common_level[-1] + np.cumsum(future_drift, axis=0)])
    wanted_years = last_year + np.arange(horizon + 1)
    level = np.column_stack([np.interp(wanted_years, years, coefficient) for coefficient in extended.T])
    return level[1:] - level[0]


def specific_change(pool: CredibilityPool, i: int, deviation: Floats, horizon: int) -> Floats:
    """The change in the member's level relative to the common one, as (horizon, coefficient).

    It is the sum of F^j d for j up to h, less the share 1 - (1 - convergence)^h of the gap to the pool's mean.
    """
    basis, prior = pool.basis, pool.basis.prior
    deviations = [deviation]
    for _ in range(horizon):
        deviations.append(basis.deviation_transition @ deviations[-1])
    levels = pool.states.level[pool.last_row(i)]
    gap = levels[i] - np.average(levels, axis=0, weights=pool.weight)
    multiple = np.interp(basis.ages, [80, 100], [1.0, prior.old_age_convergence])
    convergence = np.minimum(prior.convergence * multiple, 1.0)
    share_closed = 1 - (1 - convergence) ** np.arange(1, horizon + 1)[:, None]
    return np.cumsum(deviations[1:], axis=0) - (share_closed * (basis.functions @ gap)) @ basis.functions


def cohort_effect(pool: CredibilityPool, i: int, horizon: int) -> Floats:
    """The cohort term by (age, horizon). Its yearly change at each age is damped to 0 at long horizons."""
    effect = pool.offsets.cohort_effect(i, pool.members[i].last_year + np.arange(horizon + 1))
    damping = np.interp(np.arange(1, horizon + 1), pool.basis.prior.cohort_fade_horizons, [1.0, 0.0])
    return effect[:, :1] + np.cumsum(np.diff(effect, axis=1) * damping, axis=1)


def errors(pool: CredibilityPool, i: int, horizon: int) -> list[IndexTerm]:
    """The forecast error that the state equations imply, with F taken as its damping alone.

    The terms are the errors of the last level and deviation, the future u and v, the error of the common drift,
    its future change, and the future w. The transitory effects of the last year and of the forecast year are in the
    first term. The change of the drift has the variance of a random walk, but is drawn as a single shock.
    """
    basis, prior, risk = pool.basis, pool.basis.prior, pool.risk
    h = np.arange(1.0, horizon + 1)
    # The effect on the level, h years later, of a deviation of 1.
    accumulated = np.cumsum(prior.deviation_persistence**h)

    # Winters concern the old. The young keep the filter's volatility, with a margin for crises.
    old = risk.trend_volatility[i]
    relative = np.interp(
        basis.ages, _WINTER_AGES, [prior.young_error_multiple * max(pool.volatility[i] / old, 1.0), 1.0]
    )
    by_age = (basis.functions.T * np.sqrt(relative)) @ basis.functions

    def specific(covariance: Floats) -> Floats:
        return by_age @ covariance @ by_age

    (level, _), (cross, deviation) = (np.hsplit(rows, 2) for rows in np.vsplit(risk.state_covariance[i], 2))
    # The level's error is split into its regression on the deviation's error, and an independent remainder.
    slope = np.trace(cross) / np.trace(deviation)
    remainder = level - slope * (cross + cross.T) + slope**2 * deviation
    winter = risk.winter_variance[i] * basis.winter_covariance
    drift_span = min(max(np.ptp(pool.years), 1), 2 * prior.long_half_life)
    drift_change = basis.covariance(prior.drift_change_sd, prior.deviation_length)
    # A refit moves the long-run drift only by its credibility, so the first year reveals only that share of its error.
    drift_course = h.copy()
    credibility = pool.drift.sampling_credibility * pool.drift.stability_credibility
    drift_course[0] = max(credibility.mean(), _MIN_REVEALED_SHARE)
    terms = (
        (remainder + winter + specific(old * basis.transitory_covariance), np.ones((horizon, 1))),
        (specific(deviation), (slope + accumulated)[:, None]),
        (basis.common_covariance + specific(old * basis.level_covariance), np.tri(horizon)),
        (basis.common_covariance / drift_span, drift_course[:, None]),
        (drift_change, np.sqrt(h**3 / 3)[:, None]),
        (specific(old * basis.deviation_covariance), response_root(np.append(0.0, accumulated[:-1]))),
    )
    return [IndexTerm(basis.factor_loadings(covariance), root) for covariance, root in terms]
