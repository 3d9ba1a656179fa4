"""The single ages inside an open age group, from the group's one rate.

Holding that rate at every age would give the right life expectancy, but too many early and late deaths:
an annuity would be too low, and a cohort would meet the improvements of years that it never lives to see.
"""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.closing import OPEN_AGE, STEEPEST_SLOPE
from mortality.lifetables.survival import TINY, Schedules, survive_by_share

# The rate at 110, which is about the same in all populations and years.
PLATEAU = 0.7
# The rate of a table's closing age, where q = 1 and those who die live half the year.
CLOSING_RATE = 2.0


def rises(rate: Floats, before: Floats) -> Bools:
    """Whether an open group is spread over single ages. A flat schedule, or a closing age, keeps its rate."""
    return np.asarray((rate > before) & (rate < PLATEAU))


def rate_within(rate: Floats, before: Floats, start: int, age: int | Ints) -> Floats:
    """The rate at one age of the open group that begins at `start`; `before` is the previous group's rate.

    The ages lie on the logistic curve through the plateau whose life expectancy at `start` is 1 / `rate`.
    """
    if start >= OPEN_AGE:
        return rate
    steepness = np.interp(-np.log(np.maximum(rate, TINY)), *_log_expectancies(start))
    return np.where(rises(rate, before), _curve(steepness, np.minimum(age, OPEN_AGE)), rate).astype(
        rate.dtype
    )


def spread(schedules: Schedules) -> Schedules:
    """The schedules with their open group as single ages up to 110+."""
    rows, start = schedules.rows, int(schedules.ages[-1])
    if np.isfinite(schedules.widths[-1]) or len(rows) < 2 or start >= OPEN_AGE:
        return schedules
    if not rises(rows[-1], rows[-2]).any():
        return schedules
    ages = np.append(schedules.ages[:-1], np.arange(start, OPEN_AGE + 1))
    inside = [rate_within(rows[-1], rows[-2], start, age) for age in range(start, OPEN_AGE + 1)]
    return Schedules([*rows[:-1], *inside], ages, np.append(np.diff(ages), np.inf))


def yearly_survival(rate: Floats) -> Floats:
    """The chance of living through a year at a rate that holds for ever. None outlive a closing age."""
    return np.maximum((CLOSING_RATE - rate) / (CLOSING_RATE + rate), 0)


def _curve(steepness: Floats, age: int | Ints) -> Floats:
    """Beyond the steepest slope, the whole curve sinks, so that every life expectancy has one."""
    slope = np.minimum(steepness, STEEPEST_SLOPE)
    return expit(logit(PLATEAU) - slope * (OPEN_AGE - age) - 10 * (steepness - slope))


@cache
def _log_expectancies(start: int) -> tuple[Floats, Floats]:
    steepness = np.linspace(0, 1.5, 6001)
    expectancy = 1 / _curve(steepness, OPEN_AGE)
    for age in range(OPEN_AGE - 1, start - 1, -1):
        alive, lived = survive_by_share(_curve(steepness, age))
        expectancy = lived + alive * expectancy
    return np.log(expectancy), steepness
