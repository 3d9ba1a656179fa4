"""The value and risk of a book on a base table and an improvement scale. Only the lifetimes are random."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.messages.finding import Finding
from mortality.simulation.noise import generator
from mortality.simulation.paths import PATHS_PER_GROUP
from mortality.valuation.basis import Basis
from mortality.valuation.central import CentralValuation, basis_probabilities, multiplied, scale_factors
from mortality.valuation.grid import AgeGrid
from mortality.valuation.idiosyncratic import MemberSample, sample_scales
from mortality.valuation.inputs.book import Book
from mortality.valuation.main_factor import MainFactor
from mortality.valuation.projection import LONGEVITY_SHOCK, PathValues, ValuationTerms
from mortality.valuation.summary import CountryValue, summary

NO_TREND_RISK = Finding.warning(
    "no_trend_risk",
    "A scale's improvements are taken as certain. So the prediction intervals and the run-off and one-year capital "
    "hold idiosyncratic risk alone, and understate the risk. A run's improvements come with trend risk.",
)
_CAVEAT = "For idiosyncratic risk alone, since the death rates are taken as certain."
_VIEWS = {
    "run_off": f"The 99.5% quantile of the present value over the book's run-off, less the best estimate. {_CAVEAT}",
    "one_year": (
        "The 99.5% quantile of the first year's payments plus the survivors' best estimate, less today's, all "
        f"discounted to today. {_CAVEAT}"
    ),
    "standard_formula": (
        "The rise in the best estimate when every q falls permanently by 20%, as in Solvency II's longevity sub-module."
    ),
}


def value_on_scale(
    populations: Sequence[str], members: Book, basis: Basis, terms: ValuationTerms, first_year: int
) -> xr.Dataset:
    """The dataset of `summary`. The members' `country` is an index into `populations`."""
    valued = summary(dict(_country_values(populations, members, basis, terms)), first_year)
    return valued.assign_coords(rests_on=("view", [_VIEWS[view] for view in valued["view"].values]))


def _country_values(
    populations: Sequence[str], members: Book, basis: Basis, terms: ValuationTerms
) -> Iterator[tuple[str, CountryValue]]:
    scales = sample_scales(members)
    for index in np.unique(members.country).tolist():
        in_country = members.country == index
        book = members[in_country]
        grid = AgeGrid.of(book)
        q = basis_probabilities(basis, grid, scale_factors(basis, grid, terms))
        central = CentralValuation(book, terms, q)
        paths = _simulated(populations[index], central, scales[in_country])
        country_value = CountryValue(
            members=book.age.size,
            pension=float(book.pension.sum()),
            best_estimate=central.value,
            shocked=central.value_on(multiplied(q, dict.fromkeys(q, 1 - LONGEVITY_SHOCK))),
            cash_flow=terms.cash_flow(central.paid)[:, 0],
            paths=paths,
            factor=MainFactor(np.zeros(terms.paths), {}),
            revision=np.zeros(terms.paths),
        )
        yield populations[index], country_value


def _simulated(name: str, central: CentralValuation, scales: Floats) -> PathValues:
    terms, book = central.terms, central.book
    first_year_survival = central.survival[1, :, 0]
    sample = MemberSample(book[scales > 0], scales[scales > 0], central.grid, first_year_survival)
    placement = central.grid.place(book.sex, book.age, first_year_survival)
    surviving = sum((share * book.pension) @ first_year_survival[cell] for cell, share in placement)
    groups = []
    for first in range(0, terms.paths, PATHS_PER_GROUP):
        count = min(PATHS_PER_GROUP, terms.paths - first)
        survival = np.repeat(central.survival.astype(np.float32), count, axis=2)
        deviation = sample.simulate(survival, terms.moments, generator(terms.seed, "lives", name, first))
        realised = central.paid + deviation.run_off
        group = PathValues(
            with_trend_risk=np.full(count, central.value),
            with_basis_risk=np.full(count, central.value),
            value=terms.present_value(realised),
            idiosyncratic_revision=terms.present_value(deviation.one_year),
            surviving_pensions=surviving + deviation.surviving_pensions,
            cash_flow=terms.cash_flow(realised),
            rate_errors=np.empty((0, count)),
        )
        groups.append(group)
    return PathValues.concatenated(groups)
