"""What was read, what is missing and what is suspect: the summary behind `mortality check`."""

import json
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import FitWarning
from mortality.lifetables.table import life_table
from mortality.messages.attributes import attached_findings
from mortality.messages.lists import listed, spans
from mortality.messages.rendering import plain_lines
from mortality.panel.dataset import VARIABLES, as_panel
from mortality.reading.labels import age_label

# Below this age no population should lose everyone within a year.
OLD_AGE = 90
# A spike is this far from both neighbouring years, as a ratio and in deviations of Poisson noise.
SPIKE_FACTOR, SPIKE_DEVIATIONS = 4.0, 6.0
EXPECTANCY_NEEDS_AGE = 75
SHOWN_FILES, SHOWN_SUSPECTS = 12, 20


@dataclass(frozen=True)
class Suspect:
    """Cells of one population with the same symptom, and the first of them."""

    country: str
    sex: str
    reason: str
    cells: int
    age: int
    year: int


@dataclass(frozen=True)
class Coverage:
    """One population. `gaps` counts the missing cells within its ages and years, missing years included.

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
    suspects: tuple[Suspect, ...]
    expectancy: str


@dataclass(frozen=True)
class Summary:
    source: str
    vintage: str
    files: tuple[str, ...]
    columns: tuple[str, ...]
    notes: tuple[str, ...]
    populations: tuple[Coverage, ...]


def summarise(panel: xr.Dataset) -> Summary:
    panel = as_panel(panel)
    return Summary(
        str(panel.attrs.get("source", "")),
        str(panel.attrs.get("vintage", "")),
        tuple(file["name"] for file in json.loads(panel.attrs.get("files", "[]"))),
        tuple(str(panel.attrs.get("columns", "")).splitlines()),
        tuple(plain_lines(attached_findings(panel.attrs))),
        tuple(_coverage(panel)),
    )


def print_check(panel: xr.Dataset, console: Console) -> None:
    summary = summarise(panel)

    def say(text: str, style: str = "") -> None:
        # As Text, so that brackets in a name are not taken for markup.
        console.print(Text(_printable(text), style), soft_wrap=True)

    say(", ".join(filter(None, [summary.source, summary.vintage])), "bold")
    for line in _file_lines(summary.files):
        say(f"  {line}")
    if summary.columns:
        say("Columns taken:", "bold")
    for line in summary.columns[:SHOWN_FILES]:
        say(f"  {line}")
    if others := summary.columns[SHOWN_FILES:]:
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
    suspects = [suspect for each in summary.populations for suspect in each.suspects]
    say("Suspect cells, which are kept as given:" if suspects else "No suspect cells.", "bold")
    for s in suspects[:SHOWN_SUSPECTS]:
        count = f"{s.cells:,} cells, the first" if s.cells > 1 else "1 cell,"
        say(f"  {s.country} {s.sex}: {s.reason} ({count} at age {s.age} in {s.year})")
    if rest := suspects[SHOWN_SUSPECTS:]:
        say(f"  and more in {listed(list(dict.fromkeys(suspect.country for suspect in rest)), 12)}")
    for note in summary.notes:
        say(f"Note: {note}")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _file_lines(files: tuple[str, ...]) -> list[str]:
    """The files, or where there are many, how many each folder gave."""
    if len(files) <= SHOWN_FILES:
        return list(files)
    folders = list(Counter(file.rpartition("/")[0] for file in files).items())
    lines = [f"{count:,} files in {folder or '.'}" for folder, count in folders[:SHOWN_FILES]]
    rest = sum(count for _, count in folders[SHOWN_FILES:])
    return lines + ([f"and {rest:,} more files"] if rest else [])


def _table(summary: Summary) -> Table:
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
            *(f"{count:,}" for count in (each.zeros, each.gaps, sum(s.cells for s in each.suspects))),
        )
    table.caption, table.caption_justify = "D deaths, E exposure, m death rate", "left"
    return table


def _coverage(panel: xr.Dataset) -> Iterator[Coverage]:
    ages, widths, years = (panel[name].values for name in ("age", "age_width", "year"))
    countries, names, sexes = (panel[name].values for name in ("country", "country_name", "sex"))
    arrays = {name: panel[name].values for name in VARIABLES}
    for i, j in np.ndindex(countries.size, sexes.size):
        cells = {name: array[i, j] for name, array in arrays.items()}
        held = tuple(name for name in VARIABLES if np.isfinite(cells[name]).any())
        if not held:
            continue
        main = cells["rate" if "rate" in held else held[0]]
        # Ages where only deaths are known still count, so that their missing rates show as gaps.
        with_age = np.flatnonzero((np.isfinite(main) | np.isfinite(cells["deaths"])).any(axis=1))
        has_year = np.isfinite(main).any(axis=0)
        (low, top), (first, last) = with_age[[0, -1]], np.flatnonzero(has_year)[[0, -1]]
        within = np.s_[low : top + 1, first : last + 1]
        end = f"{ages[top]}+" if np.isinf(widths[top]) else age_label(ages[top] + widths[top] - 1, 1)
        grouped = (np.isfinite(widths) & (widths > 1))[low : top + 1].any()
        suspects = (
            Suspect(countries[i], sexes[j], reason, int(mask.sum()), *_first(mask, ages, years))
            for reason, mask in _symptoms(cells, ages, arrays["deaths"][i], list(sexes), j).items()
            if mask.any()
        )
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
            tuple(suspects),
            _expectancy(panel["rate"].isel(country=i, sex=j, age=within[0], year=last)),
        )


def _expectancy(rate: xr.DataArray) -> str:
    """Empty for ages that stop so early that it would be mostly the closing's."""
    ages = rate["age"].values[np.isfinite(rate.values)]
    if not ages.size or ages[-1] < EXPECTANCY_NEEDS_AGE:
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # gaps and odd rates have their own lines in the summary
        ex = life_table(rate)["ex"]
    shown = [age for age in sorted({int(rate["age"][0]), 65}) if age in ex["age"]]
    return ", ".join(f"e{age} {value:.1f}" for age in shown if np.isfinite(value := ex.sel(age=age).item()))


