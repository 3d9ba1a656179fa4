"""The pensions of a book on the grid of ages: their expected payments, and each member's share of the value.

A life between two birthdays is a mixture of two cells of the grid. With deaths distributed uniformly over each
year of age, the younger cell's deaths of a year fall before the life's birthday, and the older cell's after it.
Survival is interpolated linearly over the year, and terms in the year's deaths correct for that timing.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy import sparse

from mortality.arrays import Floats, Ints
from mortality.valuation.grid import AgeGrid, payment_patterns, survival_at
from mortality.valuation.inputs.book import Book

# The probability that a life is alive at the time of payment, is alive at the year's start, or dies in the year.
State = Literal["alive", "at start", "dies"]
# A payment is expected with the probability of one life's state, or with the product of two lives'.
States = tuple[State, ...]
# These bound the memory in use: the members that are summed by cell at once, and that are valued singly at once.
_MEMBERS_PER_SUM = 200_000
_MEMBERS_PER_VALUATION = 20_000


@dataclass(frozen=True)
class _Term:
    """Yearly amounts of some members that depend on `states`. Two lives' cells are numbered as one, row by row."""

    states: States
    members: Ints
    cell: Ints
    amount: Floats


@dataclass(frozen=True)
class _Component:
    """One of the two cells of each life, and its share.

    By each payment time, `dead` is the part of the cell's deaths of the year that has occurred, by (time, life).
    It is None if that is the elapsed part of the year for every life, as with yearly payments or whole ages.
    """

    cell: Ints
    share: Floats
    dead: Floats | None


@dataclass(frozen=True)
class Benefits:
    """The pensions that are due in each year, by the states on which they depend, and by (year, cell[, cell]).

    A reversionary annuity is a_y - a_xy. So the amounts for one life include the spouses' pensions, and those for
    two lives deduct them while both are alive.
    """

    amounts: Mapping[States, Floats]
    years: int

    @classmethod
    def of(cls, book: Book, grid: AgeGrid, first_year_survival: Floats, times: Floats) -> "Benefits":
        """`times` are those of a year's payments, as fractions of the year."""
        amounts: dict[States, Floats] = {}
        for part in _parts(book, _MEMBERS_PER_SUM, times):
            shares, patterns = payment_patterns(part, grid.years)
            by_cell = defaultdict(list)
            for term in _terms(part, grid, first_year_survival, times):
                shape = (grid.size ** len(term.states), part.age.size)
                by_cell[term.states].append(sparse.csr_array((term.amount, (term.cell, term.members)), shape))
            for states, matrices in by_cell.items():
                by_year = ((sum(matrices) @ shares) @ patterns).T
                by_year = by_year.reshape(grid.years, *[grid.size] * len(states))
                amounts[states] = amounts.get(states, 0) + np.ascontiguousarray(by_year)
        return cls(amounts, grid.years)

    def expected(self, survival: Floats, moments: Floats) -> Floats:
        """The expected yearly rate of payment at these moments (fractions) of each year, by (year, moment, path).

        The corrections for birthdays are their means over the year's payments, and so the same at every moment.
        """
        paid = np.zeros((self.years, moments.size, survival.shape[2]))
        for year, (states, amounts) in product(range(self.years), self.amounts.items()):
            if "alive" in states:
                for m, moment in enumerate(moments):
                    paid[year, m] += _expectation(amounts[year], states, survival, year, moment)
            else:
                paid[year] += _expectation(amounts[year], states, survival, year, 0.0)
        return paid


def member_values(
    book: Book, grid: AgeGrid, survival: Floats, times: Floats, moments: Floats, discount: Floats
) -> Floats:
    """Each member's present value, with the spouse's.

    `survival` is by (time, cell, 1). `discount` is the value of a yearly rate of payment of 1, by (year, moment).
    """
    unit_values: dict[States, Floats] = {}
    values = []
    for part in _parts(book, _MEMBERS_PER_VALUATION, times):
        shares, patterns = payment_patterns(part, grid.years)
        factors = shares @ patterns
        value = np.zeros(part.age.size)
        for term in _terms(part, grid, survival[1, :, 0], times):
            if term.states not in unit_values:
                unit_values[term.states] = _unit_values(term.states, survival, moments, discount)
            annuity = np.einsum("my,my->m", factors[term.members], unit_values[term.states][term.cell])
            value[term.members] += term.amount * annuity
        values.append(value)
    return np.concatenate(values)


