"""A list of members as columns with known roles. It is personal data: an error gives a line, and never a row.

A column's role is what it is used for, such as "age" or "pension". A grid is a sheet or a file as rows of text cells.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import SHEET, Grid
from mortality.reading.labels import fold
from mortality.reading.memory import frame_grid
from mortality.reading.plain import file_grids
from mortality.reading.tables.numbers import matches
from mortality.valuation.inputs.book_columns import book_columns, header_row
from mortality.valuation.inputs.book_roles import MEANINGS
from mortality.valuation.inputs.book_titles import headed_columns
from mortality.valuation.inputs.columns import Column
from mortality.valuation.inputs.options import SKIP, InputOptions, NeedsOption, Offer

_MAX_LINES_LISTED = 5
# A label is quoted only among a few, and if so many rows share it that it describes nobody. So is a short code.
_MAX_LABELS_QUOTED = 8
_MIN_ROWS_TO_QUOTE = 5
_MAX_CODE_LENGTH = 2
_TOTAL = r"(?i)(?:grand |sub-? ?)?(?:totals?|totaal|totale|totalt|sum|summe|gesamt|insgesamt)\b.*|.* total:?"


@dataclass
class MemberTable:
    """The unparsed cells of a book. `rows` are the members' rows in the grid, and `columns` is keyed by role.

    `totals` are the rows that hold totals, and describe no member. `groups` are the columns that subtotals are by.
    """

    grid: Grid
    rows: Ints
    totals: Ints
    columns: dict[str, Column]
    identifiers: list[Column]
    names: list[Column]
    options: InputOptions
    decimal: str = "."
    findings: list[Finding] = field(default_factory=list)
    groups: list[Column] = field(default_factory=list)

    def cells(self, role: str) -> pa.Array:
        if role not in self.columns:
            return pa.repeat(pa.scalar("", pa.large_string()), self.rows.size)
        return self.grid.column(self.columns[role].index, self.rows)

    def parsed(self, role: str, parse: Callable[[str], object]) -> np.ndarray:
        """The column with `parse` applied, which is called once for each distinct text."""
        encoded = self.cells(role).dictionary_encode()
        parsed = np.array([parse(text) for text in encoded.dictionary.to_pylist()])
        return parsed[encoded.indices.to_numpy()]

    def labels(self, role: str, parse: Callable[[str], object]) -> np.ndarray:
        """Like `parsed`, with the user's meaning in place of each label that has one."""
        given = self.options.labels.get(role) or self.options.labels.get(role.removeprefix("spouse_"), {})
        meanings = {fold(text): meaning for text, meaning in given.items()}
        return self.parsed(role, lambda text: parse(meanings.get(fold(text), text)))

    def lines(self, chosen: Bools) -> str:
        return listed([str(line) for line in self.grid.lines[self.rows[chosen]].tolist()], _MAX_LINES_LISTED)

    def refuse(self, wrong: Bools, cause: str, advice: str = "", offers: Sequence[Offer] = ()) -> None:
        """Raise an error that gives the lines of the wrong rows, if there are any."""
        if not wrong.any():
            return
        first = int(wrong.argmax())
        problem = f"{self.grid.name}, line {self.grid.lines[self.rows[first]]}: {cause}."
        others = wrong & (np.arange(wrong.size) > first)
        if others.any():
            problem += f" The same goes for line {self.lines(others)}."
        raise NeedsOption(problem, advice, offers) if advice else InputError(problem)

    def refuse_labels(self, wrong: Bools, role: str, cause: str, meanings: Collection[str]) -> None:
        """Refuse the rows whose label is not recognised, and say how to give its meaning."""
        if not wrong.any():
            return
        counts = Counter(self.cells(role).filter(pa.array(wrong)).to_pylist())
        quoted = [
            repr(text[:40])
            for text, count in counts.items()
            if count >= _MIN_ROWS_TO_QUOTE or len(text) <= _MAX_CODE_LENGTH
        ]
        found = (
            f"The labels include {', '.join(quoted)}. "
            if quoted and len(counts) <= _MAX_LABELS_QUOTED
            else ""
        )
        advice = (
            f"{found}A label is given its meaning in the form {option(labels={role: {'LABEL': 'MEANING'}})}. "
            f"The meanings are {listed(list(meanings), 20)}; or {SKIP}, which leaves its rows out."
        )
        self.refuse(wrong, cause, advice)

    def leave_out(self, chosen: Bools, reason: str) -> None:
        if not chosen.any():
            return
        detail = f"{np.count_nonzero(chosen):,} {reason}, on line {self.lines(chosen)}"
        self.findings.append(Finding.note("members_left_out", "Some members are not valued.", detail=detail))
        self.rows = self.rows[~chosen]
        if not self.rows.size:
            raise InputError(f"{self.grid.name} has no members to value, after leaving out {detail}.")


