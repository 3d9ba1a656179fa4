"""One country's members on a grid of integer ages and years, so that a path's cost does not grow with the book.

A member between two birthdays is split between the two ages. A pension that starts within a year is split
between the start and the end of that year.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.valuation.inputs.book import Book

LIMITING_AGE = 130
# Each member's younger and older cell of the grid, with the member's share in each.
Placement = tuple[tuple[Ints, Floats], tuple[Ints, Floats]]


@dataclass(frozen=True)
class AgeGrid:
    """A cell for each sex and integer age at the valuation date.

    `ages` is keyed by the index in `SEXES`, and its ranges are numbered end to end. `years` is the time in which
    the youngest life reaches the limiting age.
    """

    ages: Mapping[int, range]
    years: int

    @classmethod
    def of(cls, book: Book) -> "AgeGrid":
        sex = np.append(book.sex, book.spouse_sex)
        age = np.append(book.age, book.spouse_age)
        ages = {
            int(each): range(int(age[sex == each].min()), int(age[sex == each].max()) + 2)
            for each in np.unique(sex)
        }
        return cls(ages, LIMITING_AGE - int(age.min()))

    @property
    def size(self) -> int:
        return sum(map(len, self.ages.values()))

    def survival(self, one_year_survival: Callable[[int, range], Floats]) -> Floats:
        """The probability t_p_x of surviving t years, by (t, cell, path), for t from 0 to `years`.

        `one_year_survival` gives p by (age, year, path) for a sex and its ages. Its last year is carried forward.
        """
        parts = []
        for sex, ages in self.ages.items():
            p = one_year_survival(sex, range(ages.start, LIMITING_AGE))
            alive = np.zeros((self.years + 1, len(ages), p.shape[2]), p.dtype)
            alive[0] = 1
            for year in range(min(self.years, len(p))):
                attained = p[year : year + len(ages), min(year, p.shape[1] - 1)]
                np.multiply(alive[year, : len(attained)], attained, out=alive[year + 1, : len(attained)])
            parts.append(alive)
        return np.concatenate(parts, axis=1)

    def place(self, sex: Ints, age: Floats, first_year_survival: Floats) -> Placement:
        """Split each life between two cells, assuming a uniform distribution of deaths over the year of age."""
        cell = age.astype(int)
        start = 0
        for each, ages in self.ages.items():
            cell[sex == each] += start - ages.start
            start += len(ages)
        older_share = age % 1 * first_year_survival[cell]
        older_share /= older_share + 1 - age % 1
        return (cell, 1 - older_share), (cell + 1, older_share)


def payment_factors(book: Book, years: int) -> Iterator[Floats]:
    """For each year, each member's payment per unit of pension, after deferment and escalation."""
    full_years, fraction = np.divmod(book.deferment, 1)
    growth = 1 + book.escalation
    level = growth ** (-full_years)
    previous = 0.0
    for year in range(years):
        current = level * (full_years <= year)
        yield current + fraction * (previous - current)
        level = level * growth
        previous = current


@dataclass(frozen=True)
class Benefits:
    """The pensions that are due in each year, summed by cell of the grid.

    A reversionary annuity is a_y - a_xy. So `single_life` (year, cell) includes the spouses' pensions, and
    `joint_life` (year, member's cell, spouse's cell) is deducted while both are alive.
    """

    single_life: Floats
    joint_life: Floats | None

    @classmethod
    def of(cls, book: Book, grid: AgeGrid, first_year_survival: Floats) -> "Benefits":
        placement = grid.place(book.sex, book.age, first_year_survival)
        pensions = [(cell, share * book.pension) for cell, share in placement]
        single_life = _summed_by_cell(book, pensions, grid.years, grid.size)
        married = book[book.spouse_pension > 0]
        if not married.age.size:
            return cls(single_life, None)
        members = grid.place(married.sex, married.age, first_year_survival)
        spouses = grid.place(married.spouse_sex, married.spouse_age, first_year_survival)
        reversions = [
            (member_cell * grid.size + spouse_cell, member_share * spouse_share * married.spouse_pension)
            for (member_cell, member_share), (spouse_cell, spouse_share) in product(members, spouses)
        ]
        joint_life = _summed_by_cell(married, reversions, grid.years, grid.size**2)
        joint_life = joint_life.reshape(-1, grid.size, grid.size)
        return cls(single_life + joint_life.sum(axis=1), joint_life)

    def expected(self, survival: Floats, moments: Floats) -> Floats:
        """The expected yearly rate of payment at these moments (fractions) of each year, by (year, moment, path)."""
        paid = np.empty((len(self.single_life), moments.size, survival.shape[2]))
        for year, (m, moment) in product(range(len(paid)), enumerate(moments)):
            alive = survival_at(survival, year, moment).astype(float)
            paid[year, m] = self.single_life[year] @ alive
            if self.joint_life is not None:
                paid[year, m] -= np.einsum("cp,cp->p", alive, self.joint_life[year] @ alive)
        return paid


def _summed_by_cell(book: Book, amounts: list[tuple[Ints, Floats]], years: int, cells: int) -> Floats:
    total = np.zeros((years, cells))
    for year, factor in enumerate(payment_factors(book, years)):
        total[year] = sum(np.bincount(cell, amount * factor, cells) for cell, amount in amounts)
    return total


def survival_at(survival: Floats, year: int, moment: float) -> Floats:
    """The survival probability at a fraction `moment` of the year, by linear interpolation."""
    if not moment:
        return survival[year]
    return survival[year] + float(moment) * (survival[year + 1] - survival[year])
