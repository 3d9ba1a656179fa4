"""Errors for what a table does not state, each with the read option that would supply it.

A role is what a column is used for, such as the age or the deaths. A remedy is a set of read options, which `read`
tries before it advises them. A table's `default` is what its title and names say of its numbers.
"""

from collections.abc import Iterator
from itertools import permutations

from mortality.messages.advice import read_option
from mortality.reading.errors import ANY_YEAR, NoTable, Remedy, TableError, combined
from mortality.reading.labels import parse_age, parse_year
from mortality.reading.tables.context import InputTable, YearSource
from mortality.reading.tables.header import repeats
from mortality.reading.tables.header_search import cohort_data, one_line, shown
from mortality.reading.vocabulary import RATES, family, is_cohort, is_life_table, text_meaning, unknown_words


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
    header = table.header
    if not header.has("age"):
        yield _no_column(table, "age")
    if not header.has("year") and (not table.default.year or _may_have_years(table)):
        yield _no_column(table, "year")
    if "quantity" in header.keys and header.values:
        return
    if not table.stated_quantities:
        yield _no_quantity(table, "deaths, exposure or rate")
    elif None in table.stated_quantities and not table.quantity:
        yield _unnamed_numbers(table)


def overlooked_columns(table: InputTable) -> TableError | None:
    """An error on the columns that may hold deaths or rates, for a table of exposures alone."""
    families = {family(quantity) for quantity in table.stated_quantities}
    if families != {"exposure"} or not _unused_numeric_columns(table):
        return None
    return _no_quantity(table, "deaths or rates")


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
    remedies: list[Remedy] = [{"columns": {role: one_line(name)}} for name in _looking_like(table, role)[:2]]
    if role == "year" and not remedies:
        advice = f"Give its calendar year with {read_option(year=ANY_YEAR)}"
        ambiguity = table.ambiguity
        remedies = [{"year": ANY_YEAR}]
    problem = f"has no {role} column among {shown(table.header.names)}.{ambiguity} {advice}."
    return TableError.stating(table.layout.grid.name, problem).proposing(*remedies)


def _numbers(table: InputTable, j: int) -> list[float]:
    """The column's first numbers, parsed roughly, since only advice depends on them."""
    cells = (cell.replace(",", ".") for cell in table.header.sample(table.layout.grid, j))
    return [
        float(cell)
        for cell in cells
        if cell.replace(".", "", 1).replace("e-", "", 1).replace("e", "", 1).isdecimal()
    ]


def _unused_numeric_columns(table: InputTable) -> list[int]:
    """The unused columns that hold numbers other than ages or years."""
    labels = {
        *_looking_like(table, "year"),
        *(() if table.header.has("age") else _looking_like(table, "age")[:1]),
    }
    return [j for j in table.header.unused if table.header.names[j] not in labels and _numbers(table, j)]


def _column_remedies(table: InputTable) -> list[Remedy]:
    """The ways in which the unused columns could give rates: by themselves, or as deaths and exposure."""
    names = {j: one_line(table.header.names[j]) for j in _unused_numeric_columns(table)}
    if sum(name.isdigit() for name in names.values()) > 1:  # such as the durations of a select table
        return []
    possible = {name: _possible_quantities(name, _numbers(table, j)) for j, name in names.items()}
    sufficient = ("deaths", *RATES) if table.stated_quantities else (*RATES, "lx")
    remedies = [
        {quantity: name} for name in possible for quantity in sufficient if quantity in possible[name]
    ]
    for first, second in permutations(() if table.stated_quantities else possible, 2):
        if "deaths" in possible[first]:
            remedies += [
                {"deaths": first, each: second} for each in possible[second] if family(each) == "exposure"
            ][:1]
    return [{"columns": columns} for columns in remedies]


def _possible_quantities(name: str, numbers: list[float]) -> list[str]:
    """The quantities that neither the heading nor the numbers rule out. Only q ends at exactly 1."""
    stated = text_meaning(name).quantity
    fractions = max(numbers, default=0) <= 1 and any(0 < number < 1 for number in numbers)
    if fractions and numbers[-1] == 1 and stated in (None, "deaths", *RATES):
        return ["qx"]
    if stated and not (fractions and stated == "deaths"):
        return [stated]
    return [*RATES] if fractions else [*RATES, "deaths", "exposure", "lx"]


def _no_quantity(table: InputTable, wanted: str) -> TableError:
    header = table.header
    partly_known = [
        header.names[j] for j in _unused_numeric_columns(table) if text_meaning(header.names[j]).quantity
    ]
    caveats = "".join(
        f" In {one_line(name)!r}, {' '.join(unknown)!r} is not understood, and may change the meaning."
        for name in [*dict.fromkeys(partly_known)][:3]
        if (unknown := unknown_words(name, free_text=True))
    )
    return table.layout.grid.error(
        header.row,
        f"no column of {wanted} among {shown(header.names)}.{caveats} Name it with "
        f"{read_option(columns={'deaths': 'NAME'})}, or likewise exposure, rate, qx or lx.",
    ).proposing(*_column_remedies(table))


def _unnamed_numbers(table: InputTable) -> TableError:
    header, grid = table.header, table.layout.grid
    problem = f"nothing says whether the numbers are deaths, exposure or rates.{table.ambiguity}"
    above = grid.row(header.row - 1) if header.row else []
    band = [cell for j, cell in enumerate(above) if cell and j in header.values]
    if len(band) > 1 and repeats(header.values):
        advice = read_option(labels={"quantity": {band[0]: "QUANTITY"}})
        return grid.error(
            header.row,
            f"{problem} Say which of {shown(band)} is deaths, exposure, rate, qx or lx, as in {advice}.",
        )
    file = table.source.path.name or table.source.name
    possible = _possible_quantities("", _numbers(table, min(header.values)))
    if is_life_table(" ".join([*header.title, table.source.path.stem])):
        possible = [quantity for quantity in possible if quantity in ("qx", "lx")]
    return grid.error(
        header.row,
        f"{problem} Say which with {read_option(quantity='QUANTITY')}: deaths, exposure, population, "
        "population_jan1, rate (the central rate), qx (the probability of death) or lx. Among several files, "
        f"write {read_option(quantity={'FILE': 'QUANTITY'})}.",
    ).proposing(*({"quantity": {file: quantity}} for quantity in possible))
