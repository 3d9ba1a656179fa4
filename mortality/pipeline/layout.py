"""The labels of a run's stored nodes, and the nodes that depend on no model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.backtest.calibration import COMPONENTS
from mortality.backtest.evidence import band_of
from mortality.constants import QUANTILES
from mortality.panel.dataset import COORDINATES as PANEL_COORDINATES
from mortality.panel.dataset import DIMS, last_years
from mortality.panel.regions import OTHER, region_of
from mortality.pipeline.inputs import RunInputs
from mortality.store.schema import COORDINATES, NODES


def node_labels(inputs: RunInputs, models: Sequence[str]) -> dict[str, xr.Dataset]:
    """For each node with model results, a Dataset of its coordinates."""
    panel, last = inputs.panel, last_years(inputs.panel)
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
        "forecast": {
            "year": np.arange(last[last >= 0].min() + 1, inputs.final + inputs.settings.horizon + 1)
        },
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


def observed_node(inputs: RunInputs) -> xr.Dataset:
    panel = inputs.panel
    regions = region_of(inputs.settings.regions)
    expectancy = inputs.observed_expectancy.astype(np.float32)
    about = {"long_name": "whether the rate was replaced by the mean over countries", "units": "1"}
    return panel.assign(
        imputed=panel["imputed"].assign_attrs(about),
        life_expectancy=(DIMS, expectancy, {"long_name": "period life expectancy", "units": "year"}),
    ).assign_coords(
        region=("country", np.array([regions.get(c, OTHER) for c in panel["country"].values], dtype=object))
    )
