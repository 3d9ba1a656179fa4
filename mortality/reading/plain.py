"""Open a file that is not mortality data, such as a list of members or a yield curve, as grids of text cells."""

from contextlib import ExitStack
from pathlib import Path

from mortality.errors import InputError
from mortality.reading.formats.grid import PARQUET_MARK, Grid, likeliest_delimiter, parquet_grid, text_grid
from mortality.reading.formats.sources import find_sources
from mortality.reading.formats.text import check_encoding, to_utf8
from mortality.reading.formats.workbooks import WORKBOOK_MARKS, workbook_grids


def file_grids(path: str | Path, encoding: str | None = None) -> list[Grid]:
    """The table of a text or Parquet file, or a workbook's visible sheets. Empty grids are left out."""
    if encoding is not None:
        check_encoding(encoding)
    with ExitStack() as stack:
        if (path := Path(path).expanduser()).is_dir() or len(sources := find_sources(path, stack)) != 1:
            raise InputError(f"{path} is a folder or an archive. Name one CSV, xlsx or Parquet file.")
        name, data = sources[0].name, sources[0].content()
    if data.startswith(WORKBOOK_MARKS):
        grids = workbook_grids(name, data)
    elif data.startswith(PARQUET_MARK):
        grids = [parquet_grid(name, data)]
    else:
        text = to_utf8(name, data, encoding)[0]
        grids = [text_grid(name, text, likeliest_delimiter(text))]
    if not any(grids):
        raise InputError(f"{name} is empty.")
    return list(filter(None, grids))
