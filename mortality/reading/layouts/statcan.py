"""Statistics Canada: a table's full download, and the download of what the screen shows.

Each public function takes a table's cells and its file's stem, and returns None unless it recognises the table.
"""

import re
from collections.abc import Iterator

from mortality.errors import InputError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_year
from mortality.reading.layouts.layout import Layout, present, row_with, text_of
from mortality.reading.places import STATCAN
from mortality.reading.vocabulary import Meaning, text_meaning

_YEAR = "Reference period"
_PREFIX = re.compile(r"^Age at time of death, |, place of residence$")


def download(grid: Grid, stem: str) -> Layout | None:
    if (top := row_with(grid, "ref_date", "geo", "value")) is None:
        return None
    names = [*map(fold, grid.head[top])]
    if "scalar_factor" in names and "thousands" in grid.distinct(names.index("scalar_factor"), top + 1):
        raise InputError(f"{grid.name} has numbers in thousands (SCALAR_FACTOR). Use a table in persons.")
    # The population estimates, table 17-10-0005, are those of 1 July.
    return _layout(grid, top, Meaning("population" if "17100005" in stem.replace("-", "") else None))


def view(grid: Grid, stem: str) -> Layout | None:
    """The download of a screen, which has a heading row for each dimension. It is rewritten as a long table."""
    title = text_of(grid.head[:8])
    if not re.search(r"(?m)^Table: \d\d-\d\d-\d{4}", title):
        return None
    wide = [i for i, row in enumerate(grid.head) if any(row[1:])]
    years = next((i for i in wide if parse_year(_unmarked(next(filter(None, reversed(grid.head[i])))))), None)
    if years is None:
        return None
    label_columns = next(j for j, cell in enumerate(grid.head[years]) if parse_year(_unmarked(cell)))
    width = len(grid.head[years])
    across = {
        _unmarked(grid.head[i][label_columns - 1]) if i < years else _YEAR: _carried(grid.head[i], width)
        for i in wide
        if i <= years and len(grid.head[i]) >= label_columns
    }

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield years, [*across, *map(_unmarked, grid.head[years][:label_columns]), "VALUE"]
        labels = [""] * label_columns
        for i, row in enumerate(grid.rows(years + 1, len(grid)), start=years + 1):
            if re.match(r"(Symbol legend|Footnotes|How to cite)", row[0]):
                return
            if any(row[:label_columns]):  # the row of units has no label
                if len(row) < width or any(row[width:]):
                    raise grid.error(
                        i, f"the row has {len(row)} cells, and the heading {width}. It is damaged."
                    )
                labels = [_unmarked(new) or old for new, old in zip(row, labels, strict=False)]
                for j in range(label_columns, width):
                    yield i, [*(cells[j] for cells in across.values()), *labels, row[j]]

    return _layout(grid.rewritten(rows()), 0, Meaning(text_meaning(title.partition("\n")[0]).quantity))


def _layout(grid: Grid, top: int, meaning: Meaning) -> Layout:
    names = grid.head[top]
    columns = present(
        names,
        country="geo|geography",
        age="age group|age at time of death",
        year=f"ref_date|{_YEAR.lower()}",
        quantity="element|characteristics",
    )
    labels: dict[str, dict[str, str]] = {
        role: {
            text: "skip" if fold(text) in ("median age", "average age") else _PREFIX.sub("", text)
            for text in grid.distinct(names.index(columns[role]), top + 1)
        }
        for role in ("country", "age")
        if role in columns
    }
    return Layout(grid, STATCAN, meaning=meaning, columns=columns, labels=labels, sparse=True)


def _carried(row: list[str], width: int) -> list[str]:
    """The row, with each empty cell filled from its left."""
    cells = [""]
    for cell in [*row, *[""] * width][:width]:
        cells.append(_unmarked(cell) or cells[-1])
    return cells[1:]


def _unmarked(text: str) -> str:
    """The text without its footnote numbers."""
    return re.sub(r"(?<!under)(?<!than)(?<! to)( \d\d?)+$", "", text)
