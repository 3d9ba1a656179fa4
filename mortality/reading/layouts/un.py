"""The UN's World Population Prospects: its data portal, CSV files, workbooks and R packages.

Each public function takes a table's cells and its file's stem, and returns None unless it recognises the table.
"""

import re
from datetime import date
from typing import Any

from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_sex
from mortality.reading.layouts.layout import Layout, present, row_with, text_of
from mortality.reading.places import UN
from mortality.reading.vocabulary import Meaning, text_meaning

_AREA = "region, subregion, country or area *"
# By a phrase in the name of one of the portal's indicators; the first that fits.
_INDICATORS = {
    "probability of dying": "qx",
    "mortality rate": "rate",
    "survivors": "lx",
    "life expectancy": "ex",
    "deaths by": "deaths",
    "population by": "population",
}


_BY_SEX = {"mxF": "female rate", "mxM": "male rate", "mxB": "total rate"}


def portal(grid: Grid, stem: str) -> Layout | None:
    """An export of the data portal. Its counts are in persons, where the UN's other forms are in thousands."""
    top = next(
        (i for i, row in enumerate(grid.head[:30]) if {"locationid", "agestart"} <= {*map(fold, row)}), None
    )
    if top is None:
        return None
    names = grid.head[top]
    columns = present(
        names,
        country="iso3|location",
        age="agelabel|age",
        year="timelabel|time",
        quantity="indicator|indicatorname",
    )
    indicators = grid.distinct(names.index(columns["quantity"]), top + 1) if "quantity" in columns else []
    labels = {
        text: quantity
        for text in indicators
        for phrase, quantity in reversed(_INDICATORS.items())
        if phrase in fold(text) and "percent" not in fold(text)
    }
    return Layout(grid, UN, columns=columns, labels={"quantity": labels}, **_projections(stem))


def csv(grid: Grid, stem: str) -> Layout | None:
    if (top := row_with(grid, "locid", "time", "agegrp")) is None:
        return None
    return Layout(
        grid,
        UN,
        meaning=Meaning("population_jan1" if "1january" in fold(stem) else None),
        columns=present(grid.head[top], country="location", age="agegrp", year="time"),
        decimal="." if grid.form == "," else None,
        counts_in=1000,
        last_age_open=row_with(grid, "agegrpspan") == top and "-1" in _spans(grid, top),
        **_projections(stem),
    )


def workbook(grid: Grid, stem: str) -> Layout | None:
    if (top := row_with(grid, _AREA)) is None:
        return None
    title = text_of(grid.head[:top])
    subject = next((line for line in title.splitlines() if line.startswith("File ")), "").partition(" by ")[0]
    stated = text_meaning(subject)
    return Layout(
        grid,
        UN,
        meaning=Meaning(stated.quantity, "total" if "both sexes" in fold(subject) else stated.sex),
        columns=present(grid.head[top], country=_AREA, year="year|period|reference date (as of 1 july)"),
        counts_in=1000 if "thousands" in title else None,
        last_age_open=row_with(grid, "age interval (n)") == top,
        **_projections(f"{title} {stem}"),
    )


def r_package(grid: Grid, stem: str) -> Layout | None:
    """The wpp packages, where a name such as mxF (of the file, object or column) gives the quantity and sex."""
    top = row_with(grid, "country_code", "age")
    named = re.search(r"(?<![a-z])(mx|pop)([fmb])(?![a-z])", fold(f"{grid.sheet} {stem}"))
    if top is None or not (named or {"1950-1955", *_BY_SEX} & {*grid.head[top]}):
        return None
    return Layout(
        grid,
        UN,
        meaning=Meaning({"mx": "rate", "pop": "population"}[named[1]], parse_sex(named[2]))
        if named
        else Meaning(),
        columns=present(grid.head[top], country="name|country"),
        labels={"quantity": _BY_SEX},
        decimal=".",
        counts_in=1000,
        last_age_open=True,
        **_projections(stem),
    )


def _spans(grid: Grid, top: int) -> list[str]:
    return grid.distinct([*map(fold, grid.head[top])].index("agegrpspan"), top + 1)


def _projections(text: str) -> dict[str, Any]:
    """The layout's fields on projections. These start in the revision's year, or at the latest in the current year."""
    if found := re.search(r"(?:wpp|population prospects)[ _-]?(20\d\d)", fold(text)):
        return {"projected_from": int(found[1])}
    finding = Finding.warning(
        "possible_projections",
        "The file's name gives no revision, as WPP2024 would, so its last years may be projections. "
        f"A run can leave them out with {option(years=...)}.",
    )
    return {"projected_from": date.today().year, "findings": (finding,)}
