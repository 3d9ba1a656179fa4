"""Rates at the single ages inside an open age group, derived from the group's rate.

A constant rate at every age would give the right life expectancy, but too many early and late deaths. An
annuity would be too low, and a cohort would benefit from improvements in years that it does not live to
see.
"""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.closing import MAX_SLOPE, OPEN_AGE
from mortality.lifetables.survival import TINY, Schedules, survive_by_share

# The rate at 110, which is about the same in all populations and years.
PLATEAU = 0.7
# The rate of a table's closing age, where q = 1 and those who die live half the year.
CLOSING_RATE = 2.0
# Beyond the maximum slope, the curve's logit falls by this much for each further unit of steepness.
_SHIFT_PER_STEEPNESS = 10


def _rises_with_age(rate: Floats, before: Floats) -> Bools:
    """Whether the rate rises inside the open group. It is constant for a flat schedule or a closing age."""
    return np.asarray((rate > before) & (rate < PLATEAU))


def rate_within(rate: Floats, before: Floats, start: int, age: int | Ints) -> Floats:
    """Return the rate at one age of the open group that begins at `start`.

    The rates lie on the logistic curve through the plateau whose life expectancy at `start` is 1 / `rate`.
    `before` is the previous group's rate.
    """
    if start >= OPEN_AGE:
        return rate
    steepness = np.interp(-np.log(np.maximum(rate, TINY)), *_log_expectancies(start))
    on_curve = _curve(steepness, np.minimum(age, OPEN_AGE))
    return np.where(_rises_with_age(rate, before), on_curve, rate).astype(rate.dtype)


def split_open_group(schedules: Schedules) -> Schedules:
    """Split the open group of the schedules into single ages up to 110+."""
    rows = schedules.rows
    start = int(schedules.ages[-1])
    if np.isfinite(schedules.widths[-1]) or len(rows) < 2 or start >= OPEN_AGE:
        return schedules
    if not _rises_with_age(rows[-1], rows[-2]).any():
        return schedules
    ages = np.append(schedules.ages[:-1], np.arange(start, OPEN_AGE + 1))
    inside = [rate_within(rows[-1], rows[-2], start, age) for age in range(start, OPEN_AGE + 1)]
    return Schedules([*rows[:-1], *inside], ages, np.append(np.diff(ages), np.inf))


def yearly_survival(rate: Floats) -> Floats:
    """Return the one-year survival probability at a central rate, with ax = 0.5. It is 0 from `CLOSING_RATE` on."""
    return np.maximum((CLOSING_RATE - rate) / (CLOSING_RATE + rate), 0)


def _curve(steepness: Floats, age: int | Ints) -> Floats:
    """Return the rate on a logistic curve through the plateau, whose slope is `steepness`.

    Beyond the maximum slope the curve shifts down instead, so that any life expectancy can be matched.
    """
    slope = np.minimum(steepness, MAX_SLOPE)
    return expit(logit(PLATEAU) - slope * (OPEN_AGE - age) - _SHIFT_PER_STEEPNESS * (steepness - slope))


@cache
def _log_expectancies(start: int) -> tuple[Floats, Floats]:
    """Tabulate log life expectancy at `start` against the curve's steepness, for inverse interpolation."""
    steepness = np.linspace(0, 1.5, 6001)
    expectancy = 1 / _curve(steepness, OPEN_AGE)
    for age in range(OPEN_AGE - 1, start - 1, -1):
        alive, lived = survive_by_share(_curve(steepness, age))
        expectancy = lived + alive * expectancy
    return np.log(expectancy), steepness
