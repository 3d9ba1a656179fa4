"""One file to its tables, in whatever format its first bytes show."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import xarray as xr

from mortality.errors import InputError
from mortality.reading.blocks import Block, flag
from mortality.reading.catalogue import Entry
from mortality.reading.formats.grid import (
    DELIMITERS,
    Grid,
    first_rows,
    parquet_grid,
    text_grid,
    usual_delimiter,
)
from mortality.reading.formats.text import to_utf8
from mortality.reading.formats.workbooks import WORKBOOK_MARKS, visible, workbook_grids
from mortality.reading.labels import fold, parse_sex
from mortality.reading.layouts.hmd import LIFE_TABLE
from mortality.reading.layouts.named import layout_of
from mortality.reading.layouts.r import R_MARKS, R_SUFFIXES, r_grids
from mortality.reading.options import ReadOptions
from mortality.reading.saved import NETCDF_MARKS, read_netcdf
from mortality.reading.tables.context import Table, apply_controls, is_called
from mortality.reading.tables.finding import find_delimiter, no_header
from mortality.reading.tables.needs import NoTable, OtherTable
from mortality.reading.tables.table import open_table, table_blocks
from mortality.reading.vocabulary import Meaning, text_meaning

_PIVOT = re.compile(r"(?:sum of|summe von|somme de|suma de|somma di|som van) (.+)")


@dataclass
class Contents:
    """What one file gave. Its `tables` wait for the controls, which depend on the other files, and `finish` reads them.

    `table_names`, `sheets`, `columns` and `labels` are what options may refer to. `taken` is for `mortality check`.
    """

    name: str
    sha256: str
    required: bool = True
    assumed_code_page: bool = False
    tables: list[Table] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    panel: xr.Dataset | None = None
    notes: list[str] = field(default_factory=list)
    taken: list[str] = field(default_factory=list)
    table_names: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    labels: set[tuple[str, str]] = field(default_factory=set)
    passed_over: list[NoTable] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)

    def add(self, entry: Entry, grids: list[Grid], options: ReadOptions) -> "Contents":
        by_sex = {"f", "m"} <= {fold(grid.sheet) for grid in grids}  # alone, a sheet M may hold the rates
        for grid in grids if options.sheet else _without_pivots(grids, self.notes):
            try:
                if len(grid) or len(grids) == 1:
                    table = open_table(
                        entry.source, layout_of(grid, entry.source.path.stem, entry.item), options
                    )
                    table.default |= Meaning(sex=parse_sex(grid.sheet) if by_sex else None)
                    self.tables.append(table)
                    self.table_names += table.names
                    self.columns += table.header.names
            except InputError as error:
                self._failed(grid, error)
        return self

    def leave_side_tables(self, others_have_years: bool) -> None:
        """Beside tables with years, one with neither years nor a named quantity is a list of weights or the like."""
        if any(table.header.has("year") for table in self.tables) or (
            others_have_years and not self.required
        ):
            for table in [
                t for t in self.tables if not t.header.has("year") and t.header.quantities <= {None}
            ]:
                grid = table.layout.grid
                if not text_meaning(grid.sheet).quantity:
                    self.tables.remove(table)
                    self.passed_over.append(NoTable(f"{grid.name} has no years, and names no quantity."))

    def finish(self, options: ReadOptions) -> None:
        good = []
        while self.tables:  # each is let go once it is read
            table = self.tables.pop(0)
            try:
                blocks, taken = table_blocks(table, options, notes := list[str]())
            except InputError as error:
                self._failed(table.layout.grid, error)
            else:
                self.blocks += blocks
                self.notes += notes
                self.taken.append(taken)
                good.append(table.layout.grid.sheet)
            self.labels |= table.controls.used
        if self.errors and any(good):
            advice = " ".join(flag("sheet", sheet) for sheet in good[:6]) + (" and so on" if good[6:] else "")
            self.errors.append(InputError(f"To read only the other sheets of {self.name}, give {advice}."))
        if self.required and not (self.blocks or self.errors or self.panel is not None):
            self.errors += self.passed_over or [InputError(f"{self.name} is empty.")]
        if self.assumed_code_page and (
            name := next((b.country for b in self.blocks if not b.country.isascii()), None)
        ):
            self.notes.append(f"{self.name} is read as cp1252; if {name!r} looks wrong, give --encoding.")

    def _failed(self, grid: Grid, error: InputError) -> None:
        if isinstance(error, OtherTable) or (
            isinstance(error, NoTable) and not text_meaning(grid.sheet).quantity
        ):
            self.passed_over.append(error)
        else:
            self.errors.append(error)


def read_file(entry: Entry, options: ReadOptions) -> Contents:
    source = entry.source
    data = source.content()
    contents = Contents(source.name, hashlib.sha256(data).hexdigest(), entry.required)
    if data.startswith(NETCDF_MARKS):
        contents.panel = read_netcdf(source.name, data)
        return contents
    try:
        contents.add(entry, _grids(entry, data, options, contents), options)
    except NoTable as error:
        contents.passed_over.append(error)
    if entry.item:  # nothing is guessed of these, and a download's grids would fill the memory if they waited
        own = {name: quantity for name, quantity in options.quantities().items() if name != "*"}
        unsaid = {
            "sex": None if entry.item.sex else options.sex,
            "country": None if entry.item.code else options.country,
        }
        apply_controls(contents.tables, ReadOptions.model_validate({"quantity": own} | unsaid))
        contents.finish(options)
        if entry.item.kind == LIFE_TABLE:
            contents.notes.append(
                "Rates come from life tables, in which the database smooths the oldest ages."
            )
    return contents


def _grids(entry: Entry, data: bytes, options: ReadOptions, contents: Contents) -> list[Grid]:
    name = entry.source.name

    def wanted(sheets: Mapping[str, bool]) -> list[str]:
        """A workbook with none of the user's sheets is read whole: they may be another's."""
        contents.sheets += sheets
        chosen = [title for title in sheets if any(is_called(each, [title]) for each in options.sheets())]
        return chosen or visible(sheets)

    if data.startswith(WORKBOOK_MARKS):
        return workbook_grids(name, data, wanted)
    if data.startswith(R_MARKS) or entry.source.path.suffix.lower() in R_SUFFIXES:
        if not (grids := r_grids(name, data, wanted, contents.notes)):
            raise NoTable(f"{name} holds no data frame, nor observed mortality as demogdata or StMoMoData.")
        return grids
    if data.startswith(b"PAR1"):
        return [parquet_grid(name, data)]
    if b"\0\0\0\0" in data[:1024] or data.startswith((b"%PDF", b"\x89PNG")):
        raise NoTable(f"{name} holds no mortality data: it is damaged, or a binary file of an unknown kind.")
    text, contents.assumed_code_page = to_utf8(name, data, options.encoding)
    if not re.search(rb"\S", text):
        raise NoTable(f"{name} is empty.")
    # A database's own text is split at spaces, and its title holds other delimiters.
    if entry.item and all(text[:1000].count(each.encode()) < 8 for each in DELIMITERS[:-1]):
        return [text_grid(name, text, " ")]
    if delimiter := find_delimiter(text, options.chosen_columns()):
        return [text_grid(name, text, delimiter)]
    delimiter = usual_delimiter(text)
    try:  # a named layout may still know it
        return [text_grid(name, text, delimiter)]
    except InputError:
        raise no_header(name, list(first_rows(text, delimiter))) from None


def _without_pivots(grids: list[Grid], notes: list[str]) -> list[Grid]:
    """A pivot table only sums up a column of another sheet."""
    kept = []
    for grid in grids:
        cells = (fold(cell) for row in grid.head[:8] for cell in row) if grid.sheet else ()
        summed = {found[1] for cell in cells if (found := _PIVOT.fullmatch(cell))}
        headings = (
            fold(cell) for other in grids if other is not grid for row in other.head[:8] for cell in row
        )
        if summed and not summed.isdisjoint(headings):
            notes.append(f"{grid.name}: passed over, as a pivot table of another sheet (see --sheet).")
        else:
            kept.append(grid)
    return kept
