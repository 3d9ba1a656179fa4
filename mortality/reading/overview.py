"""What `mortality check` shows: what was read, what is missing, and the findings on the data."""

import json
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mortality.checks.cells import SuspectCells, suspect_cells
from mortality.checks.data import by_country, check_data
from mortality.constants import PANDEMIC_YEARS
from mortality.errors import FitWarning
from mortality.lifetables.table import life_table
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.messages.lists import spans
from mortality.messages.rendering import STYLES, causes, full_lines
from mortality.panel.dataset import VARIABLES, as_panel
from mortality.reading.labels import age_label

_MIN_AGE_FOR_EXPECTANCY = 75
_MAX_FILES = 12


@dataclass(frozen=True)
class Coverage:
    """What the data covers of one population.

    `gaps` counts the missing cells within its ages and years, missing years included.
    `expectancy` is the period life expectancy of its last year, as in "e0 81.2, e65 19.9".
    """

    country: str
    name: str
    sex: str
    quantities: tuple[str, ...]
    ages: str
    years: tuple[int, int]
    missing_years: tuple[int, ...]
    deaths: float | None
    zeros: int
    gaps: int
    suspects: tuple[SuspectCells, ...]
    expectancy: str


@dataclass(frozen=True)
class DataOverview:
    source: str
    vintage: str
    files: tuple[str, ...]
    columns: tuple[str, ...]
    findings: tuple[Finding, ...]
    populations: tuple[Coverage, ...]


def summarise(panel: xr.Dataset, shock_years: Collection[int] = PANDEMIC_YEARS) -> DataOverview:
    panel = as_panel(panel)
    return DataOverview(
        str(panel.attrs.get("source", "")),
        str(panel.attrs.get("vintage", "")),
        tuple(file["name"] for file in json.loads(panel.attrs.get("files", "[]"))),
        tuple(str(panel.attrs.get("columns", "")).splitlines()),
        (*attached_findings(panel.attrs), *check_data(panel, shock_years)),
        tuple(_coverage(panel)),
    )


def print_check(panel: xr.Dataset, console: Console, shock_years: Collection[int] = PANDEMIC_YEARS) -> None:
    summary = summarise(panel, shock_years)

    def say(text: str, style: str = "") -> None:
        # As Text, so that brackets in a name are not taken for markup.
        console.print(Text(_printable(text), style), soft_wrap=True)

    say(", ".join(filter(None, [summary.source, summary.vintage])), "bold")
    for line in _file_lines(summary.files):
        say(f"  {line}")
    if summary.columns:
        say("Columns taken:", "bold")
    for line in summary.columns[:_MAX_FILES]:
        say(f"  {line}")
    if others := summary.columns[_MAX_FILES:]:
        say(f"  and {len(others):,} more tables")
    console.print(_table(summary))
    if any(each.expectancy for each in summary.populations):
        say("Life expectancy that follows, in the last year:", "bold")
    for country, group in groupby(
        (each for each in summary.populations if each.expectancy), lambda e: e.country
    ):
        say(f"  {country}: " + "; ".join(f"{each.sex} {each.years[1]} {each.expectancy}" for each in group))
    for each in summary.populations:
        if "rate" not in each.quantities:
            lacking = "exposures are" if "deaths" in each.quantities else "deaths are"
            say(f"{each.country} {each.sex} cannot be forecast: {lacking} missing.", "yellow")
    holes = [each for each in summary.populations if each.missing_years]
    for (country, years), group in groupby(holes, lambda each: (each.country, each.missing_years)):
        say(f"{country} ({', '.join(each.sex for each in group)}) lacks the years {spans(list(years))}.")
    if all(finding.severity == "note" for finding in summary.findings):
        say("No suspect cells, and no other fault was found.", "bold")
    for cause in causes(summary.findings):
        for text in full_lines(cause):
            say(text, STYLES[cause.severity] or "")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _file_lines(files: tuple[str, ...]) -> list[str]:
    """The files, or where there are many, how many each folder gave."""
    if len(files) <= _MAX_FILES:
        return list(files)
    folders = list(Counter(file.rpartition("/")[0] for file in files).items())
    lines = [f"{count:,} files in {folder or '.'}" for folder, count in folders[:_MAX_FILES]]
    rest = sum(count for _, count in folders[_MAX_FILES:])
    return [*lines, f"and {rest:,} more files"] if rest else lines


