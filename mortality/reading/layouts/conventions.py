"""Layouts for conventions that several publishers share."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_year, words
from mortality.reading.layouts.layout import Layout, row_with
from mortality.reading.vocabulary import key_role

_BOUNDS = (("1", "2"), ("start", "end"), ("from", "to"), ("first", "last"))


def sdmx(grid: Grid, stem: str) -> Layout | None:
    """SDMX-CSV with both codes and labels, as in "2: Females", is read by its labels."""
    top = row_with(grid, "obs_value")
    if top is None or not any(fold(cell).startswith("time_period:") for cell in grid.head[top]):
        return None
    return Layout(replace(grid, cells=pc.replace_substring_regex(grid.cells, r"^[\w.+-]+: ", "")))


def first_and_last_year(grid: Grid, stem: str) -> Layout | None:
    """A period in two columns, such as Year1 and Year2, is put into one."""
    found = next(((i, pair) for i, row in enumerate(grid.head[:30]) if (pair := _bounds(row))), None)
    if not found:
        return None
    top, (first, last) = found
    # "Year start" may also head the number of lives at the start of the year.
    cells = (cell for j in (first, last) for cell in grid.distinct(j, top + 1))
    if np.mean([False, *(bool(parse_year(cell)) for cell in cells)]) < 0.5:
        return None

    def rows() -> Iterator[tuple[int, list[str]]]:
        for i, row in enumerate(grid.rows(0, len(grid))):
            if i >= top and len(row) > max(first, last):
                if i == top or row[first] != row[last]:
                    row[first] = f"{row[first]}-{row[last]}"
                del row[last]
            yield i, row

    return Layout(grid.rewritten(rows()), columns={"year": f"{grid.head[top][first]}-{grid.head[top][last]}"})


def _bounds(row: list[str]) -> tuple[int, int] | None:
    """The columns of a period's first and last year, if the row is a header with ages and no other years."""
    by_words = {
        frozenset(words(cell)): j
        for j, cell in enumerate(row)
        if re.search("(?i)year", cell) and len(cell) < 20
    }
    for names in _BOUNDS:
        first, last = (by_words.get(frozenset(("year", name))) for name in names)
        if first is not None and last is not None:
            roles = {role[0] for role in map(key_role, row) if role}
            return (first, last) if "age" in roles and "year" not in roles else None
    return None
