"""A book of members, checked against the run that is to value it. A bad row is refused, and none is dropped."""

from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import unknown
from mortality.panel.dataset import SEXES
from mortality.reading.labels import parse_sex
from mortality.valuation.dates import ages_from_dates
from mortality.valuation.member_table import MemberTable

OLDEST = 120
_MOST_ESCALATION = 0.2
_OTHER_SEX = np.array([SEXES.index(sex) for sex in ("male", "female", "total")])


@dataclass(frozen=True)
class Book:
    """An entry for each member. `country` is a place among the run's, and a sex one in `SEXES`.

    `wait` is the years until the pension starts. Without a spouse, `spouse_pension` is 0.
    """

    country: Ints
    sex: Ints
    age: Floats
    pension: Floats
    wait: Floats
    escalation: Floats
    spouse_sex: Ints
    spouse_age: Floats
    spouse_pension: Floats

    def __getitem__(self, chosen: Bools | Ints) -> "Book":
        return Book(*(getattr(self, each.name)[chosen] for each in fields(self)))


def checked_book(table: MemberTable, first_age: xr.DataArray, today: date, dates: str | None) -> Book:
    """`first_age` is the youngest that has a forecast, by country and each of `SEXES`; NaN if none has."""
    # The sex comes first: in a row whose cells have slipped, an unknown population could be someone's name.
    sex = _sexes(table, "sex")
    table.refuse(sex < 0, "the sex is missing")
    country = _countries(table, first_age)
    age, pension = _ages(table, "", today, dates), table.numbers("pension")
    table.refuse(np.isnan(age), "the age or date of birth is missing")
    table.refuse(np.isnan(pension), "the pension is missing")
    table.refuse(pension < 0, "the pension is negative")
    start, escalation = table.numbers("start_age"), table.numbers("escalation")
    table.refuse(
        (start < 0) | (start > OLDEST), f"the start_age is impossible: it must be from 0 to {OLDEST}"
    )
    table.refuse(
        abs(escalation) > _MOST_ESCALATION,
        f"the escalation is a share of at most {_MOST_ESCALATION}, such as 0.02 for 2%",
    )
    spouse_sex, spouse_age, spouse_pension = _spouses(
        table, sex, pension, _ages(table, "spouse_", today, dates)
    )
    spouse = np.where(spouse_pension > 0, spouse_sex, sex), np.where(spouse_pension > 0, spouse_age, age)
    for whose, (sexes, ages) in {"member": (sex, age), "spouse": spouse}.items():
        _require_forecast(table, first_age, country, sexes, ages, whose)
    return Book(
        country,
        sex,
        age,
        pension,
        np.fmax(start - age, 0),
        np.nan_to_num(escalation),
        *spouse,
        spouse_pension,
    )


def _countries(table: MemberTable, first_age: xr.DataArray) -> Ints:
    codes = first_age["country"].values.tolist()
    if "population" not in table.columns:
        if len(codes) > 1:
            raise table.grid.error(
                table.rows[0] - 1, "the book has no column for population, and the run has several."
            )
        return np.zeros(table.rows.size, int)
    places = {
        name.casefold(): i
        for names in (first_age["country_name"].values, codes)
        for i, name in enumerate(names)
    }
    country = table.labels("population", lambda text: places.get(text.casefold(), -1) if text else -2)
    table.refuse(country == -2, "the population is missing")
    if (country < 0).any():
        stranger = table.cells("population")[int(country.argmin())].as_py()[:40]
        table.refuse(
            country < 0,
            str(unknown("population", stranger, codes)).rstrip(".").replace("Unknown", "unknown", 1),
        )
    return country


def _sexes(table: MemberTable, role: str) -> Ints:
    """-1 where the cell is empty."""
    sex = table.labels(
        role, lambda text: SEXES.index(found) if (found := parse_sex(text)) else -1 - bool(text)
    )
    table.refuse(sex == -2, f"the {role} is not female or male (F or M)")
    return sex


def _ages(table: MemberTable, prefix: str, today: date, dates: str | None) -> Floats:
    given, born = (
        table.numbers(f"{prefix}age"),
        ages_from_dates(table, f"{prefix}date_of_birth", today, dates),
    )
    table.refuse(
        abs(given - born) > 1,
        f"the {prefix}age and the date of birth disagree at the valuation date, {today}",
    )
    age = np.where(np.isnan(born), given, born)
    table.refuse((age < 0) | (age > OLDEST), f"the {prefix}age is impossible: it must be from 0 to {OLDEST}")
    return age


def _spouses(table: MemberTable, sex: Ints, pension: Floats, age: Floats) -> tuple[Ints, Floats, Floats]:
    share, amount, own_sex = (
        table.numbers("spouse_share"),
        table.numbers("spouse_pension"),
        _sexes(table, "spouse_sex"),
    )
    table.refuse((share < 0) | (share > 1), "the spouse_share is from 0 to 1, such as 0.5 for 50%")
    table.refuse(amount < 0, "the spouse_pension is negative")
    table.refuse(
        abs(share * pension - amount) > 0.01 * amount + 1, "the spouse_share and the spouse_pension disagree"
    )
    amount = np.where(np.isnan(amount), share * pension, amount)
    table.refuse(
        np.isfinite(age) & np.isnan(amount), "there is a spouse, but no spouse_share or spouse_pension"
    )
    table.refuse(
        np.isnan(age) & (amount > 0),
        "a spouse's pension needs a spouse_age or spouse_date_of_birth. With no spouse, leave it empty",
    )
    if assumed := np.count_nonzero((own_sex < 0) & (amount > 0)):
        table.notes.append(f"Spouses with no spouse_sex are taken to be of the other sex: {assumed:,}.")
    return np.where(own_sex < 0, _OTHER_SEX[sex], own_sex), age, np.nan_to_num(amount)


def _require_forecast(
    table: MemberTable, first_age: xr.DataArray, country: Ints, sex: Ints, age: Floats, whose: str
) -> None:
    first = first_age.values[country, sex]
    if (wrong := ~(age >= first)).any():
        i = int(wrong.argmax())
        name, same = (
            f"{first_age['country'].values[country[i]]} {SEXES[sex[i]]}",
            (country == country[i]) & (sex == sex[i]),
        )
        if np.isnan(first[i]):
            table.refuse(
                wrong & same,
                f"the model has no forecast for the {whose}'s population, {name}; see the run's report",
            )
        table.refuse(
            wrong & same,
            f"the {whose} is younger than {first[i]:g}, where the forecast of {name} starts. "
            "Run on more ages, or follow a reference",
        )