def _parts(book: Book, members: int, times: Floats) -> Iterator[Book]:
    """The book in parts of this many members, or fewer if payments are more frequent than monthly."""
    size = members * 12 // max(times.size, 12)
    for first in range(0, book.age.size, size):
        yield book[np.arange(first, min(first + size, book.age.size))]


def _terms(book: Book, grid: AgeGrid, first_year_survival: Floats, times: Floats) -> Iterator[_Term]:
    everyone = np.arange(book.age.size)
    for member in _components(grid, book.sex, book.age, first_year_survival, times):
        yield from _single_life_terms(everyone, member, book.pension, times)
    married = np.flatnonzero(book.spouse_pension > 0)
    if not married.size:
        return
    couples = book[married]
    members = _components(grid, couples.sex, couples.age, first_year_survival, times)
    spouses = _components(grid, couples.spouse_sex, couples.spouse_age, first_year_survival, times)
    for spouse in spouses:
        yield from _single_life_terms(married, spouse, couples.spouse_pension, times)
    for member, spouse in product(members, spouses):
        yield from _joint_life_terms(married, member, spouse, -couples.spouse_pension, times, grid.size)


def _components(
    grid: AgeGrid, sex: Ints, age: Floats, first_year_survival: Floats, times: Floats
) -> list[_Component]:
    younger, older = grid.place(sex, age, first_year_survival)
    since_birthday = age % 1
    if times.size == 1 or not since_birthday.any():
        return [_Component(*younger, None), _Component(*older, None)]
    until_birthday = 1 - since_birthday
    before = np.minimum(times[:, None] / until_birthday, 1)
    after = np.maximum(times[:, None] - until_birthday, 0) / np.where(since_birthday > 0, since_birthday, 1)
    return [_Component(*younger, before), _Component(*older, after)]


def _single_life_terms(members: Ints, life: _Component, pension: Floats, times: Floats) -> Iterator[_Term]:
    amount = life.share * pension
    yield _Term(("alive",), members, life.cell, amount)
    if life.dead is not None:
        yield _Term(("dies",), members, life.cell, amount * (times.mean() - life.dead.mean(axis=0)))


def _joint_life_terms(
    members: Ints, first: _Component, second: _Component, pension: Floats, times: Floats, cells: int
) -> Iterator[_Term]:
    """The product of two lives' survival, each of which is that at the year's start less `dead` times the deaths."""
    amount = first.share * second.share * pension
    pair = first.cell * cells + second.cell
    yield _Term(("alive", "alive"), members, pair, amount)
    for one, other in ((first, second), (second, first)):
        if one.dead is not None:
            correction = times.mean() - one.dead.mean(axis=0)
            yield _Term(("dies", "at start"), members, one.cell * cells + other.cell, amount * correction)
    if first.dead is not None or second.dead is not None:
        first_dead, second_dead = (times[:, None] if x.dead is None else x.dead for x in (first, second))
        correction = (first_dead * second_dead).mean(axis=0) - (times**2).mean()
        yield _Term(("dies", "dies"), members, pair, amount * correction)


def _probability(state: State, survival: Floats, year: int, moment: float) -> Floats:
    """The probability of the state, by (cell, path)."""
    if state == "dies":
        return survival[year].astype(float) - survival[year + 1]
    return survival_at(survival, year, moment if state == "alive" else 0.0).astype(float)


def _expectation(amounts: Floats, states: States, survival: Floats, year: int, moment: float) -> Floats:
    """The amounts times the probabilities of their states, summed over the cells, by path."""
    *first, last = (_probability(state, survival, year, moment) for state in states)
    return np.einsum("cp,cp->p", first[0], amounts @ last) if first else amounts @ last


def _unit_values(states: States, survival: Floats, moments: Floats, discount: Floats) -> Floats:
    """The present value of one year's payments of 1 in these states, by (cell or pair of cells, year)."""
    values = np.zeros((len(discount), survival.shape[1] ** len(states)))
    for year, (m, moment) in product(range(len(discount)), enumerate(moments)):
        *first, last = (_probability(state, survival, year, moment)[:, 0] for state in states)
        values[year] += discount[year, m] * (np.outer(first[0], last).ravel() if first else last)
    return np.ascontiguousarray(values.T)
