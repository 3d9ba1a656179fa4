"""Search for a table's header row, and for the delimiter that gives a text file a header.

A role is what a column is used for, such as the age or the year. `chosen` maps roles to the headings that the read
options give them.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.reading.errors import NoTable, OtherTable, TableError
from mortality.reading.formats.grid import DELIMITERS, HEAD_ROWS, first_rows, likeliest_delimiter
from mortality.reading.labels import fold, not_yearly, parse_age, part_of_year
from mortality.reading.vocabulary import Meaning, column_meaning, is_cohort, key_role, role_of

Rows = Sequence[list[str]]
_MIN_RUN = 10  # this many rising ages under a cell suggest that it is their heading


def find_delimiter(text: bytes, chosen: Mapping[str, str]) -> str | None:
    tried = {}
    for delimiter in DELIMITERS:
        tried[delimiter] = list(first_rows(text, delimiter))
        if delimiter != " " and _complete_header(tried[delimiter], chosen) is not None:
            return delimiter
    # Split at its spaces, a title in any language can pass for a header, so one that has ages under it goes first.
    likeliest = likeliest_delimiter(text)
    if _above_ages(tried[likeliest], chosen) is not None:
        return likeliest
    if (row := _complete_header(tried[" "], chosen)) is not None:
        # More words than cells under them show that some headings have several words.
        header, below = tried[" "][row], tried[" "][row + 1 : row + 2]
        if likeliest == " " or not below or len(header) - header.count("#") <= len(below[0]):
            return " "
    if likeliest == "\t":  # cells may hold commas, but hardly ever tabs
        return likeliest
    return next((each for each, rows in tried.items() if find_header(rows, chosen) is not None), None)


def find_header(rows: Rows, chosen: Mapping[str, str]) -> int | None:
    """The first row that has ages and years; failing that, the first that has some of what is needed.

    The search starts at the row with the heading that the options give for the ages, if there is one.
    """
    age = fold(chosen.get("age", ""))
    start = next((i for i, row in enumerate(rows) if age and age in map(fold, row)), 0)
    rows = rows[start:]
    found = (find(rows, chosen) for find in (_complete_header, _above_ages, _matrix_header, _above_numbers))
    return next((start + row for row in found if row is not None), None)


def no_header(name: str, rows: Rows) -> InputError:
    """An error that says what the row most like a header lacks."""
    best = max(
        filter(_may_be_header, rows), key=lambda row: sum(bool(key_role(cell)) for cell in row), default=[]
    )
    if kind := next(filter(None, map(part_of_year, best)), None):
        return TableError(name, not_yearly(kind))
    if not any(map(key_role, best)):
        return NoTable.stating(
            name,
            f"holds no mortality data: no header in its first {HEAD_ROWS} rows names an age and a year. "
            f"If the columns have unusual names, give {read_option(columns={'age': 'NAME', 'year': 'NAME'})}.",
        ).proposing(*({"columns": {"age": name}} for name in _above_rising_ages(rows)))
    if any(map(is_cohort, best)):
        return cohort_data(name)
    absent = "year" if "age" in {_role(cell, {}) for cell in best} else "age"
    return NoTable.stating(
        name,
        f"has no {absent} column with numbers beside it, among {shown(best)}. "
        f"Name it with {read_option(columns={absent: 'NAME'})}.",
    )


def cohort_data(name: str) -> InputError:
    return OtherTable.stating(name, "holds cohort data, by year of birth. Forecasts need calendar years.")


def one_line(name: str) -> str:
    return " ".join(name.split())


def shown(names: Sequence[str]) -> str:
    return ", ".join([*dict.fromkeys(one_line(name)[:40] for name in names if name)][:20])


def _above_rising_ages(rows: Rows) -> Iterator[str]:
    """The first cells that have a run of rising ages under them."""
    ages = [parse_age(row[0]) for row in rows]
    for i, row in enumerate(rows[:-_MIN_RUN]):
        run = [age[0] for age in ages[i + 1 : i + 1 + _MIN_RUN] if age]
        if row[0] and not ages[i] and len(run) == _MIN_RUN and run == sorted(set(run)):
            yield one_line(row[0])


def _role(name: str, chosen: Mapping[str, str]) -> str | None:
    chosen_role = next((role for role, wanted in chosen.items() if fold(wanted) == fold(name)), None)
    return chosen_role or role_of(name)


def _across(row: list[str]) -> tuple[list[str], int, int]:
    """The row's cells that are not empty, and how many of them are years, and ages."""
    cells = [cell.strip() for cell in row if cell.strip()]
    meanings = [meaning for cell in cells if (meaning := column_meaning(cell))]
    return cells, sum(bool(each.year) for each in meanings), sum(bool(each.age) for each in meanings)


def _may_be_header(row: list[str]) -> bool:
    """Whether the row is not a title or a quoted row split at its spaces, which can also hold "age" and "year"."""
    if row[0].endswith(":") and sum(map(bool, row)) == 2:  # a line of metadata, such as "Axis:,Age"
        return False
    return len(row) > 1 and not {"by", "and"} & {*map(fold, row)} and not any('","' in cell for cell in row)


def _complete_header(rows: Rows, chosen: Mapping[str, str]) -> int | None:
    """The first row that gives both the ages and the years, as column names or as headings across."""
    for i, row in enumerate(rows):
        cells, years, ages = _across(row)
        roles = {_role(cell, chosen) for cell in cells}
        if _may_be_header(row) and (
            ({"age", "year"} <= roles and len(cells) > 2)
            or (years and not ages and "age" in roles)
            or (ages > 1 and not years and "year" in roles)
        ):
            return i
    return None


def _above_ages(rows: Rows, chosen: Mapping[str, str]) -> int | None:
    """The last row that names the age before the ages start."""
    for i, row in enumerate(rows):
        j = next((j for j, cell in enumerate(row) if _role(cell.strip(), chosen) == "age"), None)
        if j is None or not _may_be_header(row) or sum(map(bool, row)) < 2:
            continue
        for below in rows[i + 1 : i + 4]:
            cell = "".join(below[j : j + 1])
            if parse_age(cell):
                return i
            if _role(cell, chosen) == "age":
                break
    return None


def _matrix_header(rows: Rows, chosen: Mapping[str, str]) -> int | None:
    """The first row that is mostly years or ages, or that has a life table's columns after an empty corner."""
    for i, row in enumerate(rows):
        cells, years, ages = _across(row)
        if not row[0] and {"qx", "lx"} <= {
            meaning.quantity for meaning in map(column_meaning, cells) if meaning
        }:
            return i
        if _may_be_header(row) and (
            (years >= max(2, len(cells) / 2) and not ages) or (ages > 1 and not years and not row[0].strip())
        ):
            return i
    return None


def _above_numbers(rows: Rows, chosen: Mapping[str, str]) -> int | None:
    """The first row that names a quantity or a label column, above a row of as many cells with some numbers."""
    for i, (row, below) in enumerate(pairwise(rows)):
        known = any(_role(cell, chosen) or (column_meaning(cell) or Meaning()).quantity for cell in row)
        numbers = sum(cell.strip()[:1].isdigit() for cell in below)
        if known and _may_be_header(row) and len(row) == len(below) and numbers > 1 and all(row[1:]):
            return i
    return None
