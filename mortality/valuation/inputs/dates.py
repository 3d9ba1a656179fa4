"""The dates in a book, and the exact ages and terms that they give. An ambiguous date is refused.

A column is referred to by its role, such as "date_of_birth".
"""

import calendar
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.options import Offer

ORDERS = ("dmy", "mdy")
_TIME = r"(?i:(?:T|,? +|:)\d\d?:\d\d\S*(?: ?[AP]M)?(?: UTC)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}")
_MONTH_NAMED = re.compile(rf"(?P<day>\d\d?)[-/ ]?(?P<month>[a-z]{{3}})[a-z]*[-/ ]?(?P<year>\d{{4}}){_TIME}")
_MONTH_FIRST = re.compile(rf"(?P<month>[a-z]{{3}})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{{4}}){_TIME}")
# A spreadsheet's count of days. Smaller numbers, from before 1906, could be calendar years or ages.
_SERIAL = re.compile(r"(?:[1-9]\d{4}|2[2-9]\d\d|[3-9]\d{3})(?:\.\d+(?:e0)?)?")
_SERIAL_EPOCH = date(1899, 12, 30)
_EMPTY = ("", "-", "n/a", "na", "null", "nat")
_FIRST = {"dmy": "the day is first", "mdy": "the month is first"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# This takes the place of a number of years, for text that is not a date.
_NOT_A_DATE = -np.inf


def as_date(given: object) -> date:
    if isinstance(given, str) and _YEAR_FIRST.fullmatch(given) and (found := _parse_date(given, ORDERS[0])):
        return found
    if isinstance(given, date) and given is not pd.NaT:
        return given.date() if isinstance(given, datetime) else given
    raise InputError(f"The valuation date must be a date, such as 2025-12-31; got {given!r}.")


def year_fraction(day: date) -> float:
    return (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def ages_from_dates(table: MemberTable, role: str, today: date) -> Floats:
    """The exact ages on `today`, or NaN for an empty cell."""
    ages = _dates_as_years(table, role, lambda born: _exact_age(born, today) if born <= today else np.inf)
    table.refuse(np.isinf(ages), f"the {role} is after the valuation date, {today}")
    return ages


def years_until(table: MemberTable, role: str, today: date) -> Floats:
    """The years from `today` to each date, or NaN for an empty cell. A past date gives a negative number."""

    def years(day: date) -> float:
        # Some systems write 9999-12-31 for a date that has not come.
        if day.year == date.max.year:
            return np.nan
        return _exact_age(today, day) if day >= today else -_exact_age(day, today)

    return _dates_as_years(table, role, years)


def day_numbers(table: MemberTable, role: str) -> Floats:
    """The ordinal of each date, as `date.toordinal` gives it, or NaN for an empty cell or a date in 9999."""
    return _dates_as_years(table, role, lambda day: np.nan if day.year == date.max.year else day.toordinal())


def _dates_as_years(table: MemberTable, role: str, measure: Callable[[date], float]) -> Floats:
    """The measure of each date. The order of day and month comes from the user, the heading, or else the cells."""
    if role not in table.columns:
        return np.full(table.rows.size, np.nan)
    column = table.columns[role]
    order = table.options.dates or column.units.get("date order")

    def reading(text: str, order: str) -> float:
        if text.lower() in _EMPTY:
            return np.nan
        day = _parse_date(text, order)
        return _NOT_A_DATE if day is None else measure(day)

    orders = [order] if order in ORDERS else ORDERS
    readings = table.parsed(role, lambda text: [reading(text, each) for each in orders]).T
    valid = readings != _NOT_A_DATE
    in_order = f", in the order {order}" if order in ORDERS else ""
    table.refuse(
        ~valid.any(axis=0),
        f"the {role} is not a date with a year of four digits{in_order}, such as 1958-03-27",
    )
    if not valid[-1].all():
        table.refuse(~valid[0], f"the {role} has its month first, and others have their day first")
    possible = [i for i in range(len(orders)) if valid[i].all()]
    ambiguous = valid.all(axis=0) & (readings.max(axis=0) > readings.min(axis=0))
    if len(possible) > 1:
        table.refuse(
            ambiguous,
            f"the {role} is ambiguous: it could be read two ways",
            f"Write it as 1958-03-27, or give the order with {option(dates=...)}.",
            [Offer(condition, {"dates": each}) for each, condition in _FIRST.items()],
        )
    elif ambiguous.any():
        text = "Dates that could be read two ways are read in the only order that fits their whole column."
        detail = f"{column.name}: {_FIRST[orders[possible[0]]]}"
        table.findings.append(Finding.note("assumed_date_order", text, detail=detail))
    is_serial = table.parsed(role, lambda text: bool(_SERIAL.fullmatch(text)))
    if is_serial.any():
        has_five_digits = table.parsed(role, lambda text: text[:5].isdigit() and len(text) > 4)
        if not (is_serial & has_five_digits).any():
            table.refuse(
                is_serial, f"the {role} is not a date with a year of four digits, such as 1958-03-27"
            )
        text = "Numbers are read as a spreadsheet's serial dates, in the 1900 date system."
        table.findings.append(Finding.note("serial_dates", text, detail=column.name))
    return np.asarray(readings[possible[0]])


def _parse_date(text: str, order: str) -> date | None:
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            parts = dict(zip(order, map(int, found.groups()), strict=True))
            return date(parts["y"], parts["m"], parts["d"])
        if found := _MONTH_NAMED.fullmatch(text.lower()) or _MONTH_FIRST.fullmatch(text.lower()):
            return date(int(found["year"]), _MONTHS.index(found["month"]) + 1, int(found["day"]))
        if _SERIAL.fullmatch(text):
            return _SERIAL_EPOCH + timedelta(int(float(text)))
    except ValueError:
        return None
    return None


def _exact_age(born: date, today: date) -> float:
    """The age in years, which is an integer on a birthday."""

    def birthday(year: int) -> date:
        return date(year, born.month, min(born.day, calendar.monthrange(year, born.month)[1]))

    last = today.year if birthday(today.year) <= today else today.year - 1
    return last - born.year + (today - birthday(last)) / (birthday(last + 1) - birthday(last))
