"""One country's members on a grid of integer ages and years, so that a path's cost does not grow with the book.

A member between two birthdays is split between the two ages. A pension that starts within a year is split
between the start and the end of that year.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mortality.arrays import Floats, Ints
from mortality.valuation.inputs.book import LIMITING_AGE, Book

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


def payment_patterns(book: Book, years: int) -> tuple[sparse.csr_array, Floats]:
    """Each member's payments per unit of pension, as weights (member, pattern) of patterns (pattern, year).

    A pattern starts after a whole number of years, and then escalates. The weights include revaluation in deferment.
    """
    full_years, fraction = np.divmod(book.deferment, 1)
    escalations, rank = np.unique(book.escalation, return_inverse=True)
    starts = np.append(full_years, full_years + 1).astype(int)
    count = int(starts.max(initial=0)) + 1
    used, pattern = np.unique(np.tile(rank, 2) * count + starts, return_inverse=True)
    in_payment = np.arange(years) - used[:, None] % count
    patterns = np.where(in_payment >= 0, (1 + escalations[used // count, None]) ** in_payment, 0.0)
    revalued = (1 + book.revaluation) ** book.deferment
    weights = np.append((1 - fraction) * revalued, fraction * revalued)
    members = np.tile(np.arange(book.age.size), 2)
    return sparse.csr_array((weights, (members, pattern)), (book.age.size, used.size)), patterns


def payment_factors(book: Book, years: int) -> Floats:
    """The payments per unit of pension, after deferment, revaluation and escalation, by (year, member)."""
    weights, patterns = payment_patterns(book, years)
    return (weights @ patterns).T


def survival_at(survival: Floats, year: int, moment: float) -> Floats:
    """The survival probability at a fraction `moment` of the year, by linear interpolation."""
    if not moment:
        return survival[year]
    return survival[year] + float(moment) * (survival[year + 1] - survival[year])
