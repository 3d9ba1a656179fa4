"""Life tables and annuities of rates in Dask chunks, such as scenarios, made only when they are asked for."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr


def by_chunks(function: Callable[[Any], Any], data: xr.DataArray | xr.Dataset, core: Sequence[str]) -> Any:
    """`function(data)`, lazily if `data` is in chunks. It needs the `core` dimensions whole, and keeps the others."""
    arrays = data.values() if isinstance(data, xr.Dataset) else [data]
    if not any(isinstance(each, xr.DataArray) and each.chunks for each in arrays):
        return function(data)
    others = [dim for dim in data.dims if dim not in core]
    if not others or not {*core} <= {*data.dims}:
        return function(data.compute())
    coords = data.coords.to_dataset().compute().coords
    data = data.reset_coords(drop=True).chunk(dict.fromkeys(core, -1)).unify_chunks().assign_coords(coords)
    # One schedule shows the result's form, and any fault in the labels or the arguments.
    first = function(data.isel({dim: slice(1) for dim in others}).compute())
    labels = {name: coord.variable for name, coord in data.coords.items() if {*coord.dims} <= {*others}}
    chunks = {dim: data.chunksizes[dim] for dim in others}

    def blank(like: xr.DataArray) -> xr.DataArray:
        import dask.array

        own = [chunks.get(dim, (size,)) for dim, size in like.sizes.items()]
        cells = dask.array.empty([*map(sum, own)], dtype=like.dtype, chunks=tuple(own))
        coords = {name: coord.variable for name, coord in like.coords.items()} | labels
        return xr.DataArray(cells, coords, like.dims, like.name, like.attrs)

    if isinstance(first, xr.DataArray):
        return xr.map_blocks(function, data, template=blank(first))
    template = xr.Dataset({name: blank(each) for name, each in first.items()}, attrs=first.attrs)
    return xr.map_blocks(function, data, template=template)
