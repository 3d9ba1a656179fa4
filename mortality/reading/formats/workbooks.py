"""The sheets of xlsx, xls and ods workbooks. No formula or macro is ever run."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.grid import SHEET, Grid, cell_text, from_rows
from mortality.reading.formats.isolated import unpacked
from mortality.reading.formats.sources import check_archive, is_ods

_XLS = b"\xd0\xcf\x11\xe0"
WORKBOOK_MARKS = (b"PK\x03\x04", _XLS)

# Chooses the names of the sheets to read, given whether each sheet is visible.
Wanted = Callable[[Mapping[str, bool]], list[str]]


def visible(sheets: Mapping[str, bool]) -> list[str]:
    return [title for title, shown in sheets.items() if shown]


def workbook_grids(name: str, data: bytes, wanted: Wanted = visible) -> list[Grid]:
    if data.startswith(_XLS):
        return _other_sheets(name, data, wanted)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(name, archive)
        if is_ods(archive):
            if part := archive.testzip():  # calamine does not verify checksums
                raise zipfile.BadZipFile(f"bad checksum of {part}")
            return _other_sheets(name, data, wanted)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            return list(_xlsx_sheets(name, data, wanted))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the broken part happens to cause
        raise InputError(f"{name} is not a valid workbook: it is damaged or cut off ({error}).") from error


def _other_sheets(name: str, data: bytes, wanted: Wanted) -> list[Grid]:
    sheets = unpacked(name, data, "workbook")
    grids = []
    for title in wanted({title: sheet["visible"] for title, sheet in sheets.items()}):
        rows = ((line, [*map(cell_text, row)]) for line, row in sheets[title]["rows"])
        grids.append(from_rows(f"{name} (sheet {title})", rows, form=SHEET, sheet=title))
    return grids


def _xlsx_sheets(name: str, data: bytes, wanted: Wanted) -> Iterator[Grid]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True)
    chosen = wanted({sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets})
    for sheet in (book[title] for title in chosen):
        label = f"{name} (sheet {sheet.title})"
        rows = _sheet_rows(label, sheet)
        if any(cell.startswith("=") for _, row in rows for cell in row):
            # A formula with no saved result keeps its text, and so is refused where a number is expected.
            saved = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet.title]
            results = dict(_sheet_rows(label, saved))
            rows = [
                (line, [new or old for old, new in zip(row, results.get(line, row), strict=True)])
                for line, row in rows
            ]
        yield from_rows(label, iter(rows), form=SHEET, sheet=sheet.title)


def _sheet_rows(label: str, sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs record the wrong size
    rows = []
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        count += len(values) or 1
        limits.check_cells(label, limits.SHEET_CELLS, cells=count)
        row = [cell_text(value) for value in values]
        if "".join(row).strip():
            rows.append((line, row))
    return rows
