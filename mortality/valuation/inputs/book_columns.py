"""Which column of a book has which role. A column that may decide the value is used, or stops the valuation."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from mortality.arrays import Ints
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.valuation.inputs import book_roles
from mortality.valuation.inputs.book_roles import AMOUNTS, MEANINGS, REQUIRED, resembled_role, stated_role
from mortality.valuation.inputs.book_titles import title_units
from mortality.valuation.inputs.columns import (
    Column,
    Doubt,
    chosen_columns,
    doubts_error,
    require_fitting_units,
)
from mortality.valuation.inputs.controls import Controls
from mortality.valuation.inputs.headings import parse_heading
from mortality.valuation.inputs.labels import parse_frequency
from mortality.valuation.inputs.unused_columns import is_identifier, is_name, reason_to_stop

_MAX_COLUMNS_LISTED = 20


@dataclass(frozen=True)
class BookColumns:
    """`identifiers` and `names` are not valued, but show a member who is listed twice."""

    by_role: dict[str, Column]
    identifiers: list[Column]
    names: list[Column]
    findings: list[Finding]


def header_row(grid: Grid, controls: Controls, resembling: bool = True) -> int | None:
    """The first row in which at least two headings are known, or failing that, resemble known ones."""
    named = {fold(name) for name in controls.columns.values()}
    fallback = None
    for i, row in enumerate(grid.head):
        given = named & set(map(fold, row))
        headings = [parse_heading(title) for title in row if fold(title) not in given]
        stated = set(map(stated_role, headings)) - {None}
        if len(given) + len(stated) > 1:
            return i
        resembled = {found[0] for found in map(resembled_role, headings) if found}
        if resembling and fallback is None and len(given) + len(resembled) > 1:
            fallback = i
    return fallback


def book_columns(
    grid: Grid, header: int, columns: Sequence[Column], rows: Ints, controls: Controls
) -> BookColumns:
    by_role = chosen_columns(columns, controls)
    others = []
    for column in columns:
        if column in by_role.values() or controls.ignores(column.name):
            continue
        role = stated_role(column.heading)
        if role is None or role in controls.columns:
            others.append(column)
        elif role in by_role:
            problem = f"both {by_role[role].name!r} and {column.name!r} could be the {role}."
            raise doubts_error([str(grid.error(header, problem))], [], MEANINGS)
        else:
            by_role[role] = column
    own_units = by_role["pension"].units if "pension" in by_role else {}
    units, findings = title_units(grid, header, own_units, confirmed="pension" in controls.columns)
    for role in by_role.keys() & AMOUNTS:
        by_role[role] = by_role[role].with_units(units)
    identifiers = (
        [by_role["id"]] if "id" in by_role else [each for each in others if is_identifier(each.heading)]
    )
    names = [column for column in others if is_name(column.heading)]
    unused = [column for column in others if not (is_identifier(column.heading) or column in names)]
    _require_no_doubt(grid, header, rows, by_role, unused, controls)
    for role, column in by_role.items():
        require_fitting_units(grid, role, column, book_roles.fits)
    if titles := [column.name for column in unused if grid.row(header)[column.index]]:
        text = "These columns of the book are not used."
        findings.append(Finding.note("unused_book_columns", text, detail=listed(titles, _MAX_COLUMNS_LISTED)))
    return BookColumns(by_role, identifiers, names, findings)


def _require_no_doubt(
    grid: Grid,
    header: int,
    rows: Ints,
    by_role: dict[str, Column],
    unused: Sequence[Column],
    controls: Controls,
) -> None:
    doubts = [doubt for column in unused if (doubt := _doubt(grid, rows, column, by_role))]
    to_ignore = []
    if "frequency" in by_role and "frequency" not in controls.columns:
        column = by_role["frequency"]
        labels = pc.unique(grid.column(column.index, rows)).to_pylist()
        if any(label and parse_frequency(label) != 1 for label in labels):
            if "pension" in by_role and "period" in by_role["pension"].units:
                reason = "says when pensions are paid, but the valuation has one frequency for all members"
                doubts.append(Doubt(column, reason))
                to_ignore.append(column.name)
            else:
                doubts.append(
                    Doubt(column, "leaves open whether an amount is yearly or one payment", "frequency")
                )
    missing = [" or ".join(roles) for roles in REQUIRED if not by_role.keys() & roles]
    if missing:
        problem = f"the book has no column for {', nor for '.join(missing)}."
    elif doubts:
        problem = "the value may depend on a column whose meaning is not certain."
    else:
        return
    raise doubts_error([str(grid.error(header, problem))], doubts, MEANINGS, to_ignore)


def _doubt(grid: Grid, rows: Ints, column: Column, by_role: dict[str, Column]) -> Doubt | None:
    reason = reason_to_stop(column.heading, grid.column(column.index, rows))
    role, leftover = resembled_role(column.heading) or (None, [])
    is_needed = any(role in roles and not by_role.keys() & roles for roles in REQUIRED)
    if role is None or role in by_role or not (reason or is_needed):
        return Doubt(column, f"is not used, but {reason}") if reason else None
    if not leftover:
        return Doubt(column, f"has a unit that the {role} cannot have, or two that contradict each other")
    reason = f"could be the {role}, but its heading also says {' '.join(leftover)!r}"
    return Doubt(column, reason, role if book_roles.may_keep_its_meaning(leftover) else None)