def book_grids(book: object, encoding: str | None) -> list[Grid]:
    if isinstance(book, pd.DataFrame):
        return [frame_grid("DataFrame", book)]
    if isinstance(book, str | Path):
        return file_grids(book, encoding)
    raise InputError(
        f"A book is a DataFrame, or the path of a CSV, xlsx or Parquet file; got {type(book).__name__}."
    )


def member_table(
    grids: list[Grid], sheet: str | None, options: InputOptions, curve_columns: Sequence[str]
) -> MemberTable:
    """The book among the grids. A name to ignore must be one of its columns, or of `curve_columns`."""
    grid, header = _find_members(grids, sheet, options)
    columns, rows = headed_columns(grid, header)
    options.require_ignored_among([*(column.name for column in columns), *curve_columns])
    is_total = _labelled_as_total(grid, rows, len(columns))
    found = book_columns(grid, header, columns, rows[~is_total] if not is_total.all() else rows, options)
    no_totals = rows[:0]
    table = MemberTable(grid, rows, no_totals, found.by_role, found.identifiers, found.names, options)
    table.groups = found.groups
    if rows.size:
        is_total = _rows_of_totals(table, is_total)
    table.rows = rows[~is_total]
    table.totals = rows[is_total]
    if not table.rows.size:
        raise InputError(f"{grid.name} has no members.")
    table.findings += [*_unused_parts(grid, grids, header), *found.findings]
    if grid.form != SHEET:
        last_used = max(column.index for column in table.columns.values())
        table.refuse(grid.lengths[table.rows] <= last_used, "it has fewer cells than the header")
    for j in range(len(columns), int(grid.lengths[table.rows].max())):
        extra = pc.not_equal(grid.column(j, table.rows), "").to_numpy(zero_copy_only=False)
        table.refuse(extra, "it has more cells than the header, perhaps from a comma in a number or a name")
    return table


def _labelled_as_total(grid: Grid, rows: Ints, width: int) -> Bools:
    labelled = np.zeros(rows.size, bool)
    for j in range(width):
        labelled |= matches(grid.column(j, rows), _TOTAL)
    return labelled


def _rows_of_totals(table: MemberTable, labelled: Bools) -> Bools:
    """The labelled rows with neither a sex nor an age. The last may lack the label, or have the ages summed too."""
    blank = f"|{_TOTAL}"
    no_sex = matches(table.cells("sex"), blank)
    no_age = matches(table.cells("age"), blank) & matches(table.cells("date_of_birth"), blank)
    is_total = labelled & no_sex & no_age
    # In a unisex book, "total" is the sex of every member.
    if no_sex[-1] and not (no_sex & ~no_age)[:-1].any():
        is_nobody = no_age[-1] or _ends_with_sum(table, "age")
        is_total[-1] = is_nobody and (labelled[-1] or _ends_with_sum(table, "pension"))
    return is_total


def _ends_with_sum(table: MemberTable, role: str) -> bool:
    """Whether the last cell is the sum of the others, with either decimal mark, which is not yet known."""
    texts = table.cells(role).to_pandas()
    for mark in ".,":
        digits = texts.str.replace(rf"[^\d{mark}e]", "", regex=True).str.replace(",", ".")
        numbers = pd.to_numeric(digits, errors="coerce")
        if len(numbers) > 1 and np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1]):
            return True
    return False


def _find_members(grids: list[Grid], sheet: str | None, options: InputOptions) -> tuple[Grid, int]:
    """The grid that holds the members, and the row of its header."""
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    headers = [(grid, header_row(grid, options)) for grid in grids if sheet in (None, grid.sheet)]
    found = [(grid, header) for grid, header in headers if header is not None]
    if len(found) > 1:
        # A sheet whose headings only resemble a book's, such as a summary, does not rival one that is a book.
        books = [
            (grid, header)
            for grid, header in found
            if header_row(grid, options, resembling=False) is not None
        ]
        found = books or found
    if not found:
        raise InputError(
            f"{grids[0].name} has no header of a book. It needs population, sex, age or date_of_birth, and pension. "
            f"Other headings are given their roles with {option(columns=...)}. The roles are {', '.join(MEANINGS)}."
        )
    if len(found) > 1:
        names = [grid.sheet for grid, _ in found]
        raise InputError(f"The sheets {listed(names)} all hold members. Choose one with {option(sheet=...)}.")
    return found[0]


def _unused_parts(grid: Grid, grids: list[Grid], header: int) -> Iterator[Finding]:
    if sheets := [other.sheet for other in grids if other is not grid]:
        yield Finding.note(
            "unused_book_sheets", "These sheets of the book are not used.", detail=listed(sheets)
        )
    if header:
        yield Finding.note(
            "unused_book_lines",
            "The book's lines above its header are not used, except for any unit that they state.",
            detail=f"the header is on line {grid.lines[header]}",
        )
