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
from mortality.store.atomic import check_place, replacing

FORMATS = {ending: form for ending, form in EXPORT_FORMATS.items() if form in ("parquet", "netcdf")} | {
    ".zarr": "zarr"
}


def write_scenarios(rates: xr.DataArray, to: str | Path) -> Path:
    target = Path(to).expanduser()
    if (form := FORMATS.get(target.suffix.lower())) is None:
        raise unknown("file ending", target.suffix, FORMATS)
    if target.is_dir() or (form == "zarr" and target.exists()):
        raise InputError(
            f"{target} exists, and only a file is ever replaced by a file. Remove it, or choose another name."
        )
    if rates.nbytes > (free := shutil.disk_usage(check_place(target)).free):
        raise InputError(
            f"These scenarios take {rates.nbytes / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f} free. Choose fewer "
            "countries, ages, years or paths."
        )
    data = rates.drop_encoding().to_dataset().assign_attrs(rates.attrs)
    # Few chunks are in memory at a time, and a cluster that the caller has open is left out of it.
    with replacing(target) as draft, dask.config.set(scheduler="threads"):
        if form == "zarr":
            data.to_zarr(draft, zarr_format=2)
        elif form == "netcdf":
            data.to_netcdf(draft, engine="h5netcdf")
        else:
            write_parquet(
                draft, _tables(rates), [(str(name), str(value)) for name, value in rates.attrs.items()]
            )
    return target


def _tables(rates: xr.DataArray) -> Iterator[pa.Table]:
    """A row for each cell that has a rate."""
    ends = np.cumsum([0, *rates.chunksizes["path"]])
    for i, j, k in product(range(rates.sizes["country"]), range(rates.sizes["sex"]), range(ends.size - 1)):
        part = rates.isel(country=[i], sex=[j], path=slice(ends[k], ends[k + 1]))
        values = rates.data.blocks[i, j, 0, 0, k].compute()
        for age in range(values.shape[2]):
            cells = np.nonzero(np.isfinite(values[:, :, [age]]))
            labels = zip(map(str, rates.dims), (*cells[:2], cells[2] + age, *cells[3:]), strict=True)
            columns = {dim: pa.array(part[dim].values.tolist()).take(at) for dim, at in labels}
            yield pa.table(columns | {"rate": values[:, :, [age]][cells]})
