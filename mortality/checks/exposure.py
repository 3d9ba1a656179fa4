"""Breaks in a population's total exposure.

A population changes by a few percent a year at most. If its exposure jumps and its deaths jump with it, its
territory or membership has changed, and its rates are sound. If the deaths do not follow, the rates are wrong.
"""

from collections.abc import Iterator

import numpy as np

from mortality.arrays import Floats
from mortality.checks.series import SIGNIFICANCE, Series, overdispersion, robust_sd
from mortality.messages.finding import Finding

# In logs, beyond the population's median growth rate. 99.9% of the HMD's yearly changes since 1950 are under 0.045.
_MIN_BREAK = 0.06
# Where years are missing, the limit grows by this much for each.
_DRIFT_PER_YEAR = 0.04
# The median growth rate and its standard deviation are those of this many earlier changes.
_GROWTH_YEARS = 7
_EARLIER_YEARS = 3
# A break must be this many standard errors of the rates for the deaths to show whether it is real.
_MIN_EVIDENCE = 3.0
# Before the recent years, or across missing years, a break that the deaths do not follow is an error only beyond
# this, in logs.
_MIN_CERTAIN_ERROR = np.log(2)
# The scatter of large populations is mostly that of winters, which is small beside a break.
_MAX_OVERDISPERSION = 2.0
# In logs, about the largest excess mortality of a year of the pandemic in the HMD.
_MAX_SHOCK_EXCESS = 0.4


def exposure_findings(series: Series) -> Iterator[Finding]:
    changes = _log_changes(series)
    gaps = series.years - series.years[series.earlier(_EARLIER_YEARS)]
    for t in np.flatnonzero(np.abs(changes[0]) > _MIN_BREAK).tolist():
        size = _unexpected_change(changes, gaps, t)
        if size:
            yield _finding(series, t, size, changes[0, t])


def _log_changes(series: Series) -> Floats:
    """The log of each year's total exposure over that of each earlier year, at the ages that both have."""
    earlier = series.earlier(_EARLIER_YEARS)
    exposure = np.where(series.has_exposure, series.exposure, 0.0)
    now, before = exposure[:, None], exposure[:, earlier]
    common = (now > 0) & (before > 0) & (earlier >= 0)
    total_now, total_before = ((each * common).sum(axis=0) for each in (now, before))
    return np.log(
        np.where(total_now > 0, total_now, np.nan) / np.where(total_before > 0, total_before, np.nan)
    )


def _unexpected_change(changes: Floats, gaps: Floats, t: int) -> float:
    """The change of year t beyond the median growth rate, or 0 if it is no break. The return from a spike is none."""
    # Early in the series, the median growth rate is taken from later years too.
    first = max(t - _GROWTH_YEARS, 1)
    others = np.setdiff1d(np.arange(first, max(t, min(first + _GROWTH_YEARS, gaps.shape[1]))), t)
    yearly = changes[0, others] / gaps[0, others]
    yearly = yearly[np.isfinite(yearly)]
    growth, spread = (np.median(yearly), robust_sd(yearly)) if yearly.size >= _EARLIER_YEARS else (0.0, 0.0)
    unexpected = changes[:, t] - growth * gaps[:, t]
    limit = max(_MIN_BREAK + _DRIFT_PER_YEAR * (gaps[0, t] - 1), SIGNIFICANCE * spread * gaps[0, t])
    return float(unexpected[0]) if np.nanmin(np.abs(unexpected)) > limit else 0.0


def _finding(series: Series, t: int, size: float, change: float) -> Finding:
    year = int(series.years[t])
    detail = f"in {year}, {np.exp(change):.3g} times that of {series.years[t - 1]}"
    all_ages = np.ones(series.deaths.shape[0], dtype=bool)
    ratio = series.against(series.earlier(_EARLIER_YEARS), all_ages)
    rate_change = np.nanmedian(ratio.value[:, t])
    standard_error = np.sqrt(ratio.variance[0, t] * min(overdispersion(ratio), _MAX_OVERDISPERSION))
    deaths_follow = -rate_change / size < 0.5
    # A shock raises the deaths too, so they confirm a rise in exposure only if it is beyond what a shock could match.
    confirmed = deaths_follow and not (series.is_shock[t] and 0 < size < _MAX_SHOCK_EXCESS)
    follows_at_once = year - series.years[t - 1] == 1
    matters = (series.is_recent[t] and follows_at_once) or abs(size) > _MIN_CERTAIN_ERROR
    if not confirmed and matters and abs(size) > _MIN_EVIDENCE * standard_error:
        return Finding.error(
            "exposure_jump",
            "The exposure jumps, and the deaths do not confirm it, so the rates of that year are wrong. Check the "
            "exposure's unit and coverage.",
            detail=detail,
            year=year,
        )
    return Finding.warning(
        "exposure_break",
        "The exposure has a break, as at a change of territory or of membership. The rates before and after it may "
        "describe different people.",
        detail=detail,
        year=year,
    )
