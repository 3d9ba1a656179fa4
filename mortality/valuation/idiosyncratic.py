"""Idiosyncratic risk: the randomness of individual lifetimes, given the death rates.

The lifetimes of a sample of members are simulated in every path. Member i is sampled with a probability pi_i in
proportion to the square of the pension, so the sample holds the largest pensions, and all of a small book. Each
sampled member's deviation from the expected payments is scaled by 1 / sqrt(pi_i), which gives their sum the
variance of the whole book.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats
from mortality.valuation.grid import AgeGrid, Placement, payment_factors, survival_at
from mortality.valuation.inputs.book import Book

SAMPLE_SIZE = 500


def sample_scales(book: Book) -> Floats:
    """Each member's scale: 1 / sqrt(inclusion probability) if sampled, and otherwise 0."""
    size = np.maximum(book.pension, book.spouse_pension) ** 2
    inclusion = (size > 0).astype(float)
    if inclusion.sum() > SAMPLE_SIZE:
        inclusion = np.minimum(size / _certainty_threshold(size), 1.0)
    # Systematic sampling from a list sorted by the members' traits gives the sample the book's mix.
    order = np.lexsort((book.age, book.sex, book.spouse_pension > 0, book.escalation.round(2), book.country))
    number_sampled = np.floor(np.cumsum(inclusion[order]) + 0.5)
    sampled = order[np.diff(number_sampled, prepend=0) > 0]
    scales = np.zeros(size.size)
    scales[sampled] = inclusion[sampled] ** -0.5
    return scales


def _certainty_threshold(size: Floats) -> float:
    """The size above which a member is always sampled, so that the probabilities sum to the sample size."""
    descending = np.sort(size)[::-1]
    # If the k largest are certain, the others share the remaining places in proportion to their size.
    remaining_size = np.cumsum(descending[::-1])[::-1][:SAMPLE_SIZE]
    remaining_places = np.arange(SAMPLE_SIZE, 0, -1)
    thresholds = remaining_size / remaining_places
    return thresholds[np.argmax(descending[:SAMPLE_SIZE] <= thresholds * (1 + 1e-12))]


@dataclass(frozen=True)
class IdiosyncraticDeviation:
    """The deviation of the payments from their expectation given the rates.

    Attributes
    ----------
    run_off
        The deviation of the yearly rate of payment, by (year, moment, path). A moment is a fraction of the year.
    one_year
        The expectation of `run_off`, given who survives the first year.
    surviving_pensions
        By path, the deviation of the total pension of the members who survive the first year.
    """

    run_off: Floats
    one_year: Floats
    surviving_pensions: Floats


@dataclass(frozen=True)
class MemberSample:
    """The members whose lifetimes are simulated. `first_year_survival` is by cell (sex and age) of the grid."""

    members: Book
    scale: Floats
    grid: AgeGrid
    first_year_survival: Floats

    def simulate(self, survival: Floats, moments: Floats, rng: np.random.Generator) -> IdiosyncraticDeviation:
        """Draw each life's time of death from the (time, cell, path) survival probabilities."""
        book = self.members
        married = np.flatnonzero(book.spouse_pension > 0)
        members = _SimulatedLives(
            self.grid.place(book.sex, book.age, self.first_year_survival), survival, rng
        )
        spouses = _SimulatedLives(
            self.grid.place(book.spouse_sex[married], book.spouse_age[married], self.first_year_survival),
            survival,
            rng,
        )
        # The third axis is that of `states`: expected, realised, and expected given the first year.
        payments = np.zeros((self.grid.years, moments.size, 3, survival.shape[2]))
        for year, factor in enumerate(payment_factors(book, self.grid.years)):
            pension = (self.scale * factor * book.pension).astype(np.float32)
            spouse_pension = (self.scale * factor * book.spouse_pension)[married].astype(np.float32)
            for m, moment in enumerate(moments):
                states = zip(members.states(year, moment), spouses.states(year, moment), strict=True)
                payments[year, m] = [
                    pension @ member + spouse_pension @ (spouse * (1 - member[married]))
                    for member, spouse in states
                ]
        expected, realised, conditional = np.moveaxis(payments, 2, 0)
        excess_survival = members.survives_first_year - members.first_year_survival
        return IdiosyncraticDeviation(
            run_off=realised - expected,
            one_year=conditional - expected,
            surviving_pensions=(self.scale * book.pension) @ excess_survival,
        )


class _SimulatedLives:
    """Lifetimes by inverse transform: a life is alive while its survival probability exceeds its uniform draw."""

    def __init__(self, placement: Placement, survival: Floats, rng: np.random.Generator) -> None:
        (self._cell, _), (_, older_share) = placement
        self._older_share = older_share[:, None].astype(np.float32)
        self._survival = survival
        self._uniform = rng.random((older_share.size, survival.shape[2]), np.float32)
        self.first_year_survival = self._probability(1, 0.0)
        self.survives_first_year = (self._uniform < self.first_year_survival).astype(np.float32)
        self._conditioning = self.survives_first_year / np.maximum(self.first_year_survival, 1e-30)

    def states(self, year: int, moment: float) -> Iterator[Floats]:
        """By (life, path): the survival probability, its outcome, and the probability given the first year."""
        probability = self._probability(year, moment)
        alive = (self._uniform < probability).astype(np.float32)
        yield probability
        yield alive
        yield probability * self._conditioning if year else alive

    def _probability(self, year: int, moment: float) -> Floats:
        alive = survival_at(self._survival, year, moment)
        return alive[self._cell] + self._older_share * np.diff(alive, axis=0)[self._cell]
