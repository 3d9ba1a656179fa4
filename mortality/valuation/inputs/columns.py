"""The columns of a book or a curve: their names, their numbers, and the error on those of uncertain meaning.

A column's role is what it is used for, such as "pension" or "term". A grid is a table as rows of text cells.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.errors import TableError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.tables.numbers import matches, parse_numbers
from mortality.valuation.inputs.headings import Heading, described, parse_heading
from mortality.valuation.inputs.options import InputOptions, NeedsOption, Offer


@dataclass(frozen=True)
class Column:
    """`name` is what the user calls the column: its heading, or "column 3" if that is empty or repeated."""

    index: int
    name: str
    heading: Heading

    @property
    def units(self) -> Mapping[str, str]:
        return self.heading.units

    def with_units(self, units: Mapping[str, str]) -> "Column":
        """The column with these units too, where it states none of their kind."""
        return replace(self, heading=replace(self.heading, units={**units, **self.units}))


@dataclass(frozen=True)
class UnclearColumn:
    """Why a column stops the valuation, and the role that it probably has, if anything shows one."""

    column: Column
    reason: str
    role: str | None = None


def named_columns(titles: Sequence[str], additions: Mapping[int, str]) -> list[Column]:
    """`additions` are further parts of the headings, by column, from the rows beside the header."""
    columns: list[Column] = []
    for j, title in enumerate(titles):
        is_distinct = title and fold(title) not in (fold(each.name) for each in columns)
        heading = parse_heading(f"{additions.get(j, '')} {title}")
        columns.append(Column(j, title if is_distinct else f"column {j + 1}", heading))
    return columns


def chosen_columns(columns: Sequence[Column], options: InputOptions) -> dict[str, Column]:
    """The columns to which the user has given a role."""
    by_name = {fold(column.name): column for column in columns}
    chosen: dict[str, Column] = {}
    for role, name in options.columns.items():
        if fold(name) not in by_name:
            raise unknown(f"column for the {role}", name, [column.name for column in columns])
        if by_name[fold(name)] in chosen.values() or options.ignores(name):
            raise InputError(
                f"The column {name!r} is given two roles, or is both used and ignored. Choose one."
            )
        chosen[role] = by_name[fold(name)]
    return chosen


def require_fitting_units(
    grid: Grid, role: str, column: Column, fits: Callable[[str, Heading], bool]
) -> None:
    if not fits(role, column.heading):
        raise InputError(
            f"{grid.name}: the {role} cannot have the unit that is stated for {column.name!r} "
            f"({described(column.units)}), or two units contradict each other. Correct the heading."
        )


def unclear_columns_error(
    problems: Sequence[str],
    unclear: Sequence[UnclearColumn],
    meanings: Mapping[str, str],
    also_ignore: Collection[str] = (),
) -> NeedsOption:
    """One error for all the unclear columns. It offers their probable roles only if each has a different one."""
    roles = {each.role: each.column for each in unclear if each.role}
    offers = []
    if unclear and len(roles) + len(also_ignore) == len(unclear):
        conditions = [_condition(column, meanings[role]) for role, column in roles.items()]
        conditions += [f"{name!r} does not change the amounts" for name in also_ignore]
        options = {
            "columns": {role: column.name for role, column in roles.items()},
            "ignore": list(also_ignore),
        }
        offers.append(Offer(" and ".join(conditions), {name: each for name, each in options.items() if each}))
    reasons = [f"The column {each.column.name!r} {each.reason}." for each in unclear]
    otherwise = (
        f"A column is given its role with {option(columns=...)}, and one that does not bear on the value is "
        f"left out with {option(ignore=...)}. The roles are {', '.join(meanings)}."
    )
    return NeedsOption(" ".join([*problems, *reasons]), otherwise, offers)


def _condition(column: Column, meaning: str) -> str:
    unit = f" (unit: {described(column.units)})" if column.units else ""
    return f"{column.name!r}{unit} is {meaning}"


def percent_cells(grid: Grid, rows: Ints, column: Column) -> Bools:
    """Which cells show a percent sign. Their numbers are already fractions."""
    signed = pc.ends_with(grid.column(column.index, rows), "%").to_numpy(zero_copy_only=False)
    return np.asarray(signed | grid.shown_as_percent(column.index, rows))


def cell_numbers(grid: Grid, rows: Ints, cells: pa.Array, role: str, mark: str, *, is_share: bool) -> Floats:
    """The cells as numbers, with NaN for an empty one. An error quotes no cell, which may be personal data."""
    faults = {
        "#.*": "is a spreadsheet's error.",
        "=.*": "is a formula with no saved result. Open the workbook and save it.",
    }
    for pattern, fault in faults.items():
        if (wrong := matches(cells, pattern)).any():
            raise grid.error(rows[wrong.argmax()], f"the {role} {fault}")
    try:
        return parse_numbers(grid, rows, cells, role, mark, is_rate=is_share, signed=True)
    except TableError as error:
        problem = f"the {role} is not a number, with {mark!r} as the decimal mark. Correct it."
        raise TableError(grid.name, problem, error.line) from None


def unit_note(source: str, name: str, conversion: str) -> Finding:
    return Finding.note(
        "applied_unit",
        "Numbers are converted from the unit that the file states or shows.",
        source=source,
        detail=f"{name}: {conversion}",
    )
