"""The stored groups as one netCDF file, with a group `q` added and the selection's findings."""

from pathlib import Path

import dask
import xarray as xr

from mortality.export.probabilities import probabilities, table_ages
from mortality.lifetables.table import COLUMNS
from mortality.store.findings import NODE as FINDINGS_NODE
from mortality.store.findings import findings_node
from mortality.store.selection import COUNTRIES_PER_BLOCK, ResultSelection

_BLOCK = {"model": 1, "origin": 1, "country": COUNTRIES_PER_BLOCK}


def write_netcdf(path: Path, selection: ResultSelection) -> None:
    results = selection.results
    groups = {
        node.path: _in_blocks(selection.node(node.path))
        for node in results.subtree
        if node.has_data and node.attrs.get("model") in (None, *selection.chosen["model"])
    }
    groups["/q"] = _probabilities(groups["/forecast"]["rate"]).assign_coords(last_year=selection.last_year())
    groups[f"/{FINDINGS_NODE}"] = findings_node(selection.findings())
    xr.Dataset(attrs={**results.attrs, "run": selection.run}).to_netcdf(path, engine="h5netcdf")
    # The synchronous scheduler keeps one block in memory, and bypasses any cluster that the caller has open.
    with dask.config.set(scheduler="synchronous"):
        for name, data in groups.items():
            encoding = {each: {"zlib": True, "complevel": 1} for each in data if data[each].chunks}
            data.to_netcdf(path, mode="a", group=name, engine="h5netcdf", encoding=encoding)


def _in_blocks(data: xr.Dataset) -> xr.Dataset:
    large = {
        name: values.variable.chunk({dim: size for dim, size in _BLOCK.items() if dim in values.dims})
        for name, values in data.drop_encoding().items()
        if values.size and values.dtype.kind in "fb" and "country" in values.dims
    }
    return data.drop_encoding().assign(large)


def _probabilities(rate: xr.DataArray) -> xr.Dataset:
    blank = rate.drop_vars("age_width").isel(age=0, drop=True).expand_dims(age=table_ages(rate)["age"].size)
    blank = blank.assign_coords(table_ages(rate).coords).transpose(*rate.dims)
    template = xr.Dataset({"qx": blank, "modelled": blank.astype(bool)})
    table = xr.map_blocks(probabilities, rate, template=template)
    return table.assign({name: table[name].assign_attrs(COLUMNS[name]) for name in ("qx", "modelled")})
