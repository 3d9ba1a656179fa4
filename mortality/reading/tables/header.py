"""What each column of a table is."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mortality.reading.blocks import flag
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import (
    complaint,
    fold,
    is_unknown,
    parse_age,
    parse_sex,
    parse_year,
    words,
    years_in,
)
from mortality.reading.tables.bands import joined_names, with_other_rows
from mortality.reading.tables.controls import SKIP, Controls, named
from mortality.reading.tables.numbers import matches
from mortality.reading.vocabulary import (
    KEYS,
    LIFE_TABLE_PARTS,
    WEAK_KEYS,
    Meaning,
    column_meaning,
    family,
    is_cohort,
    key_role,
    meanings_together,
    symbol,
    text_meaning,
)

SAMPLE_ROWS = 300
# A column of more different labels than this does not name quantities.
_MOST_MEASURES = 60


@dataclass(frozen=True)
class Header:
    """`keys` maps each role to its column of labels, and `values` each column of numbers to its meaning.

    `row` is the header's last row. The age, the year or the values may be lacking.
    """

    row: int
    names: list[str]
    keys: dict[str, int]
    values: dict[int, Meaning]
    title: list[str]
    years_in_sections: bool = False

    @property
    def unused(self) -> list[int]:
        used = {*self.keys.values(), *self.values}
        return [j for j, name in enumerate(self.names) if name and j not in used]

    @property
    def quantities(self) -> set[str | None]:
        """Those that the headings name, with None for a column that names none."""
        return {meaning.quantity for meaning in self.values.values()} - {*LIFE_TABLE_PARTS[1:]}

    def has(self, role: str) -> bool:
        if role == "year" and self.years_in_sections:
            return True
        return role in self.keys or any(getattr(meaning, role, None) for meaning in self.values.values())

    def sample(self, grid: Grid, j: int) -> list[str]:
        """The column's first cells that are not empty, in rows with numbers, so that footnotes have no say."""
        rows = np.arange(self.row + 1, min(self.row + SAMPLE_ROWS, len(grid)))
        numbered = np.zeros(rows.size, bool)
        for k in self.values:
            numbered |= matches(grid.column(k, rows), r".*\d.*")
        return [
            cell for cell in grid.column(j, rows[numbered] if numbered.any() else rows).to_pylist() if cell
        ]

    def mostly(self, grid: Grid, j: int, test: Callable[[str], Any]) -> bool:
        cells = self.sample(grid, j)
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def read_header(grid: Grid, row: int, controls: Controls, given: set[str]) -> Header:
    """`given` are the roles for which the user gives a value."""
    row, names = joined_names(grid, row)
    names = names[1:] if names[0] == "#" and grid.form == " " else [names[0].lstrip("# "), *names[1:]]
    below = grid.lengths[row + 1 : row + 20]
    if grid.form == " " and below.size and (below == len(names) + 1).all():
        names.insert(0, "")  # R's write.table gives the row names no heading
    keys = _named_keys(grid, row, names, controls, given)
    header = Header(row, names, keys, _values(grid, row, names, keys, controls), [])
    # Where a column names each row's quantity, the numbers come last, under any name.
    if on_trial := not header.values and len(names) - 1 in header.unused:
        header.values[len(names) - 1] = Meaning()
    _add_keys_from_content(grid, header, controls)
    if on_trial and "quantity" not in keys:
        header.values.clear()
    dated = {j for j, meaning in header.values.items() if meaning.year}
    row, values, title = with_other_rows(grid, row, names, keys, header.values)
    first = [cell for cells in grid.rows(row + 1, row + 2) for cell in cells if cell]
    header = Header(row, names, keys, values, title, len(first) == 1 and bool(parse_year(first[0])))
    return replace(header, values=_tidy(grid, header, controls, dated - set(values)))


def _named_keys(
    grid: Grid, row: int, names: list[str], controls: Controls, given: set[str]
) -> dict[str, int]:
    own = {j: role for role, name in controls.columns.items() for j in named(name, names)}
    below = np.arange(row + 1, min(row + SAMPLE_ROWS, len(grid)))
    ranked: dict[str, list[tuple[int, int]]] = {}
    for j, name in enumerate(names):
        found = (own[j], -1) if j in own else key_role(name)
        if not found or found[0] not in KEYS:
            continue
        weak = j not in own and fold(name) in WEAK_KEYS and found[0] in given
        if not weak or len({*grid.column(j, below).to_pylist()} - {""}) > 1:
            ranked.setdefault(found[0], []).append((found[1], j))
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


