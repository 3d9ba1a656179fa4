"""The table in which `experience` writes a panel as CSV, Parquet or xlsx. It is read back with nothing lost.

It has a row for each cell. The column `attributes` holds the panel's attributes as JSON, in the first row of each
population, with that population's findings.
"""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.messages.attributes import attached_findings, findings_attribute
from mortality.panel.dataset import DIMS, SQUARED_AMOUNTS
from mortality.reading import limits
from mortality.reading.formats.grid import Grid
from mortality.reading.saved import observed_panel
from mortality.reading.tables.numbers import decimal_mark, parse_numbers

_ATTRIBUTES = "attributes"
_REQUIRED = (*DIMS, "deaths", "exposure")
_OPTIONAL = (SQUARED_AMOUNTS, _ATTRIBUTES)
_LIMITS = {"age": (0, limits.LAST_AGE), "year": (limits.FIRST_YEAR, limits.LAST_YEAR)}


def experience_table(panel: xr.Dataset) -> pd.DataFrame:
    table = panel.drop_vars("rate").reset_coords(drop=True).to_dataframe(DIMS).reset_index()
    # The notes repeat the findings.
    attrs = {name: value for name, value in panel.attrs.items() if name != "notes"}
    table[_ATTRIBUTES] = ""
    findings = attached_findings(attrs)
    for row, country in table["country"].drop_duplicates().items():
        own = findings_attribute(each for each in findings if each.country == country)
        table.loc[row, _ATTRIBUTES] = json.dumps(attrs | own)
    return table


def is_experience_table(grid: Grid) -> bool:
    titles = set(grid.head[0]) if len(grid) > 1 else set()
    return set(_REQUIRED) < titles <= {*_REQUIRED, *_OPTIONAL}


def read_experience_table(grid: Grid, decimal: str | None) -> xr.Dataset:
    rows = np.arange(1, len(grid))
    cells = {title: grid.column(j, rows) for j, title in enumerate(grid.head[0])}
    attrs = _attributes(grid, cells.pop(_ATTRIBUTES)) if _ATTRIBUTES in cells else {}
    table = pd.DataFrame({name: cells.pop(name).to_pylist() for name in ("country", "sex")})
    # A spreadsheet may have saved the table again, with a decimal comma.
    mark = decimal or ("." if grid.form == "," else decimal_mark(grid, rows, list(cells.values()), []))
    for title, column in cells.items():
        values = parse_numbers(grid, rows, column, title, mark, is_rate=False)
        table[title] = _labels(grid, rows, title, values) if title in _LIMITS else values
    if (repeated := table.duplicated(list(DIMS)).to_numpy()).any():
        raise grid.error(rows[repeated.argmax()], "this cell is given twice. Keep one row, or sum them.")
    ages = np.arange(table["age"].min(), table["age"].max() + 1)
    data = table.set_index(list(DIMS)).to_xarray().reindex(age=ages)
    return observed_panel(grid.name, xr.DataTree(data.assign_attrs(attrs)))


def _labels(grid: Grid, rows: Ints, title: str, values: Floats) -> Ints:
    first, last = _LIMITS[title]
    valid = (values >= first) & (values <= last) & (values % 1 == 0)
    if not valid.all():
        raise grid.error(rows[valid.argmin()], f"the {title} is not a whole number from {first} to {last}.")
    return values.astype(int)


def _attributes(grid: Grid, cells: pa.Array) -> dict[str, object]:
    attrs: dict[str, object] = {}
    findings = []
    for row, text in enumerate(cells.to_pylist(), start=1):
        if text:
            try:
                attrs = dict(json.loads(text))
                findings += attached_findings(attrs)
            except (TypeError, ValueError):
                problem = f"the cell in column {_ATTRIBUTES!r} is damaged. Write the file again, or empty it."
                raise grid.error(row, problem) from None
    return attrs | findings_attribute(findings)
