"""One country's members, carried through the central forecast and through each path."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.kernels import survival_by_single_age
from mortality.panel.dataset import SEXES
from mortality.simulation.future import PathSource
from mortality.simulation.noise import generator
from mortality.simulation.paths import GROUP
from mortality.valuation.book import Book
from mortality.valuation.chance import Sample
from mortality.valuation.grid import Cells, Promises
from mortality.valuation.interest import Discounting

SHOCK = 0.2  # Solvency II's lasting fall of q: Delegated Regulation 2015/35, article 138


@dataclass(frozen=True)
class Terms:
    """How a book is valued. `start` is the valuation date in years, and the rates are known up to `last_year`."""

    ages: Ints
    widths: Floats
    start: float
    last_year: int
    payments: Floats
    interest: Discounting
    paths: int
    seed: int

    @cached_property
    def moments(self) -> Floats:
        """What is paid is a parabola within a year, so three moments serve for any number of payments."""
        return self.payments if self.payments.size <= 3 else np.array([0.0, 0.5, 1.0])

    def cash(self, paid: Floats) -> Floats:
        """By (year, path), from the (year, moment, path) rate of pension."""
        return np.einsum("m,ymp->yp", self._shares.sum(axis=0), paid)

    def worth(self, paid: Floats) -> Floats:
        """By path."""
        return np.einsum(
            "ym,ymp->p",
            self.interest.factor(np.arange(len(paid))[:, None] + self.payments) @ self._shares,
            paid,
        )

    @cached_property
    def _shares(self) -> Floats:
        """(payment, moment)."""
        powers = np.vander(self.payments, self.moments.size) @ np.linalg.inv(np.vander(self.moments))
        return powers / self.payments.size


@dataclass(frozen=True)
class Paths:
    """By path: the value on the reference's trend alone, on the full rates, and with chance; and that chance as
    foreseen after a year. `survivors` are the pensions that outlive that year. `cash` is by (year, path)."""

    on_trend: Floats
    on_rates: Floats
    value: Floats
    first_chance: Floats
    survivors: Floats
    cash: Floats


class CountryBook:
    """`sources` are by sex, as a place in `SEXES`. `scales` are those of the sample for individual chance."""

    def __init__(
        self, name: str, book: Book, scales: Floats, sources: Mapping[int, PathSource], terms: Terms
    ) -> None:
        self._name, self._sources, self._terms, self._cells = name, sources, terms, Cells.of(book)
        self._last_year = min(terms.last_year, int(terms.start) + self._cells.years + 1)
        self._central = {sex: sources[sex].central(self._last_year) for sex in self._cells.ages}
        first_year = self._survival(self._central)[1, :, 0]
        self._promises = Promises.of(book, self._cells, first_year)
        self._sample = Sample(book[scales > 0], scales[scales > 0], self._cells, first_year)
        placing = self._cells.place(book.sex, book.age, first_year)
        self._pensions = sum(
            np.bincount(cell, share * book.pension, self._cells.size) for cell, share in placing
        )

    def expected(self, fall: float = 0.0) -> Floats:
        """The (year, moment, 1) rate of pension on the central forecast, with each q lower by the share `fall`."""
        return self._promises.expected(self._survival(self._central, fall), self._terms.moments)

    def simulated(self) -> Paths:
        paths = range(self._terms.paths)
        groups = [vars(self._group(paths[first : first + GROUP])).values() for first in paths[::GROUP]]
        return Paths(*(np.concatenate(parts, axis=-1) for parts in zip(*groups, strict=True)))

    def _group(self, numbers: range) -> Paths:
        terms, sources = self._terms, {sex: self._sources[sex] for sex in self._cells.ages}
        survival = self._survival(
            {sex: each.paths(self._last_year, numbers) for sex, each in sources.items()}
        )
        on_trend = paid = self._promises.expected(survival, terms.moments)
        if any(each.reference for each in sources.values()):
            rates = {
                sex: each.without_basis_risk().paths(self._last_year, numbers)
                for sex, each in sources.items()
            }
            on_trend = self._promises.expected(self._survival(rates), terms.moments)
        luck = self._sample.luck(
            survival, terms.moments, generator(terms.seed, "lives", self._name, numbers.start)
        )
        values = map(terms.worth, (on_trend, paid, paid + luck.in_all, luck.after_a_year))
        on_reference, on_rates, value, first_chance = values
        survivors = self._pensions @ survival[1] + luck.survivors
        return Paths(on_reference, on_rates, value, first_chance, survivors, terms.cash(paid + luck.in_all))

    def _survival(self, rates: Mapping[int, Floats], fall: float = 0.0) -> Floats:
        terms = self._terms

        def yearly(sex: int, ages: range) -> Floats:
            rate, late = rates[sex][:, int(terms.start) - self._last_year - 1 :], terms.start % 1
            if late:  # each year from the valuation date lies in two calendar years
                rate = rate[:, :-1] + late * np.diff(rate, axis=1)
            alive = survival_by_single_age(rate, terms.ages, terms.widths, SEXES[sex], ages)
            return alive + fall * (1 - alive) if fall else alive

        return self._cells.survival(yearly)
