"""What a fitted pool expects of the log rates: the common pace, fading departures, closing gaps, and errors."""

import numpy as np

from mortality.arrays import Floats
from mortality.forecasting.error import IndexTerm
from mortality.forecasting.timeseries import walk_root
from mortality.models.credibility.pool import Pool

_SEX_GAP_MEMORY = 0.95  # the sexes' paces merge, or in the long run their rates would cross
_ERROR_FACTORS = 5


def common_change(pool: Pool, last_year: int, joint_pace: Floats, horizon: int) -> Floats:
    """(horizon, curve) after `last_year`: as seen while the pool has data, and then forecast.

    The recent pace gives way to the lasting one, and that to the sexes' joint one.
    """
    ahead = np.arange(1, horizon + 1)[:, None]
    pace = (
        joint_pace
        + _SEX_GAP_MEMORY**ahead * (pool.pace.lasting - joint_pace)
        + pool.basis.constants.recent_memory**ahead * (pool.pace.recent - pool.pace.lasting)
    )
    years = np.append(pool.years, pool.years[-1] + ahead)
    path = np.vstack([pool.path, pool.path[-1] + np.cumsum(pace, axis=0)])
    wanted = np.column_stack(
        [np.interp(last_year + np.arange(horizon + 1), years, curve) for curve in path.T]
    )
    return wanted[1:] - wanted[0]


def own_change(pool: Pool, i: int, slope: Floats, horizon: int) -> Floats:
    """(horizon, curve), from the population's departure from the common pace and its gap to the pool."""
    basis, c = pool.basis, pool.basis.constants
    level = pool.track.level[np.searchsorted(pool.years, pool.members[i].last_year)]
    gap = level[i] - np.average(level, axis=0, weights=pool.weight)
    closing = np.minimum(c.convergence * np.interp(basis.ages, [80, 100], [1.0, c.old_age_convergence]), 1.0)
    departures = [slope]
    for _ in range(horizon):
        departures.append(basis.slope_transition @ departures[-1])
    closed = 1 - (1 - closing) ** np.arange(1, horizon + 1)[:, None]
    return np.cumsum(departures[1:], axis=0) - (closed * (basis.curves @ gap)) @ basis.curves


def cohort_effect(pool: Pool, i: int, horizon: int) -> Floats:
    """(age, horizon). A generation keeps its own pace of improvement as it ages, until that fades out."""
    effect = pool.cohort_effect(i, pool.members[i].last_year + np.arange(horizon + 1))
    fading = np.interp(np.arange(1, horizon + 1), pool.basis.constants.cohort_fades, [1.0, 0.0])
    return effect[:, :1] + np.cumsum(np.diff(effect, axis=1) * fading, axis=1)


def errors(pool: Pool, i: int, horizon: int) -> list[IndexTerm]:
    """The unknown level, the lasting shocks with the pace's error, and the departures still to come."""
    basis, c = pool.basis, pool.basis.constants

    def loading(covariance: Floats) -> Floats:
        values, vectors = np.linalg.eigh(covariance)
        leading = basis.curves @ (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -_ERROR_FACTORS:]
        whole = ((basis.curves @ covariance) * basis.curves).sum(axis=1)
        return leading * np.sqrt(whole / (leading**2).sum(axis=1))[:, None]

    span = min(max(np.ptp(pool.years), 1), 2 * c.long_half_life)
    steps = basis.common + pool.volatility[i] * (basis.level + basis.slope / (1 - c.slope_memory) ** 2 / 2)
    return [
        IndexTerm(
            loading(pool.track.uncertainty[i] + pool.volatility[i] * basis.passing), np.ones((horizon, 1))
        ),
        IndexTerm(loading(steps), walk_root(horizon, span)),
    ]
