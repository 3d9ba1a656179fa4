"""The contents of one file: its tables, and the blocks, findings and errors from reading them.

A grid is a sheet or a text file as rows of text cells. A block is one quantity for one population, from one table.
"""

import re
from dataclasses import dataclass, field

import xarray as xr

from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.blocks import Block
from mortality.reading.catalogue import Entry
from mortality.reading.errors import NoTable, OtherTable
from mortality.reading.experience_table import is_experience_table, read_experience_table
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_sex
from mortality.reading.layouts.named import layout_of
from mortality.reading.options import ReadOptions
from mortality.reading.tables.context import InputTable
from mortality.reading.tables.individuals import pointing_to_experience
from mortality.reading.tables.table import open_table, table_blocks
from mortality.reading.vocabulary import Meaning, text_meaning

_PIVOT = re.compile(r"(?:sum of|summe von|somme de|suma de|somma di|som van) (.+)")
_PIVOT_ROWS = 8  # the rows that are searched for a pivot table's headings


@dataclass
class Contents:
    """The contents of one file.

    The `tables` are read only by `finish`, because the options that apply to them depend on the other files.
    `table_names`, `sheets`, `columns` and `labels` are the names that options may refer to. `column_roles` pairs
    each table's name with a description of the role of each column, which `mortality check` shows. `sheet_of` maps
    the name of each table that failed to its sheet.
    """

    name: str
    sha256: str
    required: bool = True
    assumed_code_page: bool = False
    tables: list[InputTable] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    panel: xr.Dataset | None = None
    findings: list[Finding] = field(default_factory=list)
    column_roles: list[tuple[str, str]] = field(default_factory=list)
    table_names: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    sheet_of: dict[str, str] = field(default_factory=dict)
    readable_sheets: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    labels: set[tuple[str, str]] = field(default_factory=set)
    skipped: list[NoTable] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)

    def add(self, entry: Entry, grids: list[Grid], options: ReadOptions) -> "Contents":
        if len(grids) == 1 and is_experience_table(grids[0]):
            self.panel = read_experience_table(grids[0], options.decimal)
            return self
        by_sex = {"f", "m"} <= {fold(grid.sheet) for grid in grids}  # alone, a sheet M may hold the rates
        for grid in grids if options.sheet else _without_pivots(grids, self.findings):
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

    def skip_side_tables(self, others_have_years: bool) -> None:
        """Beside tables with years, skip a table with neither years nor a quantity, such as a list of weights."""
        yearless = [table for table in self.tables if not table.header.has("year")]
        if len(yearless) == len(self.tables) and (self.required or not others_have_years):
            return
        for table in yearless:
            grid = table.layout.grid
            if table.header.quantities <= {None} and not text_meaning(grid.sheet).quantity:
                self.tables.remove(table)
                self.skipped.append(NoTable.stating(grid.name, "has no years, and names no quantity."))

    def finish(self, options: ReadOptions) -> None:
        while self.tables:  # each table is released once it is read, to save memory
            table = self.tables.pop(0)
            grid = table.layout.grid
            findings: list[Finding] = []
            try:
                blocks, roles = table_blocks(table, options, findings)
            except InputError as error:
                self._failed(grid, error)
            else:
                self.blocks += blocks
                self.findings += findings
                self.column_roles.append((grid.name, roles))
                if grid.sheet:
                    self.readable_sheets.append(grid.sheet)
            self.labels |= table.options.used
        if self.errors and self.readable_sheets:
            others = f"The other sheets of {self.name} are {listed(self.readable_sheets)}."
            self.errors.append(InputError(f"{others} Choose among them with {read_option(sheet=...)}."))
        if self.required and not (self.blocks or self.errors or self.panel is not None):
            self.errors += self.skipped or [InputError(f"{self.name} is empty.")]
        if self.assumed_code_page:
            self._note_code_page()

    def _note_code_page(self) -> None:
        """The assumed code page matters only if it affects a country's name."""
        if name := next((block.country for block in self.blocks if not block.country.isascii()), None):
            text = f"The text is read as cp1252. If a name looks wrong, give {read_option(encoding='NAME')}."
            self.findings.append(Finding.note("assumed_encoding", text, source=self.name, detail=repr(name)))

    def _failed(self, grid: Grid, error: InputError) -> None:
        self.sheet_of[grid.name] = grid.sheet
        error = pointing_to_experience(grid, error)
        if isinstance(error, OtherTable) or (
            isinstance(error, NoTable) and not text_meaning(grid.sheet).quantity
        ):
            self.skipped.append(error)
        else:
            self.errors.append(error)


def _without_pivots(grids: list[Grid], findings: list[Finding]) -> list[Grid]:
    """The sheets without the pivot tables, which only sum a column of another sheet."""
    kept = []
    for grid in grids:
        cells = (fold(cell) for row in grid.head[:_PIVOT_ROWS] for cell in row) if grid.sheet else ()
        summed = {found[1] for cell in cells if (found := _PIVOT.fullmatch(cell))}
        headings = (
            fold(cell)
            for other in grids
            if other is not grid
            for row in other.head[:_PIVOT_ROWS]
            for cell in row
        )
        if summed and not summed.isdisjoint(headings):
            text = (
                "The sheet is a pivot table of another sheet, and is skipped. "
                f"To read it, give {read_option(sheet='NAME')}."
            )
            findings.append(Finding.note("skipped_table", text, source=grid.name))
        else:
            kept.append(grid)
    return kept
