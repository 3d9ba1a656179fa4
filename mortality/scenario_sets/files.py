"""Scenarios as Parquet, netCDF or Zarr, written a chunk at a time."""

import shutil
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import dask
import numpy as np
import pyarrow as pa
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.export import FORMATS as EXPORT_FORMATS
from mortality.export.flat import write_parquet
from mortality.messages import rendering
from mortality.messages.attributes import attached_findings
from mortality.store.atomic import check_place, replacing

FORMATS = {ending: form for ending, form in EXPORT_FORMATS.items() if form in ("parquet", "netcdf")}
FORMATS[".zarr"] = "zarr"


def write_scenarios(rates: xr.DataArray, to: str | Path) -> Path:
    target = Path(to).expanduser()
    form = FORMATS.get(target.suffix.lower())
    if form is None:
        raise unknown("file ending", target.suffix, FORMATS)
    if target.is_dir() or (form == "zarr" and target.exists()):
        raise InputError(
            f"{target} exists, and only a file is ever replaced by a file. Remove it, or choose another name."
        )
    free = shutil.disk_usage(check_place(target)).free
    if rates.nbytes > free:
        raise InputError(
            f"These scenarios take {rates.nbytes / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f} free. Choose fewer "
            "countries, ages, years or paths."
        )
    rates = _with_errors_as_text(rates)
    data = rates.drop_encoding().to_dataset().assign_attrs(rates.attrs)
    # The threaded scheduler keeps few chunks in memory, and bypasses any cluster that the caller has open.
    with replacing(target) as draft, dask.config.set(scheduler="threads"):
        if form == "zarr":
            data.to_zarr(draft, zarr_format=2)
        elif form == "netcdf":
            data.to_netcdf(draft, engine="h5netcdf")
        else:
            metadata = [(str(name), str(value)) for name, value in rates.attrs.items()]
            write_parquet(draft, _tables(rates), metadata)
    return target


def _with_errors_as_text(rates: xr.DataArray) -> xr.DataArray:
    """Add the attribute `errors` if there are any, since a reader of the file may not parse `findings`."""
    errors = rendering.lines(each for each in attached_findings(rates.attrs) if each.severity == "error")
    return rates.assign_attrs(errors="\n".join(errors)) if errors else rates


def _tables(rates: xr.DataArray) -> Iterator[pa.Table]:
    """The rates in long form, with a row for each that is not NaN. Each table holds one age of one chunk."""
    ends = np.cumsum([0, *rates.chunksizes["path"]])
    for i, j, k in product(range(rates.sizes["country"]), range(rates.sizes["sex"]), range(ends.size - 1)):
        chunk = rates.isel(country=[i], sex=[j], path=slice(ends[k], ends[k + 1]))
        labels = {str(dim): pa.array(chunk[dim].values.tolist()) for dim in rates.dims}
        values = rates.data.blocks[i, j, 0, 0, k].compute()
        for age in range(values.shape[2]):
            at_age = values[:, :, [age]]
            cells = np.nonzero(np.isfinite(at_age))
            positions = dict(zip(labels, cells, strict=True))
            positions["age"] = positions["age"] + age
            columns = {dim: labels[dim].take(position) for dim, position in positions.items()}
            yield pa.table(columns | {"rate": at_age[cells]})