def _table(summary: DataOverview) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column("country", overflow="fold")
    for title in ("sex", "has", "ages", "years"):
        table.add_column(title, no_wrap=True)
    for title in ("deaths", "zeros", "gaps", "suspect"):
        table.add_column(title, justify="right", no_wrap=True)
    letters = {"deaths": "D", "exposure": "E", "rate": "m"}
    for each in summary.populations:
        table.add_row(
            Text(_printable(each.country)),
            each.sex,
            " ".join(letters[name] for name in each.quantities),
            each.ages,
            f"{each.years[0]}-{each.years[1]}",
            "" if each.deaths is None else f"{each.deaths:,.0f}",
            *(f"{count:,}" for count in (each.zeros, each.gaps, sum(cells.count for cells in each.suspects))),
        )
    table.caption, table.caption_justify = "D deaths, E exposure, m death rate", "left"
    return table


def _coverage(panel: xr.Dataset) -> Iterator[Coverage]:
    ages, widths, years = (panel[name].values for name in ("age", "age_width", "year"))
    countries, names, sexes = (panel[name].values for name in ("country", "country_name", "sex"))
    arrays = {name: panel[name].values for name in VARIABLES}
    populations = dict(by_country(panel))
    for i, j in np.ndindex(countries.size, sexes.size):
        cells = {name: array[i, j] for name, array in arrays.items()}
        held = tuple(name for name in VARIABLES if np.isfinite(cells[name]).any())
        if not held:
            continue
        main = cells["rate" if "rate" in held else held[0]]
        # Ages where only deaths are known still count, so that their missing rates show as gaps.
        with_age = np.flatnonzero((np.isfinite(main) | np.isfinite(cells["deaths"])).any(axis=1))
        has_year = np.isfinite(main).any(axis=0)
        low, top = with_age[[0, -1]]
        first, last = np.flatnonzero(has_year)[[0, -1]]
        within = np.s_[low : top + 1, first : last + 1]
        end = f"{ages[top]}+" if np.isinf(widths[top]) else age_label(ages[top] + widths[top] - 1, 1)
        grouped = (np.isfinite(widths) & (widths > 1))[low : top + 1].any()
        by_sex = populations[countries[i]]
        yield Coverage(
            countries[i],
            names[i],
            sexes[j],
            held,
            f"{ages[low]}-{end}" + (" grouped" if grouped else ""),
            (int(years[first]), int(years[last])),
            tuple(years[first : last + 1][~has_year[first : last + 1]].tolist()),
            float(np.nansum(cells["deaths"])) if "deaths" in held else None,
            int((main == 0).sum()),
            int(np.isnan(main[within]).sum()),
            tuple(suspect_cells(by_sex[sexes[j]], by_sex)),
            _expectancy(panel["rate"].isel(country=i, sex=j, age=within[0], year=last)),
        )


def _expectancy(rate: xr.DataArray) -> str:
    """Life expectancy as text. It is empty if the ages stop so early that it would be mostly extrapolation."""
    ages = rate["age"].values[np.isfinite(rate.values)]
    if not ages.size or ages[-1] < _MIN_AGE_FOR_EXPECTANCY:
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # gaps and odd rates have their own lines in the summary
        ex = life_table(rate)["ex"]
    shown = [age for age in sorted({int(rate["age"][0]), 65}) if age in ex["age"]]
    return ", ".join(f"e{age} {value:.1f}" for age in shown if np.isfinite(value := ex.sel(age=age).item()))
