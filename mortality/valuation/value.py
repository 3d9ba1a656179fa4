"""`value`: the best estimate, cash flows, risk and capital of a book of members, from a stored run."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from mortality.arrays import Floats
from mortality.errors import FitWarning, InputError, require_whole
from mortality.panel.dataset import SEXES
from mortality.panel.noise import effective_exposure
from mortality.panel.population import Key
from mortality.scenario_sets.stored import reviewed, simulated_model, stored_sources
from mortality.simulation.future import PathSource
from mortality.simulation.noise import generator
from mortality.simulation.paths import MOST_YEARS
from mortality.store.results import as_results
from mortality.store.selection import ResultSelection
from mortality.valuation.annuities import moments_of_payment
from mortality.valuation.book import Book, checked_book
from mortality.valuation.capital import foreseen, next_data
from mortality.valuation.chance import sample_scales
from mortality.valuation.dates import as_date, part_of_year
from mortality.valuation.files import output_paths, write_valuation
from mortality.valuation.interest import Interest, discounting
from mortality.valuation.member_table import member_table
from mortality.valuation.projection import SHOCK, CountryBook, Terms
from mortality.valuation.summary import CountryValue, summary

_FORECAST_TO_AGE = 100  # beyond it, a cohort may outlive the forecast, and then keeps its last year's rates
_LEAST_PATHS, _PATHS_FOR_CAPITAL = 20, 1000
_BEYOND_CURVE = 0.001  # of the payments


def value(
    results: xr.DataTree | str | Path,
    book: pd.DataFrame | str | Path,
    interest: Interest | None = None,
    *,
    model: str | None = None,
    valuation_date: date | str | None = None,
    frequency: int = 1,
    timing: Literal["due", "immediate"] = "due",
    curve: str | None = None,
    paths: int = 2000,
    seed: int = 0,
    to: str | Path | None = None,
    dates: Literal["dmy", "mdy"] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """The `best_estimate` of a book, its `value` by path, its `cash_flow` by year and its `capital`.

    The book has a row for each member: population, sex, age or date_of_birth, and pension; optionally start_age,
    escalation and a spouse. `interest`, `curve`, `frequency` and `timing` are as in `annuity`. The run gives the
    default interest, and 1 January of its valuation year the default date. `to` writes an xlsx and a page beside it.
    The last four arguments say how to read the book. No member's row is kept or written. See docs/value.md.
    """
    require_whole("paths", paths, _LEAST_PATHS)
    require_whole("seed", seed, 0)
    targets = None if to is None else output_paths(to, book, interest)
    results = as_results(results)
    run = ResultSelection.of(results, "", model=[simulated_model(results, model)], country=None, sex=None)
    labels, about = results["observed"].coords, results["forecast"].attrs
    today = date(about["valuation_year"], 1, 1) if valuation_date is None else as_date(valuation_date)
    terms = Terms(
        labels["age"].values,
        labels["age_width"].values,
        today.year + part_of_year(today),
        results.attrs["last_year"] + MOST_YEARS,
        moments_of_payment(frequency, timing),
        discounting(about["interest"] if interest is None else interest, curve),
        int(paths),
        int(seed),
    )
    table = member_table(book, sheet, decimal, encoding)
    members, notes = checked_book(table, _first_ages(run), today, dates), table.notes
    del table  # the text of a large book is most of the memory
    own = _populations(run, members)
    _require_years(own, members, today, terms)
    attrs = reviewed(own) | {
        "valuation_date": str(today),
        "interest": terms.interest.name,
        "frequency": int(frequency),
    }
    attrs |= {
        "timing": timing,
        "seed": int(seed),
        "notes": "\n".join(notes),
        "caveats": "\n".join(_caveats(own, terms)),
    }
    valued = summary(dict(_by_country(run, own, members, terms)), int(terms.start + 0.5), attrs)
    _warn(valued, terms)
    if targets:
        write_valuation(valued, *targets)
    return valued


def _first_ages(run: ResultSelection) -> xr.DataArray:
    """A forecast that stops too young to close a life table counts as none."""
    life = run.node("forecast")["life_expectancy"].isel(model=0, year=-1)
    return life["age"].where(life.notnull()).min("age").transpose("country", "sex").reindex(sex=list(SEXES))


def _populations(run: ResultSelection, members: Book) -> ResultSelection:
    countries = [run.chosen["country"][i] for i in np.unique(members.country)]
    sexes = [SEXES[i] for i in np.union1d(members.sex, members.spouse_sex)]
    return ResultSelection.of(run.results, "", model=run.chosen["model"], country=countries, sex=sexes)


def _require_years(own: ResultSelection, members: Book, today: date, terms: Terms) -> None:
    known = own.node("generator")["sd"].isel(model=0).notnull().any("age")
    if today.year < (first := int(known["year"].where(known).min("year").max())):
        raise InputError(
            f"The forecast starts in {first}, after the valuation date, {today}. "
            "Give a later date, or run on fewer --years."
        )
    youngest = min(members.age.min(), members.spouse_age.min())
    if today.year + max(_FORECAST_TO_AGE - youngest, 1) > terms.last_year:
        raise InputError(
            f"The forecast ends in {terms.last_year}, too soon for a life of {youngest:.0f} on {today}."
        )


def _by_country(
    run: ResultSelection, own: ResultSelection, members: Book, terms: Terms
) -> Iterator[tuple[str, CountryValue]]:
    scales = sample_scales(members)
    for name in own.chosen["country"]:
        here = members.country == run.chosen["country"].index(name)
        sources = stored_sources(
            replace(own, chosen={**own.chosen, "country": [name]}), terms.last_year, terms.seed
        )
        by_sex = {SEXES.index(sex): source for (country, sex), source in sources.items() if country == name}
        book = CountryBook(name, members[here], scales[here], by_sex, terms)
        expected, paths = book.expected(), book.simulated()
        (best,), (shocked,) = terms.worth(expected), terms.worth(book.expected(SHOCK))
        revision = (
            foreseen(paths.on_rates, [paths.survivors, *_news(run.results, sources, terms)])
            + paths.first_chance
        )
        counts = int(here.sum()), float(members.pension[here].sum())
        yield name, CountryValue(*counts, best, shocked, terms.cash(expected)[:, 0], paths, revision)


def _news(results: xr.DataTree, sources: Mapping[Key, PathSource], terms: Terms) -> Iterator[Floats]:
    """What the next year of a country's data will show, on its last exposures."""
    for (country, sex), source in sources.items():
        if source.reference is None:
            past = results["observed"].ds.sel(country=country, sex=sex)
            last = np.flatnonzero(past["rate"].notnull().any("age"))[-1]
            exposure = effective_exposure(past["rate"].values, past["exposure"].values)[:, last]
            rng = generator(terms.seed, "news", country, sex)
            yield from next_data(source, int(past["year"][last]) + 1, terms.ages, exposure, terms.paths, rng)


