"""Writing results.zarr one block of countries at a time, so that no process holds a model's results."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc

from mortality.store.schema import FORMAT_VERSION, NODES, Variable, parameter_node

COUNTRIES_A_CHUNK = 25


class StoreWriter:
    """Zarr format 2, which R, Julia and older Python tools read too."""

    def __init__(
        self, path: Path, attrs: Mapping[str, Any], observed: xr.Dataset, labels: Mapping[str, xr.Dataset]
    ) -> None:
        self._path, self._labels = path, labels
        self._models = labels["status"]["model"].values.tolist()
        root = zarr.open_group(path, mode="w-", zarr_format=2)
        root.attrs.update({"format_version": FORMAT_VERSION, **attrs})
        root.create_group("parameters")
        self._write("observed", observed)
        self._arrays = {}
        self._tables: dict[tuple[str, str], dict[str, np.ndarray]] = defaultdict(dict)
        for node, variables in NODES.items():
            self._write(node, labels[node])
            group = zarr.open_group(path / node, zarr_format=2)
            for name, variable in variables.items():
                if variable.dtype != "str":
                    self._arrays[node, name] = _create(group, name, variable, labels[node])

    def add(self, model: str, countries: slice, values: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        """Large arrays are written now, so `countries` should be a chunk's. The small tables wait for `finish`."""
        for node, arrays in values.items():
            for name, block in arrays.items():
                dims = NODES[node][name].dims
                where = tuple(countries if dim == "country" else slice(None) for dim in dims)
                if not NODES[node][name].large:
                    tables = self._tables[node, name]
                    if model not in tables:
                        tables[model] = np.empty([self._labels[node].sizes[dim] for dim in dims], block.dtype)
                    tables[model][where] = block
                elif block.size:
                    self._arrays[node, name][self._models.index(model), *where] = block

    def finish(self, model: str, parameters: xr.Dataset | None) -> None:
        for place in self._tables.keys() & self._arrays.keys():
            if (table := self._tables[place].pop(model)).size:
                self._arrays[place][self._models.index(model)] = table
        if parameters is not None:
            self._write(parameter_node(model), parameters.assign_attrs(model=model))

    def close(self) -> None:
        """Text comes last, as its width depends on every model's."""
        for node, name in sorted(self._tables.keys() - self._arrays.keys()):
            by_model = self._tables[node, name]
            variable, texts = NODES[node][name], np.stack([by_model[model] for model in self._models])
            dims = ("model", *variable.dims)
            self._write(node, self._labels[node].assign({name: (dims, texts, _about(variable))}))
        zarr.consolidate_metadata(self._path, zarr_format=2)

    def _write(self, node: str, data: xr.Dataset) -> None:
        # Fixed-width text reads back as plain NumPy strings, which all of xarray and pandas can handle.
        texts = {
            name: xr.Variable(
                each.dims, np.array(each.values.tolist(), dtype=str).reshape(each.shape), each.attrs
            )
            for name, each in data.variables.items()
            if each.dtype.kind in "OT"
        }
        data = data.assign_coords({name: texts.pop(name) for name in data.coords if name in texts}).assign(
            texts
        )
        data.drop_encoding().to_zarr(self._path, group=node, mode="a", zarr_format=2, consolidated=False)


def _create(group: zarr.Group, name: str, variable: Variable, labels: xr.Dataset) -> zarr.Array:
    dims = ("model", *variable.dims)
    shape = [labels.sizes[dim] for dim in dims]
    most = {"model": 1} | ({"origin": 1, "country": COUNTRIES_A_CHUNK} if variable.large else {})
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(max(min(size, most.get(dim, size)), 1) for dim, size in zip(dims, shape, strict=True)),
        dtype=variable.dtype,
        fill_value=None if variable.dtype == "bool" else np.nan,
        compressors=Blosc("lz4", 5, Blosc.SHUFFLE),
        config={"write_empty_chunks": True},
        attributes={"_ARRAY_DIMENSIONS": list(dims), **_about(variable)},
    )


def _about(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.long_name, "units": variable.units}
