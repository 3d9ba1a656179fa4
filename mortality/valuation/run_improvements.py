"""A run's improvements, applied to a base table: the ratio of the model's q in each year to its q in the base year.

A portfolio takes its reference's improvements, because the base table takes the place of its ratio to that reference.
A part of a nation keeps its own.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.lifetables.kernels import survival_by_single_age
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.scores.league import stored_wholes
from mortality.simulation.future import PathSource
from mortality.store.selection import ResultSelection
from mortality.valuation.basis import Basis
from mortality.valuation.projection import ValuationTerms


@dataclass(frozen=True)
class RunImprovements:
    """One country's improvements. `sources` and the base year's `rates` are keyed by the index in `SEXES`."""

    basis: Basis
    terms: ValuationTerms
    sources: Mapping[int, PathSource]
    rates: Mapping[int, Floats]

    @classmethod
    def of(
        cls,
        selection: ResultSelection,
        country: str,
        sources: Mapping[int, PathSource],
        basis: Basis,
        terms: ValuationTerms,
    ) -> "RunImprovements":
        (model,) = selection.chosen["model"]
        is_part = country in stored_wholes(selection.results)
        followed = dict(sources)
        rates = {}
        for sex, source in sources.items():
            population = {"model": model, "country": country, "sex": SEXES[sex]}
            if source.reference and not is_part:
                followed[sex] = source.reference
                population["country"] = selection.results["generator"]["reference"].sel(population).item()
            rates[sex] = _base_year_rates(
                selection.results, population, followed[sex], basis.year, terms.last_year
            )
        return cls(basis, terms, followed, rates)

    def factors(self, sex: int, ages: range, survival: Floats) -> Floats:
        """The ratio of q to the base year's by (age, year, path), from one-year survival on the `sources`."""
        terms = self.terms
        base = 1 - survival_by_single_age(
            self.rates[sex][:, None, None], terms.ages, terms.widths, SEXES[sex], ages
        )
        if (unknown := ~(base[:, 0, 0] > 0)).any():
            raise InputError(
                f"The model has no rate for {SEXES[sex]}s aged {ages[int(unknown.argmax())]} in the base year, "
                f"{self.basis.year}. Choose another with {option(model=...)}, or give {option(improvements=...)}."
            )
        return (1 - survival) / base.astype(survival.dtype)

    def survival(self, sex: int, ages: range, survival: Floats) -> Floats:
        """One-year survival on the basis, from that on the `sources`."""
        return 1 - self.basis.probabilities(sex, ages, self.factors(sex, ages, survival))


def shock_year_findings(results: xr.DataTree, basis: Basis) -> Iterator[Finding]:
    if str(basis.year) in results.attrs["shock_years"].split(","):
        yield Finding.warning(
            "base_year_in_shock",
            "The base year is a shock year. The improvements of blend and credibility include the passing of its "
            "excess mortality, so with them the base table should hold that excess; with other models it should not.",
            detail=str(basis.year),
        )


def _base_year_rates(
    results: xr.DataTree, population: dict[str, str], source: PathSource, year: int, last_year: int
) -> Floats:
    """The model's rates by age in the base year: fitted before the forecast starts, and the median after."""
    first_year = source.generator.first_year
    if first_year <= year <= last_year:
        return source.central(year)[:, -1, 0]
    fitted = results["fitted"]["rate"].sel(population).astype(float).dropna("year", how="all")
    years = fitted["year"].values
    if year not in years:
        known = f"has fitted rates for {years[0]} to {years[-1]}" if years.size else "has no fitted rates"
        raise InputError(
            f"The run's improvements need the model's rates in the base year, {year}. For {population['country']} "
            f"{population['sex']}, {population['model']} {known} apart from shock years, and a forecast from "
            f"{first_year}. Run on more years with {option(years=...)}, or give a scale with "
            f"{option(improvements=...)}."
        )
    rates = fitted.sel(year=year).values
    options = json.loads(results.attrs["models"])[population["model"]]["options"]
    if options.get("jump_off", "fitted") == "fitted":
        return rates
    # The step from the fitted rates to another jump-off is no improvement, so the first year takes the second's.
    first, second = source.central(first_year + 1)[..., 0].T
    return np.asarray(rates * first**2 / second / fitted.values[:, -1])
