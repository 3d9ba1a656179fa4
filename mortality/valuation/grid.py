"""One country's members on a grid of whole ages and years, so that the cost of a path grows only with the ages.

A member between two birthdays is shared between the two ages, and one whose pension starts within a year is shared
between that year's start and end.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.valuation.book import Book

LAST_AGE = 130
# For each member, two cells of the grid and the member's share in each.
Placing = tuple[tuple[Ints, Floats], tuple[Ints, Floats]]


@dataclass(frozen=True)
class Cells:
    """The `ages` of each sex, by its place in `SEXES`, end to end. `years` see the youngest to the last age."""

    ages: Mapping[int, range]
    years: int

    @classmethod
    def of(cls, book: Book) -> "Cells":
        sex, age = np.append(book.sex, book.spouse_sex), np.append(book.age, book.spouse_age)
        ages = {
            int(each): range(int(age[sex == each].min()), int(age[sex == each].max()) + 2)
            for each in np.unique(sex)
        }
        return cls(ages, LAST_AGE - int(age.min()))

    @property
    def size(self) -> int:
        return sum(map(len, self.ages.values()))

    def survival(self, yearly: Callable[[int, range], Floats]) -> Floats:
        """(time, cell, path) from 0 to `years`. `yearly` gives the (age, year, path) chance of living a year."""
        parts = []
        for sex, ages in self.ages.items():
            chances = yearly(sex, range(ages.start, LAST_AGE))
            alive = np.zeros((self.years + 1, len(ages), chances.shape[2]), chances.dtype)
            alive[0] = 1
            for year in range(min(self.years, len(chances))):
                met = chances[year : year + len(ages), min(year, chances.shape[1] - 1)]
                np.multiply(alive[year, : len(met)], met, out=alive[year + 1, : len(met)])
            parts.append(alive)
        return np.concatenate(parts, axis=1)

    def place(self, sex: Ints, age: Floats, first_year: Floats) -> Placing:
        """`first_year` is each cell's chance of living a year. These shares spread deaths evenly over a year of age."""
        cell, start = age.astype(int), 0
        for each, ages in self.ages.items():
            cell[sex == each] += start - ages.start
            start += len(ages)
        older = age % 1 * first_year[cell]
        older /= older + 1 - age % 1
        return (cell, 1 - older), (cell + 1, older)


def in_payment(book: Book, years: int) -> Iterator[Floats]:
    """For each year, what each member would get for a pension of 1."""
    wait, late = np.divmod(book.wait, 1)
    growth = 1 + book.escalation
    level, before = growth ** (-wait), 0.0
    for year in range(years):
        now = level * (wait <= year)
        yield now + late * (before - now)
        level, before = level * growth, now


@dataclass(frozen=True)
class Promises:
    """By year, the pensions owed to each cell's living. Those of spouses count as owed all along, and `while_both`
    (year, member's cell, spouse's cell) takes off what is not paid while the member lives."""

    to_living: Floats
    while_both: Floats | None

    @classmethod
    def of(cls, book: Book, cells: Cells, first_year: Floats) -> "Promises":
        size, married = cells.size, book[book.spouse_pension > 0]
        to_living, while_both = np.zeros((cells.years, size)), np.zeros((cells.years, size * size))
        own = [(cell, share * book.pension) for cell, share in cells.place(book.sex, book.age, first_year)]
        for year, paid in enumerate(in_payment(book, cells.years)):
            to_living[year] = sum(np.bincount(cell, amount * paid, size) for cell, amount in own)
        if not married.age.size:
            return cls(to_living, None)
        placings = (
            cells.place(married.sex, married.age, first_year),
            cells.place(married.spouse_sex, married.spouse_age, first_year),
        )
        pairs = [
            (one * size + other, a * b * married.spouse_pension)
            for (one, a), (other, b) in product(*placings)
        ]
        for year, paid in enumerate(in_payment(married, cells.years)):
            while_both[year] = sum(np.bincount(pair, amount * paid, size * size) for pair, amount in pairs)
        both = while_both.reshape(-1, size, size)
        return cls(to_living + both.sum(axis=1), both)

    def expected(self, survival: Floats, moments: Floats) -> Floats:
        """(year, moment, path): the yearly rate of pension that is paid at these moments of each year."""
        paid = np.empty((len(self.to_living), moments.size, survival.shape[2]))
        for year, (m, moment) in product(range(len(paid)), enumerate(moments)):
            alive = at_moment(survival, year, moment).astype(float)
            paid[year, m] = self.to_living[year] @ alive
            if self.while_both is not None:
                paid[year, m] -= np.einsum("cp,cp->p", alive, self.while_both[year] @ alive)
        return paid


def at_moment(survival: Floats, year: int, moment: float) -> Floats:
    return (
        survival[year] + float(moment) * (survival[year + 1] - survival[year]) if moment else survival[year]
    )
