"""Closing a life table at old ages with the Kannisto model, logit m(x) = level + slope * (x - 90).

A schedule is one set of rates by age. Each is closed using only its own rates, and the result is continuous in
those rates.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.survival import TINY, Schedules, survive_by_share

OLD_AGE = 80  # Rates must reach this age; from it on, the curve replaces missing ones.
SPARSE_AGE = 100  # From this age on, exposures are so small that rates are not fitted, and have a floor.
# An open group from this age on holds so few people that it may well have no deaths.
SPARSE_OPEN_AGE = 95
OPEN_AGE = 110
FIT_SPAN = 10  # The fewest years of age that the curve is fitted to.
FLOOR = 0.5  # The lowest rate allowed at those ages, as a share of the curve.
CENTRE = 90
PRIOR_SLOPE = 0.11
MAX_SLOPE = 0.25
# Below this weighted sum of squares of age, the slope is shrunk toward the prior. Ten old ages give about 8.
MIN_SUM_OF_SQUARES = 0.01


@dataclass(frozen=True)
class Kannisto:
    """The fitted curve of each schedule. It is NaN where the rates stop too young or have no old-age deaths.

    `fitted_below_80` and `slope_imposed` mark the schedules whose fit needed that fallback.
    """

    level: Floats
    slope: Floats
    fitted_below_80: Bools
    slope_imposed: Bools

    def rate(self, age: float, width: float) -> Floats:
        """Return the central death rate of an age group. For an open group, that is 1 / life expectancy."""
        if np.isfinite(width):
            return 1 / (1 + np.exp(self.slope * float(CENTRE - age - width / 2) - self.level))
        expectancy = 1 / self.rate(max(age, OPEN_AGE), 1)
        for single in range(OPEN_AGE - 1, int(age) - 1, -1):
            alive, lived = survive_by_share(self.rate(single, 1))
            expectancy = lived + alive * expectancy
        return 1 / expectancy


def closed_groups(ages: Ints, widths: Floats) -> tuple[Ints, Floats]:
    """Return the ages and widths of the closed table, which repeats the last width up to an open group at 110."""
    if np.isinf(widths[-1]) or ages[-1] >= OPEN_AGE:
        return ages, np.append(widths[:-1], np.inf)
    end = int(ages[-1] + widths[-1])
    ages = np.concatenate([ages, np.arange(end, OPEN_AGE, int(widths[-1])), [max(end, OPEN_AGE)]])
    return ages, np.append(np.diff(ages), np.inf)


def close_schedules(rate: Floats, ages: Ints, widths: Floats) -> tuple[Schedules, Kannisto]:
    """Extend (age, ...) rates so that they end in an open group. Unchanged rows are views of `rate`."""
    curve = fit_kannisto(rate, ages, widths)
    all_ages, all_widths = closed_groups(ages, widths)
    rows = list(rate)
    first_old = int(np.searchsorted(ages, OLD_AGE))
    # A schedule that begins among the old ages is not extended backward.
    started = ~np.isnan(rate[max(first_old - 1, 0)])
    for i in range(first_old, len(ages)):
        missing = np.isnan(rows[i])
        started |= ~missing
        if missing.any():
            rows[i] = np.where(missing & started, curve.rate(ages[i], all_widths[i]), rows[i])
        if ages[i] >= SPARSE_AGE or np.isinf(all_widths[i]):
            floor = FLOOR * curve.rate(ages[i], 1)
            rows[i] = np.where(rows[i] < floor, floor, rows[i])
    rows += [curve.rate(all_ages[i], all_widths[i]) for i in range(len(ages), len(all_ages))]
    return Schedules(rows, all_ages, all_widths), curve


def close_at_last_group(rate: Floats, ages: Ints, widths: Floats) -> tuple[Schedules, Kannisto]:
    """Treat the last group as open. The curve is used only for an open group that has no rate."""
    curve = fit_kannisto(rate, ages, widths)
    last = rate[-1]
    if np.isinf(widths[-1]):
        last = np.where(np.isnan(last), curve.rate(ages[-1], np.inf), last)
    return Schedules([*rate[:-1], last], ages, np.append(widths[:-1], np.inf)), curve


def fit_kannisto(rate: Floats, ages: Ints, widths: Floats) -> Kannisto:
    """Fit the curve by weighted least squares on the logits, with weights m (1 - m).

    The weights vanish where the logit diverges, so rates of 0, or of 1 and more, need no special rule that
    would make the fit discontinuous.
    """
    usable = np.flatnonzero(np.isfinite(widths) & (ages < max(SPARSE_AGE, ages[0] + FIT_SPAN)))
    start = _first_fitted_age(rate, ages, widths, usable)
    earliest, latest = start.min(initial=np.inf), start.max(initial=-np.inf)
    total, sum_x, sum_xx, sum_y, sum_xy = np.zeros((5, *rate.shape[1:]), rate.dtype)
    # The sums are updated in place, because a row may hold millions of simulated schedules.
    for i in usable[ages[usable] >= earliest]:
        x = float(ages[i] + widths[i] / 2 - CENTRE)
        m = np.clip(rate[i], TINY, 0.999)
        missing = np.isnan(m)
        if missing.any():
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
    sum_of_squares = sum_xx - sum_x * mean_x
    prior_weight = np.maximum(MIN_SUM_OF_SQUARES - sum_of_squares, 0)
    unclipped = (sum_xy - sum_x * mean_y + prior_weight * PRIOR_SLOPE) / (sum_of_squares + prior_weight)
    slope = np.clip(unclipped, 0, MAX_SLOPE)
    imposed = (prior_weight > 0) | (np.abs(unclipped - slope) > 1e-5)
    return Kannisto(mean_y - slope * mean_x, slope, start < OLD_AGE, imposed)


def _first_fitted_age(rate: Floats, ages: Ints, widths: Floats, usable: Ints) -> Floats:
    """Return the first age of each schedule's fit: 80, or lower if needed to span ten years and two groups.

    It is infinite where the rates stop too young.
    """
    start = np.full(rate.shape[1:], np.inf, np.float32)
    for i in usable[::-1]:
        end = ages[i] + widths[i]
        pending = np.isinf(start)
        if end < OLD_AGE or not pending.any():
            break
        start[pending & ~np.isnan(rate[i])] = min(OLD_AGE, end - FIT_SPAN, ages[max(i - 1, 0)])
    return start
