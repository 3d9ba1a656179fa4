"""Lazy evaluation of life tables and annuities, for rates in Dask chunks such as scenarios."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr


def by_chunks(function: Callable[[Any], Any], data: xr.DataArray | xr.Dataset, core: Sequence[str]) -> Any:
    """Return `function(data)`, lazily if `data` is chunked.

    Each call of `function` gets the full length of the `core` dimensions, and must keep the other dimensions.
    """
    arrays = data.values() if isinstance(data, xr.Dataset) else [data]
    if not any(isinstance(each, xr.DataArray) and each.chunks for each in arrays):
        return function(data)
    others = [dim for dim in data.dims if dim not in core]
    if not others or not {*core} <= {*data.dims}:
        return function(data.compute())
    coords = data.coords.to_dataset().compute().coords
    data = data.reset_coords(drop=True).chunk(dict.fromkeys(core, -1)).unify_chunks().assign_coords(coords)
    # Computing one schedule gives the result's template, and raises any error in the labels or arguments now.
    first = function(data.isel({dim: slice(1) for dim in others}).compute())
    labels = {name: coord.variable for name, coord in data.coords.items() if {*coord.dims} <= {*others}}
    chunks = {dim: data.chunksizes[dim] for dim in others}

    def empty_like(like: xr.DataArray) -> xr.DataArray:
        import dask.array

        sizes = [chunks.get(dim, (size,)) for dim, size in like.sizes.items()]
        cells = dask.array.empty([*map(sum, sizes)], dtype=like.dtype, chunks=tuple(sizes))
        coords = {name: coord.variable for name, coord in like.coords.items()} | labels
        return xr.DataArray(cells, coords, like.dims, like.name, like.attrs)

    if isinstance(first, xr.DataArray):
        return xr.map_blocks(function, data, template=empty_like(first))
    template = xr.Dataset({name: empty_like(each) for name, each in first.items()}, attrs=first.attrs)
    return xr.map_blocks(function, data, template=template)
