"""Deaths and central exposure by age last birthday and calendar year: the squares of the Lexis diagram.

In each calendar year, a spell has one part before the person's birthday, and one from it on.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.panel.dataset import SEXES
from mortality.reading import limits
from mortality.records.spells import MAX_AGE, Spells, death_moment

# The age before birth holds the empty part of the year of birth. Those at the top are likewise only touched.
AGES = np.arange(-1, MAX_AGE + 3)
# Working on this many spells at a time bounds the memory, and keeps it in the processor's cache.
_CHUNK = 100_000


@dataclass(frozen=True)
class Cells:
    """Arrays by (group, sex, age, year), over all of `SEXES` and `AGES`. They are weighted by any amounts."""

    years: Ints
    deaths: Floats
    exposure: Floats
    squared_amounts: Floats


def tabulate(spells: Spells, start: float, end: float) -> Cells:
    """The cells of the period from `start` up to `end`."""
    clock = spells.clock
    years = np.arange(int(clock.year(start)), int(clock.year(end - 0.5)) + 1)
    sizes = {"groups": len(spells.group_names), "sexes": len(SEXES), "ages": AGES.size, "years": years.size}
    limits.check_cells("The panel of the records", limits.PANEL_CELLS, **sizes)
    deaths, exposure, squared = np.zeros((3, years.size, sizes["groups"] * len(SEXES) * AGES.size))
    for first in range(0, spells.entry.size, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        entry, exit = np.maximum(spells.entry[chunk], start), np.minimum(spells.exit[chunk], end)
        for t, year in enumerate(years.tolist()):
            since, until = np.maximum(entry, clock.new_year(year)), np.minimum(exit, clock.new_year(year + 1))
            present = np.flatnonzero(since < until)
            rows, since, until = first + present, since[present], until[present]
            birthday = np.clip(clock.birthday(spells.birth_offset[rows], year), since, until)
            from_birthday = _cell(spells, rows, year - spells.birth_year[rows])
            amount = _amount(spells, rows)
            for cell, time in ((from_birthday - 1, birthday - since), (from_birthday, until - birthday)):
                exposure[t] += np.bincount(cell, amount * time, exposure.shape[1])
                squared[t] += np.bincount(cell, amount**2 * time, exposure.shape[1])
    _add_deaths(deaths, spells, start, end, years[0])

    def by_cell(values: Floats) -> Floats:
        return values.T.reshape(*sizes.values())

    return Cells(
        years, by_cell(deaths), *(by_cell(each) / clock.ticks_per_year for each in (exposure, squared))
    )


def _add_deaths(deaths: Floats, spells: Spells, start: float, end: float, first_year: int) -> None:
    rows = np.flatnonzero(spells.died)
    moment = death_moment(spells.entry[rows], spells.exit[rows])
    inside = (moment >= start) & (moment < end)
    rows, moment = rows[inside], moment[inside]
    year = spells.clock.year(moment)
    age = year - spells.birth_year[rows] - (moment < spells.clock.birthday(spells.birth_offset[rows], year))
    np.add.at(deaths, (year - first_year, _cell(spells, rows, age)), _amount(spells, rows))


def _cell(spells: Spells, rows: Ints, age: Ints) -> Ints:
    """The position in a flattened (group, sex, age) array."""
    return (spells.group[rows].astype(int) * len(SEXES) + spells.sex[rows]) * AGES.size + age - AGES[0]


def _amount(spells: Spells, rows: Ints) -> Floats | float:
    return 1.0 if spells.amount is None else spells.amount[rows]
