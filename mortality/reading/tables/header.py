"""Find a table's header, and work out what each column is."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.errors import InputError, unknown
from mortality.reading.formats.grid import HEAD_ROWS, Grid
from mortality.reading.tables.labels import (
    complaint,
    fold,
    is_period,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
)
from mortality.reading.tables.numbers import matches
from mortality.reading.tables.vocabulary import (
    KEYS,
    Meaning,
    column_meaning,
    is_cohort,
    key_role,
    text_meaning,
)

MEASURE = "measure"


class NoTable(InputError):
    """The file or sheet holds no table of ages and years, as a cover sheet or a list of codes does not."""


@dataclass(frozen=True)
class Header:
    """`keys` maps each role to its column of labels, and `values` each column of numbers to its meaning."""

    row: int
    names: list[str]
    keys: dict[str, int]
    values: dict[int, Meaning]
    title: list[str]

    @property
    def unused(self) -> tuple[str, ...]:
        used = {*self.keys.values(), *self.values}
        return tuple(name for j, name in enumerate(self.names) if name and j not in used)


def find_header(rows: Iterable[list[str]], chosen: Mapping[str, str]) -> int | None:
    """The first row that names the age or the year and has the other, or else one that is mostly years."""
    likely = None
    for i, row in enumerate(rows):
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(row) < 2:
            continue
        roles = {_role(cell, chosen) for cell in cells}
        meanings = [meaning for cell in cells if (meaning := column_meaning(cell))]
        years = sum(bool(meaning.year) for meaning in meanings) + sum(map(is_period, cells))
        ages = sum(bool(meaning.age) for meaning in meanings)
        # A title split at its spaces can hold the words "age" and "year" too.
        if {"by", "and"} & {*map(fold, cells)}:
            continue
        if {"age", "year"} <= roles and len(cells) > 2:
            return i
        if (years and not ages and "age" in roles) or (ages > 1 and not years and "year" in roles):
            return i
        years_across = years >= max(2, len(cells) / 2) and not ages
        if likely is None and (years_across or (ages > 1 and not years and not row[0].strip())):
            likely = i
    return likely


def no_header(name: str, rows: Iterable[list[str]]) -> InputError:
    """Say what the row that looks most like a header lacks."""
    best = max(rows, key=lambda row: sum(bool(key_role(cell)) for cell in row), default=[])
    roles = {found[0] for cell in best if (found := key_role(cell))}
    if not roles:
        return NoTable(
            f"{name} holds no mortality data: no header in its first {HEAD_ROWS} rows names an age "
            "and a year. "
            "If the columns have unusual names, give --column age=NAME --column year=NAME."
        )
    # With a column of deaths or rates, it is data with a fault, and must not be passed over.
    kind = InputError if any((column_meaning(cell) or Meaning()).quantity for cell in best) else NoTable
    if "year" not in roles and any(map(is_cohort, best)):
        return kind(f"{name} holds cohort data, by year of birth. Forecasts need calendar years.")
    lacking = "age" if "age" not in roles else "year"
    return kind(
        f"{name} has no {lacking} column among {', '.join(cell.strip()[:30] for cell in best[:20])}. "
        f"Add one, or name it with --column {lacking}=NAME."
    )


def read_header(grid: Grid, row: int, chosen: Mapping[str, str]) -> Header:
    names = grid.row(row)
    names = names[1:] if names[0] == "#" and grid.form == " " else [names[0].lstrip("# "), *names[1:]]
    below = grid.lengths[row + 1 : row + 20]
    if grid.form == " " and below.size and (below == len(names) + 1).all():
        names.insert(0, "")  # R's write.table gives the row names no heading
    keys = _named_keys(grid, row, names, chosen)
    quantities = {fold(name): role for role, name in chosen.items() if role not in KEYS}
    values = {}
    for j, name in enumerate(names):
        meaning = Meaning(quantities[fold(name)]) if fold(name) in quantities else column_meaning(name)
        if j not in keys.values() and meaning:
            values[j] = meaning
    own = {j for j in values if fold(names[j]) in quantities}
    replaced = {_family(values[j].quantity) for j in own}
    aside = _life_table_columns(names) | {j for j in values if _family(values[j].quantity) in replaced}
    values = {j: meaning for j, meaning in values.items() if j in own or j not in aside}
    _keys_from_content(grid, row, names, keys, values)
    title = list(grid.rows(0, row))
    # Merged cells above or below the header may give the sex or the quantity of several columns.
    if title and (band := _band(title[-1], keys, len(names))):
        title.pop()
        values = {j: meaning | band[j] if j in band else meaning for j, meaning in values.items()}
    if row + 1 < len(grid) and (band := _band(grid.row(row + 1), keys, len(names), below=True)):
        row += 1
        for j in sorted(band):
            above = max((k for k in range(j + 1) if names[k]), default=-1)
            if above in values:
                values[j] = band[j] | values[above]
    if units := _units_row(grid, row + 1, keys):
        row += 1
        values = {j: meaning | Meaning(unit=units.get(j)) for j, meaning in values.items()}
    values = _tidy(grid, row, names, keys, values)
    for role in ("age", "year"):
        if role not in keys and not any(getattr(meaning, role) for meaning in values.values()):
            raise (
                no_header(grid.name, [names])
                if any(map(is_cohort, names))
                else _lacking(grid, row, role, names)
            )
    if not values:
        raise _lacking(grid, row, "deaths", names, "deaths, exposure or rate")
    return Header(row, names, keys, values, [" ".join(filter(None, cells)) for cells in title])


def check_chosen(chosen: Mapping[str, str], names: Iterable[str]) -> None:
    """Every column that the user named must be in some table."""
    present = {fold(name): name for name in names if name}
    for name in chosen.values():
        if fold(name) not in present:
            raise unknown("column (given with --column)", name, present.values())


def _role(name: str, chosen: Mapping[str, str]) -> str | None:
    own = next((role for role, wanted in chosen.items() if fold(wanted) == fold(name)), None)
    return own or (key_role(name) or (None,))[0]


def _family(quantity: str | None) -> str | None:
    return quantity and {"deaths": "deaths", "rate": "rate", "qx": "rate"}.get(quantity, "exposure")


def _lacking(grid: Grid, row: int, role: str, names: Sequence[str], what: str = "") -> InputError:
    shown = ", ".join(name[:30] for name in names[:20] if name)
    return grid.error(row, f"no column of {what or role} among {shown}. Name it with --column {role}=NAME.")


def _named_keys(grid: Grid, row: int, names: list[str], chosen: Mapping[str, str]) -> dict[str, int]:
    ranked: dict[str, list[tuple[int, int]]] = {}
    own = {fold(name): (role, -1) for role, name in chosen.items()}
    for j, name in enumerate(names):
        found = own.get(fold(name)) or key_role(name)
        if found and found[0] in KEYS:
            ranked.setdefault(found[0], []).append((found[1], j))
    for role, columns in ranked.items():
        columns.sort()
        if len(columns) > 1 and columns[0][0] == columns[1][0]:
            raise grid.error(row, f"two columns are named {names[columns[0][1]]!r}. Keep one for the {role}.")
    keys = {role: columns[0][1] for role, columns in ranked.items()}
    # In the corner of a matrix, "Year" may head the years across and not the column below.
    if "year" in keys and "age" not in keys and sum(bool(parse_year(name)) for name in names) > 1:
        names[keys.pop("year")] = ""
    return keys


def _life_table_columns(names: list[str]) -> set[int]:
    """In a life table dx and ex are not deaths and exposure, although Dx and Ex beside them are."""
    short = [re.sub(r"[\W_]", "", name) for name in names]
    folded = {name.lower() for name in short}
    whole = bool(folded & {"lx", "tx", "ax"})
    partial = bool(folded & {"qx", "mx"}) and not {"dx", "ex"} <= folded
    return {
        j
        for j, name in enumerate(short)
        if name.lower() in ("dx", "ex")
        and (whole or (name.islower() and (partial or "qx" in folded)))
        and not (name in ("Dx", "Ex") and name.lower() in short)
    }


def _keys_from_content(
    grid: Grid, row: int, names: list[str], keys: dict[str, int], values: dict[int, Meaning]
) -> None:
    """Add the label columns whose names say nothing. A column of years with a name may be years of birth."""
    if len(keys) + len(values) == len(names) and not {"population", "pop"} & {*map(fold, names)}:
        return
    sample = np.arange(row + 1, min(row + 300, len(grid)))
    numbered = np.zeros(sample.size, bool)
    for j in values:
        numbered |= matches(grid.column(j, sample), r".*\d.*")
    sample = sample[numbered] if numbered.any() else sample  # so that footnotes have no say
    across = {role for role in ("age", "year") if any(getattr(meaning, role) for meaning in values.values())}
    for j, name in enumerate(names):
        named_population = "country" not in keys and fold(name) in ("population", "pop")
        if j in keys.values() or (j in values and not named_population):
            continue
        cells = [cell for cell in grid.column(j, sample).to_pylist() if cell]
        corner = bool(across) and not is_cohort(name) and (not name or bool(re.search(r"[/\\]", name)))
        tests = {
            "sex": parse_sex if {"female", "male"} & {*map(parse_sex, cells)} else None,
            MEASURE: lambda cell: (column_meaning(cell) or Meaning()).quantity,
            "age": parse_age if corner else None,
            "year": parse_year if corner else None,
            "country": (lambda cell: cell[0].isalpha() and not _is_missing(cell))
            if named_population
            else None,
        }
        for role, test in tests.items():
            if (
                test
                and role not in {*keys, *across}
                and sum(bool(test(cell)) for cell in cells) > len(cells) / 2
            ):
                keys[role] = j
                values.pop(j, None)
                break


def _is_missing(cell: str) -> bool:
    return fold(cell).startswith(("not ", "suppressed")) or fold(cell) in ("na", "n/a", "nan", "null")


def _band(cells: list[str], keys: dict[str, int], width: int, below: bool = False) -> dict[int, Meaning]:
    """The meanings in a second header row, each carried to the right over the empty cells."""
    band: dict[int, Meaning] = {}
    for j, cell in enumerate([*cells, *[""] * (width - len(cells))][:width]):
        meaning = column_meaning(cell) if cell else band.get(j - 1)
        if cell and (j in keys.values() or not meaning or meaning.age or (below and meaning.year)):
            return {}
        if meaning and j not in keys.values():
            band[j] = meaning
    return band


def _units_row(grid: Grid, row: int, keys: dict[str, int]) -> dict[int, float | None]:
    """Each column's unit, if the row holds words such as "persons" or "per 1,000" and no label or number."""
    cells = grid.row(row) if row < len(grid) else []
    labelled = any(parse(cell) for cell in cells for parse in (parse_age, parse_year, parse_sex))
    worded = [cell for j, cell in enumerate(cells) if cell and j not in keys.values()]
    if labelled or not worded or any(re.fullmatch(r"[\s.,+-]*\d[\d\s.,eE+-]*", cell) for cell in worded):
        return {}
    return {j: text_meaning(cell).unit for j, cell in enumerate(cells)}


