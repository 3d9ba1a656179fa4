"""A book of members, checked against the run that is to value it. A bad row is refused, and none is dropped."""

from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import unknown
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.reading.labels import parse_sex
from mortality.valuation.dates import ages_from_dates
from mortality.valuation.member_table import MemberTable

MAX_AGE = 120
_MAX_ESCALATION = 0.2
_OTHER_SEX = np.array([SEXES.index(sex) for sex in ("male", "female", "total")])
# These take the place of an index, for a cell that is empty or whose label is not recognised.
_EMPTY, _UNKNOWN = -1, -2


@dataclass(frozen=True)
class Book:
    """Arrays with an entry for each member.

    `country` is an index into the run's countries, and each sex an index into `SEXES`. `deferment` is the years
    until the pension starts. Without a spouse, `spouse_pension` is 0 and the spouse's sex and age are the member's.
    """

    country: Ints
    sex: Ints
    age: Floats
    pension: Floats
    deferment: Floats
    escalation: Floats
    spouse_sex: Ints
    spouse_age: Floats
    spouse_pension: Floats

    def __getitem__(self, chosen: Bools | Ints) -> "Book":
        return Book(*(getattr(self, field.name)[chosen] for field in fields(self)))


def checked_book(table: MemberTable, first_age: xr.DataArray, today: date, dates: str | None) -> Book:
    """The table's members at the valuation date. Assumptions are added to the table's findings.

    `first_age` is the youngest age with a forecast, by country and each of `SEXES`, or NaN if there is none.
    """
    # The sex is checked first: in a row whose cells have shifted, an unknown population could be a person's name.
    sex = _sexes(table, "sex")
    table.refuse(sex == _EMPTY, "the sex is missing")
    country = _countries(table, first_age)
    age = _ages(table, "", today, dates)
    pension = table.numbers("pension")
    table.refuse(np.isnan(age), "the age or date of birth is missing")
    table.refuse(np.isnan(pension), "the pension is missing")
    table.refuse(pension < 0, "the pension is negative")
    start_age = table.numbers("start_age")
    escalation = table.numbers("escalation")
    _refuse_impossible_age(table, "start_age", start_age)
    table.refuse(
        abs(escalation) > _MAX_ESCALATION,
        f"the escalation is a share of at most {_MAX_ESCALATION}, such as 0.02 for 2%",
    )
    spouse_age = _ages(table, "spouse_", today, dates)
    spouse_pension = _spouse_pensions(table, pension, spouse_age)
    married = spouse_pension > 0
    spouse_sex = _spouse_sexes(table, sex, married)
    spouse_age = np.where(married, spouse_age, age)
    _require_forecast(table, first_age, country, sex, age, "member")
    _require_forecast(table, first_age, country, spouse_sex, spouse_age, "spouse")
    return Book(
        country=country,
        sex=sex,
        age=age,
        pension=pension,
        deferment=np.fmax(start_age - age, 0),
        escalation=np.nan_to_num(escalation),
        spouse_sex=spouse_sex,
        spouse_age=spouse_age,
        spouse_pension=spouse_pension,
    )


def _countries(table: MemberTable, first_age: xr.DataArray) -> Ints:
    codes = first_age["country"].values.tolist()
    if "population" not in table.columns:
        if len(codes) > 1:
            raise table.grid.error(
                table.rows[0] - 1, "the book has no column for population, and the run has several."
            )
        return np.zeros(table.rows.size, int)
    index = {name.casefold(): i for i, name in enumerate(first_age["country_name"].values)}
    index |= {code.casefold(): i for i, code in enumerate(codes)}
    country = table.labels(
        "population", lambda text: index.get(text.casefold(), _UNKNOWN) if text else _EMPTY
    )
    table.refuse(country == _EMPTY, "the population is missing")
    not_in_run = country == _UNKNOWN
    if not_in_run.any():
        label = table.cells("population")[int(not_in_run.argmax())].as_py()[:40]
        table.refuse(not_in_run, "the population is not in the run", str(unknown("population", label, codes)))
    return country


def _sexes(table: MemberTable, role: str) -> Ints:
    def index(text: str) -> int:
        if sex := parse_sex(text):
            return SEXES.index(sex)
        return _UNKNOWN if text else _EMPTY

    sexes = table.labels(role, index)
    table.refuse(sexes == _UNKNOWN, f"the {role} is not female or male (F or M)")
    return sexes


def _ages(table: MemberTable, prefix: str, today: date, dates: str | None) -> Floats:
    stated = table.numbers(f"{prefix}age")
    from_birth = ages_from_dates(table, f"{prefix}date_of_birth", today, dates)
    table.refuse(
        abs(stated - from_birth) > 1,
        f"the {prefix}age and the date of birth disagree at the valuation date, {today}",
    )
    age = np.where(np.isnan(from_birth), stated, from_birth)
    _refuse_impossible_age(table, f"{prefix}age", age)
    return age


def _refuse_impossible_age(table: MemberTable, role: str, age: Floats) -> None:
    table.refuse((age < 0) | (age > MAX_AGE), f"the {role} is impossible: it must be from 0 to {MAX_AGE}")


def _spouse_pensions(table: MemberTable, pension: Floats, spouse_age: Floats) -> Floats:
    share = table.numbers("spouse_share")
    amount = table.numbers("spouse_pension")
    table.refuse((share < 0) | (share > 1), "the spouse_share is from 0 to 1, such as 0.5 for 50%")
    table.refuse(amount < 0, "the spouse_pension is negative")
    rounding = 0.01 * amount + 1
    table.refuse(abs(share * pension - amount) > rounding, "the spouse_share and the spouse_pension disagree")
    amount = np.where(np.isnan(amount), share * pension, amount)
    table.refuse(
        np.isfinite(spouse_age) & np.isnan(amount), "there is a spouse, but no spouse_share or spouse_pension"
    )
    table.refuse(
        np.isnan(spouse_age) & (amount > 0),
        "a spouse's pension needs a spouse_age or spouse_date_of_birth",
        "With no spouse, leave it empty.",
    )
    return np.nan_to_num(amount)


def _spouse_sexes(table: MemberTable, sex: Ints, married: Bools) -> Ints:
    stated = _sexes(table, "spouse_sex")
    if assumed := np.count_nonzero(married & (stated == _EMPTY)):
        table.findings.append(
            Finding.note(
                "assumed_spouse_sex",
                "Spouses with no spouse_sex are taken to be of the other sex.",
                detail=f"{assumed:,} of {np.count_nonzero(married):,}",
            )
        )
    return np.where(married, np.where(stated == _EMPTY, _OTHER_SEX[sex], stated), sex)


def _require_forecast(
    table: MemberTable, first_age: xr.DataArray, country: Ints, sex: Ints, age: Floats, life: str
) -> None:
    first = first_age.values[country, sex]
    uncovered = ~(age >= first)
    if not uncovered.any():
        return
    i = int(uncovered.argmax())
    population = f"{first_age['country'].values[country[i]]} {SEXES[sex[i]]}"
    wrong = uncovered & (country == country[i]) & (sex == sex[i])
    if np.isnan(first[i]):
        cause = f"the model has no forecast for the {life}'s population, {population}"
        advice = "See the run's report."
    else:
        cause = f"the {life} is younger than {first[i]:g}, where the forecast of {population} starts"
        advice = "Run on more ages, or follow a reference population."
    table.refuse(wrong, cause, advice)
