"""The labels of a run's stored nodes, and the nodes that depend on no model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.data.panel import COORDINATES as PANEL_COORDINATES
from mortality.data.panel import DIMS, last_years
from mortality.data.population import Population, populations
from mortality.data.regions import OTHER, region_of
from mortality.data.ungrouping import life_table_rates
from mortality.evaluation.calibration import COMPONENTS
from mortality.evaluation.evidence import band_of
from mortality.forecasting.error import QUANTILES
from mortality.lifetables.kernels import period_expectancy
from mortality.pipeline.frame import Frame
from mortality.store.schema import COORDINATES, NODES


def node_labels(frame: Frame, models: Sequence[str]) -> dict[str, xr.Dataset]:
    """For each node with model results, a Dataset of its coordinates."""
    panel, last = frame.panel, last_years(frame.panel)
    ages = panel["age"].values
    usual: dict[str, Any] = {
        "model": np.array(models, dtype=object),
        "origin": np.array(frame.backtests, dtype=np.int64),
        "quantile": np.array(QUANTILES),
        "at_age": np.array(frame.interval_ages),
        "horizon": np.arange(1, frame.backtest_years().size + 1),
        "age_band": ages[np.unique(band_of(ages), return_index=True)[1]],
        "component": np.array(COMPONENTS, dtype=object),
    }
    special = {
        "forecast": {"year": np.arange(last[last >= 0].min() + 1, frame.final + frame.settings.horizon + 1)},
        "backtest": {"year": frame.backtest_years()},
        "status": {"origin": np.array(frame.origins)},
        "calibration": {"origin": np.array(frame.origins)},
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
        "annuity_age": frame.settings.annuity_age,
        "interest": frame.settings.interest,
        "valuation_year": frame.valuation_year,
    }
    return nodes


def observed_node(frame: Frame) -> xr.Dataset:
    panel = frame.panel
    regions = region_of(frame.settings.regions)
    expectancy = np.full(panel["rate"].shape, np.nan, dtype=np.float32)
    for population in populations(panel):
        place = (
            panel.indexes["country"].get_loc(population.country),
            panel.indexes["sex"].get_loc(population.sex),
        )
        expectancy[place] = observed_expectancy(population, panel)
    about = {"long_name": "whether the rate was replaced by the mean over countries", "units": "1"}
    return panel.assign(
        imputed=panel["imputed"].assign_attrs(about),
        life_expectancy=(DIMS, expectancy, {"long_name": "period life expectancy", "units": "year"}),
    ).assign_coords(
        region=("country", np.array([regions.get(c, OTHER) for c in panel["country"].values], dtype=object))
    )


def observed_expectancy(population: Population, panel: xr.Dataset) -> Floats:
    """(age, year), on all the panel's years."""
    rate = np.full((population.ages.size, panel.sizes["year"]), np.nan)
    rate[:, np.searchsorted(panel["year"].values, population.years)] = life_table_rates(population)
    return expectancy_at_all_ages(rate, panel, population.sex)


def expectancy_at_all_ages(rate: Floats, panel: xr.Dataset, sex: str) -> Floats:
    ages = panel["age"].values
    return period_expectancy(rate, ages, panel["age_width"].values, sex, ages.tolist())
