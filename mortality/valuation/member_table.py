"""A list of members as columns with known roles. It is personal data: an error gives a line, and never a row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import HEAD_ROWS, SHEET, Grid
from mortality.reading.labels import words
from mortality.reading.memory import frame_grid
from mortality.reading.plain import file_grids
from mortality.reading.tables.numbers import decimal_mark, matches, parse_numbers

_BIRTH_TITLES = "date of birth, birth date, birthdate, dob, born, birthday"
# The column titles that are accepted for each role.
_TITLES = {
    "population": "population, country, portfolio",
    "sex": "sex, gender",
    "age": "age",
    "date_of_birth": _BIRTH_TITLES,
    "pension": "pension, yearly pension, annual pension, amount, yearly amount, annual amount, annuity",
    "start_age": "start age, starting age, retirement age, pension age",
    "escalation": "escalation, indexation, escalation rate",
    "spouse_sex": "spouse sex, spouse gender",
    "spouse_age": "spouse age",
    "spouse_date_of_birth": ", ".join(f"spouse {name}" for name in _BIRTH_TITLES.split(", ")),
    "spouse_share": "spouse share, spouse fraction, survivor share, reversion",
    "spouse_pension": "spouse pension, spouse amount",
}
_ROLES = {title: role for role, titles in _TITLES.items() for title in titles.split(", ")}
_NUMBERS = ("age", "pension", "start_age", "escalation", "spouse_age", "spouse_share", "spouse_pension")
_SHARES = ("escalation", "spouse_share")
_MAX_LINES_LISTED = 5
_MAX_COLUMNS_LISTED = 20


@dataclass
class MemberTable:
    """The unparsed cells of a book. `rows` are the members' rows in the grid, and `columns` is keyed by role."""

    grid: Grid
    rows: Ints
    columns: dict[str, int]
    decimal: str = "."
    findings: list[Finding] = field(default_factory=list)

    def cells(self, role: str) -> pa.Array:
        if role not in self.columns:
            return pa.repeat(pa.scalar("", pa.large_string()), self.rows.size)
        return self.grid.column(self.columns[role], self.rows)

    def numbers(self, role: str) -> Floats:
        """The column as numbers, with NaN for an empty cell."""
        cells = self.cells(role)
        self.refuse(matches(cells, "#.*"), f"the {role} is a spreadsheet's error")
        is_share = role in _SHARES
        return parse_numbers(self.grid, self.rows, cells, role, self.decimal, is_rate=is_share, signed=True)

    def labels(self, role: str, parse: Callable[[str], object]) -> np.ndarray:
        """The column with `parse` applied, which is called once for each distinct text."""
        encoded = self.cells(role).dictionary_encode()
        parsed = np.array([parse(text) for text in encoded.dictionary.to_pylist()])
        return parsed[encoded.indices.to_numpy()]

    def refuse(self, wrong: Bools, cause: str, advice: str = "") -> None:
        """Raise an error that gives the lines of the wrong rows, if there are any."""
        if not wrong.any():
            return
        first, *others = map(str, self.grid.lines[self.rows[wrong]].tolist())
        sentences = [f"{self.grid.name}, line {first}: {cause}."]
        if advice:
            sentences.append(advice)
        if others:
            sentences.append(f"The same goes for line {listed(others, _MAX_LINES_LISTED)}.")
        raise InputError(" ".join(sentences))


def member_table(book: object, sheet: str | None, decimal: str | None, encoding: str | None) -> MemberTable:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is . or , and not {decimal!r}.")
    grids = _grids(book, encoding)
    grid, header = _find_members(grids, sheet)
    rows = np.arange(header + 1, len(grid))
    table = MemberTable(grid, rows, _columns(grid, header))
    if not rows.size:
        raise InputError(f"{grid.name} has no members.")
    table.findings.extend(_unused_parts(table, grids, header))
    if grid.form != SHEET:
        table.refuse(grid.lengths[rows] <= max(table.columns.values()), "it has fewer cells than the header")
    for j in range(len(grid.row(header)), int(grid.lengths[rows].max())):
        extra = pc.not_equal(grid.column(j, rows), "").to_numpy(zero_copy_only=False)
        table.refuse(extra, "it has more cells than the header, perhaps from a comma in a number or a name")
    numbers = [table.cells(role) for role in _NUMBERS if role in table.columns]
    # The reader's findings are discarded, because they quote a cell, which here is personal data.
    table.decimal = decimal or decimal_mark(grid, rows, numbers, [])
    return table


def _grids(book: object, encoding: str | None) -> list[Grid]:
    if isinstance(book, pd.DataFrame):
        return [frame_grid("DataFrame", book)]
    if isinstance(book, str | Path):
        return file_grids(book, encoding)
    raise InputError(
        f"A book is a DataFrame, or the path of a CSV, xlsx or Parquet file; got {type(book).__name__}."
    )


def _find_members(grids: list[Grid], sheet: str | None) -> tuple[Grid, int]:
    """The grid that holds the members, and the row of its header."""
    sheets = [grid.sheet for grid in grids if grid.sheet]
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    headers = [(grid, _header_row(grid)) for grid in grids if sheet in (None, grid.sheet)]
    found = [(grid, header) for grid, header in headers if header is not None]
    if not found:
        raise InputError(
            f"{grids[0].name} has no header of a book. It needs population, sex, age or date_of_birth, and pension."
        )
    if len(found) > 1:
        names = [grid.sheet for grid, _ in found]
        raise InputError(
            f"The sheets {listed(names)} all hold members. Choose one, as in {option(sheet=names[0])}."
        )
    return found[0]


def _unused_parts(table: MemberTable, grids: list[Grid], header: int) -> Iterator[Finding]:
    grid = table.grid
    if sheets := [other.sheet for other in grids if other is not grid]:
        yield Finding.note(
            "unused_book_sheets", "These sheets of the book are not used.", detail=listed(sheets)
        )
    if header:
        yield Finding.note(
            "unused_book_lines",
            "The book's lines above its header are not used.",
            detail=f"the header is on line {grid.lines[header]}",
        )
    used = set(table.columns.values())
    if titles := [title for j, title in enumerate(grid.row(header)) if title and j not in used]:
        yield Finding.note(
            "unused_book_columns",
            "These columns of the book are not used.",
            detail=listed(titles, _MAX_COLUMNS_LISTED),
        )


def _role(title: str) -> str | None:
    # A lone "s" is the possessive, as in "Spouse's age".
    return _ROLES.get(" ".join(word for word in words(title) if word != "s"))


def _header_row(grid: Grid) -> int | None:
    """The first row in which at least two titles have different roles."""
    for i, row in enumerate(grid.rows(0, HEAD_ROWS)):
        if len(set(map(_role, row)) - {None}) > 1:
            return i
    return None


def _columns(grid: Grid, header: int) -> dict[str, int]:
    titles = grid.row(header)
    columns: dict[str, int] = {}
    for j, title in enumerate(titles):
        role = _role(title)
        if role is None:
            continue
        if role in columns:
            raise grid.error(
                header, f"both {titles[columns[role]]!r} and {title!r} could be the {role}. Rename one."
            )
        columns[role] = j
    required = (["sex"], ["age", "date_of_birth"], ["pension"])
    if missing := [" or ".join(roles) for roles in required if not columns.keys() & roles]:
        raise grid.error(header, f"the book has no column for {', nor for '.join(missing)}.")
    return columns
