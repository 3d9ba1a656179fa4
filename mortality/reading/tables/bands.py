"""A header of several rows: merged cells that give the sex or the quantity of several columns, and units."""

import re

from mortality.reading.formats.grid import Grid
from mortality.reading.labels import parse_age, parse_sex, parse_year, words
from mortality.reading.vocabulary import Meaning, column_meaning, key_role, text_meaning

# How far above the header a band may be, with rows of explanation between.
_REACH = 6


def with_other_rows(
    grid: Grid, row: int, names: list[str], keys: dict[str, int], values: dict[int, Meaning]
) -> tuple[int, dict[int, Meaning], list[str]]:
    """The header's last row, the columns' whole meanings, and the lines of the title."""
    title, labels = (
        list(grid.rows(0, row)),
        {j for j, name in enumerate(names) if key_role(name)} | {*keys.values()},
    )
    dated = "year" in keys or any(meaning.year for meaning in values.values())
    for i in range(row - 1, max(row - 1 - _REACH, -1), -1):
        cells = title[i]
        # A lone cell is a band only just above the numbers' headings. Elsewhere it is part of the title.
        lone = sum(bool(column_meaning(cell)) for cell in cells) < 2
        if lone and (i < row - 1 or any(column_meaning(cells[j]) for j in labels if j < len(cells))):
            continue
        band = _band(cells, labels, len(names))
        if band and not (dated and any(meaning.year for meaning in band.values())):
            values = {j: meaning | band[j] if j in band else meaning for j, meaning in values.items()}
            del title[i]
    below = grid.row(row + 1) if row + 1 < len(grid) else []
    if not any(below[j] for j in labels if j < len(below) and not key_role(below[j])):
        band = _band(below, labels, len(names))
        if band and not any(meaning.year for meaning in band.values()):
            row += 1
            for j in sorted(band):
                above = max((k for k in range(j + 1) if names[k]), default=-1)
                if above in values and j not in labels:
                    values[j] = band[j] | values[above]
    if units := _units_row(grid, row + 1, keys):
        row += 1
        values = {j: meaning | Meaning(unit=units.get(j)) for j, meaning in values.items()}
    return row, values, [" ".join(filter(None, cells)) for cells in title]


def _band(cells: list[str], labels: set[int], width: int) -> dict[int, Meaning]:
    """The meanings in a row, each carried to the right. Over labels may stand a sex, or their own long heading."""
    band: dict[int, Meaning] = {}
    for j, cell in enumerate([*cells, *[""] * width][:width]):
        if j in labels and any(map(key_role, words(cell))):
            continue
        meaning = column_meaning(cell) if cell else band.get(j - 1)
        if cell and (not meaning or meaning.age or (j in labels and not meaning.sex)):
            return {}
        if meaning:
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
