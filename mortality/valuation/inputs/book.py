"""A book of members, checked against the run. A bad row is refused, and any row that is left out is reported.

A column is referred to by its role, such as "sex" or "pension". `book_roles.MEANINGS` defines them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from difflib import get_close_matches

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import parse_sex
from mortality.valuation.inputs import book_numbers, membership
from mortality.valuation.inputs.dates import ORDERS, ages_from_dates, years_until
from mortality.valuation.inputs.member_table import MemberTable, member_table
from mortality.valuation.inputs.options import SKIP, InputOptions, Offer, with_tried_advice
from mortality.valuation.inputs.register import Register

MAX_AGE = 120
# Nobody lives beyond this age.
LIMITING_AGE = 130
# Few pensions start before this age, so a younger member in payment may be a deferred one.
_MIN_LIKELY_PENSION_AGE = 55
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
    revaluation: Floats
    spouse_sex: Ints
    spouse_age: Floats
    spouse_pension: Floats

    def __getitem__(self, chosen: Bools | Ints) -> "Book":
        return Book(*(getattr(self, field.name)[chosen] for field in fields(self)))


def read_book(
    grids: list[Grid],
    sheet: str | None,
    options: InputOptions,
    curve_columns: Sequence[str],
    first_age: xr.DataArray | None,
    today: date,
) -> tuple[Book, Register, Sequence[Finding]]:
    """The members at the valuation date, their rows in the book, and the findings on reading them.

    `first_age` is the youngest age with a forecast, by country and each of `SEXES`, or NaN if there is none.
    Without a run it is None, and the members are one population.
    """
    if options.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is . or , and not {options.decimal!r}.")
    if options.dates not in (None, *ORDERS):
        raise unknown("order of dates", str(options.dates), ORDERS)

    def read(tried: InputOptions) -> tuple[tuple[Book, Register], Sequence[Finding]]:
        table = member_table(grids, sheet, tried, curve_columns)
        register = Register(table, table.rows)
        membership.leave_out_skipped(table)
        membership.leave_out_deceased(table, today)
        membership.warn_of_repeats(table)
        membership.warn_of_other_date(table, today)
        return (_checked_book(table, first_age, today), register), table.findings

    (book, register), findings = with_tried_advice(read, options)
    return book, register, findings


def _checked_book(table: MemberTable, first_age: xr.DataArray | None, today: date) -> Book:
    # The sex is checked first: in a row whose cells have shifted, an unknown population could be a person's name.
    sex = _sexes(table, "sex")
    table.refuse(sex == _EMPTY, "the sex is missing")
    country = _one_population(table) if first_age is None else _countries(table, first_age)
    table.decimal = table.options.decimal or book_numbers.detected_decimal_mark(table)
    age = _ages(table, "", today)
    pension, spouse_amount = book_numbers.pensions(table)
    table.refuse(np.isnan(age), "the age or date of birth is missing")
    table.refuse(np.isnan(pension), "the pension is missing")
    table.refuse(pension < 0, "the pension is negative")
    deferment = _deferments(table, age, today)
    escalation = _increases(table, "escalation")
    revaluation = _increases(table, "revaluation")
    spouse_age = _ages(table, "spouse_", today)
    spouse_pension = _spouse_pensions(table, pension, spouse_amount, spouse_age)
    married = spouse_pension > 0
    spouse_sex = _spouse_sexes(table, sex, married)
    spouse_age = np.where(married, spouse_age, age)
    if first_age is not None:
        _require_forecast(table, first_age, country, sex, age, "member")
        _require_forecast(table, first_age, country, spouse_sex, spouse_age, "spouse")
    return Book(
        country=country,
        sex=sex,
        age=age,
        pension=pension,
        deferment=deferment,
        escalation=escalation,
        revaluation=revaluation,
        spouse_sex=spouse_sex,
        spouse_age=spouse_age,
        spouse_pension=spouse_pension,
    )


def _one_population(table: MemberTable) -> Ints:
    if len(table.cells("population").unique()) > 1:
        text = "The book has several populations, and the base table is used for them all."
        table.findings.append(Finding.note("one_table_for_populations", text))
    return np.zeros(table.rows.size, int)


def _countries(table: MemberTable, first_age: xr.DataArray) -> Ints:
    codes = first_age["country"].values.tolist()
    if "population" not in table.columns:
        if len(codes) > 1:
            raise InputError(
                f"{table.grid.name}: the book has no column for population, and the run has several. "
                f"Add one, or give a column that role with {option(columns=...)}."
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
        label = table.labels("population", str)[not_in_run.argmax()]
        near = get_close_matches(label.casefold(), index, n=1, cutoff=0.85)
        # A label is quoted if it is nearly a population's name, and so not a person's.
        hint = f" (Unknown population {str(label)!r}. Did you mean {codes[index[near[0]]]}?)" if near else ""
        table.refuse_labels(not_in_run, "population", f"the population is not in the run{hint}", codes)
    return country


def _sexes(table: MemberTable, role: str) -> Ints:
    def index(text: str) -> int:
        if sex := parse_sex(text):
            return SEXES.index(sex)
        return _UNKNOWN if text else _EMPTY

    given = table.options.labels.get(role, {})
    for meaning in given.values():
        if meaning != SKIP and not parse_sex(meaning):
            raise unknown("sex", meaning, [*SEXES, SKIP])
    sexes = table.labels(role, index)
    meanings = ("female", "male")
    table.refuse_labels(sexes == _UNKNOWN, role, f"the {role} is not female or male (F or M)", meanings)
    if "male" in map(parse_sex, given.values()) and SEXES.index("female") not in sexes:
        # Beside H for hombre or homem, M is mujer or mulher.
        is_m = table.labels(role, lambda text: text.casefold() == "m") & ("m" not in map(str.casefold, given))
        table.refuse_labels(is_m, role, "another label means male, so M may not", meanings)
    return sexes


def _ages(table: MemberTable, prefix: str, today: date) -> Floats:
    stated = book_numbers.ages(table, f"{prefix}age")
    from_birth = ages_from_dates(table, f"{prefix}date_of_birth", today)
    table.refuse(
        abs(stated - from_birth) > 1,
        f"the {prefix}age and the date of birth disagree at the valuation date, {today}",
    )
    age = np.where(np.isnan(from_birth), stated, from_birth)
    _refuse_impossible_age(table, f"{prefix}age", age)
    return age


def _deferments(table: MemberTable, age: Floats, today: date) -> Floats:
    """The years until each pension starts. A status or a past date overrides an age, as after early retirement."""
    start_age = book_numbers.ages(table, "start_age")
    _refuse_impossible_age(table, "start_age", start_age)
    by_date = years_until(table, "start_date", today)
    table.refuse(
        (age + by_date < 0) | (age + by_date > MAX_AGE),
        f"the start_date is not at an age from 0 to {MAX_AGE}",
    )
    table.refuse(
        (by_date > 0) & (abs(age + by_date - start_age) > 1), "the start_age and the start_date disagree"
    )
    years = np.where(np.isnan(by_date), start_age - age, by_date)
    status = membership.statuses(table)
    table.refuse(
        (status == "deferred") & np.isnan(years), "the member is deferred, but has no start_age or start_date"
    )
    if (early := (status == "in payment") & (years > 0)).any():
        text = "Members whose status is in payment are valued so, though their start age or date is still to come."
        table.findings.append(Finding.note("early_retirement", text, detail=f"line {table.lines(early)}"))
    deferment = np.where(early, 0, np.fmax(years, 0))
    if (young := (deferment == 0) & (age < _MIN_LIKELY_PENSION_AGE)).any():
        table.findings.append(
            Finding.warning(
                "young_in_payment",
                f"Members under {_MIN_LIKELY_PENSION_AGE} are valued as in payment. "
                "If they are deferred, their value is far too high: give them a start_age.",
                detail=f"{np.count_nonzero(young):,} of {young.size:,}, on line {table.lines(young)}",
            )
        )
    return deferment


def _increases(table: MemberTable, role: str) -> Floats:
    """The yearly rates of increase. An empty cell means that there is none."""
    rates = book_numbers.shares(table, role)
    limit = book_numbers.MAX_SHARES[role]
    _refuse_share(table, role, abs(rates) > limit, f"a share of at most {limit}, such as 0.02 for 2%")
    return np.nan_to_num(rates)


def _refuse_share(table: MemberTable, role: str, wrong: Bools, rule: str) -> None:
    if wrong.any():
        offer = Offer("the whole column is in percent", {"columns": {role: table.columns[role].name}})
        table.refuse(
            wrong, f"the {role} is {rule}", "A % in the heading or the cell states percent.", [offer]
        )


def _refuse_impossible_age(table: MemberTable, role: str, age: Floats) -> None:
    table.refuse((age < 0) | (age > MAX_AGE), f"the {role} is impossible: it must be from 0 to {MAX_AGE}")


def _spouse_pensions(table: MemberTable, pension: Floats, amount: Floats, spouse_age: Floats) -> Floats:
    share = book_numbers.shares(table, "spouse_share")
    _refuse_share(table, "spouse_share", (share < 0) | (share > 1), "from 0 to 1, such as 0.5 for 50%")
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
