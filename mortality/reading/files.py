"""One file to its tables, in whatever format its first bytes show."""

import hashlib
import re
from collections.abc import Mapping

from mortality.errors import InputError
from mortality.reading.catalogue import Entry
from mortality.reading.contents import Contents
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
from mortality.reading.layouts.hmd import LIFE_TABLE
from mortality.reading.layouts.r import R_MARKS, R_SUFFIXES, r_grids
from mortality.reading.options import ReadOptions
from mortality.reading.saved import NETCDF_MARKS, read_netcdf
from mortality.reading.tables.context import apply_controls, is_called
from mortality.reading.tables.finding import find_delimiter, no_header
from mortality.reading.tables.needs import NoTable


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
