"""The labels of a run's stored nodes, and the nodes that are not made block by block.

A node is one group of the Zarr store, such as `forecast`. Most are written for one block of countries at a time.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.calibration.model import ModelCalibration
from mortality.calibration.sample import band_of
from mortality.calibration.variance import COMPONENTS
from mortality.constants import QUANTILES
from mortality.outputs.scoring import observed_expectancy
from mortality.panel.dataset import COORDINATES as PANEL_COORDINATES
from mortality.panel.dataset import DIMS
from mortality.panel.population import Key
from mortality.panel.regions import OTHER, region_of
from mortality.planning.inputs import RunInputs
from mortality.scores.joint import MEASURES, JointCase, joint_age, joint_scores
from mortality.simulation.noise import FACTORS, TERMS, Shares
from mortality.simulation.paths import MAX_HORIZON
from mortality.store.schema import COORDINATES, COUNTRIES_PER_CHUNK, NODES


def node_labels(inputs: RunInputs, models: Sequence[str]) -> dict[str, xr.Dataset]:
    """For each node with model results, a Dataset of its coordinates."""
    panel = inputs.panel
    ages = panel["age"].values
    projected = np.arange(inputs.first_projected, inputs.final + MAX_HORIZON + 1)
    common: dict[str, Any] = {
        "model": np.array(models, dtype=object),
        "origin": np.array(inputs.backtests, dtype=np.int64),
        "quantile": np.array(QUANTILES),
        "at_age": np.array(inputs.interval_ages),
        "horizon": np.arange(1, inputs.backtest_years().size + 1),
        "age_band": ages[np.unique(band_of(ages), return_index=True)[1]],
        "component": np.array(COMPONENTS, dtype=object),
        "part": np.array(Shares._fields, dtype=object),
        "measure": np.array(list(MEASURES), dtype=object),
        "term": np.arange(TERMS),
        "factor": np.arange(FACTORS),
        "step": np.arange(projected.size + ages.size - 1),
    }
    special = {
        "generator": {"year": projected},
        "forecast": {"year": np.arange(inputs.first_forecast, inputs.final + inputs.settings.horizon + 1)},
        "backtest": {"year": inputs.backtest_years()},
        "status": {"origin": np.array(inputs.origins)},
        "calibration": {"origin": np.array(inputs.origins)},
    }
    nodes = {}
    for node, variables in NODES.items():
        labels = common | special.get(node, {})
        coords: dict[Any, xr.Variable] = {}
        for dim in dict.fromkeys(
            ["model", *(dim for variable in variables.values() for dim in variable.dims)]
        ):
            if dim in labels:
                coords[dim] = xr.Variable(dim, labels[dim], (COORDINATES | PANEL_COORDINATES).get(dim, {}))
            else:
                coords |= panel[dim].coords.variables
        nodes[node] = xr.Dataset(coords=coords)
    nodes["forecast"].attrs = {
        "annuity_age": inputs.settings.annuity_age,
        "interest": inputs.settings.interest,
        "valuation_year": inputs.valuation_year,
    }
    nodes["joint_scores"].attrs = {"age": joint_age(inputs.interval_ages)}
    nodes["scores"].attrs = {"wholes": json.dumps(inputs.whole_of)}
    return nodes


def observed_node(inputs: RunInputs, imputed: xr.DataArray) -> xr.Dataset:
    """The data with its life expectancy, for the store. `inputs` must hold the data: see `RunInputs.filled`."""
    panel = inputs.panel
    regions = region_of(inputs.settings.regions, inputs.settings.references, inputs.whole_of)
    expectancy = np.empty(panel["rate"].shape, np.float32)
    for first in range(0, len(expectancy), COUNTRIES_PER_CHUNK):
        block = slice(first, first + COUNTRIES_PER_CHUNK)
        expectancy[block] = observed_expectancy(panel.isel(country=block))
    about = {"long_name": "whether the rate was replaced by the mean over countries", "units": "1"}
    return panel.assign(
        imputed=imputed.assign_attrs(about),
        life_expectancy=(DIMS, expectancy, {"long_name": "period life expectancy", "units": "year"}),
    ).assign_coords(
        region=("country", np.array([regions.get(c, OTHER) for c in panel["country"].values], dtype=object)),
        whole=("country", np.array([inputs.whole_of.get(c, "") for c in inputs.countries], dtype=object)),
    )


def calibration_node(inputs: RunInputs, calibration: ModelCalibration | None) -> dict[str, np.ndarray]:
    """One model's calibration arrays, for the store."""
    bands = np.unique(band_of(inputs.panel["age"].values))
    origins = inputs.origins
    variance = np.full((len(origins), bands.size, len(COMPONENTS)), np.nan)
    cases, longest = np.full((2, len(origins)), np.nan)
    share = np.full((len(origins), len(Shares._fields)), np.nan)
    if calibration is not None:
        for o, origin in enumerate(origins):
            share[o] = calibration.shares[origin]
            if at_origin := calibration.variances[origin]:
                variance[o, np.searchsorted(bands, at_origin.bands)] = at_origin.variances
                cases[o] = at_origin.cases
                longest[o] = at_origin.longest_horizon
    return {"variance": variance, "cases": cases, "longest_horizon": longest, "share": share}


def joint_node(inputs: RunInputs, cases: Mapping[int, Mapping[Key, JointCase]]) -> dict[str, np.ndarray]:
    """One model's joint scores, from its cases by origin, for the store."""
    scores = [joint_scores(cases.get(origin, {}), inputs.whole_of) for origin in inputs.backtests]
    return {
        name: np.reshape([each[name] for each in scores], (-1, len(MEASURES)))
        for name in NODES["joint_scores"]
    }
