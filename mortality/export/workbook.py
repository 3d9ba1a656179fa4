"""Tables as the sheets of an Excel workbook."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from mortality.errors import InputError
from mortality.export.tables import TABLES
from mortality.store.selection import ResultSelection

MAX_ROWS = 1_048_575  # excluding the header
_MAX_CHARACTERS = 32_767
_WIDTHS = {
    "item": 22,
    "value": 120,
    "model": 14,
    "country_name": 22,
    "reason": 30,
    "rests_on": 120,
    "meaning": 80,
    "code": 24,
    "stress": 22,
    "group": 24,
    "text": 120,
}


def check_fits(selection: ResultSelection, names: Sequence[str]) -> None:
    for name in names:
        rows = TABLES[name].length(selection)
        if rows > MAX_ROWS:
            raise InputError(
                f"The table {name} has {rows:,} rows, and an Excel sheet holds {MAX_ROWS:,}. Choose fewer "
                "models, countries or sexes, or a shorter table such as q; or export to CSV or Parquet."
            )


def write_workbook(path: Path, selection: ResultSelection, names: Sequence[str]) -> None:
    write_sheets(path, {name: TABLES[name].parts(selection) for name in names})


def write_sheets(path: Path, sheets: Mapping[str, Iterable[pa.Table]]) -> None:
    try:
        with (
            TemporaryDirectory() as scratch,
            Workbook(path, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}) as book,
        ):
            bold = book.add_format({"bold": True})
            for name, parts in sheets.items():
                _fill_sheet(book.add_worksheet(name), parts, bold)
    except FileCreateError as error:
        raise OSError(str(error)) from error


def _fill_sheet(sheet: Any, parts: Iterable[pa.Table], bold: Any) -> None:
    row = 0
    for i, part in enumerate(parts):
        if i == 0:
            for column, name in enumerate(part.column_names):
                sheet.set_column(column, column, _WIDTHS.get(name, max(len(name) + 4, 12)))
                sheet.write_string(0, column, name, bold)
        for batch in part.to_batches(10_000):
            for values in zip(*map(_python_values, batch.columns), strict=True):
                row += 1
                for column, value in enumerate(values):
                    _write_cell(sheet, row, column, value)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, row, part.num_columns - 1)


def _python_values(column: pa.Array) -> list[Any]:
    if column.type == pa.float32():
        # Cast through the shortest decimal, or 0.01 would show as 0.00999999977.
        column = column.cast(pa.string()).cast(pa.float64())
    return column.to_pylist()


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    """Write by type, because xlsxwriter's general `write` takes some text for a formula or a link."""
    if value is None or value == "":
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif not isinstance(value, str) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif len(text := str(value)) > _MAX_CHARACTERS:
        raise InputError(f"The text {text[:40]!r}... is too long for an Excel cell. Use CSV or Parquet.")
    elif text.startswith("<r>"):  # xlsxwriter would copy it into the file as markup
        sheet.write_rich_string(row, column, "<", "r", text[2:])
    else:
        sheet.write_string(row, column, text)
