"""Errors for what a table does not state, each with the read option that would supply it."""

import re
from collections.abc import Iterator

from mortality.messages.advice import read_option
from mortality.reading.errors import NoTable, TableError, combined
from mortality.reading.labels import parse_age, parse_year
from mortality.reading.result.life_table_functions import RADIX
from mortality.reading.tables.context import InputTable, YearSource
from mortality.reading.tables.header import repeats
from mortality.reading.tables.header_search import cohort_data, shown
from mortality.reading.vocabulary import RATES, family, is_cohort, is_life_table, text_meaning

_MAX_RATE = 0.8  # a column with a higher median may hold survival probabilities


def check_is_table(table: InputTable) -> None:
    """Raise `NoTable` for a sheet of contents, notes or summaries, which lacks ages, or both years and a quantity."""
    grid, header = table.layout.grid, table.header
    if not header.has("year") and any(map(is_cohort, header.names)) and not _is_of_one_date(table):
        raise cohort_data(grid.name)
    named = bool(table.stated_quantities - {None}) or "quantity" in header.keys
    if not header.has("age") and not (_looking_like(table, "age") and (named or header.has("year"))):
        raise _no_table(table)
    if not header.has("year") and not (named or table.default.year) and not table.options.columns:
        raise _no_table(table)


def _is_of_one_date(table: InputTable) -> bool:
    """Whether the year of birth only repeats the age."""
    grid, header = table.layout.grid, table.header
    if "age" not in header.keys:
        return False
    columns = header.keys["age"], next(j for j, name in enumerate(header.names) if is_cohort(name))
    rows = (row for row in grid.rows(header.row + 1, len(grid)) if len(row) > max(columns))
    pairs = ((parse_age(row[columns[0]]), parse_year(row[columns[1]])) for row in rows)
    dates = [age[0] + born.year for age, born in pairs if age and born]
    return len(dates) > 2 and max(dates) - min(dates) <= 1


def _no_table(table: InputTable) -> NoTable:
    return combined(NoTable, *missing_roles(table))


def missing_roles(table: InputTable) -> Iterator[TableError]:
    """An error for each of the age, the year and the quantity that the table does not give."""
    grid, header = table.layout.grid, table.header
    if not header.has("age"):
        yield _no_column(table, "age")
    if not header.has("year") and (not table.default.year or _may_have_years(table)):
        yield _no_column(table, "year")
    if "quantity" in header.keys and header.values:
        return
    if not table.stated_quantities:
        yield grid.error(
            header.row,
            f"no column of deaths, exposure or rate among {shown(header.names)}. {_column_advice(table)}",
        )
    elif None in table.stated_quantities and not table.quantity:
        yield grid.error(
            header.row,
            f"nothing says whether the numbers are deaths, exposure or rates.{table.ambiguity} "
            f"{_quantity_advice(table)}",
        )


def overlooked_columns(table: InputTable) -> TableError | None:
    """Advice on the columns that may hold deaths or rates, for a table of exposures that has other errors anyway."""
    if {family(quantity) for quantity in table.stated_quantities} != {"exposure"} or not _numeric(table):
        return None
    return table.layout.grid.error(
        table.header.row, f"no column of deaths or rates is known. {_column_advice(table)}"
    )


def _may_have_years(table: InputTable) -> bool:
    return table.year_source is not YearSource.OPTION and bool(_looking_like(table, "year"))


def _looking_like(table: InputTable, role: str) -> list[str]:
    """The names of the unused columns whose cells could be ages, or years."""
    header, grid = table.header, table.layout.grid
    parse = parse_age if role == "age" else parse_year
    found = [j for j in header.unused if not is_cohort(header.names[j]) and header.mostly(grid, j, parse)]
    return [header.names[j] for j in sorted(found, key=lambda j: -len({*map(parse, header.sample(grid, j))}))]


def _no_column(table: InputTable, role: str) -> TableError:
    advice = f"Name it with {read_option(columns={role: 'NAME'})}"
    ambiguity = ""
    if found := _looking_like(table, role):
        advice += f", as in {read_option(columns={role: found[0]})}"
    elif role == "year":
        advice = f"Give its calendar year with {read_option(year='YEAR')}"
        ambiguity = table.ambiguity
    problem = f"has no {role} column among {shown(table.header.names)}.{ambiguity} {advice}."
    return TableError.stating(table.layout.grid.name, problem)


def _numbers(table: InputTable, j: int) -> list[float]:
    """The column's first numbers, parsed roughly, since only advice depends on them."""
    cells = (cell.replace(",", ".") for cell in table.header.sample(table.layout.grid, j))
    return [
        float(cell)
        for cell in cells
        if cell.replace(".", "", 1).replace("e-", "", 1).replace("e", "", 1).isdecimal()
    ]


def _numeric(table: InputTable) -> list[int]:
    """The unused columns that hold numbers other than ages or years."""
    labels = {
        *_looking_like(table, "year"),
        *(() if table.header.has("age") else _looking_like(table, "age")[:1]),
    }
    return [j for j in table.header.unused if table.header.names[j] not in labels and _numbers(table, j)]


def _column_advice(table: InputTable) -> str:
    guesses = ((_likely_quantity(table, j), table.header.names[j]) for j in _numeric(table))
    choices = [read_option(columns={quantity: name}) for quantity, name in guesses if quantity][:6]
    examples = f", as in {' or '.join(choices)}" if choices else ""
    return f"Name it with {read_option(columns={'deaths': 'NAME'})}, or likewise exposure, rate, qx or lx{examples}."


def _likely_quantity(table: InputTable, j: int) -> str | None:
    """The column's likely quantity, from a word of its heading or else its numbers. A life table has no deaths."""
    header, grid = table.header, table.layout.grid
    numbers = _numbers(table, j)
    median = sorted(numbers)[len(numbers) // 2]
    stated = text_meaning(header.names[j]).quantity
    # The deaths of a small fund are mostly 0, but a fraction under that word is a rate.
    if stated and not (stated == "deaths" and 0 < median < 1):
        return stated
    around = " ".join([*header.title, *header.names, *grid.row(min(header.row + 1, len(grid) - 1))])
    of_q = is_life_table(around) or bool(re.search("(?i)qx|prob", around))
    if _MAX_RATE < median < 1:
        return None
    if median < 1:
        return "qx" if of_q else "rate"
    if numbers[0] == RADIX:
        return "lx"
    return None if of_q else "deaths"


def _quantity_advice(table: InputTable) -> str:
    header = table.header
    above = table.layout.grid.row(header.row - 1) if header.row else []
    band = [cell for j, cell in enumerate(above) if cell and j in header.values]
    if len(band) > 1 and repeats(header.values):
        example = read_option(labels={"quantity": {band[0]: "QUANTITY"}})
        return f"Say which of {shown(band)} is deaths, exposure, rate, qx or lx, as in {example}."
    found = sorted(number for j in list(table.header.values)[:5] for number in _numbers(table, j))
    in_life_table = is_life_table(" ".join([*table.header.title, table.source.path.stem]))
    if found and found[len(found) // 2] < 1:
        first, second = RATES[::-1] if in_life_table else RATES
        choices = (
            f"{read_option(quantity=first)}, or else {second} "
            "(qx is the probability of death, and rate the central rate)"
        )
    else:
        choices = (
            f"{read_option(quantity='deaths')}, or else exposure, population, population_jan1, lx or rate"
        )
    return (
        f"Say which with {choices}. Among several files, write {read_option(quantity={'FILE': 'QUANTITY'})}."
    )
