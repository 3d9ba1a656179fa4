"""One life's chance of being alive at any later time, from a life table.

Deaths are spread evenly over each year of age, as the table's ax of 0.5 says.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.lifetables.inputs import checked_rates
from mortality.lifetables.open_group import spread, yearly_survival
from mortality.lifetables.survival import Schedules


@dataclass(frozen=True)
class Life:
    """`survivors` are at each birthday from the last one, which was `since` years ago.

    After those, each year is survived with the chance `onward`. Both have the table's other dimensions.
    """

    survivors: list[Floats]
    since: float
    onward: Floats

    @classmethod
    def of(cls, table: xr.Dataset, age: float, last_payment: float, name: str) -> "Life":
        """`table` has age as its first dimension."""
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
            schedules, qx = _with_open_group_spread(schedules, qx)
        entered = schedules.rows[int(np.searchsorted(schedules.ages, age, side="right")) - 1]
        survivors = [np.where(np.isnan(entered), np.nan, 1.0)]
        for alive in _yearly_survival(schedules, qx, int(age)):
            survivors.append(survivors[-1] * alive)
        return cls(survivors, age % 1, yearly_survival(schedules.rows[-1].astype(float)))

    def alive(self, time: float) -> Floats:
        return self._at(self.since + time) / self._at(self.since) if self.since else self._at(time)

    def _at(self, time: float) -> Floats:
        years, part = divmod(round(time, 9), 1)
        before = self._birthday(int(years))
        return before + part * (self._birthday(int(years) + 1) - before) if part else before

    def _birthday(self, number: int) -> Floats:
        beyond = number - len(self.survivors) + 1
        return self.survivors[number] if beyond <= 0 else self.survivors[-1] * self.onward**beyond


def _with_open_group_spread(schedules: Schedules, qx: Floats) -> tuple[Schedules, Floats]:
    single = spread(schedules)
    if single is schedules:
        return schedules, qx
    return single, np.stack([*qx[:-1], *(1 - yearly_survival(row) for row in single.rows[len(qx) - 1 :])])


def _yearly_survival(schedules: Schedules, qx: Floats, age: int) -> Iterator[Floats]:
    """The chance of living through each year from `age` on, in the closed groups."""
    for i, (begin, width) in enumerate(zip(schedules.ages, schedules.widths, strict=True)):
        if np.isfinite(width):
            for single in range(max(age, begin), int(begin + width)):
                alive = 1 - qx[i].astype(float)
                yield alive if width == 1 else alive ** schedules.hazard_share(i, single)
