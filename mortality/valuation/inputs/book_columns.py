"""Which column of a book has which role, such as "age" or "pension".

A column that may affect the value is either used, or stops the valuation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from mortality.arrays import Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.valuation.inputs import book_roles
from mortality.valuation.inputs.book_roles import AMOUNTS, MEANINGS, REQUIRED, resembled_role, stated_role
from mortality.valuation.inputs.book_titles import title_units
from mortality.valuation.inputs.columns import (
    Column,
    UnclearColumn,
    chosen_columns,
    require_fitting_units,
    unclear_columns_error,
)
from mortality.valuation.inputs.headings import parse_heading
from mortality.valuation.inputs.labels import parse_frequency
from mortality.valuation.inputs.options import InputOptions
from mortality.valuation.inputs.unused_columns import is_identifier, is_name, reason_to_stop

_MAX_COLUMNS_LISTED = 20


@dataclass(frozen=True)
class BookColumns:
    """`identifiers` and `names` are not valued, but show a member who is listed twice. Subtotals are by `groups`."""

    by_role: dict[str, Column]
    identifiers: list[Column]
    names: list[Column]
    findings: list[Finding]
    groups: list[Column]


def header_row(grid: Grid, options: InputOptions, resembling: bool = True) -> int | None:
    """The first row in which at least two headings are known, or failing that, resemble known ones."""
    named = {fold(name) for name in options.columns.values()}
    fallback = None
    for i, row in enumerate(grid.head):
        given = named & set(map(fold, row))
        headings = [parse_heading(title) for title in row if fold(title) not in given]
        stated = set(map(stated_role, headings)) - {None}
        if len(given) + len(stated) > 1:
            return i
        resembled = {role for role, _ in filter(None, map(resembled_role, headings))}
        if resembling and fallback is None and len(given) + len(resembled) > 1:
            fallback = i
    return fallback


def book_columns(
    grid: Grid, header: int, columns: Sequence[Column], rows: Ints, options: InputOptions
) -> BookColumns:
    by_role = chosen_columns(columns, options)
    others = []
    for column in columns:
        if column in by_role.values() or options.ignores(column.name):
            continue
        role = stated_role(column.heading)
        if role is None or role in options.columns:
            others.append(column)
        elif role in by_role:
            problem = f"both {by_role[role].name!r} and {column.name!r} could be the {role}."
            raise unclear_columns_error([str(grid.error(header, problem))], [], MEANINGS)
        else:
            by_role[role] = column
    pension_units = by_role["pension"].units if "pension" in by_role else {}
    units, findings = title_units(grid, header, pension_units, confirmed="pension" in options.columns)
    for role in by_role.keys() & AMOUNTS:
        by_role[role] = by_role[role].with_units(units)
    identifiers = (
        [by_role["id"]] if "id" in by_role else [each for each in others if is_identifier(each.heading)]
    )
    names = [column for column in others if is_name(column.heading)]
    unused = [column for column in others if not (is_identifier(column.heading) or column in names)]
    groups = [_group_column(name, columns, by_role) for name in options.by]
    unused = [column for column in unused if column not in groups or _may_decide(grid, rows, column)]
    _require_clear_columns(grid, header, rows, by_role, unused, options)
    for role, column in by_role.items():
        require_fitting_units(grid, role, column, book_roles.fits)
    if titles := [
        column.name for column in unused if grid.row(header)[column.index] and column not in groups
    ]:
        text = "These columns of the book are not used."
        findings.append(Finding.note("unused_book_columns", text, detail=listed(titles, _MAX_COLUMNS_LISTED)))
    return BookColumns(by_role, identifiers, names, findings, groups)


def _group_column(name: str, columns: Sequence[Column], by_role: dict[str, Column]) -> Column:
    """The column with this heading, or else with this role."""
    column = next((each for each in columns if fold(each.name) == fold(name)), by_role.get(name))
    if column is None:
        raise unknown(f"column (given with {option(by=...)})", name, [each.name for each in columns])
    is_personal = column in (by_role.get(role) for role in ("id", "date_of_birth", "spouse_date_of_birth"))
    if is_personal or is_identifier(column.heading) or is_name(column.heading):
        raise InputError(
            f"The column {column.name!r} identifies members, and subtotals are shown on the page and printed. "
            f"For each member's value, give {option(per_member=True)}."
        )
    return column


def _may_decide(grid: Grid, rows: Ints, column: Column) -> bool:
    """Whether a column for subtotals could also affect the value. Codes, bands and dates alone do not suggest it."""
    return reason_to_stop(column.heading, grid.column(column.index, rows), is_grouping=True) is not None


def _require_clear_columns(
    grid: Grid,
    header: int,
    rows: Ints,
    by_role: dict[str, Column],
    unused: Sequence[Column],
    options: InputOptions,
) -> None:
    unclear = [found for column in unused if (found := _as_unclear(grid, rows, column, by_role))]
    to_ignore = []
    if "frequency" in by_role and "frequency" not in options.columns:
        column = by_role["frequency"]
        labels = pc.unique(grid.column(column.index, rows)).to_pylist()
        if any(label and parse_frequency(label) != 1 for label in labels):
            if "pension" in by_role and "period" in by_role["pension"].units:
                reason = "says when pensions are paid, but the valuation has one frequency for all members"
                unclear.append(UnclearColumn(column, reason))
                to_ignore.append(column.name)
            else:
                unclear.append(
                    UnclearColumn(
                        column, "leaves open whether an amount is yearly or one payment", "frequency"
                    )
                )
    missing = [" or ".join(roles) for roles in REQUIRED if not by_role.keys() & roles]
    if missing:
        problem = f"the book has no column for {', nor for '.join(missing)}."
    elif unclear:
        problem = "the value may depend on a column whose meaning is not certain."
    else:
        return
    raise unclear_columns_error([str(grid.error(header, problem))], unclear, MEANINGS, to_ignore)


def _as_unclear(grid: Grid, rows: Ints, column: Column, by_role: dict[str, Column]) -> UnclearColumn | None:
    reason = reason_to_stop(column.heading, grid.column(column.index, rows))
    role, leftover = resembled_role(column.heading) or (None, [])
    is_needed = any(role in roles and not by_role.keys() & roles for roles in REQUIRED)
    if role is None or role in by_role or not (reason or is_needed):
        return UnclearColumn(column, f"is not used, but {reason}") if reason else None
    if not leftover:
        return UnclearColumn(
            column, f"has a unit that the {role} cannot have, or two that contradict each other"
        )
    reason = f"could be the {role}, but its heading also says {' '.join(leftover)!r}"
    return UnclearColumn(column, reason, role if book_roles.may_keep_its_meaning(leftover) else None)
