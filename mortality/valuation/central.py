"""The valuation of one country's members on a single table of q by age and year, with no simulated rates."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from mortality.arrays import Floats
from mortality.valuation.basis import Basis
from mortality.valuation.benefits import Benefits, member_values
from mortality.valuation.grid import AgeGrid
from mortality.valuation.inputs.book import LIMITING_AGE, Book
from mortality.valuation.projection import ValuationTerms

# For each index in `SEXES`, an array by (age, year from the valuation date, 1). The ages are `projected_ages`.
BySex = Mapping[int, Floats]


def projected_ages(grid: AgeGrid) -> dict[int, range]:
    """For each sex, the ages from its youngest life's to the limiting age."""
    return {sex: range(ages.start, LIMITING_AGE) for sex, ages in grid.ages.items()}


def scale_factors(basis: Basis, grid: AgeGrid, terms: ValuationTerms) -> BySex:
    """The ratios of q to the base year's, by the basis's scales."""
    assert basis.scales is not None
    years = int(terms.start) + np.arange(grid.years + 1)
    return {
        sex: terms.from_valuation_date(basis.scales[sex].factors(basis.year, years)[ages.start :, :, None])[
            :, : grid.years
        ]
        for sex, ages in projected_ages(grid).items()
    }


def basis_probabilities(basis: Basis, grid: AgeGrid, factors: BySex) -> BySex:
    return {sex: basis.probabilities(sex, ages, factors[sex]) for sex, ages in projected_ages(grid).items()}


def multiplied(q: BySex, factors: Mapping[int, Floats | float]) -> BySex:
    """The probabilities times the factors, up to 1. A q of 1 closes its table, and stays."""
    return {sex: np.where(each == 1, 1, np.minimum(each * factors[sex], 1)) for sex, each in q.items()}


class CentralValuation:
    def __init__(self, book: Book, terms: ValuationTerms, q: BySex) -> None:
        self.book = book
        self.terms = terms
        self.grid = AgeGrid.of(book)
        self.survival = self.grid.survival(lambda sex, _: 1 - q[sex])

    @cached_property
    def _benefits(self) -> Benefits:
        return Benefits.of(self.book, self.grid, self.survival[1, :, 0], self.terms.payment_times)

    @cached_property
    def paid(self) -> Floats:
        """The expected yearly rate of payment, by (year, moment, 1)."""
        return self._benefits.expected(self.survival, self.terms.moments)

    @property
    def value(self) -> float:
        return float(self.terms.present_value(self.paid)[0])

    def value_on(self, q: BySex) -> float:
        """The value on other probabilities. The members' places on the grid depend only on the first year's."""
        other = CentralValuation(self.book, self.terms, q)
        if not np.array_equal(other.survival[1], self.survival[1]):
            return other.value
        return float(self.terms.present_value(self._benefits.expected(other.survival, self.terms.moments))[0])

    def member_values(self) -> Floats:
        terms = self.terms
        discount = terms.discount(self.grid.years)
        return member_values(
            self.book, self.grid, self.survival, terms.payment_times, terms.moments, discount
        )
