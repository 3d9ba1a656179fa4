"""Which rows of a book are to be valued, and whether a member is listed twice.

A column is referred to by its role, such as "status" or "date_of_death".
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mortality.arrays import Bools
from mortality.errors import InputError, unknown
from mortality.messages.finding import Finding
from mortality.reading.labels import fold
from mortality.reading.tables.numbers import matches
from mortality.valuation.inputs.columns import Column
from mortality.valuation.inputs.dates import years_until
from mortality.valuation.inputs.labels import STATUSES, parse_status
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.options import SKIP

_UNKNOWN = "unknown"
_MAX_YEARS_APART = 1 / 12
# Some systems write a day in 1899 or 1900 for a date that is empty.
_MAX_YEARS_SINCE_DEATH = 100
_NOTHING = r"(?i)|-|n/?a|0+(?:[.,]0*)? ?%?"


def leave_out_skipped(table: MemberTable) -> None:
    """Apply the labels that mean "skip". A label that no row has is an error."""
    for role, meanings in table.options.labels.items():
        if role not in table.columns:
            raise InputError(
                f"Labels are given for the {role}, but {table.grid.name} has no column with that role."
            )
        roles = (role, "spouse_sex") if role == "sex" else (role,)
        present = {fold(text) for each in roles for text in pc.unique(table.cells(each)).to_pylist()}
        if absent := [text for text in meanings if fold(text) not in present]:
            raise InputError(f"The label {absent[0]!r} is not in the column {table.columns[role].name!r}.")
    for role in table.options.labels:
        table.leave_out(table.labels(role, lambda text: text == SKIP), f"whose {role} is labelled {SKIP}")


def statuses(table: MemberTable) -> np.ndarray:
    """Each member's status, which is one of `STATUSES` or empty."""
    for meaning in table.options.labels.get("status", {}).values():
        if meaning != SKIP and not parse_status(meaning):
            raise unknown("status", meaning, [*STATUSES, SKIP])
    found = table.labels("status", lambda text: (parse_status(text) or _UNKNOWN) if text else "")
    table.refuse_labels(found == _UNKNOWN, "status", "the status is not known", STATUSES)
    return found


def leave_out_deceased(table: MemberTable, today: date) -> None:
    """Leave out those who had died by the valuation date. One who died later was alive on it."""
    status = statuses(table)
    until_death = years_until(table, "date_of_death", today)
    table.refuse(
        until_death < -_MAX_YEARS_SINCE_DEATH, "the date_of_death is a century ago. Empty it if it means none"
    )
    deceased = np.where(np.isnan(until_death), status == "deceased", until_death <= 0)
    no_spouse = np.logical_and(
        *(matches(table.cells(role), _NOTHING) for role in ("spouse_share", "spouse_pension"))
    )
    table.refuse(
        deceased & ~no_spouse,
        "the member has died, and has a spouse's pension, which may now be in payment",
        "Give a surviving spouse a row of their own, and empty the spouse's cells in this one.",
    )
    if (later := until_death > 0).any():
        text = "Members who died after the valuation date are valued as alive on it."
        table.findings.append(Finding.note("later_deaths", text, detail=f"line {table.lines(later)}"))
    table.leave_out(deceased, "deceased")


def warn_of_other_date(table: MemberTable, today: date) -> None:
    if (other := abs(years_until(table, "as_at", today)) > _MAX_YEARS_APART).any():
        text = "The book is as at another date than the valuation, and its ages and amounts are not adjusted."
        table.findings.append(Finding.warning("other_book_date", text, detail=f"line {table.lines(other)}"))


def warn_of_repeats(table: MemberTable) -> None:
    """Warn of rows that share their identifiers; or, without those, the name and all that is valued."""
    keys = [[column] for column in table.identifiers]
    if not keys and table.names:
        keys = [[*table.names, *table.columns.values()]]
    for columns in keys:
        if (repeated := _repeated(table, columns)).any():
            table.findings.append(
                Finding.warning(
                    "repeated_members",
                    "Some members are listed more than once, and every row is valued. "
                    "Remove the repeats, unless they are separate pensions.",
                    detail=f"{columns[0].name} is repeated on line {table.lines(repeated)}",
                )
            )


def _repeated(table: MemberTable, columns: Sequence[Column]) -> Bools:
    cells = [pc.utf8_lower(table.grid.column(column.index, table.rows)) for column in columns]
    codes = pd.DataFrame({j: each.dictionary_encode().indices.to_numpy() for j, each in enumerate(cells)})
    return np.asarray(codes.duplicated(keep=False) & ~matches(cells[0], _NOTHING))
