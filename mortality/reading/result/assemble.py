"""Assemble the panel from the blocks: place every number once, and derive the quantity that is not given.

A block holds one quantity for one population, from one table. Its `side` is +1 or -1 for a population counted after
or before a change of territory, and otherwise 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed, spans
from mortality.panel.dataset import SEXES, SQUARED_AMOUNTS, VARIABLES, make_panel
from mortality.reading import limits
from mortality.reading.blocks import Block
from mortality.reading.errors import ReadError
from mortality.reading.labels import age_label
from mortality.reading.places import STATCAN, UN, WONDER
from mortality.reading.result.ages import common_ages
from mortality.reading.result.countries import resolve_countries
from mortality.reading.result.life_table_functions import is_life_table, radix_column
from mortality.reading.result.periods import without_overlaps
from mortality.reading.result.plausible import check_against_counts, refuse_implausible_rates
from mortality.reading.result.probabilities import from_probabilities
from mortality.reading.result.projections import without_projections
from mortality.reading.vocabulary import family

# The population at the start and at the end of a year.
OPENING, CLOSING = "opening population", "closing population"


@dataclass(frozen=True)
class Axes:
    ages: Ints
    widths: Floats
    years: Ints

    def index(self, block: Block) -> Ints:
        """Each number's place in a flattened (age, year) array."""
        row = np.zeros(self.ages[-1] + 1, np.int64)
        row[self.ages] = np.arange(self.ages.size) * self.years.size
        return row[block.age] + (block.year - self.years[0])


def assemble(blocks: Sequence[Block], findings: list[Finding]) -> xr.Dataset:
    files = listed(list(dict.fromkeys(block.table.name for block in blocks)), 3)
    if not (blocks := [block for block in blocks if block.value.size]):
        raise InputError(f"{files} holds only missing values.")
    blocks = _as_exposure(without_overlaps(without_projections(blocks, findings), findings), findings)
    blocks = from_probabilities(blocks, findings)
    blocks, names = resolve_countries(blocks, findings)
    blocks, ages, widths = common_ages(blocks, findings)
    blocks = [part for block in blocks for part in _finite_parts(block) if part.value.size]
    if not (dated := [block.year for block in blocks if block.quantity in VARIABLES]):
        raise InputError(f"{files} holds only missing values for deaths or rates.")
    axes = Axes(
        ages, widths, np.arange(min(year.min() for year in dated), max(year.max() for year in dated) + 1)
    )
    groups = defaultdict(list)
    for block in blocks:
        groups[block.country, block.sex].append(block)
    _refuse_unmatched(groups)
    countries = {country: i for i, country in enumerate(sorted({country for country, _ in groups}))}
    sexes = [sex for sex in SEXES if sex in {sex for _, sex in groups}]
    shape = {"countries": len(countries), "sexes": len(sexes), "ages": ages.size, "years": axes.years.size}
    limits.check_cells(
        f"The panel of {files} ({axes.years[0]}-{axes.years[-1]})", limits.PANEL_CELLS, **shape
    )
    variables = [*VARIABLES, *({SQUARED_AMOUNTS} & {block.quantity for block in blocks})]
    values = {name: np.full([*shape.values()], np.nan) for name in variables}
    for (country, sex), members in groups.items():
        cells = {name: array[countries[country], sexes.index(sex)] for name, array in values.items()}
        findings += [finding.scoped(country=country, sex=sex) for finding in _fill(cells, members, axes)]
    full_names = [names[country] for country in countries]
    return make_panel(
        values,
        countries=[*countries],
        names=full_names,
        sexes=sexes,
        ages=ages,
        widths=widths,
        years=axes.years,
    )


