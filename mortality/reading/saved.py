"""Panels saved as netCDF or Zarr, and the observed data of a stored run."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.messages.attributes import attached_findings, findings_attribute
from mortality.messages.finding import SEVERITIES, Finding
from mortality.panel.dataset import AGES_IN_RECORDS, DIMS, SEXES, VARIABLES, as_panel
from mortality.reading import limits
from mortality.reading.blocks import Block, TableInfo
from mortality.store.folder import MANIFEST, STORE, ResultsFolder, tree_digest
from mortality.store.results import find_run, open_results, read_manifest

# The first bytes of a netCDF-4 (HDF5) file, and of the two classic formats.
NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
TEXT_ATTRS = ("source", "vintage", "credit")


def is_store(path: Path) -> bool:
    """Whether the path is a Zarr store, a run's folder or a results folder."""
    if not path.is_dir():
        return False
    marked = any((path / name).exists() for name in ("zarr.json", ".zgroup", STORE))
    return (
        marked or path.suffix == ".zarr" or ((path / "runs").is_dir() and bool(ResultsFolder(path).latest()))
    )


def read_store(path: Path) -> tuple[xr.Dataset, str]:
    """The panel, and a hash of its store. A run's store is checked against its manifest first."""
    run = path.parent if path.name == STORE else path
    if (run / MANIFEST).is_file() or (path / "runs").is_dir():
        with open_results(path) as tree:
            return observed_panel(str(path), tree), read_manifest(find_run(path))["store_sha256"]
    store = path / STORE if (path / STORE).is_dir() else path
    return _open(str(path), store, engine="zarr", consolidated=False), tree_digest(store)


def read_netcdf(name: str, data: bytes) -> xr.Dataset:
    if data.startswith(b"CDF"):
        return _open(name, io.BytesIO(data), engine="scipy")
    return _open(name, io.BytesIO(data), engine="h5netcdf")


def panel_blocks(name: str, panel: xr.Dataset) -> list[Block]:
    """A saved panel as a block for each population and quantity, to be read together with other files."""
    age, year = (axis.ravel() for axis in np.meshgrid(panel["age"], panel["year"], indexing="ij"))
    width = np.repeat(panel["age_width"].values, panel.sizes["year"])
    zeros = np.zeros(age.size, np.int8)
    from_records = AGES_IN_RECORDS in panel.attrs
    has_everyone = panel.attrs.get(AGES_IN_RECORDS) == f"{age[0]}-{age[-1]}"
    # Counts can be summed into another table's age groups, and rates cannot.
    quantities = [str(name) for name in panel if name != "rate" or not (from_records and _is_crude(panel))]
    blocks = []
    for i, country in enumerate(panel["country"].values):
        place = str(panel["country_name"].values[i])
        table = TableInfo(name, place=place, from_records=from_records, has_everyone=has_everyone)
        for j, sex in enumerate(panel["sex"].values):
            for quantity in quantities:
                value = panel[quantity].values[i, j].ravel()
                if np.isfinite(value).any():
                    blocks.append(Block(table, country, sex, quantity, year, zeros, age, width, value, zeros))
    return blocks


def _is_crude(panel: xr.Dataset) -> bool:
    """Whether the rates are the deaths over the exposure, as they are unless the user has changed some."""
    crude = panel["deaths"] / panel["exposure"].where(panel["exposure"] > 0)
    return np.allclose(panel["rate"], crude, rtol=1e-9, atol=0, equal_nan=True)


def _open(name: str, target: Path | io.BytesIO, **how: Any) -> xr.Dataset:
    try:
        if how["engine"] == "scipy":
            with xr.open_dataset(target, **how) as flat:
                return observed_panel(name, xr.DataTree(flat))
        with xr.open_datatree(target, chunks=None, decode_times=False, decode_timedelta=False, **how) as tree:
            return observed_panel(name, tree)
    except InputError:
        raise
    except Exception as error:  # the back ends raise whatever the broken part happens to cause
        raise InputError(f"{name} cannot be opened: it is damaged or cut off ({error}).") from error


def observed_panel(name: str, tree: xr.DataTree) -> xr.Dataset:
    data = (tree["observed"] if "observed" in tree.children else tree).to_dataset()
    if "model" in data.dims or ("forecast" in tree.children and "observed" not in tree.children):
        raise InputError(f"{name} holds forecasts, and no observed data.")
    limits.check_cells(name, limits.PANEL_CELLS, **{dim: data.sizes.get(dim, 1) for dim in DIMS})
    if "imputed" in data and set(VARIABLES) <= set(data):
        # A rate that a run filled in is not an observation.
        counted = data["deaths"] / data["exposure"].where(data["exposure"] > 0)
        data = data.assign(rate=data["rate"].where(data["imputed"] == 0, counted))
    try:
        panel = as_panel(data)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    first, last = (int(year) for year in panel["year"].values[[0, -1]])
    if (
        first < limits.FIRST_YEAR
        or last > limits.LAST_YEAR
        or not 0 <= panel["age"][0] <= panel["age"][-1] <= limits.LAST_AGE
    ):
        raise InputError(
            f"{name}: years must lie within {limits.FIRST_YEAR} to {limits.LAST_YEAR}, and ages within 0 to "
            f"{limits.LAST_AGE}. Its years are {first} to {last}."
        )
    limits.check_cells(
        name, limits.PANEL_CELLS, **{**{d: panel.sizes[d] for d in DIMS}, "year": last - first + 1}
    )
    sexes = [sex for sex in SEXES if sex in panel["sex"].values]
    # One selection, since each copies the whole panel.
    panel = panel.sel(country=sorted(panel["country"].values), sex=sexes)
    panel = panel.reindex(year=np.arange(first, last + 1), copy=False)
    attrs = {**tree.attrs, **data.attrs}
    panel.attrs = {key: str(attrs.get(key, "")) for key in TEXT_ATTRS}
    if AGES_IN_RECORDS in data.attrs:
        panel.attrs[AGES_IN_RECORDS] = str(data.attrs[AGES_IN_RECORDS])
    panel.attrs |= findings_attribute(_attached(data.attrs))
    return as_panel(panel.assign_attrs(simulated=int(bool(attrs.get("simulated")))))


def _attached(attrs: dict[Any, Any]) -> list[Finding]:
    """The findings from reading the data. A stored run keeps them in the attributes of its observed data."""
    # Another program may have written an attribute `findings` with a meaning of its own.
    with suppress(TypeError, ValueError):
        found = attached_findings(attrs)
        if all(each.severity in SEVERITIES for each in found):
            return found
    return attached_findings({"notes": attrs.get("notes", "")})
