"""The sheets of xlsx, xls and ods workbooks. No formula or macro is ever run."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.grid import SHEET, Grid, cell_text, from_rows
from mortality.reading.formats.isolated import unpacked
from mortality.reading.formats.sources import ZIP_MARK, check_archive, is_ods

# The first bytes of an xls file. An xlsx or ods file is a zip.
_XLS_MARK = b"\xd0\xcf\x11\xe0"
WORKBOOK_MARKS = (ZIP_MARK, _XLS_MARK)
# The parts of a number format that are shown as they are. A percent sign among them scales nothing.
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].')
# Strict Open XML differs from the usual, transitional form in its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"

# Chooses the names of the sheets to read, given whether each sheet is visible.
Wanted = Callable[[Mapping[str, bool]], list[str]]


def visible(sheets: Mapping[str, bool]) -> list[str]:
    return [title for title, shown in sheets.items() if shown]


def workbook_grids(name: str, data: bytes, wanted: Wanted = visible) -> list[Grid]:
    if data.startswith(_XLS_MARK):
        return _xls_or_ods_sheets(name, data, wanted)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_archive(name, archive)
        if is_ods(archive):
            if part := archive.testzip():  # calamine does not verify checksums
                raise zipfile.BadZipFile(f"bad checksum of {part}")
            return _xls_or_ods_sheets(name, data, wanted)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return list(_xlsx_sheets(name, _as_transitional(archive) or data, wanted))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever the broken part happens to cause
        raise InputError(f"{name} is not a valid workbook: it is damaged or cut off ({error}).") from error


def _as_transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A Strict Open XML workbook in the form that openpyxl reads, or None for any other workbook."""
    books = (part for part in archive.namelist() if part.endswith("workbook.xml"))
    if not any(_STRICT.search(archive.read(part)) for part in books):
        return None
    converted = io.BytesIO()
    with zipfile.ZipFile(converted, "w") as target:
        for part in dict.fromkeys(archive.namelist()):
            target.writestr(part, _STRICT.sub(_TRANSITIONAL, archive.read(part)))
    return converted.getvalue()


def _xls_or_ods_sheets(name: str, data: bytes, wanted: Wanted) -> list[Grid]:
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
        rows, percent = _sheet_rows(label, sheet)
        if any(cell.startswith("=") for _, row in rows for cell in row):
            # A formula with no saved result keeps its text, and so is refused where a number is expected.
            saved = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[sheet.title]
            results = dict(_sheet_rows(label, saved)[0])
            rows = [
                (line, [new or old for old, new in zip(row, results.get(line, row), strict=True)])
                for line, row in rows
            ]
        yield from_rows(label, iter(rows), form=SHEET, sheet=sheet.title, percent=frozenset(percent))


def _sheet_rows(label: str, sheet: Any) -> tuple[list[tuple[int, list[str]]], set[tuple[int, int]]]:
    """The rows with their lines, and the (line, column) of the cells that are formatted as percent."""
    sheet.reset_dimensions()  # some programs record the wrong size
    rows = []
    percent = set()
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        count += len(cells) or 1
        limits.check_cells(label, limits.SHEET_CELLS, cells=count)
        row = [cell_text(cell.value) for cell in cells]
        if "".join(row).strip():
            rows.append((line, row))
            percent |= {(line, j) for j, cell in enumerate(cells) if _is_percent(cell)}
    return rows, percent


def _is_percent(cell: Any) -> bool:
    if cell.value is None or cell.data_type not in ("n", "f"):
        return False
    try:
        shown = cell.number_format
    except IndexError:  # some programs refer to styles that they do not write
        return False
    return "%" in shown and "%" in _FORMAT_LITERALS.sub("", shown)
