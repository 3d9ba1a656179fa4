"""Read one file, of whatever format its first bytes show."""

import hashlib
import re
from dataclasses import dataclass, field

import xarray as xr

from mortality.errors import InputError
from mortality.reading.blocks import Block
from mortality.reading.catalogue import Entry
from mortality.reading.formats.grid import (
    DELIMITERS,
    HEAD_ROWS,
    Grid,
    first_rows,
    parquet_grid,
    refuse_other_workbooks,
    text_grid,
    workbook_grids,
)
from mortality.reading.formats.text import to_utf8
from mortality.reading.layouts.hmd import LIFE_TABLE
from mortality.reading.options import ReadOptions
from mortality.reading.saved import NETCDF_MARKS, read_netcdf
from mortality.reading.tables.context import names_of
from mortality.reading.tables.header import NoTable, find_header, no_header, read_header
from mortality.reading.tables.table import table_blocks
from mortality.reading.tables.vocabulary import key_role, text_meaning


@dataclass
class Contents:
    """What one file gave. `tables` and `columns` are the names that options may refer to."""

    name: str
    sha256: str
    blocks: list[Block] = field(default_factory=list)
    panel: xr.Dataset | None = None
    notes: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    passed_over: list[NoTable] = field(default_factory=list)


def read_file(entry: Entry, options: ReadOptions, alone: bool) -> Contents:
    source = entry.source
    data = source.content()
    contents = Contents(source.name, hashlib.sha256(data).hexdigest())
    if data.startswith(NETCDF_MARKS):
        contents.panel = read_netcdf(source.name, data)
        return contents
    grids: list[Grid] = []
    assumed = False
    try:
        grids, assumed = _grids(entry, data, options.chosen_columns(), options.encoding)
    except NoTable as error:
        contents.passed_over.append(error)
    read_grids(entry, grids, options, alone, contents)
    if assumed and (name := next((b.country for b in contents.blocks if not b.country.isascii()), None)):
        contents.notes.append(f"{source.name} is read as cp1252; if {name!r} looks wrong, give --encoding.")
    if entry.item and entry.item.kind == LIFE_TABLE:
        contents.notes.append("Rates come from life tables, in which the database smooths the oldest ages.")
    return contents


def read_grids(
    entry: Entry, grids: list[Grid], options: ReadOptions, alone: bool, contents: Contents
) -> Contents:
    """Add the tables' blocks to `contents`."""
    source, chosen = entry.source, options.chosen_columns()
    rest = options.quantity.get("*") if isinstance(options.quantity, dict) else options.quantity
    if rest and alone and len(grids) == 1 and not entry.item:
        # With one table, a bare --quantity can only mean that one, whatever its name suggests.
        named = options.quantity if isinstance(options.quantity, dict) else {}
        options = options.model_copy(update={"quantity": named | {source.name: rest}})
    for grid in grids:
        try:
            row = find_header(grid.rows(0, HEAD_ROWS), chosen)
            if row is None:
                raise no_header(grid.name, grid.rows(0, HEAD_ROWS))
            header = read_header(grid, row, chosen)
        except NoTable as error:
            if text_meaning(grid.sheet).quantity:
                raise
            contents.passed_over += [error] if len(grid) or len(grids) == 1 else []
            continue
        contents.tables += names_of(source, grid.sheet)
        contents.columns += header.names
        contents.blocks += table_blocks(source, entry.item, grid, header, options, contents.notes)
    if entry.required and not contents.blocks:
        raise contents.passed_over[0] if contents.passed_over else InputError(f"{source.name} is empty.")
    return contents


def _grids(
    entry: Entry, data: bytes, chosen: dict[str, str], encoding: str | None
) -> tuple[list[Grid], bool]:
    """The file's tables, and whether its code page had to be assumed."""
    name, suffix = entry.source.name, entry.source.path.suffix.lower()
    refuse_other_workbooks(name, data, suffix)
    if data.startswith(b"PK"):
        return workbook_grids(name, data), False
    if data.startswith(b"PAR1"):
        return [parquet_grid(name, data)], False
    if b"\0\0\0\0" in data[:1024] or data.startswith((b"%PDF", b"\x89PNG")):
        raise NoTable(f"{name} holds no mortality data: it is damaged, or a binary file of an unknown kind.")
    text, assumed = to_utf8(name, data, encoding)
    if not re.search(rb"\S", text):
        raise NoTable(f"{name} is empty.")
    found = {}
    for delimiter in DELIMITERS:
        # Spaces come last, and alone in a database's own text, whose title holds other delimiters.
        if entry.item and delimiter != " " and text[:1000].count(delimiter.encode()) < 8:
            continue
        rows = list(first_rows(text, delimiter)) if delimiter != " " or not entry.item else None
        if rows is None or find_header(rows, chosen) is not None:
            return [text_grid(name, text, delimiter)], assumed
        found[delimiter] = rows
    raise no_header(name, max(found.values(), key=_likeness))


def _likeness(rows: list[list[str]]) -> int:
    """How much the best of the rows looks like a header."""
    return max((sum(bool(key_role(cell)) for cell in row) for row in rows), default=0)
