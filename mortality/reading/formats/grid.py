"""The grid, which holds any table as rows of text cells, and the grids of text and Parquet files."""

import csv
import io
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Ints
from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.errors import TableError

HEAD_ROWS = 100
DELIMITERS = ("\t", ";", ",", "|", " ")
# The forms of a grid that has no delimiter: a workbook's sheet, and the typed columns of Parquet or a DataFrame.
SHEET, TYPED = "sheet", "typed"
PARQUET_MARK = b"PAR1"
_BATCH_ROWS = 2000
_TYPED_BATCH_ROWS = 500_000
_BATCH_BYTES = 2**20
_PADDING = " \t\n\u00a0\u202f\u2009\u3000\u200b"


@dataclass(frozen=True, eq=False)
class Grid:
    """A table as rows of text cells, without its blank rows.

    Cell (i, j) is `cells[starts[i] + j * stride]`, if j is less than `lengths[i]`. `lines` are the rows' line numbers.
    `form` is the delimiter of a text file, or SHEET or TYPED. `ended` is false if the last line has no line break.
    `percent` holds the (line, column) of each number that an xlsx sheet shows as a percentage.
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
    percent: frozenset[tuple[int, int]] = frozenset()

    def __len__(self) -> int:
        return self.starts.size

    @property
    def is_text_file(self) -> bool:
        return self.form in DELIMITERS

    @property
    def is_space_delimited(self) -> bool:
        return self.form == " "

    def row(self, i: int) -> list[str]:
        return list(self.cells.take(self.starts[i] + self.stride * np.arange(self.lengths[i])).to_pylist())

    def rows(self, start: int, stop: int) -> Iterator[list[str]]:
        for first in range(start, min(stop, len(self)), HEAD_ROWS):
            batch = slice(first, min(first + HEAD_ROWS, stop))
            starts, lengths = self.starts[batch], self.lengths[batch]
            within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            cells = iter(self.cells.take(np.repeat(starts, lengths) + self.stride * within).to_pylist())
            yield from (list(islice(cells, length)) for length in lengths)

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, which are searched for a header."""
        return list(self.rows(0, HEAD_ROWS))

    def rewritten(self, rows: Iterable[tuple[int, Sequence[str]]]) -> "Grid":
        """A grid of new rows. Each comes with the index of its original row, so that errors name the file's lines."""
        lined = ((int(self.lines[i]), row) for i, row in rows)
        return from_rows(self.name, lined, form=self.form, ended=self.ended, sheet=self.sheet)

    def column(self, j: int, rows: Ints) -> pa.Array:
        index = self.starts[rows] + j * self.stride
        short = self.lengths[rows] <= j
        return (
            self.cells.take(pa.array(index, mask=short)).fill_null("")
            if short.any()
            else self.cells.take(index)
        )

    def shown_as_percent(self, j: int, rows: Ints) -> Bools:
        """Which of these cells of column `j` are formatted as percent. Their text is the fraction: 0.5 for 50%."""
        return np.isin(self.lines[rows], [line for line, column in self.percent if column == j])

    def distinct(self, j: int, start: int) -> list[str]:
        """The distinct texts of column `j`, from row `start` on."""
        return list(pc.unique(self.column(j, np.arange(start, len(self)))).to_pylist())

    def error(self, row: int, problem: str) -> TableError:
        return TableError(self.name, problem, int(self.lines[row]))


