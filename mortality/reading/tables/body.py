"""The rows under a header: tell data from totals and footnotes, and read their labels."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mortality.arrays import Bools, Ints
from mortality.reading.formats.grid import DELIMITERS, Grid
from mortality.reading.tables.header import MEASURE, Header
from mortality.reading.tables.labels import (
    complaint,
    fold,
    is_total,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
)
from mortality.reading.tables.numbers import matches
from mortality.reading.tables.vocabulary import column_meaning

_NO_ROWS = "the header has no rows of data under it. The file may be cut off."


def _measure(text: str) -> Any:
    meaning = column_meaning(text)
    return meaning if meaning and meaning.quantity else None


def _country(text: str) -> str | None:
    name = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    return name if name and not any(unicodedata.category(letter) == "Cc" for letter in name) else None


_PARSERS: dict[str, Callable[[str], Any]] = {
    "year": parse_year,
    "age": parse_age,
    "sex": parse_sex,
    "country": _country,
    MEASURE: _measure,
}


@dataclass
class Labels:
    """A column of labels: each row's index into the distinct texts, and what those mean (None if nothing)."""

    codes: Ints
    texts: list[str]
    meanings: list[Any]

    def test(self, check: Callable[[str], Any]) -> Bools:
        return np.array([bool(check(text)) for text in self.texts], bool)[self.codes]

    def equals(self, other: str) -> Bools:
        return self.test(lambda text: fold(text) == fold(other))

    @property
    def valid(self) -> Bools:
        return np.array([meaning is not None for meaning in self.meanings], bool)[self.codes]

    @property
    def blank(self) -> Bools:
        return ~self.test(bool)

    def text(self, i: int) -> str:
        return self.texts[self.codes[i]]


@dataclass(frozen=True)
class Body:
    rows: Ints
    labels: dict[str, Labels]
    footer: list[str]


def read_body(grid: Grid, header: Header, notes: list[str]) -> Body:
    rows = np.arange(header.row + 1, len(grid))
    labels = {role: _labels(grid, j, rows, role) for role, j in header.keys.items()}
    valid = np.logical_and.reduce([column.valid for column in labels.values()])
    if not rows.size:
        raise grid.error(header.row, _NO_ROWS)
    footer: list[str] = []
    if not valid.all():
        valid, footer = _sort_out(grid, header, rows, labels, notes)
    if "country" in labels:
        summed = valid & labels["country"].test(lambda text: fold(text) in ("total", "grand total", "all"))
        if summed.any() and (valid & ~summed).any():
            valid &= ~summed
            notes.append(f"{grid.name}: the rows that total all countries are left out.")
    if not valid.any():
        raise grid.error(header.row, _NO_ROWS)
    for column in labels.values():
        column.codes = column.codes[valid]
    _check_lengths(grid, header, rows[valid])
    return Body(rows[valid], labels, footer)


def _labels(grid: Grid, j: int, rows: Ints, role: str) -> Labels:
    encoded = pc.dictionary_encode(grid.column(j, rows))
    texts = encoded.dictionary.to_pylist()
    return Labels(encoded.indices.to_numpy(), texts, [_PARSERS[role](text) for text in texts])


def _sort_out(
    grid: Grid, header: Header, rows: Ints, labels: dict[str, Labels], notes: list[str]
) -> tuple[Bools, list[str]]:
    """Which rows are data, and the text under the table. Any other row must be a total or a heading."""
    numbered = np.logical_or.reduce([matches(grid.column(j, rows), r".*\d.*") for j in header.values])
    first = _labels(grid, 0, rows, "country")
    aside = first.test(lambda text: text.startswith("#"))
    aside &= ~np.logical_and.reduce([column.valid for column in labels.values()])
    repeated = [labels[role].equals(header.names[j]) for role, j in header.keys.items()]
    for i in np.flatnonzero(
        np.logical_and.reduce(repeated) & any(header.names[j] for j in header.keys.values())
    ):
        cells = dict(enumerate(grid.row(rows[i])))
        if any(fold(cells.get(j, "")) != fold(header.names[j]) for j in header.values):
            raise grid.error(
                rows[i], "a second table starts here. Give each table a file or a sheet of its own."
            )
        aside[i] = True
    inner = [labels[role] for role in ("age", "year") if role in labels]
    no_inner = np.logical_or.reduce([column.blank for column in inner])
    total = np.logical_or.reduce([column.test(is_total) for column in inner])
    innermost = max(inner, key=lambda column: (~column.blank).sum())
    said = [first.test(is_total), *(column.test(is_total) for column in labels.values())]
    # Beside an age, the sex "Total" is a label, even if the year is given only once for its rows.
    total |= innermost.blank & numbered & np.logical_or.reduce(said)
    if 0 not in header.keys.values():
        total |= no_inner & said[0]
    if "sex" not in labels:
        aside |= _sex_headings(labels, first, ~numbered & ~aside)
    for role, column in labels.items():
        if column is not innermost and _fill_down(column, ~aside & ~(total & column.blank)):
            notes.append(f"{grid.name}: an empty {role} is taken from the row above.")
    valid = np.logical_and.reduce([column.valid for column in labels.values()]) & ~aside & ~total
    unknown = np.zeros(rows.size, bool)
    for role in ("age", "sex"):
        if role in labels:
            unknown |= labels[role].test(is_unknown) & numbered
    end = _end_of_data(grid, rows, labels, valid, numbered, header)
    valid[end:] = False
    if (unknown & ~total).any():
        notes.append(f"{grid.name}: {(unknown & ~total).sum():,} rows of unknown age or sex are left out.")
    heading = ~numbered & no_inner & np.logical_or.reduce([column.valid for column in labels.values()])
    heading &= np.logical_and.reduce([column.valid | column.blank for column in labels.values()])
    heading[-1] = False
    wrong = np.flatnonzero(~(valid | aside | total | unknown | heading)[:end])
    if wrong.size:
        raise _bad_row(grid, header, rows, labels, int(wrong[0]))
    return valid, [" ".join(filter(None, row)) for row in grid.rows(rows[0] + end, rows[0] + end + 300)]


