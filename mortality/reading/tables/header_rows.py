"""Headers of several rows. A band is a row of merged cells with the sex, year or quantity of the columns below.

`keys` gives the column of labels for each role, such as the age, and `values` the meaning of each column of numbers.
"""

import re
from itertools import zip_longest

from mortality.messages.advice import read_option
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, label_problem, parse_age, parse_sex, parse_year, words
from mortality.reading.tables.header import repeats
from mortality.reading.tables.table_options import SKIP, TableOptions
from mortality.reading.vocabulary import Meaning, column_meaning, key_role, text_meaning

# How far above the header a band may be, with rows of explanation between.
_MAX_ROWS_ABOVE = 6
_SKIPPED = Meaning()


def joined_names(grid: Grid, row: int) -> tuple[int, list[str]]:
    """The index of the header's row, and its names. If the next row goes on with quantities or sexes, it is the header.

    In either case, a name that only the upper of two rows gives, as a merged cell does, is carried down.
    """
    names = grid.row(row)
    below = grid.row(row + 1) if row + 1 < len(grid) else []
    keys = [j for j, name in enumerate(names) if key_role(name)]
    cells = [cell for j, cell in enumerate(below) if cell and j not in keys]
    # A row of units may say "rate" too.
    known = [cell for cell in cells if (m := column_meaning(cell)) and (m.sex or m.quantity)]
    unlabelled = not any("".join(below[j : j + 1]) for j in keys or [0])
    goes_on = (keys or any(map(parse_year, names))) and unlabelled and not any(map(_is_number, cells))
    if goes_on and len(known) >= len(cells) / 3 and {*map(fold, known)} - {"rate"}:
        return row + 1, [lower or upper for upper, lower in zip_longest(names, below, fillvalue="")]
    above = grid.row(row - 1) if row else []
    if keys and not grid.is_space_delimited and len(above) == len(names) and all(above[: keys[0] + 1]):
        names[: keys[0]] = [lower or upper for upper, lower in zip(above, names[: keys[0]], strict=False)]
    return row, names


def with_other_rows(
    grid: Grid,
    row: int,
    names: list[str],
    keys: dict[str, int],
    values: dict[int, Meaning],
    options: TableOptions,
) -> tuple[int, dict[int, Meaning], list[str]]:
    """The header's last row, the columns' meanings with their bands and units, and the lines of the title."""
    title = list(grid.rows(0, row))
    labels = {j for j, name in enumerate(names) if key_role(name)} | {*keys.values()}
    dated = "year" in keys or any(meaning.year for meaning in values.values())
    for i in range(row - 1, max(row - 1 - _MAX_ROWS_ABOVE, -1), -1):
        cells = [
            "" if j not in values and [cell] == names[j : j + 1] else cell for j, cell in enumerate(title[i])
        ]
        # A lone cell is a band only just above the numbers' headings. Elsewhere it is part of the title.
        cells = [options.relabelled("year", options.relabelled("sex", cell)) for cell in cells]
        lone = sum(cell == SKIP or bool(column_meaning(cell)) for cell in cells) < 2
        if lone and (i < row - 1 or any(column_meaning(cells[j]) for j in labels if j < len(cells))):
            continue
        if repeats(values):
            _refuse_unknown_cells(grid, i, [cell for j, cell in enumerate(cells) if j not in labels], options)
        band = _band(cells, labels, len(names), options, needed=repeats(values))
        if band and not (dated and any(meaning and meaning.year for meaning in band.values())):
            # Under a band that is not a known quantity, a column is dropped unless it names a quantity itself.
            kept = [j for j, meaning in values.items() if band.get(j, meaning) or meaning.quantity]
            kept = [j for j in kept if band.get(j) is not _SKIPPED]
            values = {j: values[j] | (band.get(j) or Meaning()) for j in kept}
            del title[i]
    if units := _units_row(grid, row + 1, keys):
        row += 1
        values = {j: meaning | Meaning(unit=units.get(j)) for j, meaning in values.items()}
    return row, values, [" ".join(filter(None, cells)) for cells in title]


def _refuse_unknown_cells(grid: Grid, row: int, cells: list[str], options: TableOptions) -> None:
    """Refuse a band of sexes or years that has some other cell, whose columns could not be told from the rest."""
    unknown = [cell for cell in cells if cell and cell != SKIP and not options.meaning(cell)]
    for role, parse in (("sex", parse_sex), ("year", parse_year)):
        if unknown and len({*map(parse, cells)} - {None}) >= max(len({*unknown}), 2):
            advice = read_option(labels={role: dict.fromkeys(unknown, role.upper())})
            raise grid.error(
                row,
                f"{label_problem(role, unknown[0])} Say what it is, or {SKIP} its columns, with {advice}.",
            ).proposing({"labels": {role: dict.fromkeys(unknown, SKIP)}})


def _band(
    cells: list[str], labels: set[int], width: int, options: TableOptions, needed: bool
) -> dict[int, Meaning | None]:
    """The meanings in a band, each carried to the right; empty if the row is not a band.

    Above a column of labels, only a sex or a longer form of its heading may stand. Unknown cells are allowed only
    among a life table's columns, or if the band is `needed` to tell columns apart.
    """
    band: dict[int, Meaning | None] = {}
    for j, cell in enumerate([*cells, *[""] * width][:width]):
        if j in labels and any(map(key_role, words(cell))):
            continue
        meaning = _SKIPPED if cell == SKIP else options.meaning(cell)
        if cell and ((meaning and meaning.age) or (j in labels and not (meaning and meaning.sex))):
            return {}
        if cell or j - 1 in band:
            band[j] = meaning if cell else band[j - 1]
    quantities = {meaning.quantity for meaning in band.values() if meaning}
    return band if all(band.values()) or quantities >= {"qx", "lx"} or (needed and any(quantities)) else {}


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[\s.,+-]*\d[\d\s.,eE+-]*", cell))


def _units_row(grid: Grid, row: int, keys: dict[str, int]) -> dict[int, float | None]:
    """Each column's unit, if the row holds words such as "persons" or "per 1,000" and no label or number."""
    cells = grid.row(row) if row < len(grid) else []
    labelled = any(parse(cell) for cell in cells for parse in (parse_age, parse_year, parse_sex))
    worded = [cell for j, cell in enumerate(cells) if cell and j not in keys.values()]
    if labelled or not worded or any(map(_is_number, worded)):
        return {}
    return {j: text_meaning(cell).unit for j, cell in enumerate(cells)}
