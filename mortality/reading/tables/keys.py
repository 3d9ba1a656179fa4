"""Identify the columns of labels (the keys), by their names or else by their contents.

Each key has a role: country, sex, age, year or quantity.
"""

import re
from collections.abc import Callable

import numpy as np

from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_age, parse_sex, parse_year
from mortality.reading.tables.header import Header
from mortality.reading.tables.table_options import TableOptions, named
from mortality.reading.vocabulary import KEYS, WEAK_KEYS, Meaning, is_cohort, key_role, role_of

# A column of more different labels than this does not name quantities.
_MAX_QUANTITY_LABELS = 60
# Among the columns for one role, the lowest rank wins. A column that the read options name outranks all others.
_CHOSEN_RANK = -1


def named_keys(
    grid: Grid, row: int, names: list[str], options: TableOptions, given: set[str]
) -> dict[str, int]:
    """The column of each role that a heading names. `given` are the roles that the read options give a value."""
    chosen = {j: role for role, name in options.columns.items() for j in named(name, names)}
    has_years = any(role_of(name) == "year" for name in names)
    ranked: dict[str, list[tuple[int, int]]] = {}
    for j, name in enumerate(names):
        found = (chosen[j], _CHOSEN_RANK) if j in chosen else key_role(name)
        if not found:
            continue
        role, rank = found
        if role not in KEYS:
            continue
        # A region column with a single value must not rename a population that is identified without it.
        is_known_otherwise = role in given or (role == "country" and has_years)
        weak = j not in chosen and fold(name) in WEAK_KEYS and is_known_otherwise
        if not weak or len({*grid.distinct(j, row + 1)} - {""}) > 1:
            ranked.setdefault(role, []).append((rank, j))
    for role, columns in ranked.items():
        (rank, first), *others = sorted(columns)
        # Tables that stand side by side may each repeat the ages.
        for _, j in (other for other in others if other[0] == rank):
            pairs = zip(
                *(grid.column(k, np.arange(row + 1, len(grid))).to_pylist() for k in (first, j)), strict=True
            )
            if any(other and other != cell for cell, other in pairs):
                raise grid.error(row, f"two columns are named {names[j]!r}. Keep one for the {role}.")
    keys = {role: min(columns)[1] for role, columns in ranked.items()}
    # In the corner of a matrix, "Year" may head the years across and not the column below.
    if "year" in keys and "age" not in keys and sum(bool(parse_year(name)) for name in names) > 1:
        names[keys.pop("year")] = ""
    return keys


def add_keys_from_content(grid: Grid, header: Header, options: TableOptions) -> None:
    """Add the label columns that only their contents identify. A named column of years may hold years of birth."""
    keys, values = header.keys, header.values
    across = {role for role in ("age", "year") if any(getattr(meaning, role) for meaning in values.values())}
    naming = {}
    for j, name in enumerate(header.names):
        is_place = "country" not in keys and fold(name) in ("population", "pop")
        if j in keys.values() or (j in values and not is_place):
            continue
        # The corner of a matrix is empty, or names both axes as in "Age/Year".
        corner = bool(across) and not is_cohort(name) and (not name or bool(re.search(r"[/\\]", name)))

        def sex(cell: str) -> str | None:
            return parse_sex(options.relabelled("sex", cell))

        age_test: Callable[[str], object] | None = None
        if corner:
            age_test = parse_age
        elif not name:
            age_test = _is_worded_age  # bare numbers without a heading may be row numbers
        tests: dict[str, Callable[[str], object] | None] = {
            "sex": sex if {"female", "male"} & {*map(sex, header.sample(grid, j))} else None,
            "age": age_test,
            "year": parse_year if corner else None,
            "country": _is_name if is_place else None,
        }
        fitting = (role for role, test in tests.items() if test and header.mostly(grid, j, test))
        role = next((role for role in fitting if role not in {*keys, *across}), None)
        if role:
            keys[role] = j
            values.pop(j, None)
        elif "quantity" not in keys:
            naming[j] = _quantities_named(grid, header, j, options)
    # Where both a column of codes and one of words name the quantities, take the one with more known labels.
    if any(naming.values()):
        keys["quantity"] = max(naming, key=naming.__getitem__)
        values.pop(keys["quantity"], None)


def _is_worded_age(cell: str) -> bool:
    return bool(parse_age(cell)) and cell[-1].isalpha()


def _is_name(cell: str) -> bool:
    missing = fold(cell).startswith(("not ", "suppressed")) or fold(cell) in ("na", "n/a", "nan", "null")
    return cell[0].isalpha() and not missing


def _quantities_named(grid: Grid, header: Header, j: int, options: TableOptions) -> int:
    """The number of quantities that column `j` names. Single letters count only if most are known: D may be a class."""
    if not header.quantities <= {None, "rate"} or not header.mostly(grid, j, lambda cell: cell[0].isalpha()):
        return 0
    texts = [text for text in grid.distinct(j, header.row + 1) if text]
    if len(texts) > _MAX_QUANTITY_LABELS:
        return 0
    known = [text for text in texts if (options.meaning(text) or Meaning()).quantity]
    worded = header.quantities == {None} and any(len(text) > 1 for text in known)
    return len(known) if worded or len(known) > len(texts) / 2 else 0
