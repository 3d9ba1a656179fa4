"""One life's probability of survival to any later time, from a life table.

Deaths are distributed uniformly over each year of age, which agrees with the table's ax of 0.5.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.lifetables.inputs import checked_rates
from mortality.lifetables.open_group import split_open_group, yearly_survival
from mortality.lifetables.survival import Schedules


@dataclass(frozen=True)
class Life:
    """The survival function of one life. Its arrays have the table's dimensions other than age.

    Attributes
    ----------
    survivors
        The probability of reaching each birthday, from the last birthday to the open age group.
    since_birthday
        The time since the last birthday, in years.
    open_group_survival
        The constant probability of surviving each later year.
    """

    survivors: list[Floats]
    since_birthday: float
    open_group_survival: Floats

    @classmethod
    def of(cls, table: xr.Dataset, age: float, last_payment: float, name: str) -> "Life":
        """The life aged `age` in a table whose first dimension is age. Errors call the table `name`."""
        mx = checked_rates(table["mx"], name=name)
        qx = table["qx"].sel(age=mx["age"].values).values[..., None]
        schedules = Schedules(list(mx.values[..., None]), mx["age"].values, mx["age_width"].values)
        first, end = schedules.ages[0], schedules.ages[-1] + schedules.widths[-1]
        if age < first:
            raise InputError(f"The {name} starts at age {first}, so it has no annuity at {age:g}.")
        if age >= end or age + last_payment > end:
            raise InputError(
                f"The {name} is cut at age {end:g}, before the payments end. Pass the whole table."
            )
        if table.attrs.get("closing") != "constant":
            schedules, qx = _with_open_group_split(schedules, qx)
        rate_at_entry = schedules.rows[int(np.searchsorted(schedules.ages, age, side="right")) - 1]
        survivors = [np.where(np.isnan(rate_at_entry), np.nan, 1.0)]
        for p in _one_year_survival(schedules, qx, int(age)):
            survivors.append(survivors[-1] * p)
        return cls(survivors, age % 1, yearly_survival(schedules.rows[-1].astype(float)))

    def survival(self, time: float) -> Floats:
        """The probability of being alive `time` years from now."""
        if not self.since_birthday:
            return self._from_birthday(time)
        return self._from_birthday(self.since_birthday + time) / self._from_birthday(self.since_birthday)

    def _from_birthday(self, time: float) -> Floats:
        years, fraction = divmod(round(time, 9), 1)
        before = self._at_birthday(int(years))
        return before + fraction * (self._at_birthday(int(years) + 1) - before) if fraction else before

    def _at_birthday(self, number: int) -> Floats:
        years_in_open_group = number - len(self.survivors) + 1
        if years_in_open_group <= 0:
            return self.survivors[number]
        return self.survivors[-1] * self.open_group_survival**years_in_open_group


def _with_open_group_split(schedules: Schedules, qx: Floats) -> tuple[Schedules, Floats]:
    """The rates and q with a wide open age group split into single ages."""
    single = split_open_group(schedules)
    if single is schedules:
        return schedules, qx
    added = [1 - yearly_survival(row) for row in single.rows[len(qx) - 1 :]]
    return single, np.stack([*qx[:-1], *added])


def _one_year_survival(schedules: Schedules, qx: Floats, age: int) -> Iterator[Floats]:
    """The probability of surviving each year of age, from `age` to the open age group."""
    for i, (start, width) in enumerate(zip(schedules.ages, schedules.widths, strict=True)):
        if np.isfinite(width):
            for single_age in range(max(age, start), int(start + width)):
                p = 1 - qx[i].astype(float)
                yield p if width == 1 else p ** schedules.hazard_share(i, single_age)
