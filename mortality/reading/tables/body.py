"""The rows under a header: tell data from totals and footnotes, and read their labels."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Ints
from mortality.errors import InputError, unknown
from mortality.reading.blocks import flag
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import (
    complaint,
    fold,
    is_total,
    is_unknown,
    parse_sex,
    parse_year,
    part_of_year,
)
from mortality.reading.tables.columns import Labels, read_labels
from mortality.reading.tables.controls import MOST_LABELS, SKIP, Controls, named
from mortality.reading.tables.header import Header
from mortality.reading.tables.lengths import check_lengths
from mortality.reading.tables.needs import Needs, NoTable
from mortality.reading.tables.numbers import matches

_NO_ROWS = "the header has no rows of data under it. The file may be cut off."
_SEX_CODES = {"1": "male", "2": "female"}  # ISO/IEC 5218
_MOST_NOTES = 300


@dataclass(frozen=True)
class Body:
    rows: Ints
    labels: dict[str, Labels]

    def take(self, keep: Bools | Ints) -> "Body":
        return Body(self.rows[keep], {role: column.take(keep) for role, column in self.labels.items()})


def read_body(grid: Grid, header: Header, controls: Controls, needs: Needs, notes: list[str]) -> Body:
    rows = np.arange(header.row + 1, len(grid))
    if not rows.size:
        raise grid.error(header.row, _NO_ROWS)
    rows = _above_notes(grid, header, rows)
    for name, values in controls.where.items():
        for j in named(name, header.names)[:1]:
            rows = _where(grid, header, rows, j, values)
    labels = {role: read_labels(grid, j, rows, role, controls) for role, j in header.keys.items()}
    valid = np.logical_and.reduce([np.ones(rows.size, bool), *(column.valid for column in labels.values())])
    if not valid.all():
        valid = _sort_out(grid, header, rows, labels, needs, notes)
    if "country" in labels:
        summed = valid & labels["country"].test(lambda text: fold(text) in ("total", "grand total", "all"))
        if summed.any() and (valid & ~summed).any():
            valid &= ~summed
            notes.append(f"{grid.name}: the rows that total all countries are left out.")
    if not valid.any():
        raise needs.errors.pop() if needs.errors else grid.error(header.row, _NO_ROWS)
    check_lengths(grid, header, rows[valid])
    return Body(rows, labels).take(valid)


def _numbered(grid: Grid, header: Header, rows: Ints) -> Bools:
    columns = header.values or header.unused
    return np.logical_or.reduce(
        [np.zeros(rows.size, bool), *(matches(grid.column(j, rows), r".*\d.*") for j in columns)]
    )


def _above_notes(grid: Grid, header: Header, rows: Ints) -> Ints:
    """Under the last figures, a sentence where a number is due starts the footnotes, whose marks may look like ages."""
    if not any(" " in cell for row in grid.rows(max(len(grid) - 20, rows[0]), len(grid)) for cell in row):
        return rows
    tail = rows[-_MOST_NOTES:]
    figures, prose = np.zeros((2, tail.size), bool)
    for j in header.values:
        cells = grid.column(j, tail)
        figures |= matches(cells, r"[\d.,e %+-]*\d.?")
        prose |= matches(cells, r"(?s)[^\d\s]\S* \S+ .*")
    notes = prose & figures.any() & ~np.logical_or.accumulate(figures[::-1])[::-1]
    return rows[rows < tail[notes.argmax()]] if notes.any() else rows


def _where(grid: Grid, header: Header, rows: Ints, j: int, values: list[str]) -> Ints:
    """The rows with one of the values, and those that may be headings."""
    column, numbered = read_labels(grid, j, rows), _numbered(grid, header, rows)
    if j < min(header.values, default=0) and "" not in values and not column.blank[0]:
        column.fill_down(np.ones(rows.size, bool))
    found = [column.texts[code] for code in column.among(numbered)]
    if lacking := [value for value in values if value not in map(fold, found)]:
        error = unknown(f"{header.names[j]} (given with --where)", lacking[0], filter(None, found))
        raise (NoTable if len(lacking) == len(values) else InputError)(f"{grid.name}: {error}")
    return rows[column.test(lambda text: fold(text) in values) | (column.blank & ~numbered)]


def _sort_out(
    grid: Grid, header: Header, rows: Ints, labels: dict[str, Labels], needs: Needs, notes: list[str]
) -> Bools:
    """Which rows are data. Any other row must be a total, a heading or a footnote."""
    numbered = _numbered(grid, header, rows)
    first = read_labels(grid, 0, rows)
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
    inner = [labels[role] for role in ("age", "year") if role in labels] or list(labels.values())
    no_inner = np.logical_or.reduce([column.blank for column in inner])
    total = np.logical_or.reduce([column.test(is_total) for column in inner])
    innermost = max(inner, key=lambda column: (~column.blank).sum())
    said = [first.test(is_total), *(column.test(is_total) for column in labels.values())]
    # Beside an age, the sex "Total" is a label, even if the year is given only once for its rows.
    total |= innermost.blank & numbered & np.logical_or.reduce(said)
    if 0 not in header.keys.values():
        total |= no_inner & said[0]
    for role in [role for role in ("sex", "year") if role not in labels]:
        aside |= _section_headings(labels, role, first, ~numbered & ~aside)
    for role, column in labels.items():
        if column is not innermost and column.fill_down(~aside & ~(total & column.blank)):
            notes.append(f"{grid.name}: an empty {role} is taken from the row above.")
    aside |= np.logical_or.reduce([column.equals(SKIP) for column in labels.values()])
    valid = np.logical_and.reduce([column.valid for column in labels.values()]) & ~aside & ~total
    unknown = np.zeros(rows.size, bool)
    for role in {"age", "sex", "year"} & set(labels):
        unknown |= labels[role].test(is_unknown) & (numbered | (role == "age"))
    end = _end_of_data(grid, rows, labels, valid, numbered, header)
    valid[end:] = False
    if count := (unknown & numbered & ~total).sum():
        notes.append(f"{grid.name}: {count:,} rows of unknown age, sex or year are left out.")
    heading = ~numbered & no_inner & np.logical_or.reduce([column.valid for column in labels.values()])
    heading &= np.logical_and.reduce([column.valid | column.blank for column in labels.values()])
    heading[-1] = False
    wrong = ~(valid | aside | total | unknown | heading)
    wrong[end:] = False
    if wrong[-1] and not grid.ended and grid.lengths[rows[-1]] < len(header.names):
        raise grid.error(rows[-1], "the last row is incomplete, so the file is cut off. Get it again.")
    for role, column in labels.items():
        if (wrong & ~column.valid).any():
            needs.add(_unknown_labels(grid, rows, role, column, wrong & ~column.valid))
    if "sex" in labels and wrong.any():  # each stands for itself, so that what else is lacking can be seen
        sex = labels["sex"]
        sex.meanings = [meaning or text for text, meaning in zip(sex.texts, sex.meanings, strict=True)]
        valid |= wrong & np.logical_and.reduce([column.valid for column in labels.values()])
    return valid


def _section_headings(labels: dict[str, Labels], role: str, first: Labels, empty: Bools) -> Bools:
    """Rows that hold just a sex, or just a year, give it to the rows below."""
    parse = parse_sex if role == "sex" else parse_year
    headings = empty & first.test(parse) & first.test(lambda text: len(text) > 1)
    if headings.any() and headings[0]:
        latest = np.maximum.accumulate(np.where(headings, np.arange(headings.size), 0))
        labels[role] = Labels(first.codes[latest], first.texts, [*map(parse, first.texts)])
        return headings
    return np.zeros_like(headings)


def _end_of_data(
    grid: Grid, rows: Ints, labels: dict[str, Labels], valid: Bools, numbered: Bools, header: Header
) -> int:
    """Where the footnotes start: after the last row that is data, or was meant to be."""
    anchors = [labels[role].valid for role in ("age", "year") if role in labels] or [valid]
    role = min(header.keys, key=header.keys.__getitem__)
    leading = labels[role]
    meant = np.isin(leading.codes, leading.codes[valid]) & ~leading.blank
    if role != "country":  # there, a number is a footnote's
        meant |= leading.test(lambda text: text[:1].isdigit() and not any(map(str.isalpha, text)))
    meant |= numbered & np.logical_or.reduce(anchors) & (grid.lengths[rows] == len(header.names))
    meant |= np.logical_and.reduce(anchors)
    # The open group comes last, and is the likeliest to be in unknown words.
    figures = np.logical_and.reduce(
        [numbered, *(matches(grid.column(j, rows), r"[\d.,e -]*") for j in header.values)]
    )
    meant |= (
        figures
        & np.roll(valid, 1)
        & (np.diff(grid.lines[rows], prepend=0) == 1)
        & ~leading.test(is_total)
        & (role == "age")
    )
    if not grid.ended and valid.size > 1 and valid[-2]:
        meant[-1] |= leading.text(-2).startswith(leading.text(-1))
    # With no good row at all, the first one shows what is wrong.
    return int(np.flatnonzero(meant)[-1]) + 1 if meant.any() else int(numbered.any()) * rows.size


def _unknown_labels(grid: Grid, rows: Ints, role: str, column: Labels, wrong: Bools) -> InputError:
    texts = [column.texts[code] for code in column.among(wrong)]
    problem = complaint(role, texts[0])
    if texts[0] and texts[0].isprintable() and not part_of_year(texts[0]):
        coded = role == "sex" and set(_SEX_CODES) & set(texts)
        usual = _SEX_CODES if coded else {}
        advice = [
            flag("label", f"{role}:{t[:60]}={usual.get(t, role.upper())}")
            for t in sorted(texts)[:MOST_LABELS]
            if t
        ]
        more = f", and {len(texts) - MOST_LABELS:,} more" if texts[MOST_LABELS:] else ""
        lead = "If the codes are the usual ones, give" if coded else f"Say what it is, or {SKIP} it, with"
        problem += f" {lead} {' '.join(advice)}{more}."
    return grid.error(rows[wrong.argmax()], problem)