def _tidy(
    grid: Grid, row: int, names: list[str], keys: dict[str, int], values: dict[int, Meaning]
) -> dict[int, Meaning]:
    """Drop the columns of totals and those that a better column makes needless."""
    for role in ("year", "age"):
        across = {j: meaning for j, meaning in values.items() if getattr(meaning, role)}
        if role in keys:
            values = {j: meaning for j, meaning in values.items() if j not in across}
        elif across or any(map(is_period, names)):
            values = across
            for j, name in enumerate(names):
                among = min(across, default=j) < j < max(across, default=j)
                meant = (
                    bool(re.search(r"\d\d", name)) or name.isdigit() or (among and not column_meaning(name))
                )
                if not name:
                    below = grid.column(j, np.arange(row + 1, min(row + 20, len(grid))))
                    meant = j > max(keys.values(), default=j) and bool(matches(below, r"[\d.,]+").any())
                if meant and j not in across and j not in keys.values() and not is_unknown(name):
                    raise grid.error(row, complaint(role, name))
    if any(meaning.quantity for meaning in values.values()) and MEASURE not in keys:
        values = {j: meaning for j, meaning in values.items() if meaning.quantity}
    if "sex" in keys:
        values = {j: replace(m, sex=None) for j, m in values.items() if m.sex in (None, "total")}
    present = {meaning.quantity for meaning in values.values()}
    needless = {"qx"} if "rate" in present or {"deaths", "exposure"} <= present else set()
    if "exposure" in present:
        needless |= {"population", "population_jan1", "population_dec31"}
    return {j: meaning for j, meaning in values.items() if meaning.quantity not in needless}
