"""A pandemic's deaths by age group, from the user's file, and by single age."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.reading.formats.text import to_utf8
from mortality.reading.labels import fold, is_total, parse_age

FILE_NAME = "us_covid_deaths_2020_by_age.csv"
_FORM = (
    "It is a CSV of the USA's deaths involving COVID-19 in 2020, as CDC/NCHS publishes them, with the "
    "columns 'Age Group' ('Under 1 year', '1-4 years', ..., '85 years and over') and 'covid_total'."
)

# The first age, the width and the deaths.
Group = tuple[int, float, float]


def find_pandemic(given: str | Path | None, data: Sequence[Path]) -> Path:
    if given is not None:
        return Path(given).expanduser()
    named = [path for path in data if path.name == FILE_NAME]
    for path in [*named, *(place / FILE_NAME for each in data for place in (each, each.parent))]:
        if path.is_file():
            return path
    raise InputError(
        f"This study needs the pandemic's deaths: name the file with {option(pandemic='FILE')}, or put {FILE_NAME} "
        f"beside the data. {_FORM}"
    )


def read_pandemic(path: Path) -> list[Group]:
    """Read the deaths by age group. The groups must cover every age once."""
    try:
        text = to_utf8(str(path), path.read_bytes(), None)[0].decode()
        header, *rows = list(csv.reader(text.splitlines())) or [[]]
    except (OSError, csv.Error) as error:
        raise InputError(f"Cannot read the pandemic file {path}: {error}. {_FORM}") from None
    names = [fold(name) for name in header]
    if not {fold("Age Group"), fold("covid_total")} <= set(names):
        raise InputError(f"{path} does not have the pandemic file's columns. {_FORM}")
    groups = []
    for line, row in enumerate(rows, start=2):
        cells = dict(zip(names, row, strict=False))
        label, deaths = (cells.get(fold(name), "").strip() for name in ("Age Group", "covid_total"))
        if not "".join(row).strip() or (label and is_total(label)):
            continue
        if (age := parse_age(label)) is None or not deaths.isdecimal():
            raise InputError(
                f"{path}, line {line}: expected an age group and its deaths; got {label!r}, {deaths!r}."
            )
        groups.append((*age, float(deaths)))
    groups.sort()
    starts = [first for first, _, _ in groups]
    ends = [first + width for first, width, _ in groups]
    if [0, *ends] != [*starts, np.inf]:
        raise InputError(f"The age groups of {path} must cover every age once, from 0 to an open group.")
    if not any(deaths for _, _, deaths in groups):
        raise InputError(f"{path} holds no deaths.")
    return groups


def by_single_age(groups: Sequence[Group], pattern: xr.DataArray) -> xr.DataArray:
    """Each group's deaths, shared among its ages in proportion to `pattern`."""
    group = np.searchsorted([first for first, _, _ in groups], pattern["age"].values, side="right") - 1
    deaths = np.array([deaths for _, _, deaths in groups])
    weight = np.nan_to_num(pattern.values)
    return pattern.copy(data=deaths[group] * weight / np.bincount(group, weight)[group])
