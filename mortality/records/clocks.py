"""The two scales of time: days for records of dates, and fractions of a year for any others.

A time is a whole number of ticks, so that an exit on a birthday is exactly on it. It is held as a float, which can
also be missing or infinite. A birth is split into its year and its offset, the ticks from that year's start.
"""

from abc import ABC, abstractmethod
from datetime import date

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.valuation.inputs.dates import year_fraction

_EPOCH = date(1970, 1, 1)
# The offset of 29 February in a leap year, and of 1 March in any other.
_LEAP_DAY = 59


class Clock(ABC):
    ticks_per_year: float

    @abstractmethod
    def new_year(self, year: Ints | int) -> Floats:
        """The start of 1 January."""

    @abstractmethod
    def year(self, time: Floats | float) -> Ints:
        """The calendar year."""

    @abstractmethod
    def at(self, moment: date | float) -> float:
        """The time of a date or a decimal year."""

    def birth_offset(self, birth: Floats, year: Ints) -> Floats:
        return birth - self.new_year(year)

    def birthday(self, offset: Floats, year: Ints | int) -> Floats:
        return self.new_year(year) + offset


class Days(Clock):
    """Ordinals of dates. Offsets are those of a leap year, and 29 February is 1 March in other years."""

    ticks_per_year = 365.25

    def new_year(self, year: Ints | int) -> Floats:
        days = (np.asarray(year, int) - _EPOCH.year).astype("datetime64[Y]").astype("datetime64[D]")
        return days.astype(float) + _EPOCH.toordinal()

    def year(self, time: Floats | float) -> Ints:
        days = (np.floor(time) - _EPOCH.toordinal()).astype(int).astype("datetime64[D]")
        return days.astype("datetime64[Y]").astype(int) + _EPOCH.year

    def at(self, moment: date | float) -> float:
        if isinstance(moment, date):
            return moment.toordinal()
        year, fraction = divmod(moment, 1)
        return float(self.new_year(int(year)) + np.round(fraction * self.days_in(int(year))))

    def days_in(self, year: Ints | int) -> Floats:
        return self.new_year(year + 1) - self.new_year(year)

    def birth_offset(self, birth: Floats, year: Ints) -> Floats:
        offset = super().birth_offset(birth, year)
        return offset + (~self._is_leap(year) & (offset >= _LEAP_DAY))

    def birthday(self, offset: Floats, year: Ints | int) -> Floats:
        return super().birthday(offset, year) - (~self._is_leap(year) & (offset > _LEAP_DAY))

    def _is_leap(self, year: Ints | int) -> Bools:
        return self.days_in(year) > self.ticks_per_year


class DecimalYears(Clock):
    """Decimal years, rounded to nine places."""

    ticks_per_year = 1e9

    def new_year(self, year: Ints | int) -> Floats:
        return np.asarray(year) * self.ticks_per_year

    def year(self, time: Floats | float) -> Ints:
        return np.asarray(time // self.ticks_per_year).astype(int)

    def at(self, moment: date | float) -> float:
        years = moment.year + year_fraction(moment) if isinstance(moment, date) else moment
        return float(self.ticks(years))

    def ticks(self, years: Floats | float) -> Floats:
        return np.round(years * self.ticks_per_year)

    def from_days(self, days: Floats) -> Floats:
        calendar = Days()
        year = calendar.year(np.nan_to_num(days, nan=_EPOCH.toordinal()))
        return self.ticks(year + (days - calendar.new_year(year)) / calendar.days_in(year))
