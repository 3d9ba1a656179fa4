"""The ages, shares and yearly amounts of a book, with the units of their headings and cells applied.

A column is referred to by its role, such as "age" or "pension". `book_roles.MEANINGS` defines them.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.errors import TableError
from mortality.reading.tables.numbers import decimal_mark, matches
from mortality.valuation.inputs.book_roles import AGES, AMOUNTS, LABELLED_ROLES, SHARES
from mortality.valuation.inputs.columns import cell_numbers, percent_cells, unit_note
from mortality.valuation.inputs.headings import AGE_DEFINITIONS, CURRENCY, FRACTIONS, PERIODS, SCALES
from mortality.valuation.inputs.labels import FREQUENCIES, parse_frequency
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.options import NeedsOption, Offer

MAX_SHARES = {"escalation": 0.2, "revaluation": 0.2, "spouse_share": 1.0}
# Under a heading in percent, a column that stays within these holds fractions: no spouse gets 0.5%.
_MAX_FRACTIONS = {"escalation": 0.099, "revaluation": 0.099, "spouse_share": 1.0}
# The engine that searches whole columns has no lookaround.
_SIGN = CURRENCY.replace("(?<![a-z])", "").replace("(?![a-z])", "")
_SPACE = "[ \u00a0\u202f]*"
_SIGNED = rf"(?i)^(?:{_SIGN})\.?{_SPACE}|{_SPACE}(?:{_SIGN})\.?$"
_CURRENCY_CODES = (
    dict.fromkeys(["£", "pound", "pounds", "sterling"], "gbp")
    | dict.fromkeys(["€", "euro", "euros"], "eur")
    | {"¥": "jpy", "us$": "usd"}
)
# Several currencies share each of these signs, so they contradict no other heading.
_SHARED_SIGNS = ("$", "dollar", "dollars", "kr")
# Yearly pensions that differ by more than this between frequencies, and by less as given, were yearly already.
_MAX_RATIO_OF_MEDIANS = 3
# Spouses' pensions look like shares if all are at most this number, and under this share of the member's pension.
_MAX_PERCENT = 100
_MIN_SPOUSE_SHARE = 0.05


def detected_decimal_mark(table: MemberTable) -> str:
    columns = [_bare_cells(table, role) for role in (*AGES, *AMOUNTS, *SHARES) if role in table.columns]
    try:
        # The reader's findings and errors are replaced, because they quote a cell, which here is personal data.
        return decimal_mark(table.grid, table.rows, columns, [])
    except TableError as error:
        raise NeedsOption(
            f"{error.place}: a mark before three digits could be the decimal mark, or separate thousands.",
            f"The decimal mark is set with {option(decimal=...)}.",
            [Offer(f"the decimal mark is {mark!r}", {"decimal": mark}) for mark in ".,"],
        ) from None


def ages(table: MemberTable, role: str) -> Floats:
    """Exact ages in years, with NaN for an empty cell."""
    values = _numbers(table, role)
    if role not in table.columns:
        return values
    units = table.columns[role].units
    if (period := units.get("period", "year")) != "year":
        values = values / PERIODS[period]
        _note(table, role, f"{PERIODS[period]} to a year")
    if shift := AGE_DEFINITIONS.get(units.get("age definition", "")):
        values = values + shift
        _note(table, role, f"{shift:+} years, from the age at the {units['age definition']}")
    return values


def shares(table: MemberTable, role: str) -> Floats:
    """Fractions, such as 0.02 for 2%, with NaN for an empty cell."""
    if role not in table.columns:
        return _numbers(table, role)
    cells = table.cells(role)
    is_labelled = np.zeros(table.rows.size, bool)
    if role in table.options.labels:
        texts = table.labels(role, str)
        is_labelled = texts != table.parsed(role, str)
        cells = pa.array(texts.tolist(), pa.large_string())
    if role in LABELLED_ROLES:
        is_text = matches(cells, r"\pL.*") & ~matches(
            cells, "(?i)n/?a|n\\.a\\.|nan|null|none|missing|not a\\w+"
        )
        table.refuse_labels(is_text, role, f"the {role} is not a number", ["rates, such as 2.5%"])
    values = cell_numbers(table.grid, table.rows, cells, role, table.decimal, is_share=True)
    column = table.columns[role]
    lacks_unit = ~_percent(table, role) & ~is_labelled & (np.nan_to_num(values) != 0)
    fraction = column.units.get("fraction")
    if not lacks_unit.any():
        return values
    if fraction == "percent" and (abs(values[lacks_unit]) <= _MAX_FRACTIONS[role]).all():
        text = "A heading says percent, but the numbers are too small for that, and are read as fractions."
        table.findings.append(Finding.warning("unit_not_applied", text, detail=column.name))
        return values
    if not fraction and role in table.options.columns and (abs(values[lacks_unit]) > MAX_SHARES[role]).all():
        fraction = "percent"  # the user has confirmed the role, and no number can be a fraction
    if not fraction:
        return values
    _note(table, role, fraction)
    return np.where(lacks_unit, values * FRACTIONS[fraction], values)


def pensions(table: MemberTable) -> tuple[Floats, Floats]:
    """The yearly pensions of the members and of their spouses, with NaN for an empty cell."""
    _require_one_currency(table)
    stated = _numbers(table, "pension")
    table.refuse(_percent(table, "pension"), "the pension is formatted as a percentage")
    _compare_with_totals(table, stated)
    per_year = _payments_per_year(table, stated)
    pension = stated * _unit_factor(table, "pension") * per_year
    spouse = _numbers(table, "spouse_pension", is_share=True)
    is_share = _percent(table, "spouse_pension") & np.isfinite(spouse)
    table.refuse(is_share & (spouse > 1), "the spouse_pension is a percentage over 100")
    if is_share.any():
        _note(table, "spouse_pension", "a percentage is a share of the member's pension")
    amount = np.where(is_share, np.nan, spouse) * _unit_factor(table, "spouse_pension")
    if "spouse_pension" in table.columns and "period" not in table.columns["spouse_pension"].units:
        amount = amount * per_year
    _require_spouse_amounts(table, np.where(is_share, np.nan, spouse), amount, pension)
    return pension, np.where(is_share, spouse * pension, amount)


def _bare_cells(table: MemberTable, role: str) -> pa.Array:
    """The column's cells, without the currency signs of amounts."""
    cells = table.cells(role)
    return pc.replace_substring_regex(cells, _SIGNED, "") if role in AMOUNTS else cells