def _caveats(own: ResultSelection, terms: Terms) -> Iterator[str]:
    status = own.node("status").isel(model=0, origin=-1).to_dataframe(["country", "sex"])
    whose: dict[str, list[str]] = {}
    for key, row in status[status["state"] == "ok"].iterrows():
        flags = {
            "the forecast looks implausible": row["implausible"],
            "the intervals are uncalibrated": not row["calibrated"],
        }
        for caveat in filter(
            None, [*(flag for flag, found in flags.items() if found), *row["reason"].split("; ")]
        ):
            whose.setdefault(caveat, []).append(" ".join(key))
    yield from (f"{', '.join(names)}: {caveat}." for caveat, names in whose.items())
    if terms.paths < _PATHS_FOR_CAPITAL:
        yield f"{terms.paths} paths are too few for capital at 99.5%. Use {_PATHS_FOR_CAPITAL} or more."


def _warn(valued: xr.Dataset, terms: Terms) -> None:
    to_come = valued["cash_flow"].values[::-1].cumsum()
    terms.interest.warn_if_short(int((to_come > _BEYOND_CURVE * to_come[-1]).sum()))
    if said := "\n".join(filter(None, [valued.attrs["caveats"], valued.attrs["notes"]])):
        warnings.warn(said, FitWarning, stacklevel=3)
