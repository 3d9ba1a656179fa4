"""Eurostat's bulk TSV, labelled CSV, SDMX-CSV and workbooks. Only the dataset's code identifies the quantity.

Each public function takes a table's cells and its file's stem, and returns None unless it recognises the table.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import pyarrow.compute as pc

from mortality.errors import InputError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.layouts.layout import Layout, present, row_with, text_of
from mortality.reading.places import EUROSTAT
from mortality.reading.vocabulary import Meaning

_DATASETS = {"magec": "deaths", "pjan": "population_jan1", "d2jan": "population_jan1"}
_INDICATORS = {
    "DEATHRATE": "rate",
    "PROBDEATH": "qx",
    "SURVIVORS": "lx",
    "LIFEXP": "ex",
    "NUMBERDYING": "dx",
    "Age specific death rate (Mx)": "rate",
    "Probability of dying between exact ages (qx)": "qx",
}
_PACKED = re.compile(r"(?:\w+,)+\w+\\\w+")
_FLAGGED = re.compile(r"^([\d.:]+) +[a-zA-Z@|]+$")


def tsv(grid: Grid, stem: str) -> Layout | None:
    """The keys are packed into the first column, as in "unit,sex,age,geo\\time", and flags follow the numbers."""
    top = next((i for i, row in enumerate(grid.head[:30]) if _PACKED.fullmatch(row[0])), None)
    if top is None:
        return None
    keys = grid.head[top][0].partition("\\")[0].split(",")

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield top, [*keys, *grid.head[top][1:]]
        for i, (packed, *cells) in enumerate(grid.rows(top + 1, len(grid)), start=top + 1):
            if cells and packed.count(",") != len(keys) - 1:
                raise grid.error(i, f"{packed[:60]!r} does not give {', '.join(keys)}. The file is damaged.")
            yield i, [*packed.split(","), *(_FLAGGED.sub(r"\1", cell) for cell in cells)]

    return _layout(grid.rewritten(rows()), stem, present(keys, country="geo", quantity="indic_de"))


def csv(grid: Grid, stem: str) -> Layout | None:
    if (top := row_with(grid, "geo", "time_period", "obs_value")) is not None:
        # Labels may be codes, names, or both as in "F:Females"; or have a second column, such as "Sex" beside "sex".
        cells = pc.replace_substring_regex(grid.cells, r"^([A-Z][A-Z0-9_-]*): ?[A-Z0-9]\S*[a-z ].*$", r"\1")
        dataset = text_of(row[:3] for row in grid.head[top + 1 : top + 2])
        grid = replace(grid, cells=cells)
        if "demo_" in fold(dataset):
            stem = dataset
    elif (top := row_with(grid, "geo", "time", "value")) is None or not (
        row_with(grid, "flag and footnotes") == top or row_with(grid, "unit", "age", "sex") == top
    ):
        return None
    columns = present(
        grid.head[top], country="geo", sex="sex", age="age", year="time_period|time", quantity="indic_de"
    )
    return _layout(grid, stem, columns)


def workbook(grid: Grid, stem: str) -> Layout | None:
    """The Data Browser's workbook has a sheet for each country and sex, which the rows above the table name."""
    if row_with(grid, "age (labels)") is None:
        return None
    about = {fold(row[0]): "".join(row[1:]) for row in grid.head[:15]}
    layout = _layout(grid, f"{about.get('dataset:', '')} {stem}", {"age": "TIME"})
    return replace(
        layout,
        country=next((value for name, value in about.items() if name.startswith("geopolitical")), ""),
        labels={"age": {"AGE (Labels)": "skip"}},
    )


def _layout(grid: Grid, dataset: str, columns: dict[str, str]) -> Layout:
    if "demo_mager" in fold(dataset):
        raise InputError(
            f"{grid.name} holds deaths by the age reached during the year, which is half a year above the age at "
            "death. Download demo_magec, by age at last birthday."
        )
    quantity = next((quantity for code, quantity in _DATASETS.items() if code in fold(dataset)), None)
    return Layout(
        grid,
        EUROSTAT,
        meaning=Meaning(quantity),
        columns=columns,
        labels={"quantity": _INDICATORS},
        sparse=True,
    )
