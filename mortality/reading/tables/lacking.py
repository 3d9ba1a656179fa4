"""What a table's columns and surroundings do not give, and the control that would."""

import re
from collections.abc import Iterator

from mortality.errors import InputError
from mortality.reading.blocks import flag
from mortality.reading.labels import parse_age, parse_year
from mortality.reading.result.lookalikes import RADIX
from mortality.reading.tables.context import Table
from mortality.reading.tables.finding import cohort_data, shown
from mortality.reading.tables.header import repeats
from mortality.reading.tables.needs import NoTable, joined
from mortality.reading.vocabulary import RATES, family, is_cohort, is_life_table, text_meaning

_MOST_RATE = 0.8  # a column whose median is higher may hold the chances of survival


def check_is_table(table: Table) -> None:
    """Contents, notes and summaries have no ages, or no numbers, or nothing but those."""
    grid, header = table.layout.grid, table.header
    if not header.has("year") and any(map(is_cohort, header.names)) and not _is_of_one_date(table):
        raise cohort_data(grid.name)
    named = bool(table.said - {None}) or "quantity" in header.keys
    if not header.has("age") and not (_looking_like(table, "age") and (named or header.has("year"))):
        raise _no_table(table)
    if not header.has("year") and not (named or table.default.year) and not table.controls.columns:
        raise _no_table(table)


def _is_of_one_date(table: Table) -> bool:
    """Whether the year of birth only repeats the age."""
    grid, header = table.layout.grid, table.header
    if "age" not in header.keys:
        return False
    columns = header.keys["age"], next(j for j, name in enumerate(header.names) if is_cohort(name))
    rows = (row for row in grid.rows(header.row + 1, len(grid)) if len(row) > max(columns))
    pairs = ((parse_age(row[columns[0]]), parse_year(row[columns[1]])) for row in rows)
    dates = [age[0] + born.year for age, born in pairs if age and born]
    return len(dates) > 2 and max(dates) - min(dates) <= 1


def _no_table(table: Table) -> NoTable:
    return NoTable(joined(table.layout.grid.name, list(lacking(table))))


def lacking(table: Table) -> Iterator[InputError]:
    grid, header = table.layout.grid, table.header
    if not header.has("age"):
        yield InputError(_no_column(table, "age"))
    if not header.has("year") and (not table.default.year or _may_have_years(table)):
        yield InputError(_no_column(table, "year"))
    if "quantity" in header.keys and header.values:
        return
    if not table.said:
        yield grid.error(
            header.row,
            f"no column of deaths, exposure or rate among {shown(header.names)}. {_name_it(table)}",
        )
    elif None in table.said and not table.quantity:
        yield grid.error(
            header.row,
            f"nothing says whether the numbers are deaths, exposure or rates.{table.doubt} {_say_it(table)}",
        )


def overlooked(table: Table) -> InputError | None:
    """A table of exposures may be whole. If it is refused anyway, say where its rates could be."""
    if {family(quantity) for quantity in table.said} != {"exposure"} or not _numeric(table):
        return None
    return table.layout.grid.error(
        table.header.row, f"no column of deaths or rates is known. {_name_it(table)}"
    )


def _may_have_years(table: Table) -> bool:
    return table.year_from != "--data-year" and bool(_looking_like(table, "year"))


def _looking_like(table: Table, role: str) -> list[str]:
    """The names of the unused columns whose cells could be ages, or years."""
    header, grid = table.header, table.layout.grid
    parse = parse_age if role == "age" else parse_year
    found = [j for j in header.unused if not is_cohort(header.names[j]) and header.mostly(grid, j, parse)]
    return [header.names[j] for j in sorted(found, key=lambda j: -len({*map(parse, header.sample(grid, j))}))]


def _no_column(table: Table, role: str) -> str:
    text = f"{table.layout.grid.name} has no {role} column among {shown(table.header.names)}."
    if found := _looking_like(table, role):
        return f"{text} Name it with --column {role}=NAME, as in {flag('column', f'{role}={found[0]}')}."
    if role == "year":
        return f"{text}{table.doubt} Give its calendar year with --data-year YEAR."
    return f"{text} Name it with --column {role}=NAME."


def _numbers(table: Table, j: int) -> list[float]:
    """Roughly, as only advice rests on them."""
    cells = (cell.replace(",", ".") for cell in table.header.sample(table.layout.grid, j))
    return [
        float(cell)
        for cell in cells
        if cell.replace(".", "", 1).replace("e-", "", 1).replace("e", "", 1).isdecimal()
    ]


def _numeric(table: Table) -> list[int]:
    labels = {
        *_looking_like(table, "year"),
        *(() if table.header.has("age") else _looking_like(table, "age")[:1]),
    }
    return [j for j in table.header.unused if table.header.names[j] not in labels and _numbers(table, j)]


def _name_it(table: Table) -> str:
    guesses = ((_likely_quantity(table, j), table.header.names[j]) for j in _numeric(table))
    choices = [flag("column", f"{quantity}={name}") for quantity, name in guesses if quantity][:6]
    return "Name it with --column deaths=NAME, or likewise exposure, rate, qx or lx" + (
        f", as in {' or '.join(choices)}." if choices else "."
    )


def _likely_quantity(table: Table, j: int) -> str | None:
    """By a word of its heading, or else by its numbers. In a life table, none counts deaths."""
    header, grid, numbers = table.header, table.layout.grid, _numbers(table, j)
    said, median = text_meaning(header.names[j]).quantity, sorted(numbers)[len(numbers) // 2]
    # The deaths of a small fund are mostly 0, but a fraction under that word is a rate.
    if said and not (said == "deaths" and 0 < median < 1):
        return said
    around = " ".join([*header.title, *header.names, *grid.row(min(header.row + 1, len(grid) - 1))])
    of_q = is_life_table(around) or bool(re.search("(?i)qx|prob", around))
    if median < 1:
        return None if median > _MOST_RATE else "qx" if of_q else "rate"
    return "lx" if numbers[0] == RADIX else None if of_q else "deaths"


def _say_it(table: Table) -> str:
    header = table.header
    above = table.layout.grid.row(header.row - 1) if header.row else []
    band = [cell for j, cell in enumerate(above) if cell and j in header.values]
    if len(band) > 1 and repeats(header.values):
        example = flag("label", f"quantity:{band[0]}=QUANTITY")
        return f"Say which of {shown(band)} is deaths, exposure, rate, qx or lx, as in {example}."
    found = sorted(number for j in list(table.header.values)[:5] for number in _numbers(table, j))
    in_life_table = is_life_table(" ".join([*table.header.title, table.source.path.stem]))
    if found and found[len(found) // 2] < 1:
        first, second = RATES[::-1] if in_life_table else RATES
        choices = f"--quantity {first}, or else {second} (qx is the probability of death, and rate the central rate)"
    else:
        choices = "--quantity deaths, or else exposure, population, population_jan1, lx or rate"
    return f"Say which with {choices}. Among several files, write --quantity FILE=QUANTITY."
