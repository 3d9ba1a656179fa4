"""Columns beside the keys that split a cell into several rows: weeks, Lexis triangles, or other tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading.blocks import flag
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import is_total, not_yearly, parse_year, part_of_year, words
from mortality.reading.tables.body import Body
from mortality.reading.tables.columns import Labels, read_labels
from mortality.reading.tables.controls import named
from mortality.reading.tables.header import Header
from mortality.reading.tables.needs import Needs, OtherTable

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
    """A year's weeks are 52 or 53, and their rates are stated in several ways, so no sum is made of them."""
    chosen = {j: values for name, values in where.items() for j in named(name, header.names)}
    for j in header.unused:
        if not header.has("year") and (kind := part_of_year(header.names[j])):
            raise OtherTable(f"{grid.name} has the column {header.names[j]}. {not_yearly(kind)}")
        if kind := _counted_part(header.names[j]):
            labels = chosen.get(j) or [text for text in grid.distinct(j, header.row + 1) if text]
            if (j in chosen or len(labels) > 1) and not any(map(is_total, labels)):
                raise OtherTable(f"{grid.name} has the column {header.names[j]}. {not_yearly(kind)}")


def cells_of(body: Body) -> Ints:
    """A number for each row, the same where the labels mean the same."""
    cell = np.zeros(body.rows.size, np.int64)
    for column in body.labels.values():
        meanings: dict[object, int] = {}
        same = np.array([meanings.setdefault(each, len(meanings)) for each in column.meanings])
        cell = pd.factorize(cell * len(meanings) + same[column.codes])[0]
    return cell


def one_row_a_cell(
    grid: Grid, header: Header, body: Body, numbers: Numbers, needs: Needs, notes: list[str]
) -> Bools:
    """The rows to keep. Where a column splits the cells, its total is taken; without one, the user must choose."""
    keep = np.ones(body.rows.size, bool)
    cell = cells_of(body)
    if cell.max() + 1 == cell.size or not _varies(cell, keep, numbers).any():
        return keep
    columns = {j: read_labels(grid, j, body.rows) for j in header.unused}
    # Words first, as a column of codes says the same as the one beside it.
    ordered = sorted(columns, key=lambda j: not columns[j].test(_is_worded).any())
    for j in (j for j in ordered if _may_split(columns[j])):
        name, column, clashing = header.names[j], columns[j], _varies(cell, keep, numbers)
        if not (_varies(cell, keep, {j: column.codes.astype(float)}) & clashing).any():
            continue
        texts = [column.texts[code] for code in column.among(keep)]
        totals = [text for text in texts if is_total(text)]
        if len(totals) == 1 and np.isin(cell[keep], cell[keep & column.equals(totals[0])]).all():
            notes.append(
                f"{grid.name}: of the column {name}, only the rows {totals[0]!r} are read (see --where)."
            )
            texts = totals
        else:
            needs.add(_several_tables(grid, header, body.rows[clashing.argmax()], name, texts))
        keep &= column.equals(texts[0])
    return keep


def _counted_part(name: str) -> str | None:
    found = [
        word
        for word in words(name)
        if word not in ("iso", "of", "the", "year", "death", "number", "no", "code")
    ]
    return _PARTS_OF_YEAR.get(found[0]) if len(found) == 1 else None


def _is_worded(text: str) -> bool:
    return any(letter.isalpha() for letter in text.replace("e", ""))


def _may_split(column: Labels) -> bool:
    """Words, or a few whole numbers."""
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


def _several_tables(grid: Grid, header: Header, row: int, name: str, texts: list[str]) -> InputError:
    problem = (
        f"the same cell comes in several rows, which a column ({name}) tells apart: {listed(texts, 12)}. "
    )
    if all(map(parse_year, texts)) and not header.has("year"):
        return grid.error(
            row, problem + f"If these are calendar years, give {flag('column', f'year={name}')}."
        )
    if set(texts) == {"1", "2"} and not header.has("sex"):
        sexes = f"{flag('column', f'sex={name}')} --label sex:1=male --label sex:2=female"
        problem += f"If these are the usual codes of the sexes, give {sexes}. "
    problem += f"Choose one, as in {flag('where', f'{name}={texts[0]}')}"
    whole = "" if "country" in header.keys else "; or read each as a population, with --column country=NAME"
    return grid.error(row, f"{problem}{whole}.")
