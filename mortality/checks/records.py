"""The lowest death rates and highest life expectancies on record, and the limits that are derived from them.

The records are those of the Human Mortality Database since 1990, nearly all of women in Hong Kong, Japan and
Korea. The lower limits lie below the extremes in the UN's estimates since 1950.
"""

import numpy as np

from mortality.arrays import Floats, Ints

_RECORD_YEAR = 2020

# The lowest five-year rates at single ages, and of open groups that start at those ages.
_RATE_AGES = (60, 65, 70, 75, 80, 85, 90, 95, 100)
_LOWEST_RATES = (0.0025, 0.0038, 0.0066, 0.0117, 0.0225, 0.046, 0.078, 0.158, 0.283)
_LOWEST_OPEN_RATES = (0.019, 0.026, 0.035, 0.048, 0.063, 0.084, 0.118, 0.191, 0.309)
# After the record year, those rates are taken to fall by this much a year.
_RECORD_IMPROVEMENT = 0.02

EXPECTANCY_AGES = (0, 65, 80, 90)
# About five years above the records of 88.0, 25.2, 12.9 and 6.7, which leaves room for a selected group of lives.
_MAX_EXPECTANCY = (93.0, 30.0, 17.0, 11.0)
# The limits rise by this much a year. The record at birth has risen by a quarter of a year a year since 1840.
_EXPECTANCY_GAIN = (0.25, 0.2, 0.15, 0.1)
_MIN_EXPECTANCY = (10.0, 2.5, 0.9, 0.3)
# The upper bound of a 95% prediction interval may exceed the limit by this many years.
INTERVAL_ALLOWANCE = 10.0
# Women's life expectancy less men's.
_MIN_SEX_GAP = (-4.0, -2.5, -2.5, -2.5)
_MAX_SEX_GAP = (20.0, 10.0, 7.0, 6.0)


def lowest_rates(ages: Ints, widths: Floats, years: Ints) -> Floats:
    """The record low rate of each age group from 60 on, by (age, year)."""
    is_open = np.isinf(widths)
    middle = ages + np.where(is_open, 0, (widths - 1) / 2)
    closed_rate = np.interp(middle, _RATE_AGES, np.log(_LOWEST_RATES))
    open_rate = np.interp(ages, _RATE_AGES, np.log(_LOWEST_OPEN_RATES))
    return np.exp(np.where(is_open, open_rate, closed_rate)[:, None] - _RECORD_IMPROVEMENT * _years_on(years))


def expectancy_limits(ages: Ints, years: Ints) -> tuple[Floats, Floats]:
    """The lowest and highest period life expectancy that is possible, each by (age, year)."""
    highest = _by_age(ages, _MAX_EXPECTANCY) + _by_age(ages, _EXPECTANCY_GAIN) * _years_on(years)
    return np.broadcast_to(_by_age(ages, _MIN_EXPECTANCY), highest.shape), highest


def sex_gap_limits(ages: Ints) -> tuple[Floats, Floats]:
    return _by_age(ages, _MIN_SEX_GAP), _by_age(ages, _MAX_SEX_GAP)


def _by_age(ages: Ints, values: tuple[float, ...]) -> Floats:
    return np.interp(ages, EXPECTANCY_AGES, values)[:, None]


def _years_on(years: Ints) -> Ints:
    return np.maximum(years - _RECORD_YEAR, 0)
