"""Handle extra columns that split a cell into several rows: by week, by Lexis triangle, or by another breakdown.

Here a cell is one combination of country, sex, age, year and quantity.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mortality.arrays import Bools, Floats, Ints
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.errors import ErrorCollector, OtherTable, TableError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import is_total, not_yearly, parse_year, part_of_year, words
from mortality.reading.tables.body import Body
from mortality.reading.tables.columns import Labels, read_labels
from mortality.reading.tables.header import Header
from mortality.reading.tables.table_options import named

# The values in each column of numbers, by the column's index.
Numbers = dict[int, Floats]

_PARTS_OF_YEAR = {
    word: kind
    for kind, names in {
        "weekly": "week woche kalenderwoche semaine semana settimana",
        "monthly": "month monat mois mes mese maand",
        "quarterly": "quarter quartal trimestre kwartaal",
    }.items()
    for word in names.split()
}


def refuse_parts_of_years(grid: Grid, header: Header, where: Mapping[str, list[str]]) -> None:
    """Refuse weekly, monthly and quarterly data. It is not summed, as years differ in weeks, and rates in unit."""
    chosen = {j: values for name, values in where.items() for j in named(name, header.names)}
    for j in header.unused:
        if not header.has("year") and (kind := part_of_year(header.names[j])):
            raise OtherTable.stating(grid.name, f"has the column {header.names[j]}. {not_yearly(kind)}")
        if kind := _frequency_of_heading(header.names[j]):
            labels = chosen.get(j) or [text for text in grid.distinct(j, header.row + 1) if text]
            if (j in chosen or len(labels) > 1) and not any(map(is_total, labels)):
                raise OtherTable.stating(grid.name, f"has the column {header.names[j]}. {not_yearly(kind)}")


def cells_of(body: Body) -> Ints:
    """A cell number for each row. Rows whose labels have the same meanings share a number."""
    cell = np.zeros(body.rows.size, np.int64)
    for column in body.labels.values():
        meanings: dict[object, int] = {}
        same = np.array([meanings.setdefault(each, len(meanings)) for each in column.meanings])
        cell = pd.factorize(cell * len(meanings) + same[column.codes])[0]
    return cell


def one_row_a_cell(
    grid: Grid,
    header: Header,
    body: Body,
    numbers: Numbers,
    collector: ErrorCollector,
    findings: list[Finding],
) -> Bools:
    """The rows to keep. Where a column splits the cells, its total is taken; without one, the user must choose."""
    keep = np.ones(body.rows.size, bool)
    cell = cells_of(body)
    if cell.max() + 1 == cell.size or not _varies(cell, keep, numbers).any():
        return keep
    columns = {j: read_labels(grid, j, body.rows) for j in header.unused}
    # Columns of words come first, since a column of codes only repeats the one beside it.
    ordered = sorted(columns, key=lambda j: not columns[j].test(_is_worded).any())
    for j in (j for j in ordered if _may_split(columns[j])):
        name = header.names[j]
        column = columns[j]
        clashing = _varies(cell, keep, numbers)
        if not (_varies(cell, keep, {j: column.codes.astype(float)}) & clashing).any():
            continue
        texts = [column.texts[code] for code in column.among(keep)]
        totals = [text for text in texts if is_total(text)]
        if len(totals) == 1 and np.isin(cell[keep], cell[keep & column.equals(totals[0])]).all():
            text = (
                "A column breaks the cells down further, so only its total is read. "
                f"To read other rows, give {read_option(where={'COLUMN': 'VALUE'})}."
            )
            detail = f"only the rows {totals[0]!r} of the column {name}"
            findings.append(Finding.note("breakdown_total", text, source=grid.name, detail=detail))
            texts = totals
        else:
            collector.add(_several_tables(grid, header, body.rows[clashing.argmax()], name, texts))
        keep &= column.equals(texts[0])
    return keep


def _frequency_of_heading(name: str) -> str | None:
    found = [
        word
        for word in words(name)
        if word not in ("iso", "of", "the", "year", "death", "number", "no", "code")
    ]
    return _PARTS_OF_YEAR.get(found[0]) if len(found) == 1 else None


def _is_worded(text: str) -> bool:
    """Whether the text has letters, other than the e of an exponent."""
    return any(letter.isalpha() for letter in text.replace("e", ""))


def _may_split(column: Labels) -> bool:
    """Whether the column could be a breakdown: it holds words, or a few distinct integers."""
    texts = [text for text in column.texts if text]
    if sum(map(_is_worded, texts)) > len(texts) / 2 or any(map(is_total, texts)):
        return True
    return len(texts) <= column.codes.size / 2 and not any("." in text or "," in text for text in texts)


def _varies(cell: Ints, keep: Bools, numbers: Numbers) -> Bools:
    """The rows of those cells in which some column has two different numbers."""
    found = np.zeros(cell.max() + 1, bool)
    for values in numbers.values():
        low, high = np.full(found.size, np.nan), np.full(found.size, np.nan)
        np.fmin.at(low, cell[keep], values[keep])
        np.fmax.at(high, cell[keep], values[keep])
        found |= high > low * (1 + 1e-9)
    return found[cell] & keep


def _several_tables(grid: Grid, header: Header, row: int, name: str, texts: list[str]) -> TableError:
    problem = (
        f"the same cell comes in several rows, which a column ({name}) tells apart: {listed(texts, 12)}. "
    )
    if all(map(parse_year, texts)) and not header.has("year"):
        return grid.error(
            row, f"{problem}If these are calendar years, name it with {read_option(columns=...)}."
        )
    problem += f"Choose one with {read_option(where={name: 'VALUE'})}"
    if "country" not in header.keys:
        problem += f"; or read each as a population, with {read_option(columns={'country': 'NAME'})}"
    return grid.error(row, f"{problem}.").proposing(*({"where": {name: text}} for text in texts if text))
