"""What one file gave: its tables, and then their blocks, notes and errors."""

import re
from dataclasses import dataclass, field

import xarray as xr

from mortality.errors import InputError
from mortality.reading.blocks import Block, flag
from mortality.reading.catalogue import Entry
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_sex
from mortality.reading.layouts.named import layout_of
from mortality.reading.options import ReadOptions
from mortality.reading.tables.context import Table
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
        yearless = [table for table in self.tables if not table.header.has("year")]
        if len(yearless) == len(self.tables) and (self.required or not others_have_years):
            return
        for table in yearless:
            grid = table.layout.grid
            if table.header.quantities <= {None} and not text_meaning(grid.sheet).quantity:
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
