"""The labels of a run's stored nodes, and the nodes that are not made block by block."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.backtest.calibration import COMPONENTS, Calibration
from mortality.backtest.evidence import band_of
from mortality.constants import QUANTILES
from mortality.panel.dataset import COORDINATES as PANEL_COORDINATES
from mortality.panel.dataset import DIMS
from mortality.panel.regions import OTHER, region_of
from mortality.pipeline.inputs import RunInputs
from mortality.pipeline.scoring import observed_expectancy
from mortality.store.schema import COORDINATES, NODES
from mortality.store.writer import COUNTRIES_A_CHUNK


def node_labels(inputs: RunInputs, models: Sequence[str]) -> dict[str, xr.Dataset]:
    """For each node with model results, a Dataset of its coordinates."""
    panel = inputs.panel
    ages = panel["age"].values
    usual: dict[str, Any] = {
        "model": np.array(models, dtype=object),
        "origin": np.array(inputs.backtests, dtype=np.int64),
        "quantile": np.array(QUANTILES),
        "at_age": np.array(inputs.interval_ages),
        "horizon": np.arange(1, inputs.backtest_years().size + 1),
        "age_band": ages[np.unique(band_of(ages), return_index=True)[1]],
        "component": np.array(COMPONENTS, dtype=object),
    }
    special = {
        "forecast": {"year": np.arange(inputs.first_forecast, inputs.final + inputs.settings.horizon + 1)},
        "backtest": {"year": inputs.backtest_years()},
        "status": {"origin": np.array(inputs.origins)},
        "calibration": {"origin": np.array(inputs.origins)},
    }
    nodes = {}
    for node, variables in NODES.items():
        own = usual | special.get(node, {})
        coords: dict[Any, xr.Variable] = {}
        for dim in dict.fromkeys(
            ["model", *(dim for variable in variables.values() for dim in variable.dims)]
        ):
            about = (COORDINATES | PANEL_COORDINATES).get(dim, {})
            coords |= {dim: xr.Variable(dim, own[dim], about)} if dim in own else panel[dim].coords.variables
        nodes[node] = xr.Dataset(coords=coords)
    nodes["forecast"].attrs = {
        "annuity_age": inputs.settings.annuity_age,
        "interest": inputs.settings.interest,
        "valuation_year": inputs.valuation_year,
    }
    return nodes


def observed_node(inputs: RunInputs, imputed: xr.DataArray) -> xr.Dataset:
    """`inputs` are filled."""
    panel = inputs.panel
    regions = region_of(inputs.settings.regions)
    expectancy = np.empty(panel["rate"].shape, np.float32)
    for first in range(0, len(expectancy), COUNTRIES_A_CHUNK):
        block = slice(first, first + COUNTRIES_A_CHUNK)
        expectancy[block] = observed_expectancy(panel.isel(country=block))
    about = {"long_name": "whether the rate was replaced by the mean over countries", "units": "1"}
    return panel.assign(
        imputed=imputed.assign_attrs(about),
        life_expectancy=(DIMS, expectancy, {"long_name": "period life expectancy", "units": "year"}),
    ).assign_coords(
        region=("country", np.array([regions.get(c, OTHER) for c in panel["country"].values], dtype=object))
    )


def calibration_node(
    inputs: RunInputs, calibrations: Mapping[int, Calibration | None]
) -> dict[str, np.ndarray]:
    """One model's."""
    bands, origins = np.unique(band_of(inputs.panel["age"].values)), inputs.origins
    variance = np.full((len(origins), bands.size, len(COMPONENTS)), np.nan)
    cases, longest = np.full((2, len(origins)), np.nan)
    for o, origin in enumerate(origins):
        if calibration := calibrations.get(origin):
            variance[o, np.searchsorted(bands, calibration.bands)] = calibration.variances
            cases[o], longest[o] = calibration.cases, calibration.longest_horizon
    return {"variance": variance, "cases": cases, "longest_horizon": longest}