def _values(
    grid: Grid, row: int, names: list[str], keys: dict[str, int], controls: Controls
) -> dict[int, Meaning]:
    """By the headings, with the user's word over them."""
    spoken = list(names)
    for role in {"sex", "age", "year"} - set(keys):
        spoken = [controls.relabelled(role, name) for name in spoken]
    meanings = meanings_together(spoken)
    letters = [symbol(name) for name in names]
    if "L" in letters and "l" not in letters and row + 1 < len(grid):
        # In capitals, only the radix tells the survivors from the years lived.
        j = letters.index("L")
        if matches(grid.column(j, np.array([row + 1])), r"1(?:[ ,.]?0)*").all():
            meanings[j] = Meaning("lx")
    own = {
        j: Meaning(role, unit=text_meaning(name).unit)
        for role, name in controls.columns.items()
        if role not in KEYS
        for j in named(name, names)
    }
    own |= {j: meaning for j, name in enumerate(names) if (meaning := controls.measure(name))}
    replaced = {family(meaning.quantity) for meaning in own.values()} - {None}
    values = {
        j: meaning
        for j, meaning in enumerate(meanings)
        if meaning and j not in own and family(meaning.quantity) not in replaced
    }
    values |= {j: meaning for j, meaning in own.items() if meaning.quantity}
    values = {j: values[j] for j in sorted(values) if j not in keys.values()}
    # Beside no column for women, M is the death rate, if one is wanted.
    held = {family(meaning.quantity) for meaning in values.values()}
    alone = not any(meaning.sex == "female" for meaning in values.values())
    if (
        alone
        and ("sex" in keys or held - {None})
        and "rate" not in held
        and not {"deaths", "exposure"} <= held
    ):
        values |= {j: Meaning("rate") for j in values if fold(names[j]) == "m"}
    return values


def _add_keys_from_content(grid: Grid, header: Header, controls: Controls) -> None:
    """The label columns whose names say nothing. A column of years with a name may be years of birth."""
    keys, values = header.keys, header.values
    across = {role for role in ("age", "year") if any(getattr(meaning, role) for meaning in values.values())}
    for j, name in enumerate(header.names):
        is_place = "country" not in keys and fold(name) in ("population", "pop")
        if j in keys.values() or (j in values and not is_place):
            continue
        corner = bool(across) and not is_cohort(name) and (not name or bool(re.search(r"[/\\]", name)))

        def sex(cell: str) -> str | None:
            return parse_sex(controls.relabelled("sex", cell))

        tests = {
            "sex": sex if {"female", "male"} & {*map(sex, header.sample(grid, j))} else None,
            # Plain numbers under no name may only number the rows.
            "age": parse_age if corner else None if name else _is_worded_age,
            "year": parse_year if corner else None,
            "country": _is_name if is_place else None,
        }
        fitting = (role for role, test in tests.items() if test and header.mostly(grid, j, test))
        role = next((role for role in fitting if role not in {*keys, *across}), None)
        if not role and "quantity" not in keys and _names_quantities(grid, header, j, controls):
            role = "quantity"
        if role:
            keys[role] = j
            values.pop(j, None)


def _is_worded_age(cell: str) -> bool:
    return bool(parse_age(cell)) and cell[-1].isalpha()


def _is_name(cell: str) -> bool:
    missing = fold(cell).startswith(("not ", "suppressed")) or fold(cell) in ("na", "n/a", "nan", "null")
    return cell[0].isalpha() and not missing


def _names_quantities(grid: Grid, header: Header, j: int, controls: Controls) -> bool:
    """Single letters count only if most are known, as D and E may also be two classes of five."""
    if not header.quantities <= {None, "rate"} or not header.mostly(grid, j, lambda cell: cell[0].isalpha()):
        return False
    texts = [text for text in grid.distinct(j, header.row + 1) if text]
    if len(texts) > _MOST_MEASURES:
        return False
    known = [text for text in texts if (controls.measure(text) or column_meaning(text) or Meaning()).quantity]
    return len(known) > len(texts) / 2 or (
        header.quantities == {None} and any(len(text) > 1 for text in known)
    )


def _tidy(grid: Grid, header: Header, controls: Controls, left_out: set[int]) -> dict[int, Meaning]:
    """Drop the columns of totals, and those that say less than others."""
    values = header.values
    for role in ("year", "age"):
        across = {j: meaning for j, meaning in values.items() if getattr(meaning, role)}
        if role in header.keys:
            values = {j: meaning for j, meaning in values.items() if j not in across}
        elif across:
            values = across
            _refuse_strays(grid, header, role, [*across, *left_out], controls)
    if "quantity" not in header.keys and any(m.quantity not in (None, "dx", "ex") for m in values.values()):
        values = {j: meaning for j, meaning in values.items() if meaning.quantity}
    if "sex" in header.keys:
        values = {j: replace(m, sex=None) for j, m in values.items() if m.sex in (None, "total")}
    return values


def _refuse_strays(grid: Grid, header: Header, role: str, across: list[int], controls: Controls) -> None:
    """A heading among the years or ages that is none of them must not be lost."""
    for j, name in enumerate(header.names):
        if (
            j in across
            or j in header.keys.values()
            or is_unknown(name)
            or controls.relabelled(role, name) == SKIP
        ):
            continue
        if role == "year" and years_in(name) and len(words(name)) > 2:
            continue  # some other quantity's year
        among = min(across) < j < max(across) and not column_meaning(name)
        if name and (among or name.isdigit() or re.search(r"\d\d", name)):
            advice = flag("label", f"{role}:{name}={role.upper()}")
            raise grid.error(header.row, f"{complaint(role, name)} Say what it is with {advice}, or ={SKIP}.")
        below = grid.column(j, np.arange(header.row + 1, min(header.row + 20, len(grid))))
        if not name and j > max(header.keys.values(), default=j) and matches(below, r"[\d.,]+").any():
            raise grid.error(header.row, complaint(role, name))
