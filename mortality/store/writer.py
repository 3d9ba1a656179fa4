"""Writing results.zarr one block of countries at a time, so that no process holds a model's results."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc

from mortality.messages.finding import Finding
from mortality.scores.league_findings import league_findings
from mortality.store.findings import NODE as FINDINGS
from mortality.store.findings import findings_node
from mortality.store.schema import COUNTRIES_PER_CHUNK, FORMAT_VERSION, NODES, Variable, parameter_node


class StoreWriter:
    """Writes the store in Zarr format 2, which R, Julia and older Python tools read too."""

    def __init__(
        self, path: Path, attrs: Mapping[str, Any], observed: xr.Dataset, labels: Mapping[str, xr.Dataset]
    ) -> None:
        self._path = path
        self._labels = labels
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

    def close(self, findings: Iterable[Finding], pool_only: Sequence[str]) -> None:
        """Write the text variables, whose width depends on every model's text, and then the findings.

        The findings on the league table are added to those given, since they need all the stored scores.
        """
        for node, name in sorted(self._tables.keys() - self._arrays.keys()):
            variable = NODES[node][name]
            texts = np.stack([self._tables[node, name][model] for model in self._models])
            dims = ("model", *variable.dims)
            self._write(node, self._labels[node].assign({name: (dims, texts, _attributes(variable))}))
        nodes = {
            node: xr.open_zarr(self._path, node, chunks=None, decode_timedelta=False, consolidated=False)
            for node in ("scores", "scores_by_age", "status")
        }
        on_league = list(league_findings(xr.DataTree.from_dict(nodes)))
        self._write(FINDINGS, findings_node([*findings, *on_league], pool_only))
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
    max_sizes = {"model": 1} | ({"origin": 1, "country": COUNTRIES_PER_CHUNK} if variable.large else {})
    return group.create_array(
        name,
        shape=shape,
        chunks=tuple(
            max(min(size, max_sizes.get(dim, size)), 1) for dim, size in zip(dims, shape, strict=True)
        ),
        dtype=variable.dtype,
        fill_value=None if variable.dtype == "bool" else np.nan,
        compressors=Blosc("lz4", 5, Blosc.SHUFFLE),
        config={"write_empty_chunks": True},
        attributes={"_ARRAY_DIMENSIONS": list(dims), **_attributes(variable)},
    )


def _attributes(variable: Variable) -> dict[str, str]:
    return {"long_name": variable.long_name, "units": variable.units}