def _as_exposure(blocks: list[Block], findings: list[Finding]) -> list[Block]:
    """Treat a mid-year population as the exposure; and, if there are no deaths or rates, a population of any date."""
    only_populations = all(family(block.quantity) == "exposure" for block in blocks)
    if only_populations and all(block.quantity == "exposure" for block in blocks):
        table = blocks[0].table
        problem = f"{table.name} holds exposures alone. Add the deaths or the rates."
        if table.overlooked:
            raise ReadError(f"{problem} It has {table.overlooked.problem}").proposing(
                *table.overlooked.remedies
            )
        raise InputError(problem)
    changed = []
    for block in blocks:
        name = block.table.name
        if block.quantity == "population" and block.table.database not in (WONDER, UN, STATCAN):
            text = (
                "The population is taken as the mid-year one, and so as the exposure. If it is that of 1 January, "
                f"give {read_option(quantity='population_jan1')} or {read_option(columns={'population_jan1': 'NAME'})}."
            )
            findings.append(Finding.note("population_as_exposure", text, source=name))
        elif only_populations and block.quantity not in ("population", "exposure"):
            text = "There are no deaths to go with the population, so the exposure shown is the population as given."
            findings.append(Finding.note("population_as_exposure", text, source=name, detail=block.quantity))
            block = replace(block.take(block.side >= 0), quantity="exposure")
        changed.append(replace(block, quantity="exposure") if block.quantity == "population" else block)
    return changed


def _finite_parts(block: Block) -> list[Block]:
    """The block without its missing values. A dated population opens one year and closes another."""
    if np.isnan(block.value).any():
        block = block.take(~np.isnan(block.value))
    if block.quantity in (*VARIABLES, SQUARED_AMOUNTS):
        return [block]
    new_year = replace(block, year=block.year + 1) if block.quantity == "population_dec31" else block
    opening = replace(new_year, quantity=OPENING).take(block.side >= 0)
    closing = replace(new_year, quantity=CLOSING, year=new_year.year - 1).take(block.side <= 0)
    return [opening, closing]


def _refuse_unmatched(groups: dict[tuple[str, str], list[Block]]) -> None:
    """Refuse deaths alone under one label beside exposure alone under another, as the labels do not match."""
    quantities_of = {key: {block.quantity for block in members} for key, members in groups.items()}
    deaths = [key for key, quantities in quantities_of.items() if quantities == {"deaths"}]
    exposure = [key for key, quantities in quantities_of.items() if not quantities & {"deaths", "rate"}]
    # A publisher's labels do match, and it may lack one item for some countries.
    if deaths and exposure and not (_published(groups) and len(groups) > len(deaths) + len(exposure)):
        first, second = (f"{' '.join(k)} ({groups[k][0].table.name})" for k in (deaths[0], exposure[0]))
        raise InputError(
            f"There are deaths with no exposure for {first}, and exposure with no deaths for {second}. "
            "If these are the same population, label them alike "
            f"({read_option(labels=...)}, {read_option(country=...)}, {read_option(sex=...)})."
        )


def _published(groups: dict[tuple[str, str], list[Block]]) -> bool:
    return len(groups) > 1 and all(block.table.database for members in groups.values() for block in members)


def _fill(cells: dict[str, Floats], blocks: list[Block], axes: Axes) -> list[Finding]:
    """Fill one population's (age, year) arrays, and return a finding for each step that does more than copy."""
    findings = []
    population = f"{blocks[0].country} {blocks[0].sex}"
    files = listed(list(dict.fromkeys(block.table.name for block in blocks)), 3)
    given = {block.quantity for block in blocks}
    ends = {name: np.full_like(cells["rate"], np.nan) for name in (OPENING, CLOSING) if given - {*cells}}
    for quantity, array in (cells | ends).items():
        members = [block for block in blocks if block.quantity == quantity]
        if quantity in ends:
            members = [b.take((b.year >= axes.years[0]) & (b.year <= axes.years[-1])) for b in members]
        if members and _place(array, members, axes):
            text = "Cells that are given twice with the same value are counted once, and not summed."
            findings.append(Finding.note("duplicate_cells", text))
    if ends:
        mean = (ends[OPENING] + ends[CLOSING]) / 2
        if _complete(cells["exposure"], mean):
            text = "The exposure is the mean of the populations at the start and the end of each year."
            findings.append(Finding.note("exposure_from_populations", text))
    deaths, exposure, rate = (cells[name] for name in ("deaths", "exposure", "rate"))
    findings += check_against_counts(population, files, axes.ages, cells, blocks)
    if "rate" not in given:
        findings += _alignment(population, files, cells, axes, bool(given - {"deaths"}))
    if _complete(deaths, rate * exposure):
        findings.append(
            Finding.note("derived_deaths", "Deaths that are not given are the rate times the exposure.")
        )
    if _complete(exposure, deaths / np.where(rate > 0, rate, np.nan)):
        text = "Exposure that is not given is deaths over the rate, and so carries the rate's rounding."
        detail = "unknown where the rate is 0" if (np.isnan(exposure) & (rate == 0)).any() else ""
        findings.append(Finding.note("derived_exposure", text, detail=detail))
    _complete(rate, deaths / np.where(exposure > 0, exposure, np.nan))
    if SQUARED_AMOUNTS in given and ((exposure > 0) & np.isnan(cells[SQUARED_AMOUNTS])).any():
        raise InputError(
            f"{files}: {population} is weighted by amounts in only some of its cells. Make all its data with the "
            "same amounts, or give the parts different names."
        )
    if all(block.table.from_records for block in blocks):
        # The checks below look for mistaken columns and units, and the few deaths of a small fund can fail them.
        return findings
    refuse_implausible_rates(population, files, axes.ages, axes.widths, axes.years, rate)
    if is_life_table(deaths, exposure, axes.widths, derived=given == {"deaths", "rate"}):
        deaths[:] = exposure[:] = np.nan
        text = "The counts are a life table's d and L, not observed deaths and exposure, so only the rates are kept."
        findings.append(Finding.note("life_table_counts", text))
    elif column := radix_column(deaths):
        raise InputError(
            f"{files}: for {population}, the deaths are a life table's {column}, and count no people. "
            "Read its q, its m or its survivors (lx) instead."
        )
    return findings


