"""One table as CSV or Parquet."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

# The start of a formula, to a spreadsheet. Some spreadsheets split cells at a semicolon or a tab, quoted or not.
_FORMULA = r"(^|[;\t\r\n])(\s*[=+\-@])"


def write_csv(path: Path, parts: Iterator[pa.Table]) -> None:
    with path.open("wb") as file:
        for i, part in enumerate(parts):
            columns = [_for_csv(column) for column in part.columns]
            csv.write_csv(pa.table(columns, part.column_names), file, csv.WriteOptions(include_header=i == 0))


def write_parquet(path: Path, parts: Iterator[pa.Table], about: list[tuple[str, str]]) -> None:
    first = next(parts)
    schema = first.schema.with_metadata({"mortality": json.dumps(about)})
    with path.open("wb") as file, parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _for_csv(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type == pa.bool_():
        return pc.if_else(column, "TRUE", "FALSE")  # R reads lower case as text
    return _with_formulas_escaped(column) if column.type == pa.string() else column


def _with_formulas_escaped(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    distinct = texts.unique()
    return pc.replace_substring_regex(distinct, _FORMULA, r"\1'\2").take(pc.index_in(texts, distinct))
