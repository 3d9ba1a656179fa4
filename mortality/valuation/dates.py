"""Dates of birth and the exact ages that they give. An ambiguous date is refused."""

import calendar
import re
from datetime import date, datetime

import numpy as np
import pandas as pd

from mortality.arrays import Floats
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.valuation.member_table import MemberTable

ORDERS = ("dmy", "mdy")
_TIME = r"(?:[T ]\d\d:\d\d\S*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d)){_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}")
_MONTH_NAMED = re.compile(r"(\d\d?)[- ]([a-z]{3})[a-z]*[- ](\d{4})")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# These take the place of an age, for text that is not a date and for a birth after the valuation date.
_NOT_A_DATE, _UNBORN = -1.0, np.inf


def as_date(given: object) -> date:
    if isinstance(given, str) and _YEAR_FIRST.fullmatch(given) and (found := _parse_date(given, ORDERS[0])):
        return found
    if isinstance(given, date) and given is not pd.NaT:
        return given.date() if isinstance(given, datetime) else given
    raise InputError(f"The valuation date must be a date, such as 2025-12-31; got {given!r}.")


def year_fraction(day: date) -> float:
    return (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def ages_from_dates(table: MemberTable, role: str, today: date, order: str | None) -> Floats:
    """The exact ages on `today`, or NaN for an empty cell. `order` applies to dates that end in the year."""
    if order not in (None, *ORDERS):
        raise unknown("order of dates", str(order), ORDERS)
    orders = [order] if order else ORDERS
    readings = table.labels(role, lambda text: [_age_from_text(text, each, today) for each in orders]).T
    valid = readings != _NOT_A_DATE
    ages = readings.max(axis=0)
    table.refuse(
        ~valid.any(axis=0), f"the {role} is not a date with a year of four digits, such as 1958-03-27"
    )
    table.refuse(
        valid.all(axis=0) & (ages > readings.min(axis=0)),
        f"the {role} is ambiguous: it could be read two ways",
        f"Write it as 1958-03-27, or give the order with {option(dates='dmy')} or {option(dates='mdy')}.",
    )
    if (~valid[-1]).any():
        table.refuse(~valid[0], f"the {role} has its month first, and others have their day first")
    table.refuse(ages == _UNBORN, f"the {role} is after the valuation date, {today}")
    return ages


def _age_from_text(text: str, order: str, today: date) -> float:
    if not text:
        return np.nan
    born = _parse_date(text, order)
    if born is None:
        return _NOT_A_DATE
    return _UNBORN if born > today else _exact_age(born, today)


def _parse_date(text: str, order: str) -> date | None:
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            parts = dict(zip(order, map(int, found.groups()), strict=True))
            return date(parts["y"], parts["m"], parts["d"])
        if found := _MONTH_NAMED.fullmatch(text.lower()):
            return date(int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1]))
    except ValueError:
        return None
    return None


def _exact_age(born: date, today: date) -> float:
    """The age in years, which is an integer on a birthday."""

    def birthday(year: int) -> date:
        return date(year, born.month, min(born.day, calendar.monthrange(year, born.month)[1]))

    last = today.year if birthday(today.year) <= today else today.year - 1
    return last - born.year + (today - birthday(last)) / (birthday(last + 1) - birthday(last))