def _first(mask: Bools, ages: Ints, years: Ints) -> tuple[int, int]:
    year, age = np.argwhere(mask.T)[0]
    return int(ages[age]), int(years[year])


def _symptoms(
    cells: dict[str, Floats], ages: Ints, by_sex: Floats, sexes: list[str], j: int
) -> dict[str, Bools]:
    deaths, exposure, rate = (cells[name] for name in VARIABLES)
    # A life can die, and so be counted, within the rounding of an exposure.
    slack = 0.05 * deaths + 0.5 + 0.01 * rate
    found = {
        f"rate above 1 before age {OLD_AGE}": (rate > 1) & (ages < OLD_AGE)[:, None],
        "deaths with no exposure": (deaths >= 1) & (exposure == 0),
        "rate differs from deaths over exposure": np.abs(rate * exposure - deaths) > slack,
        f"rate {SPIKE_FACTOR:g} times above or below both neighbouring years": _spikes(rate, exposure, ages),
    }
    if sexes[j] == "total" and len(sexes) == 3:
        found["total deaths differ from female plus male"] = np.abs(by_sex.sum(axis=0) - 2 * deaths) > slack
    return found


def _spikes(rate: Floats, exposure: Floats, ages: Ints) -> Bools:
    """Cells far outside both neighbours, as a slipped digit leaves them. Wars and epidemics can too."""
    low, high = np.minimum(rate[:, :-2], rate[:, 2:]), np.maximum(rate[:, :-2], rate[:, 2:])
    here, lives = rate[:, 1:-1], exposure[:, 1:-1]
    nearest = np.clip(here, low, high)
    # Square roots give Poisson counts a deviation of one half. With no exposure, trust only the adult ages.
    beyond_noise = 2 * np.abs(np.sqrt(here * lives) - np.sqrt(nearest * lives)) > SPIKE_DEVIATIONS
    beyond_noise |= np.isnan(lives) & (low > 0) & (here > 0) & ((ages >= 50) & (ages < OLD_AGE))[:, None]
    found = np.zeros(rate.shape, bool)
    found[:, 1:-1] = beyond_noise & ((here > SPIKE_FACTOR * high) | (here * SPIKE_FACTOR < low))
    return found
