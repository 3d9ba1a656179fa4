"""The pool's common path, and its pace: as far as the pool can tell it, and otherwise the usual one."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility.prior import AgeBasis, usual_pace

_STILL_EXPECTED = 10  # years after its last data for which a population counts as yet to report
_ENOUGH_DEATHS = 100  # a year with far fewer around an age, as in a young fund, counts less in its pace
_STRETCH = 10  # years over which a pace is measured, to see how steady it has been


@dataclass(frozen=True)
class Pace:
    """Yearly changes of the common level, as curves: of late, over the decades, and in the long run to come.

    By age, `trust` is how far the deaths show a pace, and `steadiness` how far it is expected to last.
    """

    recent: Floats
    past: Floats
    lasting: Floats
    trust: Floats
    steadiness: Floats


def common_path(level: Floats, present: Floats, weight: Floats) -> Floats:
    """The mean level, chained over populations seen in both years, so that none shifts it by coming or going."""
    share = (present[1:] & present[:-1]) * weight + 1e-12 * weight
    changes = np.einsum("tp,tpk->tk", share, np.diff(level, axis=0)) / share.sum(axis=1, keepdims=True)
    return np.vstack([np.zeros(level.shape[2]), np.cumsum(changes, axis=0)])


def tempered(path: Floats, years: Ints, present: Floats, weight: Floats, pace: Floats) -> Floats:
    """The path, with populations that have yet to report a year taken to move at the usual pace.

    Otherwise the first country to report would pass its own shock on to all the others, for good.
    """
    last_seen = np.maximum.accumulate(np.where(present, years[:, None], -np.inf))
    share = (present @ weight) / ((last_seen >= years[:, None] - _STILL_EXPECTED) @ weight + 1e-12)
    usual = np.diff(years)[:, None] * pace
    return np.vstack([path[0], np.cumsum(usual + share[1:, None] * (np.diff(path, axis=0) - usual), axis=0)])


def common_pace(
    years: Ints,
    path: Floats,
    present: Floats,
    weight: Floats,
    deaths: Floats,
    fitted: Floats,
    basis: AgeBasis,
) -> Pace:
    """Slopes of the path by weighted least squares, drawn toward the usual pace twice.

    Once for chance, where the pool's `deaths` (year, age) are few. And once because a few countries' past
    says little of their future, unless it has been steady. `fitted` are the deaths that the filter expects.
    """
    c, ago = basis.constants, years[-1] - years
    # A year that few populations have reported says less about the pace of all.
    reported, size = present @ weight + 1e-12, weight.sum() ** 2 / (weight @ weight)
    kernel = np.exp(-0.5 * (basis.distance / c.noise_reach) ** 2)
    nearby, by_age = fitted @ kernel + 1e-9, path @ basis.curves.T @ basis.smoother.T
    # The filter believes few deaths only in part. With the rest put back, the slopes are unbiased.
    unshrunk = by_age + (deaths - fitted) @ kernel / nearby

    def slope(half_life: float, prior: Floats, doubt: float) -> tuple[Floats, Floats]:
        by_year = (reported * 0.5 ** (ago / half_life))[:, None] * nearby / (nearby + _ENOUGH_DEATHS)
        centred = years[:, None] - years @ by_year / by_year.sum(axis=0)
        share = by_year * centred / np.maximum((by_year * centred**2).sum(axis=0), 1e-30)
        noise = (share**2 / nearby).sum(axis=0) / (doubt * basis.taper) ** 2
        trust = (years.size > 1) / (1 + noise)
        return prior + trust * ((share * unshrunk).sum(axis=0) - prior), trust

    usual = usual_pace(basis.ages)
    # The level of today needs the past pace nearly as it was, or it would lag. The future can lean more.
    past = slope(c.long_half_life, usual, c.past_pace_error)[0]
    proven, trust = slope(c.long_half_life, usual, c.proven_pace_error)
    steady = 1 / (1 + _unsteadiness(years, by_age, basis) / size / (c.future_pace_error * basis.taper) ** 2)
    recent = slope(c.short_half_life, proven, c.recent_pace_error)[0]
    lasting = usual + steady * (proven - usual)
    # A few countries' recent pace is partly their own passing luck.
    recent -= c.recent_luck / size * (recent - lasting)
    return Pace(recent @ basis.curves, past @ basis.curves, lasting @ basis.curves, trust, steady)


def _unsteadiness(years: Ints, path: Floats, basis: AgeBasis) -> Floats:
    """By age, the variance of the path's pace from one decade to another."""
    stretch = min(_STRETCH, max(np.ptp(years) // 2, 1))
    start = np.searchsorted(years, years - stretch, side="right") - 1
    end = np.flatnonzero(start >= 0)
    if not end.size:
        return np.zeros(path.shape[1])
    paces = (path[end] - path[start[end]]) / (years[end] - years[start[end]])[:, None]
    kernel = np.exp(-0.5 * (basis.distance / 15) ** 2)
    return kernel @ paces.var(axis=0) / kernel.sum(axis=1)
