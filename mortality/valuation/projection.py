"""The projection of one country's members on the central forecast and on each simulated path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.kernels import survival_by_single_age
from mortality.panel.dataset import SEXES
from mortality.simulation.future import PathSource
from mortality.simulation.noise import generator
from mortality.simulation.paths import PATHS_PER_GROUP
from mortality.valuation.benefits import Benefits
from mortality.valuation.grid import AgeGrid
from mortality.valuation.idiosyncratic import MemberSample
from mortality.valuation.inputs.book import Book
from mortality.valuation.interest import DiscountCurve
from mortality.valuation.main_factor import MainFactor, lattice

LONGEVITY_SHOCK = 0.2  # Solvency II's permanent fall in q: Delegated Regulation 2015/35, article 138
_QUADRATIC_NODES = (0.0, 0.5, 1.0)


@dataclass(frozen=True)
class ValuationTerms:
    """How a book is valued.

    `ages` and `widths` are the run's age groups. `start` is the valuation date in years, and the forecast ends
    in `last_year`. `payment_times` are fractions of a year.
    """

    ages: Ints
    widths: Floats
    start: float
    last_year: int
    payment_times: Floats
    interest: DiscountCurve
    paths: int
    seed: int

    @cached_property
    def moments(self) -> Floats:
        """The times within a year at which survival is evaluated.

        Joint survival is quadratic within a year, so three moments give any number of payments exactly.
        """
        if self.payment_times.size <= len(_QUADRATIC_NODES):
            return self.payment_times
        return np.array(_QUADRATIC_NODES)

    def last_year_needed(self, grid: AgeGrid) -> int:
        return min(self.last_year, int(self.start) + grid.years + 1)

    def from_valuation_date(self, by_year: Floats) -> Floats:
        """Values by (age, year from the valuation date, path), from those by calendar year from the date's."""
        if year_fraction := self.start % 1:  # each year from the valuation date spans two calendar years
            return by_year[:, :-1] + year_fraction * np.diff(by_year, axis=1)
        return by_year

    def one_year_survival(self, rates: Floats, last_year: int, sex: int, ages: range) -> Floats:
        """p by (age, year from the valuation date, path), from a run's rates up to `last_year`."""
        years_from_start = last_year - int(self.start) + 1
        rate = self.from_valuation_date(rates[:, -years_from_start:])
        return survival_by_single_age(rate, self.ages, self.widths, SEXES[sex], ages)

    def cash_flow(self, paid: Floats) -> Floats:
        """The payments by (year, path), from their yearly rate by (year, moment, path)."""
        return np.einsum("m,ymp->yp", self._weights.sum(axis=0), paid)

    def present_value(self, paid: Floats) -> Floats:
        """The present value by path, from the yearly rate of payment by (year, moment, path)."""
        return np.einsum("ym,ymp->p", self.discount(len(paid)), paid)

    def discount(self, years: int) -> Floats:
        """The present value that a yearly rate of payment of 1 contributes, by (year, moment)."""
        return self.interest.factor(np.arange(years)[:, None] + self.payment_times) @ self._weights

    @cached_property
    def _weights(self) -> Floats:
        """The (payment, moment) weights of polynomial interpolation, divided by the number of payments."""
        weights = np.vander(self.payment_times, self.moments.size) @ np.linalg.inv(np.vander(self.moments))
        return weights / self.payment_times.size


@dataclass(frozen=True)
class PathValues:
    """One country's simulated results. The last axis of each is the path.

    Attributes
    ----------
    with_trend_risk
        The present value when only the rates of the country, or of a portfolio's reference, are random.
    with_basis_risk
        The present value when a portfolio's ratio to its reference is random too.
    value
        The present value when the members' lifetimes are random too.
    idiosyncratic_revision
        The change in the expected value that comes from who survives the first year.
    surviving_pensions
        The total pension of the members who survive the first year.
    cash_flow
        The payments in each year.
    rate_errors
        The errors of the log rates in the cells of the book's lattices.
    """

    with_trend_risk: Floats
    with_basis_risk: Floats
    value: Floats
    idiosyncratic_revision: Floats
    surviving_pensions: Floats
    cash_flow: Floats
    rate_errors: Floats

    @classmethod
    def concatenated(cls, groups: list["PathValues"]) -> "PathValues":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(each, name) for each in groups], axis=-1) for name in names))