def _sex_headings(labels: dict[str, Labels], first: Labels, empty: Bools) -> Bools:
    """Rows that hold just a sex give it to the rows below."""
    headings = empty & first.test(parse_sex) & first.test(lambda text: len(text) > 1)
    if headings.any() and headings[0]:
        latest = np.maximum.accumulate(np.where(headings, np.arange(headings.size), 0))
        labels["sex"] = Labels(first.codes[latest], first.texts, [parse_sex(text) for text in first.texts])
        return headings
    return np.zeros_like(headings)


def _fill_down(column: Labels, rows: Bools) -> bool:
    """Repeat a label that is given once for a run of rows, as merged cells leave it."""
    given = ~column.blank & rows
    codes = column.codes[given & column.valid]
    blanks = (column.blank & rows).sum()
    if not codes.size or blanks < codes.size:
        return False
    latest = np.maximum.accumulate(np.where(given, np.arange(given.size), 0))
    column.codes = np.where(rows, column.codes[latest], column.codes)
    return True


def _end_of_data(
    grid: Grid, rows: Ints, labels: dict[str, Labels], valid: Bools, numbered: Bools, header: Header
) -> int:
    """Where the footnotes start: after the last row that is data, or was meant to be."""
    anchors = [labels[role].valid for role in ("age", "year") if role in labels]
    role = min(header.keys, key=header.keys.__getitem__)
    leading = labels[role]
    meant = np.isin(leading.codes, leading.codes[valid]) & ~leading.blank
    meant |= leading.test(lambda text: text[:1].isdigit() and not any(map(str.isalpha, text)))
    meant |= numbered & np.logical_or.reduce(anchors) & (grid.lengths[rows] == len(header.names))
    meant |= np.logical_and.reduce(anchors)
    if not grid.ended and valid.size > 1 and valid[-2]:
        meant[-1] |= leading.text(-2).startswith(leading.text(-1))
    # With no good row at all, the first one shows what is wrong.
    return int(np.flatnonzero(meant)[-1]) + 1 if meant.any() else int(numbered.any()) * rows.size


def _bad_row(grid: Grid, header: Header, rows: Ints, labels: dict[str, Labels], i: int) -> Exception:
    if rows[i] == len(grid) - 1 and not grid.ended and grid.lengths[rows[i]] < len(header.names):
        return grid.error(rows[i], "the last row is incomplete, so the file is cut off. Get it again.")
    role = next(role for role in _PARSERS if role in labels and not labels[role].valid[i])
    if role == MEASURE:
        return grid.error(
            rows[i], f"{labels[role].text(i)!r} is not deaths, exposure or a rate. Delete such rows."
        )
    return grid.error(rows[i], complaint(role, labels[role].text(i)))


def _check_lengths(grid: Grid, header: Header, rows: Ints) -> None:
    """A row with too few or too many cells has its numbers under the wrong names."""
    lengths = grid.lengths[rows]
    named = max(max(header.values), *(j for j, name in enumerate(header.names) if name or not j)) + 1
    if grid.form not in DELIMITERS:
        return
    short = np.flatnonzero(lengths < named)
    # Unused columns at the end, such as comments, may be left off, unless that hides a lost delimiter.
    if short.size and (
        short.size < rows.size / 2 or lengths.min() <= max(*header.values, *header.keys.values())
    ):
        row = rows[short[0]]
        cause = (
            "The file is cut off; get it again." if row == len(grid) - 1 else "Mark a missing value with NA."
        )
        raise grid.error(row, f"the row has {grid.lengths[row]} cells, and the header {named}. {cause}")
    width = len(header.names)
    for j in range(named, min(int(lengths.max()), named + 50)):
        extra = rows[lengths > j]
        filled = matches(grid.column(j, extra), r".+" if j >= width else r"[\d.,]+")
        if filled.any() and (j >= width or (grid.lengths[extra[filled]] > width).any() or filled.all()):
            row = extra[filled][0]
            raise grid.error(
                row,
                f"the row has more cells than the header has names ({named}). "
                "Name every column, and put quotation marks around a number or name that holds the "
                "delimiter.",
            )
