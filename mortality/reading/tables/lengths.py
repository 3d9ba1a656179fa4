"""Refuse rows whose cells do not line up with the header."""

import numpy as np

from mortality.arrays import Ints
from mortality.reading.formats.grid import Grid
from mortality.reading.tables.header import Header
from mortality.reading.tables.numbers import matches

_MAX_EXTRA_COLUMNS = 50  # the columns beyond the header that are inspected


def check_lengths(grid: Grid, header: Header, rows: Ints) -> None:
    """Refuse a row with too few or too many cells, whose numbers would fall under the wrong headings."""
    lengths = grid.lengths[rows]
    used = [0, *header.values, *header.keys.values()]
    needed = max(*used, *header.unused, 0) + 1
    if not grid.is_text_file:
        return
    short = np.flatnonzero(lengths < needed)
    # Unused columns at the end, such as comments, may be left off, unless that hides a lost delimiter.
    if short.size and (short.size < rows.size / 2 or lengths.min() <= max(used)):
        row = rows[short[0]]
        cause = (
            "The file is cut off; get it again." if row == len(grid) - 1 else "Mark a missing value with NA."
        )
        raise grid.error(row, f"the row has {grid.lengths[row]} cells, and the header {needed}. {cause}")
    width = len(header.names)
    for j in range(needed, min(int(lengths.max()), needed + _MAX_EXTRA_COLUMNS)):
        extra = rows[lengths > j]
        filled = matches(grid.column(j, extra), r".+" if j >= width else r"[\d.,]+")
        if filled.any() and (j >= width or (grid.lengths[extra[filled]] > width).any() or filled.all()):
            row = extra[filled][0]
            raise grid.error(
                row,
                f"the row has more cells than the header has names ({needed}). "
                "Name every column, and put quotation marks around a number or name that holds the "
                "delimiter.",
            )