class CountryBook:
    """The members of one country. `sources` is keyed by the index in `SEXES`, and `scales` is `sample_scales`.

    `on_basis` turns one-year survival on the sources, for a sex and its ages, into that on the user's basis.
    """

    def __init__(
        self,
        name: str,
        book: Book,
        scales: Floats,
        sources: Mapping[int, PathSource],
        terms: ValuationTerms,
        on_basis: Callable[[int, range, Floats], Floats] | None = None,
    ) -> None:
        self._on_basis = on_basis
        self._name = name
        self._terms = terms
        self._grid = grid = AgeGrid.of(book)
        self._sources = {sex: sources[sex] for sex in grid.ages}
        self._last_year = terms.last_year_needed(grid)
        self._central = {sex: source.central(self._last_year) for sex, source in self._sources.items()}
        self._cells = {
            sex: lattice(
                self._central[sex][..., 0],
                terms.ages,
                ages.start,
                int(terms.start) - sources[sex].generator.first_year,
            )
            for sex, ages in grid.ages.items()
        }
        first_year_survival = self._survival(self._central)[1, :, 0]
        self._benefits = Benefits.of(book, grid, first_year_survival, terms.payment_times)
        self._sample = MemberSample(book[scales > 0], scales[scales > 0], grid, first_year_survival)
        placement = grid.place(book.sex, book.age, first_year_survival)
        self._pensions = sum(np.bincount(cell, share * book.pension, grid.size) for cell, share in placement)

    def expected(self, shock: float = 0.0) -> Floats:
        """The yearly rate of payment by (year, moment, 1), on the central forecast with q times 1 - `shock`."""
        return self._benefits.expected(self._survival(self._central, shock), self._terms.moments)

    def simulated(self) -> PathValues:
        paths = range(self._terms.paths)
        return PathValues.concatenated(
            [self._group(paths[first : first + PATHS_PER_GROUP]) for first in paths[::PATHS_PER_GROUP]]
        )

    def main_factor(self, paths: PathValues) -> MainFactor:
        lattices = [(self._sources[sex], cells) for sex, cells in self._cells.items()]
        return MainFactor.fitted(paths.with_basis_risk, paths.rate_errors, lattices)

    def _group(self, numbers: range) -> PathValues:
        terms = self._terms
        rates = {sex: source.paths(self._last_year, numbers) for sex, source in self._sources.items()}
        relative_rates = [rates[sex][cells] / self._central[sex][cells] for sex, cells in self._cells.items()]
        survival = self._survival(rates)
        paid = paid_on_trend = self._benefits.expected(survival, terms.moments)
        if any(source.reference for source in self._sources.values()):
            rates = {
                sex: source.without_basis_risk().paths(self._last_year, numbers)
                for sex, source in self._sources.items()
            }
            paid_on_trend = self._benefits.expected(self._survival(rates), terms.moments)
        rng = generator(terms.seed, "lives", self._name, numbers.start)
        deviation = self._sample.simulate(survival, terms.moments, rng)
        realised = paid + deviation.run_off
        return PathValues(
            with_trend_risk=terms.present_value(paid_on_trend),
            with_basis_risk=terms.present_value(paid),
            value=terms.present_value(realised),
            idiosyncratic_revision=terms.present_value(deviation.one_year),
            surviving_pensions=self._pensions @ survival[1] + deviation.surviving_pensions,
            cash_flow=terms.cash_flow(realised),
            rate_errors=np.log(np.vstack(relative_rates)),
        )

    def _survival(self, rates: Mapping[int, Floats], shock: float = 0.0) -> Floats:
        def one_year_survival(sex: int, ages: range) -> Floats:
            p = self._terms.one_year_survival(rates[sex], self._last_year, sex, ages)
            if self._on_basis:
                p = self._on_basis(sex, ages, p)
            # A q of 1 closes its table, and is not shocked.
            return np.where(p > 0, p + shock * (1 - p), 0) if shock else p

        return self._grid.survival(one_year_survival)
