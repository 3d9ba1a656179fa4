"""Closing the old ages with Kannisto's curve, logit m(x) = level + slope * (x - 90).

Each schedule is closed on its own rates alone, and the result is continuous in them.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.survival import TINY, Schedules, survive_by_share

OLD_AGE = 80  # Rates must reach this age; from it on, the curve stands in for missing ones.
SPARSE_AGE = 100  # From here on rates rest on a few lives: they are not fitted, and have a floor.
OPEN_AGE = 110
FIT_SPAN = 10  # The fewest years of age that the curve is fitted to.
FLOOR = 0.5  # As a share of the curve.
CENTRE = 90
USUAL_SLOPE, STEEPEST_SLOPE = 0.11, 0.25
# Ten ordinary old ages give a weighted sum of squares near 8. Below this one, the slope is unknown.
LEAST_SPREAD = 0.01


@dataclass(frozen=True)
class Kannisto:
    """One curve a schedule; NaN where the rates stop too young or hold no old-age death."""

    level: Floats
    slope: Floats
    young: Bools
    slope_imposed: Bools

    def rate(self, age: float, width: float) -> Floats:
        """The central rate of an age group; for an open one, 1 / life expectancy."""
        if np.isfinite(width):
            return 1 / (1 + np.exp(self.slope * float(CENTRE - age - width / 2) - self.level))
        expectancy = 1 / self.rate(max(age, OPEN_AGE), 1)
        for single in range(OPEN_AGE - 1, int(age) - 1, -1):
            alive, lived = survive_by_share(self.rate(single, 1))
            expectancy = lived + alive * expectancy
        return 1 / expectancy


def closed_groups(ages: Ints, widths: Floats) -> tuple[Ints, Floats]:
    """The groups of the closed table: the last width is repeated up to an open group at 110."""
    if np.isinf(widths[-1]) or ages[-1] >= OPEN_AGE:
        return ages, np.append(widths[:-1], np.inf)
    end = int(ages[-1] + widths[-1])
    ages = np.concatenate([ages, np.arange(end, OPEN_AGE, int(widths[-1])), [max(end, OPEN_AGE)]])
    return ages, np.append(np.diff(ages), np.inf)


def close_schedules(rate: Floats, ages: Ints, widths: Floats) -> tuple[Schedules, Kannisto]:
    """Schedules that end in an open group. `rate` is (age, ...); untouched rows are views of it."""
    curve = fit_kannisto(rate, ages, widths)
    all_ages, all_widths = closed_groups(ages, widths)
    rows = list(rate)
    first_old = int(np.searchsorted(ages, OLD_AGE))
    # A schedule that begins among the old ages is not extended backward.
    begun = ~np.isnan(rate[max(first_old - 1, 0)])
    for i in range(first_old, len(ages)):
        missing = np.isnan(rows[i])
        begun |= ~missing
        if missing.any():
            rows[i] = np.where(missing & begun, curve.rate(ages[i], all_widths[i]), rows[i])
        if ages[i] >= SPARSE_AGE or np.isinf(all_widths[i]):
            floor = FLOOR * curve.rate(ages[i], 1)
            rows[i] = np.where(rows[i] < floor, floor, rows[i])
    rows += [curve.rate(all_ages[i], all_widths[i]) for i in range(len(ages), len(all_ages))]
    return Schedules(rows, all_ages, all_widths), curve


def close_at_last_group(rate: Floats, ages: Ints, widths: Floats) -> tuple[Schedules, Kannisto]:
    """The last group becomes the open one. The curve serves only an open group that has no rate."""
    curve, last = fit_kannisto(rate, ages, widths), rate[-1]
    if np.isinf(widths[-1]):
        last = np.where(np.isnan(last), curve.rate(ages[-1], np.inf), last)
    return Schedules([*rate[:-1], last], ages, np.append(widths[:-1], np.inf)), curve


def fit_kannisto(rate: Floats, ages: Ints, widths: Floats) -> Kannisto:
    """Least squares on the logits, with weights m (1 - m).

    The weights fade out where the logit runs off, so a rate of 0, or of 1 and more, needs no rule
    that would make the fit jump.
    """
    usable = np.flatnonzero(np.isfinite(widths) & (ages < max(SPARSE_AGE, ages[0] + FIT_SPAN)))
    start = _first_fitted_age(rate, ages, widths, usable)
    earliest, latest = start.min(initial=np.inf), start.max(initial=-np.inf)
    total, sum_x, sum_xx, sum_y, sum_xy = np.zeros((5, *rate.shape[1:]), rate.dtype)
    for i in usable[ages[usable] >= earliest]:
        x = float(ages[i] + widths[i] / 2 - CENTRE)
        m = np.clip(rate[i], TINY, 0.999)
        if (missing := np.isnan(m)).any():
            m[missing] = TINY
        weight = 1 - m
        y = np.log(m / weight)
        weight *= m
        if ages[i] < latest:
            weight *= start <= ages[i]
        y *= weight
        total += weight
        sum_y += y
        y *= x
        sum_xy += y
        weight *= x
        sum_x += weight
        weight *= x
        sum_xx += weight
    total[total < 1e6 * TINY] = np.nan
    mean_x, mean_y = sum_x / total, sum_y / total
    spread = sum_xx - sum_x * mean_x
    lacking = np.maximum(LEAST_SPREAD - spread, 0)
    free = (sum_xy - sum_x * mean_y + lacking * USUAL_SLOPE) / (spread + lacking)
    slope = np.clip(free, 0, STEEPEST_SLOPE)
    imposed = (lacking > 0) | (np.abs(free - slope) > 1e-5)
    return Kannisto(mean_y - slope * mean_x, slope, start < OLD_AGE, imposed)


def _first_fitted_age(rate: Floats, ages: Ints, widths: Floats, usable: Ints) -> Floats:
    """80, or lower where it takes that to span ten years and two groups; infinite if rates stop too young."""
    start = np.full(rate.shape[1:], np.inf, np.float32)
    for i in usable[::-1]:
        end, pending = ages[i] + widths[i], np.isinf(start)
        if end < OLD_AGE or not pending.any():
            break
        start[pending & ~np.isnan(rate[i])] = min(OLD_AGE, end - FIT_SPAN, ages[max(i - 1, 0)])
    return start
