"""Open the tables of one file as grids of text cells, in the format that its first bytes show."""

import hashlib
import re
from collections.abc import Mapping

from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.reading.catalogue import Entry
from mortality.reading.contents import Contents
from mortality.reading.errors import NoTable
from mortality.reading.formats.grid import (
    DELIMITERS,
    PARQUET_MARK,
    Grid,
    first_rows,
    likeliest_delimiter,
    parquet_grid,
    text_grid,
)
from mortality.reading.formats.text import to_utf8
from mortality.reading.formats.workbooks import WORKBOOK_MARKS, visible, workbook_grids
from mortality.reading.layouts.hmd import LIFE_TABLE, Item
from mortality.reading.layouts.r import R_MARKS, R_SUFFIXES, r_grids
from mortality.reading.options import ReadOptions
from mortality.reading.saved import NETCDF_MARKS, read_netcdf
from mortality.reading.tables.context import apply_options, is_called
from mortality.reading.tables.header_search import find_delimiter, no_header

_HEAD_BYTES = 2**16
_PDF_AND_PNG_MARKS = (b"%PDF", b"\x89PNG")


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
        contents.skipped.append(error)
    if entry.item:
        _finish_database_file(contents, entry.item, options)
    return contents


def _finish_database_file(contents: Contents, item: Item, options: ReadOptions) -> None:
    """Read a file in the HMD's format at once, or a whole download's grids would fill the memory.

    It need not wait for the other files, because it takes only the options that name it or that supply what it lacks.
    """
    applicable = {
        "quantity": {name: quantity for name, quantity in options.quantities().items() if name != "*"},
        "sex": None if item.sex else options.sex,
        "country": None if item.code else options.country,
    }
    apply_options(contents.tables, ReadOptions.model_validate(applicable))
    contents.finish(options)
    if item.kind == LIFE_TABLE:
        text = "The rates come from life tables, in which the database smooths the oldest ages."
        contents.findings.append(Finding.note("smoothed_rates", text, source=contents.name))


def _grids(entry: Entry, data: bytes, options: ReadOptions, contents: Contents) -> list[Grid]:
    name = entry.source.name

    def wanted(sheets: Mapping[str, bool]) -> list[str]:
        """If a workbook has none of the chosen sheets, all its visible ones are read: the choice may be for another."""
        contents.sheets += sheets
        chosen = [title for title in sheets if any(is_called(each, [title]) for each in options.sheets())]
        return chosen or visible(sheets)

    if data.startswith(WORKBOOK_MARKS):
        return workbook_grids(name, data, wanted)
    if data.startswith(R_MARKS) or entry.source.path.suffix.lower() in R_SUFFIXES:
        if not (grids := r_grids(name, data, wanted, contents.findings)):
            raise NoTable.stating(
                name, "holds no data frame, nor observed mortality as demogdata or StMoMoData."
            )
        return grids
    if data.startswith(PARQUET_MARK):
        return [parquet_grid(name, data)]
    is_binary = b"\0\0\0\0" in data[:1024]
    if is_binary or data.startswith(_PDF_AND_PNG_MARKS):
        raise NoTable.stating(
            name, "holds no mortality data: it is damaged, or a binary file of an unknown kind."
        )
    text, contents.assumed_code_page = to_utf8(name, data, options.encoding)
    if not re.search(rb"\S", text):
        raise NoTable.stating(name, "is empty.")
    # The HMD's format is split at spaces, although its title line holds other delimiters.
    if entry.item and all(text[:1000].count(each.encode()) < 8 for each in DELIMITERS if each != " "):
        return [text_grid(name, text, " ")]
    opening = text[:_HEAD_BYTES].decode(errors="ignore").casefold()
    if delimiter := find_delimiter(text, options.chosen_columns(lambda name: name.casefold() in opening)):
        return [text_grid(name, text, delimiter)]
    delimiter = likeliest_delimiter(text)
    try:  # no header was found, but a named layout may still recognise the table
        return [text_grid(name, text, delimiter)]
    except InputError:
        raise no_header(name, list(first_rows(text, delimiter))) from None