class _CellBuffer:
    """Text cells that grow in place. Joining a list of arrays would need twice their memory."""

    def __init__(self) -> None:
        self._text = bytearray()
        self._offsets = array("q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def extend(self, cells: pa.LargeStringArray) -> None:
        if not len(cells):
            return
        _, offset_buffer, text = cells.buffers()
        offsets = np.frombuffer(offset_buffer, np.int64)[cells.offset : cells.offset + len(cells) + 1]
        self._offsets.frombytes((offsets[1:] - offsets[0] + len(self._text)).tobytes())
        self._text.extend(text[offsets[0] : offsets[-1]])

    def cells(self) -> pa.Array:
        return pa.LargeStringArray.from_buffers(
            len(self), pa.py_buffer(self._offsets), pa.py_buffer(self._text)
        )


def first_rows(text: bytes, delimiter: str) -> Iterator[list[str]]:
    """The first rows that `text_grid` would give, or none if the delimiter cannot be the right one."""
    lines = io.TextIOWrapper(io.BytesIO(text), "utf-8")
    with suppress(InputError):
        yield from islice((row for _, row in _csv_rows("", lines, delimiter)), HEAD_ROWS)


def likeliest_delimiter(text: bytes) -> str:
    """The first delimiter that splits most of the opening rows, or else the first that splits any of them."""
    splits = {each: [len(row) > 1 for row in first_rows(text, each)] for each in DELIMITERS}
    majority = (each for each, rows in splits.items() if sum(rows) > len(rows) / 2)
    return next(majority, None) or next((each for each, rows in splits.items() if any(rows)), ",")


def cell_text(value: object) -> str:
    """A typed cell as text. A float gets an exponent, so that its point is never read as a thousands separator."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")


def text_grid(name: str, text: bytes, delimiter: str) -> Grid:
    ended = text.endswith(b"\n")
    if delimiter == " " and b'"' not in text:
        return _split_at_spaces(name, text, ended)
    if (
        delimiter != " "
        and len(text) > _BATCH_BYTES
        and (grid := _split_at_delimiter(name, text, delimiter, ended))
    ):
        return grid
    rows = _csv_rows(name, io.TextIOWrapper(io.BytesIO(text), "utf-8"), delimiter)
    return from_rows(name, rows, form=delimiter, ended=ended)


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
            f"{name} is not a valid Parquet file: it is damaged or cut off ({error})."
        ) from error


def typed_grid(name: str, table: pa.Table) -> Grid:
    """The grid of an Arrow table, with the column names as its first row. Nested columns are left out."""
    buffer = _CellBuffer()
    for title, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_nested(column.type):
            buffer.extend(pa.array([title], pa.large_string()))
            for first in range(0, table.num_rows, _TYPED_BATCH_ROWS):
                text = column.slice(first, _TYPED_BATCH_ROWS).cast(pa.large_string()).combine_chunks()
                buffer.extend(pc.utf8_trim_whitespace(text).fill_null(""))
    cells = buffer.cells()
    rows = np.arange(table.num_rows + 1)
    lengths = np.full(rows.size, len(cells) // rows.size)
    return Grid(name, cells, starts=rows, lengths=lengths, lines=rows + 1, form=TYPED, stride=rows.size)


def _csv_rows(name: str, lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # A strict reader refuses padding after a closing quotation mark, so look for an open one by hand.
    reader = csv.reader(chain(lines, ["\n", "\n"]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _holds_other_rows(row, delimiter):
                raise csv.Error("a quotation mark is never closed")
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise TableError(name, f"{error}. The file is damaged or cut off.", line) from error


def _holds_other_rows(row: list[str], delimiter: str) -> bool:
    """Whether a multi-line cell holds rows of the table or the end of the file, as after an unclosed quotation mark."""
    lines = (line for cell in row for line in cell.split("\n")[1:])
    return row[-1].endswith("\n\n") or any(
        delimiter in line and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) for line in lines
    )


def from_rows(name: str, rows: Iterator[tuple[int, Sequence[str]]], **about: Any) -> Grid:
    """The grid of rows that each come with their line number. `about` gives the grid's other fields."""
    buffer = _CellBuffer()
    lengths = []
    lines = []
    while batch := list(islice(rows, _BATCH_ROWS)):
        lines.append(np.array([line for line, _ in batch]))
        lengths.append(np.array([len(row) for _, row in batch]))
        text = pa.array(list(chain.from_iterable(row for _, row in batch)), pa.large_string())
        buffer.extend(pc.utf8_trim(text, _PADDING))
        limits.check_cells(name, limits.TABLE_CELLS, cells=len(buffer))
    length, line = (np.concatenate([np.empty(0, int), *parts]) for parts in (lengths, lines))
    return Grid(name, buffer.cells(), np.cumsum(length) - length, length, line, **about)


def _split_at_delimiter(name: str, text: bytes, delimiter: str, ended: bool) -> Grid | None:
    """A fast path for a large file. It returns None if a quoted cell holds a delimiter, a line break or a quote."""
    cell = f'(?:"[^"{delimiter}]*"|[^"{delimiter}]*)'
    simple_row = f"^{cell}(?:[{delimiter}]{cell})*$"
    buffer = _CellBuffer()
    lengths, is_used = [], []
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _BATCH_BYTES)
        end = len(text) if end < 0 else end
        lines = pa.array(text[start:end].split(b"\n"), pa.large_string())
        if text.find(b'"', start, end) >= 0:
            if pc.match_substring_regex(lines, simple_row).false_count:
                return None
            lines = pc.replace_substring(lines, '"', "")
        blank = pc.match_substring_regex(lines, rf"^[\s\pZ{delimiter}]*$")
        rows = pc.split_pattern(lines.filter(pc.invert(blank)), delimiter)
        buffer.extend(pc.utf8_trim(rows.flatten(), _PADDING))
        limits.check_cells(name, limits.TABLE_CELLS, cells=len(buffer))
        lengths.append(rows.value_lengths().to_numpy())
        is_used.append(~blank.to_numpy(zero_copy_only=False))
        start = end + 1
    length = np.concatenate(lengths, dtype=int)
    line = np.flatnonzero(np.concatenate(is_used)) + 1
    return Grid(name, buffer.cells(), np.cumsum(length) - length, length, line, delimiter, ended=ended)


def _split_at_spaces(name: str, text: bytes, ended: bool) -> Grid:
    """A fast path for the HMD's format: the words and the spaces between them are alternate cells of one buffer."""
    codes = np.frombuffer(text, np.uint8)
    non_space = np.zeros(codes.size + 2, bool)
    np.greater(codes, ord(" "), out=non_space[1:-1])
    edges = np.flatnonzero(non_space[1:] != non_space[:-1])
    cells = pa.LargeStringArray.from_buffers(max(edges.size - 1, 0), pa.py_buffer(edges), pa.py_buffer(text))
    line_ends = np.searchsorted(edges, np.flatnonzero(codes == ord("\n")), side="right")
    bounds = np.concatenate([[0], line_ends, [edges.size]])
    lengths = np.diff(bounds) // 2
    used = np.flatnonzero(lengths)
    return Grid(name, cells, bounds[used], lengths[used], used + 1, " ", stride=2, ended=ended)