def _numbers(table: MemberTable, role: str, is_share: bool = False) -> Floats:
    if role not in table.columns:
        return np.full(table.rows.size, np.nan)
    return cell_numbers(
        table.grid, table.rows, _bare_cells(table, role), role, table.decimal, is_share=is_share
    )


def _percent(table: MemberTable, role: str) -> Bools:
    if role not in table.columns:
        return np.zeros(table.rows.size, bool)
    return percent_cells(table.grid, table.rows, table.columns[role])


def _note(table: MemberTable, role: str, conversion: str) -> None:
    table.findings.append(unit_note("", table.columns[role].name, conversion))


def _unit_factor(table: MemberTable, role: str) -> float:
    units = table.columns[role].units if role in table.columns else {}
    scale = SCALES.get(units.get("scale", ""), 1.0)
    per_year = PERIODS[units.get("period", "year")]
    if scale != 1:
        _note(table, role, units["scale"])
    if per_year != 1:
        _note(table, role, f"{per_year} payments a year")
    return scale * per_year


def _require_one_currency(table: MemberTable) -> None:
    first = None
    in_headings = set()
    for role in AMOUNTS:
        stated = re.search(CURRENCY, table.columns[role].name.lower()) if role in table.columns else None
        if stated and stated[0] not in _SHARED_SIGNS:
            in_headings.add(_CURRENCY_CODES.get(stated[0], stated[0]))
        signs = pc.extract_regex(table.cells(role), rf"(?i)(?P<sign>{_SIGN})").flatten()[0].fill_null("")
        for sign in filter(None, pc.unique(signs).to_pylist()):
            currency = _CURRENCY_CODES.get(sign.lower(), sign.lower())
            first = first or currency
            if currency != first:
                wrong = pc.equal(signs, sign).to_numpy(zero_copy_only=False)
                table.refuse(wrong, f"the {role} is in another currency than the first", "Convert it.")
    if len(in_headings) > 1:
        raise InputError(
            f"The headings of the amounts name two currencies, {' and '.join(sorted(map(str.upper, in_headings)))}. "
            "Convert one to the other."
        )


