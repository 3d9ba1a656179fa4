"""How much a life expectancy or an annuity falls when the log rate of one age and year rises by 1.

These are approximate derivatives, which treat the last known age as an open group. They serve as weights in sums of
errors, so the values themselves come from full life tables.
"""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.survival import TINY


def period_sensitivity(rate: Floats, ages: Ints, age: int, interest: float = 0.0) -> Floats:
    """Return the sensitivity of each year's period annuity from `age`, by (age, year). It is 0 where `rate` is NaN.

    Without interest, the annuity is the life expectancy.
    """
    known = np.isfinite(rate) & (ages >= age)[:, None]
    rate = np.where(known, rate, 0.0)
    force = np.maximum(rate + np.log1p(interest), TINY)
    is_last = known & (np.cumsum(known[::-1], axis=0)[::-1] == 1)
    width = np.diff(ages, append=ages[-1])[:, None] * (known & ~is_last)
    at_start = np.exp(force * width - np.cumsum(force * width, axis=0))
    lived = at_start * np.where(is_last, 1.0, -np.expm1(-force * width)) / force
    later = np.cumsum(lived[::-1], axis=0)[::-1] - lived / 2
    return rate * np.where(is_last, lived / force, width * later)


def cohort_sensitivity(rate: Floats, ages: Ints, age: int, interest: float = 0.0) -> Floats:
    """Return the sensitivity of the annuity of the cohort aged `age` in the first year, by (age, year).

    The annuity ends with the last year of `rate`. Beyond the last known age, the cohort stays at that age.
    """
    sensitivity = np.zeros(rate.shape)
    known = np.flatnonzero(np.isfinite(rate).all(axis=1))
    if not known.size:
        return sensitivity
    years = np.arange(rate.shape[1])
    rows = known[np.maximum(np.searchsorted(ages[known], age + years, side="right") - 1, 0)]
    hazard = rate[rows, years]
    payments = np.exp(-np.cumsum(hazard + np.log1p(interest)))
    sensitivity[rows, years] = hazard * np.cumsum(payments[::-1])[::-1]
    return sensitivity
