"""The times in the records, on one clock. Each column holds dates, decimal years or ages.

A column is referred to by its role, such as "entry".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading import limits
from mortality.reading.errors import TableError
from mortality.reading.tables.numbers import decimal_mark, matches
from mortality.records.clocks import Clock, Days, DecimalYears
from mortality.records.roles import TIMES
from mortality.records.table import mostly
from mortality.valuation.inputs.columns import cell_numbers
from mortality.valuation.inputs.dates import day_numbers
from mortality.valuation.inputs.member_table import MemberTable

DATES, YEARS, AGES = "dates", "decimal years", "ages"
# A number under 2200. Larger ones are dates: a spreadsheet's counts of days, or as in 19580327.
_YEAR_OR_AGE = r"[-+]?(?:\d{0,3}|1\d{3}|2[01]\d\d)(?:[.,]\d*)?(?:[eE][-+]?\d+)?"
_OVER_TWELVE = r"(?:1[3-9]|2\d|3[01])"
# The dates that can only be read in one order.
_ONLY_IN_ORDER = {
    "dmy": rf"{_OVER_TWELVE}[-/.](?:0?\d|1[0-2])[-/.]\d{{4}}.*",
    "mdy": rf"(?:0?\d|1[0-2])[-/.]{_OVER_TWELVE}[-/.]\d{{4}}.*",
}
_YEAR_FIRST = r"\d{4}-\d\d-\d\d.*"
_SWAPPABLE = r"\d{4}-\d\d-(?:0\d|1[0-2]).*"
_MIN_CONVERTED_DATES = 5
_FIRST = {"dmy": "day", "mdy": "month"}
# Entries or exits on this many different whole years or ages, and on no other, have probably been rounded.
_MIN_ROUNDED_VALUES = 3


@dataclass(frozen=True)
class Times:
    """Each row's times in the clock's ticks, and what each column holds, by role. An empty cell is NaN."""

    clock: Clock
    ticks: dict[str, Floats]
    kinds: dict[str, str]


def read_times(table: MemberTable) -> Times:
    roles = [role for role in TIMES if role in table.columns]
    numeric = [role for role in roles if mostly(table, table.columns[role], _YEAR_OR_AGE)]
    values = _dates(table, [role for role in roles if role not in numeric])
    kinds = dict.fromkeys(values, DATES)
    mark = _decimal_mark(table, numeric) if numeric else "."
    for role in numeric:
        values[role] = cell_numbers(table.grid, table.rows, table.cells(role), role, mark, is_share=False)
        kinds[role] = _kind_of_numbers(table, role, values[role])
        _warn_of_whole_numbers(table, role, values[role])
    _require_calendar_time(table, kinds)
    if not numeric:
        return Times(Days(), values, kinds)
    clock = DecimalYears()
    ticks = {role: (clock.from_days if kinds[role] == DATES else clock.ticks)(values[role]) for role in roles}
    if "entry_age" in ticks:
        ticks["date_of_birth"] = ticks["entry"] - ticks.pop("entry_age")
    for role in ticks:
        if kinds.get(role) == AGES:
            ticks[role] += ticks["date_of_birth"]
    return Times(clock, ticks, kinds)


def _dates(table: MemberTable, roles: Sequence[str]) -> dict[str, Floats]:
    """All columns have the same order of day and month, unless their headings state one."""
    unstated = [role for role in roles if "date order" not in table.columns[role].units]
    order = table.options.dates or _only_order(table, unstated)
    ordered = replace(table, options=replace(table.options, dates=order))
    days = {role: day_numbers(ordered if role in unstated else table, role) for role in roles}
    first = Days().new_year(limits.FIRST_YEAR)
    for role, each in days.items():
        table.refuse(each < first, f"the {role} is before the year {limits.FIRST_YEAR}")
    return days


def _only_order(table: MemberTable, roles: Sequence[str]) -> str | None:
    """The order of day and month that the dates show, if any do."""
    shown: dict[str, list[str]] = {order: [] for order in _ONLY_IN_ORDER}
    for role in roles:
        distinct = pc.unique(table.cells(role))
        for order, pattern in _ONLY_IN_ORDER.items():
            if matches(distinct, pattern).any():
                shown[order].append(role)
                _refuse_half_converted(table, role, distinct)
    orders = [order for order in shown if shown[order]]
    if len(orders) > 1:
        rows = {
            order: np.any(
                [matches(table.cells(role), _ONLY_IN_ORDER[order]) for role in shown[order]], axis=0
            )
            for order in orders
        }
        rare, common = sorted(orders, key=lambda order: rows[order].sum())
        cause = f"the {shown[rare][0]} has its {_FIRST[rare]} first, and other dates have their {_FIRST[common]} first"
        table.refuse(matches(table.cells(shown[rare][0]), _ONLY_IN_ORDER[rare]), cause)
    if not orders:
        return None
    text = "Dates that could be read two ways are read in the only order that fits all the records' dates."
    table.findings.append(
        Finding.note("assumed_date_order", text, detail=f"the {_FIRST[orders[0]]} is first")
    )
    return orders[0]


def _refuse_half_converted(table: MemberTable, role: str, distinct: pa.Array) -> None:
    """A spreadsheet with the other order converts the dates that it can, wrongly, and leaves the others as text."""
    converted = matches(distinct, _YEAR_FIRST)
    if converted.sum() >= _MIN_CONVERTED_DATES and matches(distinct, _SWAPPABLE)[converted].all():
        table.refuse(
            matches(table.cells(role), _YEAR_FIRST),
            f"the {role} has probably had its day and month swapped by a spreadsheet, which converted only the dates "
            "up to the 12th of a month. Import the column again, as text",
        )


def _decimal_mark(table: MemberTable, roles: Sequence[str]) -> str:
    try:
        # The reader's findings and errors quote a cell, which here is personal data.
        return table.options.decimal or decimal_mark(table.grid, table.rows, [*map(table.cells, roles)], [])
    except TableError as error:
        raise InputError(
            f"{error.place}: a year or an age has a mark before three digits, which could be the decimal mark or "
            f"separate thousands. Give {option(decimal='.')} or {option(decimal=',')}."
        ) from None


def _kind_of_numbers(table: MemberTable, role: str, values: Floats) -> str:
    if np.nanmedian(values) < limits.FIRST_YEAR:
        is_impossible = (values < 0) | (values > limits.LAST_AGE)
        table.refuse(is_impossible, f"the {role} is not a possible age in years, nor a date")
        return AGES
    table.refuse(
        (values < limits.FIRST_YEAR) | (values > limits.LAST_YEAR),
        f"the {role} is not a decimal year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}, as the others are",
    )
    return YEARS


def _warn_of_whole_numbers(table: MemberTable, role: str, values: Floats) -> None:
    known = values[np.isfinite(values)]
    if (known % 1 == 0).all() and np.unique(known).size >= _MIN_ROUNDED_VALUES:
        text = (
            "Whole years or ages are read as exact: 1950 is 1 January 1950, and 65 is the 65th birthday. If they "
            "were rounded down, add 0.5 to them, since half a year of age moves an adult's death rate by about 5%."
        )
        table.findings.append(Finding.warning("whole_years", text, detail=table.columns[role].name))


def _require_calendar_time(table: MemberTable, kinds: dict[str, str]) -> None:
    """Ages place nobody in a calendar year, so the birth or the entry must be a date or a decimal year."""
    if "entry_age" in kinds:
        if "date_of_birth" in kinds:
            raise InputError(
                "The role entry_age is for records without a date_of_birth. Name only one of them."
            )
        if kinds["entry_age"] != AGES:
            raise InputError(f"{table.grid.name}: {table.columns['entry_age'].name!r} does not hold ages.")
    anchor = "entry" if "entry_age" in kinds else "date_of_birth"
    if kinds[anchor] == AGES:
        raise InputError(
            f"{table.grid.name}: {table.columns[anchor].name!r} holds ages or two-digit years, which give no "
            f"calendar year. The {anchor} must be a date, or a decimal year such as 1958.23."
        )
