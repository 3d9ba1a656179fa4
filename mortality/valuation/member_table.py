"""A list of members as columns with known roles. It is personal data: an error gives a line, and never a row."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.lists import listed
from mortality.reading.formats.grid import HEAD_ROWS, SHEET, Grid
from mortality.reading.labels import words
from mortality.reading.memory import frame_grid
from mortality.reading.plain import plain_grids
from mortality.reading.tables.numbers import decimal_mark, matches, parse_numbers

_BORN = "date of birth, birth date, birthdate, dob, born, birthday"
_NAMES = {
    "population": "population, country, portfolio",
    "sex": "sex, gender",
    "age": "age",
    "date_of_birth": _BORN,
    "pension": "pension, yearly pension, annual pension, amount, yearly amount, annual amount, annuity",
    "start_age": "start age, starting age, retirement age, pension age",
    "escalation": "escalation, indexation, escalation rate",
    "spouse_sex": "spouse sex, spouse gender",
    "spouse_age": "spouse age",
    "spouse_date_of_birth": ", ".join(f"spouse {name}" for name in _BORN.split(", ")),
    "spouse_share": "spouse share, spouse fraction, survivor share, reversion",
    "spouse_pension": "spouse pension, spouse amount",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split(", ")}
_NUMBERS = ("age", "pension", "start_age", "escalation", "spouse_age", "spouse_share", "spouse_pension")
_SHARES = ("escalation", "spouse_share")
_MOST_LINES = 5


@dataclass
class MemberTable:
    """`rows` are the members' in the grid, and `columns` each role's."""

    grid: Grid
    rows: Ints
    columns: dict[str, int]
    decimal: str = "."
    notes: list[str] = field(default_factory=list)

    def cells(self, role: str) -> pa.Array:
        if role not in self.columns:
            return pa.repeat(pa.scalar("", pa.large_string()), self.rows.size)
        return self.grid.column(self.columns[role], self.rows)

    def numbers(self, role: str) -> Floats:
        """NaN where the cell is empty."""
        cells, share = self.cells(role), role in _SHARES
        self.refuse(matches(cells, "#.*"), f"the {role} is a spreadsheet's error")
        return parse_numbers(self.grid, self.rows, cells, role, self.decimal, is_rate=share, signed=True)

    def labels(self, role: str, meaning: Callable[[str], object]) -> np.ndarray:
        """Each distinct text is read once."""
        encoded = self.cells(role).dictionary_encode()
        return np.array([meaning(text) for text in encoded.dictionary.to_pylist()])[
            encoded.indices.to_numpy()
        ]

    def refuse(self, wrong: Bools, cause: str) -> None:
        if wrong.any():
            first, *others = map(str, self.grid.lines[self.rows[wrong]].tolist())
            more = f" The same goes for line {listed(others, _MOST_LINES)}." if others else ""
            raise InputError(f"{self.grid.name}, line {first}: {cause}.{more}")


def member_table(book: object, sheet: str | None, decimal: str | None, encoding: str | None) -> MemberTable:
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is . or , and not {decimal!r}.")
    grid, top, notes = _found(book, sheet, encoding)
    titles, rows = grid.row(top), np.arange(top + 1, len(grid))
    table = MemberTable(grid, rows, _columns(grid, top), notes=notes)
    if not rows.size:
        raise InputError(f"{grid.name} has no members.")
    if unused := [title for j, title in enumerate(titles) if title and j not in table.columns.values()]:
        notes.append(f"These columns of the book are not used: {listed(unused, 20)}.")
    if grid.form != SHEET:
        table.refuse(grid.lengths[rows] <= max(table.columns.values()), "it has fewer cells than the header")
    for j in range(len(titles), int(grid.lengths[rows].max())):
        extra = pc.not_equal(grid.column(j, rows), "").to_numpy(zero_copy_only=False)
        table.refuse(extra, "it has more cells than the header, perhaps from a comma in a number or a name")
    numbers = [table.cells(role) for role in _NUMBERS if role in table.columns]
    table.decimal = decimal or decimal_mark(grid, rows, numbers, [])
    return table


def _found(book: object, sheet: str | None, encoding: str | None) -> tuple[Grid, int, list[str]]:
    """The members' grid, the row of its header, and notes."""
    if not isinstance(book, pd.DataFrame | str | Path):
        raise InputError(
            f"A book is a DataFrame, or the path of a CSV, xlsx or Parquet file; got {type(book).__name__}."
        )
    grids = [frame_grid("DataFrame", book)] if isinstance(book, pd.DataFrame) else plain_grids(book, encoding)
    if sheet is not None and sheet not in (sheets := [grid.sheet for grid in grids if grid.sheet]):
        raise unknown("sheet", sheet, sheets)
    found = [
        (grid, top) for grid in grids if sheet in (None, grid.sheet) and (top := _header(grid)) is not None
    ]
    if not found:
        raise InputError(
            f"{grids[0].name} has no header of a book. It needs population, sex, age or date_of_birth, and pension."
        )
    if len(found) > 1:
        raise InputError(
            f"The sheets {listed([grid.sheet for grid, _ in found])} all hold members. Choose one, with --sheet."
        )
    grid, top = found[0]
    others = [each.sheet for each in grids if each is not grid]
    notes = [f"These sheets of the book are not used: {listed(others)}."] * bool(others)
    return (
        grid,
        top,
        notes + [f"The book's lines above its header, on line {grid.lines[top]}, are not used."] * bool(top),
    )


def _role(title: str) -> str | None:
    return _ROLES.get(" ".join(word for word in words(title) if word != "s"))


def _header(grid: Grid) -> int | None:
    return next(
        (i for i, row in enumerate(grid.rows(0, HEAD_ROWS)) if len({*map(_role, row)} - {None}) > 1), None
    )


def _columns(grid: Grid, top: int) -> dict[str, int]:
    titles, columns = grid.row(top), dict[str, int]()
    for j, title in enumerate(titles):
        if (role := _role(title)) and columns.setdefault(role, j) != j:
            raise grid.error(
                top, f"both {titles[columns[role]]!r} and {title!r} could be the {role}. Rename one."
            )
    needs = (["sex"], ["age", "date_of_birth"], ["pension"])
    if missing := [" or ".join(roles) for roles in needs if not columns.keys() & roles]:
        raise grid.error(top, f"the book has no column for {', nor for '.join(missing)}.")
    return columns
