"""The parsed header of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortality.reading.formats.grid import Grid
from mortality.reading.tables.numbers import matches
from mortality.reading.vocabulary import CHECK_ONLY_PARTS, Meaning

SAMPLE_ROWS = 300


def repeats(values: dict[int, Meaning]) -> bool:
    """Whether two columns mean the same, so that only a heading above them can tell them apart."""
    return len({*values.values()}) < len(values)


@dataclass(frozen=True)
class Header:
    """A table's header.

    `keys` maps each role (country, sex, age, year or quantity) to the column of its labels, and `values` maps each
    column of numbers to its meaning. The age, the year or the values may be lacking. `row` is the header's last row,
    and `title` holds the lines above it. `years_in_sections` is whether each year stands alone in a row, above its
    data.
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
        """The quantities that the headings name, with None for a column that names none."""
        return {meaning.quantity for meaning in self.values.values()} - {*CHECK_ONLY_PARTS}

    def has(self, role: str) -> bool:
        """Whether the table gives the role, in a column of labels or in the headings of its numbers."""
        if role == "year" and self.years_in_sections:
            return True
        return role in self.keys or any(getattr(meaning, role, None) for meaning in self.values.values())

    def sample(self, grid: Grid, j: int) -> list[str]:
        """The column's first non-empty cells. Only rows with numbers count, which excludes footnotes."""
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