def _complete(array: Floats, derived: Floats) -> bool:
    """Fill the array's missing cells from `derived`, and return whether any was filled."""
    gaps = np.isnan(array) & np.isfinite(derived)
    np.copyto(array, derived, where=gaps)
    return bool(gaps.any())


def _alignment(
    population: str, files: str, cells: dict[str, Floats], axes: Axes, has_exposure: bool
) -> list[Finding]:
    """Compare the years of the deaths with those of the exposure."""
    with_deaths, with_exposure = (np.isfinite(cells[name]).any(axis=0) for name in ("deaths", "exposure"))
    if not has_exposure:
        return [Finding.note("no_rates", "There are deaths but no exposure, and so no rates.")]
    if not with_deaths.any():
        return [Finding.note("no_rates", "There is exposure but no deaths, and so no rates.")]
    death_years = spans(axes.years[with_deaths].tolist())
    exposure_years = spans(axes.years[with_exposure].tolist())
    if not (with_deaths & with_exposure).any():
        raise InputError(
            f"{files}: for {population}, deaths cover {death_years} and exposure covers "
            f"{exposure_years or 'none of those years'}, so there is no rate. Exposure from 1 January populations "
            "needs the next year's too; to take them as mid-year ones instead, give "
            f"{read_option(quantity={'FILE': 'population'})}."
        )
    if death_years != exposure_years:
        text = (
            "Deaths and exposure cover different years. They are aligned, with rates for the years in both."
        )
        detail = f"deaths cover {death_years} and exposure {exposure_years}"
        return [Finding.note("unmatched_years", text, detail=detail)]
    return []


def _place(array: Floats, blocks: list[Block], axes: Axes) -> bool:
    """Write the numbers into the array. Returns whether any cell came twice, with the same value."""
    index = np.concatenate([axes.index(block) for block in blocks])
    value = np.concatenate([block.value for block in blocks])
    flat = array.reshape(-1)
    flat[index] = value
    if np.isfinite(flat).sum() == index.size:
        return False
    differs = ~np.isclose(flat[index], value, rtol=1e-9, atol=0)
    if not differs.any():
        return True
    cell = index[differs.argmax()]
    places = [(block, int(i)) for block in blocks for i in np.flatnonzero(axes.index(block) == cell)]
    first, i = places[0]
    second, j = next((block, j) for block, j in places if block.value[j] != first.value[i])
    sheets = first.table.sheet and second.table.sheet and first.table is not second.table
    error = ReadError(
        f"Duplicate cells disagree: {first.quantity} for {first.country} {first.sex}, age "
        f"{age_label(first.age[i], first.width[i])}, year {first.year[i]} is {first.value[i]:.10g} "
        f"({first.where(i)}) and {second.value[j]:.10g} ({second.where(j)}). Keep one, or sum them."
        + (f" Or choose a sheet with {read_option(sheet=...)}." if sheets else "")
    )
    raise error.proposing(*({"sheet": block.table.sheet} for block in (first, second) if sheets))
