"""Data that is already in Python: a DataFrame, a Dataset, or stored results."""

import hashlib
import io
from collections.abc import Iterable
from functools import partial
from pathlib import PurePosixPath
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from mortality.errors import InputError
from mortality.panel.dataset import DIMS, SEXES
from mortality.reading import limits
from mortality.reading.catalogue import Entry
from mortality.reading.contents import Contents
from mortality.reading.formats.grid import Grid, typed_grid
from mortality.reading.formats.sources import Source
from mortality.reading.labels import age_label
from mortality.reading.options import ReadOptions
from mortality.reading.saved import observed_panel

InMemory: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | xr.DataTree


def read_object(data: InMemory, number: int, options: ReadOptions, is_only_input: bool) -> Contents:
    """The object's contents. Its name is its type, followed by its position if there are several: "DataFrame 2"."""
    name = type(data).__name__ + ("" if is_only_input else f" {number}")
    if isinstance(data, xr.DataTree) or (
        _is_panel(data) and not (options.columns or options.rates_per or options.where or options.labels)
    ):
        panel = observed_panel(
            name, xr.DataTree(data) if isinstance(data, xr.Dataset) else cast(xr.DataTree, data)
        )
        return Contents(name, _digest(variable.values for variable in panel.values()), panel=panel)
    grid = frame_grid(name, data)
    contents = Contents(name, _digest([pd.util.hash_array(grid.cells.to_numpy(zero_copy_only=False))]))
    source = Source(name, PurePosixPath(), "", 0, None, partial(io.BytesIO, b""))
    return contents.add(Entry(source, None, True), [grid], options)


def frame_grid(name: str, data: InMemory) -> Grid:
    frame = _as_table(name, data)
    limits.check_cells(name, limits.TABLE_CELLS, rows=len(frame), columns=frame.shape[1])
    columns = [_as_arrow(frame.iloc[:, i]) for i in range(frame.shape[1])]
    return typed_grid(name, pa.table(columns, names=[str(title) for title in frame.columns]))


def _is_panel(data: InMemory) -> bool:
    """Whether the data is laid out as a panel. Any other Dataset is converted to a table, and read like a file."""
    if (
        not isinstance(data, xr.Dataset)
        or not set(DIMS) <= set(data.coords)
        or not set(data.dims) <= set(DIMS)
    ):
        return False
    has_standard_labels = set(np.ravel(data["sex"])) <= set(SEXES) and all(
        data[d].dtype.kind in "iuf" for d in ("age", "year")
    )
    return has_standard_labels and ("rate" in data or {"deaths", "exposure"} <= set(data))


def _as_table(name: str, data: InMemory) -> pd.DataFrame:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    if isinstance(data, xr.Dataset):
        if not data.dims or not data.data_vars:
            raise InputError(f"The {name} is empty: it needs deaths or rates along age and year.")
        data = data.to_dataframe()
    frame = data.to_frame(data.name or "value") if isinstance(data, pd.Series) else data
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"The {name} has columns on several levels. Make it long first, with `stack`.")
    labelled = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(labelled) if labelled else frame
    if frame.empty:
        raise InputError(f"The {name} has no rows of data.")
    if {"age", "age_width"} <= set(frame.columns) and frame["age"].dtype.kind in "iuf":
        ages = [
            age_label(int(age), float(width))
            for age, width in zip(frame["age"], frame["age_width"], strict=True)
        ]
        frame = frame.assign(age=ages).drop(columns="age_width")
    return frame


def _as_arrow(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True)
    if column.dtype.kind in "Mb" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        # Each distinct value is converted once, which matters for millions of dates.
        codes, distinct = pd.factorize(column)
        texts = pa.array([str(value) for value in distinct], pa.large_string())
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32(), mask=codes < 0), texts)
    return pa.array(column.astype(object).astype(str).where(column.notna(), ""), pa.string())


def _digest(arrays: Iterable[np.ndarray]) -> str:
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()
