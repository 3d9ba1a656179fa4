"""Text files, workbooks and Parquet files as one kind of thing: rows of text cells."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Ints
from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.sources import check_archive

HEAD_ROWS = 100
DELIMITERS = ("\t", ";", ",", "|", " ")
SHEET, TYPED = "sheet", "typed"


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell (i, j) is `cells[starts[i] + j * stride]`, if j is less than `lengths[i]`. No row is blank.

    `form` is the delimiter of a text file, or SHEET or TYPED. `ended` is false if the last line has no end.
    """

    name: str
    cells: pa.Array
    starts: Ints
    lengths: Ints
    lines: Ints
    form: str
    stride: int = 1
    ended: bool = True
    sheet: str = ""

    def __len__(self) -> int:
        return self.starts.size

    def row(self, i: int) -> list[str]:
        return list(self.cells.take(self.starts[i] + self.stride * np.arange(self.lengths[i])).to_pylist())

    def rows(self, start: int, stop: int) -> Iterator[list[str]]:
        return map(self.row, range(start, min(stop, len(self))))

    def column(self, j: int, rows: Ints) -> pa.Array:
        index = self.starts[rows] + j * self.stride
        short = self.lengths[rows] <= j
        return (
            self.cells.take(pa.array(index, mask=short)).fill_null("")
            if short.any()
            else self.cells.take(index)
        )

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}")


def first_rows(text: bytes, delimiter: str) -> Iterator[list[str]]:
    """The first rows that `text_grid` would give, or none if the delimiter cannot be the right one."""
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8")
    with suppress(InputError):
        yield from islice((row for _, row in _csv_rows("", lines, delimiter)), HEAD_ROWS)


def text_grid(name: str, text: bytes, delimiter: str) -> Grid:
    ended = text.endswith(b"\n")
    if delimiter == " " and b'"' not in text:
        return _split_at_spaces(name, text, ended)
    rows = _csv_rows(name, io.TextIOWrapper(io.BytesIO(text), "utf-8"), delimiter)
    return _from_rows(name, rows, form=delimiter, ended=ended)


def refuse_other_workbooks(name: str, data: bytes, suffix: str) -> None:
    if data.startswith(b"\xd0\xcf\x11\xe0") or suffix == ".ods":
        raise InputError(f"{name} is an xls or ods workbook, or one with a password. Save it as xlsx or CSV.")


def workbook_grids(name: str, data: bytes) -> list[Grid]:
    """One grid for each visible sheet."""
    try:
        check_archive(name, zipfile.ZipFile(io.BytesIO(data)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            return list(_sheets(name, data))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the broken part happens to cause
        raise InputError(
            f"{name} is not a whole xlsx workbook: it is damaged or cut off ({error})."
        ) from error


def parquet_grid(name: str, data: bytes) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(data), page_checksum_verification=True)
        about = file.metadata
        limits.check_cells(name, limits.TABLE_CELLS, rows=about.num_rows, columns=about.num_columns)
        limits.check_file(name, sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read()
        table.validate(full=True)
        return typed_grid(name, table)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{name} is not a whole Parquet file: it is damaged or cut off ({error})."
        ) from error


def typed_grid(name: str, table: pa.Table) -> Grid:
    parts = []
    for title, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_nested(column.type):
            text = pc.utf8_trim_whitespace(column.cast(pa.large_string())).fill_null("")
            parts += [pa.array([title], pa.large_string()), *text.chunks]
    cells, rows = pa.concat_arrays(parts), np.arange(table.num_rows + 1)
    return Grid(name, cells, rows, np.full(rows.size, len(cells) // rows.size), rows + 1, TYPED, rows.size)


def _csv_rows(name: str, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # A strict reader refuses padding after a closing quotation mark, so look for an open one by hand.
    reader = csv.reader(chain(lines, ["\n", "\n"]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallowed_rows(row, delimiter):
                raise csv.Error("a quotation mark is never closed")
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. The file is damaged or cut off.") from error


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of the table, or the end of the file, and not a note."""
    lines = (line for cell in row for line in cell.split("\n")[1:])
    return row[-1].endswith("\n\n") or any(
        delimiter in line and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) for line in lines
    )


def _from_rows(name: str, rows: Iterator[tuple[int, Sequence[str]]], **about: Any) -> Grid:
    cells, lengths, lines, count = [pa.array([], pa.large_string())], [], [], 0
    while batch := list(islice(rows, 2000)):
        lines.append(np.array([line for line, _ in batch]))
        lengths.append(np.array([len(row) for _, row in batch]))
        text = pa.array(list(chain.from_iterable(row for _, row in batch)), pa.large_string())
        cells.append(pc.utf8_trim(text, " \t\n\u00a0\u202f\u2009\u3000\u200b"))
        count += len(text)
        limits.check_cells(name, limits.TABLE_CELLS, cells=count)
    length, line = (np.concatenate([np.empty(0, int), *parts]) for parts in (lengths, lines))
    return Grid(name, pa.concat_arrays(cells), np.cumsum(length) - length, length, line, **about)


def _split_at_spaces(name: str, text: bytes, ended: bool) -> Grid:
    """The HMD's form, at speed: words and the spaces between them are alternate cells over the same bytes."""
    codes = np.frombuffer(text, np.uint8)
    inked = np.zeros(codes.size + 2, bool)
    np.greater(codes, ord(" "), out=inked[1:-1])
    edges = np.flatnonzero(inked[1:] != inked[:-1])
    cells = pa.LargeStringArray.from_buffers(max(edges.size - 1, 0), pa.py_buffer(edges), pa.py_buffer(text))
    line_ends = np.searchsorted(edges, np.flatnonzero(codes == ord("\n")), side="right")
    bounds = np.concatenate([[0], line_ends, [edges.size]])
    lengths = np.diff(bounds) // 2
    used = np.flatnonzero(lengths)
    return Grid(name, cells, bounds[used], lengths[used], used + 1, " ", stride=2, ended=ended)


def _sheets(name: str, data: bytes) -> Iterator[Grid]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True)
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        label = f"{name} (sheet {sheet.title})"
        rows = _sheet_rows(label, sheet)
        if any(cell.startswith("=") for _, row in rows for cell in row):
            # A formula with no saved result keeps its text, and so is refused where a number is due.
            saved = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet.title]
            results = dict(_sheet_rows(label, saved))
            rows = [
                (line, [new or old for old, new in zip(row, results.get(line, row), strict=True)])
                for line, row in rows
            ]
        yield _from_rows(label, iter(rows), form=SHEET, sheet=sheet.title)


def _sheet_rows(label: str, sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs record the wrong size
    rows, count = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        count += len(values) or 1
        limits.check_cells(label, limits.SHEET_CELLS, cells=count)
        row = [_cell_text(value) for value in values]
        if "".join(row).strip():
            rows.append((line, row))
    return rows


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    # The exponent marks a true number, whose point is no thousands separator.
    return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
