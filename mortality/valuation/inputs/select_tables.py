"""Select tables, whose rates depend on the years since selection. Only their ultimate part is used, and on request."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mortality.errors import InputError
from mortality.messages.advice import option, read_option
from mortality.messages.finding import Finding
from mortality.reading.labels import fold
from mortality.reading.plain import file_grids
from mortality.reading.xtbml import XtbmlDocument, XtbmlTable
from mortality.valuation.inputs.table_sources import TableSource, as_texts, source_name

_PROBLEM = "is a select table: its rates depend on the years since selection."
_SELECT_HEADING = re.compile(r"dur(?:ation)?s?[ _.]?\d*\+?|(?:qx?[ _])?select(?:[ _]qx?)?|q_? ?\[x.*")
_ULTIMATE_HEADING = re.compile(r"dur(?:ation)?s?[ _.]?\d+\+|(?:qx?[ _])?ult(?:imate)?(?:[ _]qx?)?|q_?x")
# Where a row is an age at selection, its ultimate rate is that of a later age.
_BY_AGE_AT_SELECTION = re.compile(
    r"(?:issue|entry|select\w*) age|age at \w+|(?:age )?\[x\]|.*x\]? ?\+ ?\d+.*"
)
_MIN_HEADINGS = 3


def ultimate_tables(document: XtbmlDocument, ultimate: bool, findings: list[Finding]) -> list[XtbmlTable]:
    """The document's tables that do not depend on the duration since selection."""
    tables = document.tables
    # A select period of one year is published as a table by age alone, followed by the ultimate table.
    is_select = [
        table.is_select or (table is not tables[-1] and _is_described_as_select(table)) for table in tables
    ]
    if not any(is_select):
        return tables
    if all(is_select):
        raise InputError(f"{document.name} {_PROBLEM} It has no ultimate part, so it cannot be used.")
    _require_request(document.name, ultimate, findings)
    return [table for table, select in zip(tables, is_select, strict=True) if not select]


def ultimate_options(
    source: TableSource, ultimate: bool, options: Mapping[str, Any], findings: list[Finding]
) -> Mapping[str, Any]:
    """The read options, with the column of ultimate rates if the headings are those of a select table."""
    if options.keys() & {"columns", "where"}:
        return options
    headings = next((row for row in _opening_rows(source, options) if _is_select_header(row)), None)
    if headings is None:
        return options
    name = source_name(source)
    candidates = [title for title in headings if _ULTIMATE_HEADING.fullmatch(fold(title))]
    has_duration_column = "duration" in map(fold, headings)
    if (
        len(candidates) != 1
        or has_duration_column
        or any(_BY_AGE_AT_SELECTION.fullmatch(fold(title)) for title in headings)
    ):
        raise InputError(
            f"{name} {_PROBLEM} Choose its ultimate rates and their attained ages, with "
            f"{read_option(columns={'qx': 'NAME', 'age': 'NAME'})} or {read_option(where={'COLUMN': 'VALUE'})}."
        )
    _require_request(name, ultimate, findings, detail=candidates[0])
    skipped = {title: "skip" for title in headings if _is_select_column(title, candidates[0])}
    labels = {**options.get("labels", {}), "quantity": skipped}
    return {**options, "columns": {"qx": candidates[0]}, "labels": labels}


def _require_request(name: str, ultimate: bool, findings: list[Finding], detail: str = "") -> None:
    if not ultimate:
        raise InputError(
            f"{name} {_PROBLEM} To use its ultimate rates for everyone, give {option(ultimate=True)}."
        )
    text = "Only the ultimate rates of the select table are used, by attained age."
    findings.append(Finding.note("ultimate_rates", text, source=name, detail=detail))


def _is_described_as_select(table: XtbmlTable) -> bool:
    description = fold(table.description)
    return bool(re.search(r"\bselect\b", description)) and "ultimate age" not in description


def _is_select_column(title: str, ultimate_title: str) -> bool:
    return title != ultimate_title and bool(_SELECT_HEADING.fullmatch(fold(title)))


def _is_select_header(row: list[str]) -> bool:
    return len(row) >= _MIN_HEADINGS and any(_SELECT_HEADING.fullmatch(fold(title)) for title in row)


def _opening_rows(source: TableSource, options: Mapping[str, Any]) -> list[list[str]]:
    if isinstance(source, pd.DataFrame):
        return [[*map(str, source.index.names), *map(str, source.columns)]]
    if not isinstance(source, str | Path):
        return []
    try:
        grids = file_grids(source, options.get("encoding"))
    except InputError:
        return []  # `read` takes more forms, such as archives, and reports any fault of the file itself
    sheets = as_texts(options.get("sheet", []))
    return [row for grid in grids if not sheets or grid.sheet in sheets for row in grid.head]