def _payments_per_year(table: MemberTable, stated: Floats) -> Floats:
    if "frequency" not in table.columns:
        return np.ones(stated.size)
    per_year = table.labels("frequency", lambda text: parse_frequency(text) or 0).astype(float)
    is_empty = matches(table.cells("frequency"), "")
    if "frequency" not in table.options.columns:
        return np.ones(stated.size)  # an unconfirmed column is used only where all its frequencies are yearly
    table.refuse(is_empty & (per_year == 0), "the frequency is missing")
    table.refuse_labels(per_year == 0, "frequency", "the frequency is not known", FREQUENCIES)
    if "period" in table.columns["pension"].units:
        raise InputError(
            f"{table.grid.name}: both the heading {table.columns['pension'].name!r} and the column "
            f"{table.columns['frequency'].name!r} give the period of the amounts. Correct the heading, "
            f"or leave the column out with {option(ignore=...)}."
        )
    _note(table, "pension", "each amount is one payment, at the member's frequency")
    if _look_yearly(stated, per_year):
        text = "The amounts are multiplied by their frequencies, but look as if they were yearly already."
        table.findings.append(Finding.warning("unlikely_amounts", text))
    return per_year


def _look_yearly(stated: Floats, per_year: Floats) -> bool:
    """Whether multiplying by the frequencies moves the median pensions of the frequencies much further apart."""
    frequencies = np.unique(per_year[stated > 0])
    if frequencies.size < 2:
        return False
    medians = np.array([np.median(stated[(per_year == each) & (stated > 0)]) for each in frequencies])
    spread_as_given = np.ptp(np.log(medians))
    spread_multiplied = np.ptp(np.log(medians * frequencies))
    return bool(spread_multiplied > spread_as_given + np.log(_MAX_RATIO_OF_MEDIANS))


def _require_spouse_amounts(table: MemberTable, stated: Floats, amount: Floats, pension: Floats) -> None:
    """Refuse spouses' pensions that could be shares, or could be for another period than the member's."""
    given = stated > 0
    if not given.any() or "spouse_pension" in table.options.columns:
        return
    column = table.columns["spouse_pension"]
    member_units = table.columns["pension"].units
    unstated = [kind for kind, unit in member_units.items() if unit != "year" and kind not in column.units]
    if unstated:
        table.refuse(
            given,
            f"the pension's heading has a unit ({member_units[unstated[0]]}) that {column.name!r} lacks",
            "State the unit in both headings.",
        )
    if (stated[given] <= _MAX_PERCENT).all() and (amount[given] < _MIN_SPOUSE_SHARE * pension[given]).all():
        table.refuse(
            given,
            f"{column.name!r} is so small beside the pension that it looks like a share",
            f"Its role, spouse_share or spouse_pension, is confirmed with {option(columns=...)}.",
            [Offer("it is a share of the member's pension", {"columns": {"spouse_share": column.name}})],
        )


def _compare_with_totals(table: MemberTable, stated: Floats) -> None:
    """Report the rows of totals, and whether the last of them is the sum of the members above it."""
    if not table.totals.size:
        return
    totals = replace(table, rows=table.totals)
    lines = f"line {totals.lines(np.ones(table.totals.size, bool))}"
    table.findings.append(Finding.note("totals_row", "A row of totals is not a member.", detail=lines))
    if table.rows.size + table.totals.size < len(table.grid) - min(table.rows[0], table.totals[0]):
        return  # members were left out, and their cells need not be readable
    total = _numbers(totals, "pension")[-1]
    previous = table.totals[-2] if table.totals.size > 1 else -1
    sums = np.array([np.nansum(stated), np.nansum(stated[table.rows > previous])])
    if np.isfinite(total) and not np.isclose(sums, total, rtol=1e-3).any():
        text = "The row of totals is not the sum of the pensions, so members may be missing."
        detail = f"line {table.grid.lines[table.totals[-1]]}"
        table.findings.append(Finding.warning("total_disagrees", text, detail=detail))
