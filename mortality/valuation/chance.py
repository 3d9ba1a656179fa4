"""Individual chance: who happens to die when, whatever the rates.

A sample of members live and die in every path, and stand for the rest. Large pensions are always in it, and so
is all of a small book. Each one's departure from the expected is scaled so that the variance is the whole book's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats
from mortality.valuation.book import Book
from mortality.valuation.grid import Cells, Placing, at_moment, in_payment

SAMPLE = 500


def sample_scales(book: Book) -> Floats:
    """By member: 1 over the root of the chance of being sampled, or 0 if not sampled."""
    size = np.maximum(book.pension, book.spouse_pension) ** 2
    chance = (size > 0).astype(float)
    if chance.sum() > SAMPLE:
        largest = np.sort(size)[::-1]
        limits = np.cumsum(largest[::-1])[::-1][:SAMPLE] / np.arange(SAMPLE, 0, -1)
        chance = np.minimum(size / limits[np.argmax(largest[:SAMPLE] <= limits * (1 + 1e-12))], 1.0)
    # At even steps along like members, so that the sample has the book's mix.
    order = np.lexsort((book.age, book.sex, book.spouse_pension > 0, book.escalation.round(2), book.country))
    taken = order[np.diff(np.floor(np.cumsum(chance[order]) + 0.5), prepend=0) > 0]
    scales = np.zeros(size.size)
    scales[taken] = chance[taken] ** -0.5
    return scales


@dataclass(frozen=True)
class Luck:
    """What chance adds to the (year, moment, path) rate of pension: in all, and as foreseen after the first year.

    `survivors` is by path the pensions of those who outlive the first year, less the expected.
    """

    in_all: Floats
    after_a_year: Floats
    survivors: Floats


@dataclass(frozen=True)
class Sample:
    members: Book
    scale: Floats
    cells: Cells
    first_year: Floats

    def luck(self, survival: Floats, moments: Floats, rng: np.random.Generator) -> Luck:
        book, years, paths = self.members, self.cells.years, survival.shape[2]
        married = np.flatnonzero(book.spouse_pension > 0)
        own, other = (
            _Lives(self.cells.place(sex, age, self.first_year), survival, rng)
            for sex, age in ((book.sex, book.age), (book.spouse_sex[married], book.spouse_age[married]))
        )
        added = np.zeros((years, moments.size, 3, paths))
        for year, paid in enumerate(in_payment(book, years)):
            pension, widowed = (
                self.scale * paid * book.pension,
                (self.scale * paid * book.spouse_pension)[married],
            )
            for m, moment in enumerate(moments):
                views = zip(own.views(year, moment), other.views(year, moment), strict=True)
                added[year, m] = [
                    pension.astype(np.float32) @ alive
                    + widowed.astype(np.float32) @ (spouse * (1 - alive[married]))
                    for alive, spouse in views
                ]
        expected, real, foreseen = np.moveaxis(added, 2, 0)
        return Luck(
            real - expected, foreseen - expected, (self.scale * book.pension) @ (own.outlives - own.first)
        )


class _Lives:
    """Some lives in each path. One is alive as long as its chance of being so exceeds its own uniform number."""

    def __init__(self, placing: Placing, survival: Floats, rng: np.random.Generator) -> None:
        (self._cell, _), (_, older) = placing
        self._older, self._survival = older[:, None].astype(np.float32), survival
        self._fate = rng.random((older.size, survival.shape[2]), np.float32)
        self.first = self._chance(1, 0.0)
        self.outlives = (self._fate < self.first).astype(np.float32)
        self._given = self.outlives / np.maximum(self.first, 1e-30)

    def views(self, year: int, moment: float) -> Iterator[Floats]:
        """(life, path): the chance of being alive; whether it is; and the chance once the first year is known."""
        yield (chance := self._chance(year, moment))
        yield (alive := (self._fate < chance).astype(np.float32))
        yield chance * self._given if year else alive

    def _chance(self, year: int, moment: float) -> Floats:
        alive = at_moment(self._survival, year, moment)
        return alive[self._cell] + self._older * np.diff(alive, axis=0)[self._cell]
