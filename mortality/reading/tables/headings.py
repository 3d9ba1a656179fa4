"""Parse a table's header: the role of each column of labels, and the meaning of each column of numbers.

The columns of labels are the keys, and their roles are country, sex, age, year and quantity. A band is a row of
merged cells above the headings. A quantity's family is deaths, exposure (with populations) or rate (with q).
"""

import re
from dataclasses import replace

import numpy as np

from mortality.messages.advice import in_shell, read_option
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import (
    fold,
    is_total,
    is_unknown,
    label_problem,
    parse_sex,
    parse_year,
    words,
    years_in,
)
from mortality.reading.tables.header import Header
from mortality.reading.tables.header_rows import joined_names, with_other_rows
from mortality.reading.tables.keys import add_keys_from_content, named_keys
from mortality.reading.tables.numbers import matches
from mortality.reading.tables.table_options import MAX_LABELS, SKIP, TableOptions, named
from mortality.reading.vocabulary import (
    CHECK_ONLY_PARTS,
    KEYS,
    Meaning,
    column_meaning,
    family,
    meanings_together,
    sexes_by_letter,
    symbol,
    text_meaning,
)

# A heading may explain its codes, as in "Sex (1=male, 2=female)".
_LEGEND = re.compile(r"(\d) ?[-=:] ?([^\W\d]+)")
_ROWS_INSPECTED = 20


def read_header(grid: Grid, row: int, options: TableOptions, given: set[str]) -> Header:
    """Parse the header that starts at `row`. `given` are the roles for which the read options give a value."""
    row, names = joined_names(grid, row)
    names = _without_comment_sign(grid, names)
    below = grid.lengths[row + 1 : row + _ROWS_INSPECTED]
    if grid.is_space_delimited and below.size and (below == len(names) + 1).all():
        names.insert(0, "")  # R's write.table gives the row names no heading
    keys = named_keys(grid, row, names, options, given)
    if "sex" in keys:
        for code, word in _LEGEND.findall(names[keys["sex"]]):
            if parse_sex(word):
                options.labels.setdefault(("sex", code), word)
    header = Header(row, names, keys, _values(grid, row, names, keys, options), [])
    # Where a column names each row's quantity, the numbers come last, under any name.
    if provisional := not header.values and len(names) - 1 in header.unused:
        header.values[len(names) - 1] = Meaning()
    add_keys_from_content(grid, header, options)
    if provisional and "quantity" not in keys:
        header.values.clear()
    dated = {j for j, meaning in header.values.items() if meaning.year}
    row, values, title = with_other_rows(grid, row, names, keys, header.values, options)
    first = [cell for cells in grid.rows(row + 1, row + 2) for cell in cells if cell]
    years_in_sections = len(first) == 1 and bool(parse_year(first[0]))
    header = Header(row, names, keys, values, title, years_in_sections)
    if not header.has("age") and header.has("year"):  # the years may be known only now, from a band
        add_keys_from_content(grid, header, options)
    return replace(header, values=_tidy(grid, header, options, dated - set(values)))


def _without_comment_sign(grid: Grid, names: list[str]) -> list[str]:
    if names[0] == "#" and grid.is_space_delimited:
        return names[1:]
    return [names[0].lstrip("# "), *names[1:]]


def _values(
    grid: Grid, row: int, names: list[str], keys: dict[str, int], options: TableOptions
) -> dict[int, Meaning]:
    """The meaning of each column of numbers, from the read options or else from its heading."""
    headings = list(names) if "sex" in keys else sexes_by_letter(names)
    for role in {"sex", "age", "year"} - set(keys):
        headings = [options.relabelled(role, name) for name in headings]
    meanings = meanings_together(headings)
    letters = [symbol(name) for name in names]
    if "L" in letters and "l" not in letters and row + 1 < len(grid):
        # In capitals, only the radix tells the survivors from the years lived.
        j = letters.index("L")
        if matches(grid.column(j, np.array([row + 1])), r"1(?:[ ,.]?0)*").all():
            meanings[j] = Meaning("lx")
    chosen = {
        j: Meaning(role, unit=text_meaning(name).unit)
        for role, name in options.columns.items()
        if role not in KEYS
        for j in named(name, names)
    }
    chosen |= {j: meaning for j, name in enumerate(names) if (meaning := options.given_quantity(name))}
    replaced = {family(meaning.quantity) for meaning in chosen.values()} - {None}
    values = {
        j: meaning
        for j, meaning in enumerate(meanings)
        if meaning and j not in chosen and family(meaning.quantity) not in replaced
    }
    values |= {j: meaning for j, meaning in chosen.items() if meaning.quantity}
    values = {j: values[j] for j in sorted(values) if j not in keys.values()}
    # If no column is for females, M is the death rate rather than males, provided that the table needs a rate.
    families = {family(meaning.quantity) for meaning in values.values()} - {None}
    has_females = any(meaning.sex == "female" for meaning in values.values())
    has_rates = "rate" in families or {"deaths", "exposure"} <= families
    if ("sex" in keys or families) and not has_females and not has_rates:
        values |= {j: Meaning("rate") for j in values if fold(names[j]) == "m"}
    return values


def _tidy(grid: Grid, header: Header, options: TableOptions, left_out: set[int]) -> dict[int, Meaning]:
    """Drop the columns of totals, and the columns whose headings are less specific than the others'."""
    values = header.values
    for role in ("year", "age"):
        across = {j: meaning for j, meaning in values.items() if getattr(meaning, role)}
        if role in header.keys:
            values = {j: meaning for j, meaning in values.items() if j not in across}
        elif across:
            values = across
            _refuse_unmatched(grid, header, role, [*across, *left_out], options)
    quantities = {meaning.quantity for meaning in values.values()} - {None, *CHECK_ONLY_PARTS}
    if "quantity" not in header.keys and quantities:
        values = {j: meaning for j, meaning in values.items() if meaning.quantity}
    if "sex" in header.keys:
        values = {j: replace(m, sex=None) for j, m in values.items() if m.sex in (None, "total")}
    return values


def _refuse_unmatched(
    grid: Grid, header: Header, role: str, across: list[int], options: TableOptions
) -> None:
    """Refuse an unreadable heading among the years or ages, whose column would otherwise be lost."""
    strays: dict[str, None] = {}
    for j, name in enumerate(header.names):
        if j in across or j in header.keys.values() or options.relabelled(role, name) == SKIP:
            continue
        if is_unknown(name) or is_total(name):
            continue
        if role == "year" and years_in(name) and len(words(name)) > 2:
            continue  # some other quantity's year
        among = min(across) < j < max(across) and not column_meaning(name)
        if name and (among or name.isdigit() or re.search(r"\d\d", name)):
            strays[name] = None
        below = grid.column(j, np.arange(header.row + 1, min(header.row + _ROWS_INSPECTED, len(grid))))
        if not name and j > max(header.keys.values(), default=j) and matches(below, r"[\d.,]+").any():
            raise grid.error(header.row, label_problem(role, name))
    if strays:
        advice = read_option(labels={role: dict.fromkeys([*strays][:MAX_LABELS], role.upper())})
        skip = f"={SKIP}" if in_shell() else f'"{SKIP}"'
        raise grid.error(
            header.row, f"{label_problem(role, next(iter(strays)))} Say what it is with {advice}, or {skip}."
        )
