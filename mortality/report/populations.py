"""Each population's block: its observations and findings, and every model's forecast, backtests, fit and parameters.

A block is a piece of compressed data that is embedded in the page (see `blocks`), in which each array is a grid:
its values rounded to multiples of a step. Countries are read from the stored results in batches, to save memory.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.report.blocks import Grid, grids, pack
from mortality.report.detail import Detail
from mortality.report.portfolio import portfolio_figures
from mortality.report.subject import ReportedRun

# Rounding steps. For life expectancies and annuity factors, the step is the last digit that the page shows.
RATE_STEP = 0.001
EXPECTANCY_STEP = 0.01
ANNUITY_STEP = 0.001
_SPREAD_STEP = 0.004
_EXPOSURE_STEP = 0.02
_PARAMETER_STEP = 0.0005
_MAX_FITTED_STEP = 8 * RATE_STEP
_RESIDUAL_ROUNDING = (
    0.15  # the error in a deviance residual that the rounding of fitted rates aims to stay under
)

# The parameters that are drawn, and the dimension along which each runs.
CURVES = {
    **dict.fromkeys(("ax", "Bx", "bx", "cx"), "age"),
    **dict.fromkeys(("Kt", "kt", "weight"), "year"),
    "gc": "cohort",
    **dict.fromkeys(("tuning_parameter", "tuning_mape"), "candidate"),
}

# By name, an entry for each population of a batch.
Columns = dict[str, list[Any]]


def population_blocks(subject: ReportedRun, detail: Detail) -> Iterator[tuple[str, str]]:
    """Yield the id and the text of each population's block."""
    portfolios = portfolio_figures(subject)
    # Reading, rounding and compressing all release the GIL.
    with ThreadPoolExecutor(2) as pool:
        for batch in subject.batches():
            observed = _observed(subject, batch, detail.lead)
            columns = partial(
                _model, subject, detail, batch, _fitted_steps(subject.observed["deaths"][batch])
            )
            models = list(pool.map(columns, range(len(subject.models))))
            trees = {
                f"population-{batch.start + i}-{j}": {
                    "observed": _row(observed, row),
                    "models": [_row(each, row) for each in models],
                    "findings": subject.findings.of_population(
                        subject.countries[batch.start + i], subject.sexes[j]
                    ),
                    "portfolio": portfolios.get((batch.start + i, j)),
                }
                for row, (i, j) in enumerate(np.ndindex(subject.present[batch].shape))
                if subject.present[batch][i, j]
            }
            yield from zip(trees, pool.map(pack, trees.values()), strict=True)


def _model(subject: ReportedRun, detail: Detail, batch: slice, fitted_steps: Floats, m: int) -> Columns:
    model = subject.models[m]
    nodes = {
        name: subject.nodes[name].isel(model=m, country=batch) for name in ("forecast", "backtest", "fitted")
    }
    ages = detail.lead if model == subject.lead.model else detail.others
    return (
        _fans(nodes["forecast"], ages, "")
        | _fans(nodes["backtest"], detail.backtest, "backtest_")
        | _cohort(nodes["forecast"])
        | {"fitted": grids(_at(nodes["fitted"]["rate"], ages), fitted_steps, "log")}
        | _parameters(subject.parameters(model), batch)
        | {"calibrated": _by_population(subject.status["calibrated"].isel(model=m, country=batch)).tolist()}
    )


def population_curves(parameters: xr.Dataset) -> dict[str, xr.DataArray]:
    """The drawn parameters that belong to single populations, each with the dimension of its axis last."""
    return {
        name: parameters[name].transpose("country", "sex", ..., dim)
        for name, dim in CURVES.items()
        if name in parameters and {"country", "sex", dim} <= set(parameters[name].dims)
    }


def normal_quantile_ratios(quantiles: Floats) -> Floats:
    """The standard normal quantiles, each divided by the last one."""
    return ndtri(quantiles) / ndtri(quantiles[-1])


def with_bounds(data: xr.Dataset, name: str) -> Floats:
    """(population, ..., 5): a life measure's central value and its four quantiles."""
    bounds = data[f"{name}_quantile"]
    central = data[name]
    if "at_age" in bounds.dims:
        centre = _at(central, np.searchsorted(data["age"].values, data["at_age"].values))
    else:
        centre = _by_population(central)
    return np.concatenate([centre[..., None], _by_population(bounds)], axis=-1)


def _row(columns: Columns, row: int) -> dict[str, Any]:
    return {name: column[row] for name, column in columns.items() if column[row] is not None}


def _by_population(data: xr.DataArray) -> np.ndarray:
    values = np.moveaxis(data.values, data.get_axis_num(["country", "sex"]), (0, 1))
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def _at(data: xr.DataArray, ages: Ints) -> Floats:
    # A chunk holds all ages, and Zarr is slow at picking some, so they are picked after reading.
    if ages.size < data.sizes["age"]:
        data = data.compute().isel(age=ages)
    return _by_population(data)


def _observed(subject: ReportedRun, batch: slice, ages: Ints) -> Columns:
    data = subject.observed.isel(country=batch)
    rate = np.where(_at(data["imputed"], ages), np.nan, _at(data["rate"], ages))
    expectancy = _at(data["life_expectancy"], np.searchsorted(subject.ages, subject.at_ages))
    return {
        "rate": grids(rate, RATE_STEP, "log"),
        "exposure": grids(_at(data["exposure"], ages), _EXPOSURE_STEP, "log"),
        "expectancy": grids(expectancy, EXPECTANCY_STEP),
    }


def _fitted_steps(deaths: xr.DataArray) -> Floats:
    """The rounding step of each population's fitted rates, which are the bulk of the file.

    The rounding error of a deviance residual is step * sqrt(deaths) / 2, so few deaths allow a coarser step.
    """
    max_deaths = np.fmax.reduce(_by_population(deaths), axis=(1, 2), initial=1.0)
    return np.clip(2 * _RESIDUAL_ROUNDING / np.sqrt(max_deaths), RATE_STEP, _MAX_FITTED_STEP).round(3)


def _fans(data: xr.Dataset, ages: Ints, prefix: str) -> Columns:
    """The numbers of a fan chart: the median, and the top quantile as a ratio to it.

    The other quantiles are kept as deviations from a log-normal distribution, and only where those are not zero.
    """
    if not data["rate"].size:
        return {}
    rate = _at(data["rate"], ages)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.moveaxis(_at(data["rate_quantile"], ages), -1, 0) / rate
        offset = np.log(ratio, order="C")
        normal_ratios = normal_quantile_ratios(data["quantile"].values).astype(offset.dtype)
        deviation = np.moveaxis(offset[:-1] - np.multiply.outer(normal_ratios[:-1], offset[-1]), 0, -3)
    deviates = (np.abs(deviation) > RATE_STEP / 2).any(axis=tuple(range(1, deviation.ndim)))
    columns: Columns = {
        "rate": grids(rate, RATE_STEP, "log"),
        "spread": grids(ratio[-1], _SPREAD_STEP, "log"),
        "deviation": [
            _rate_grid(each) if kept else None for each, kept in zip(deviation, deviates, strict=True)
        ],
        "expectancy": grids(with_bounds(data, "life_expectancy").swapaxes(-1, -2), EXPECTANCY_STEP),
    }
    return {prefix + name: column for name, column in columns.items()}


def _rate_grid(values: Floats) -> Grid | None:
    return grids(values[None], RATE_STEP)[0]


def _cohort(forecast: xr.Dataset) -> Columns:
    return {
        "annuity": grids(with_bounds(forecast, "annuity_factor"), ANNUITY_STEP),
        "cohort_expectancy": grids(with_bounds(forecast, "cohort_life_expectancy"), EXPECTANCY_STEP),
    }


def _parameters(parameters: xr.Dataset, batch: slice) -> Columns:
    """Each drawn parameter as (line, point), with a line for each factor or member."""
    columns: Columns = {}
    for name, curve in population_curves(parameters).items():
        values = _by_population(curve[batch])
        columns[name] = grids(values.reshape(len(values), -1, values.shape[-1]), _PARAMETER_STEP, "signed")
    if "tuning_mape" in columns:
        columns["kernel_parameter"] = list(_by_population(parameters["kernel_parameter"][batch])[:, None])
    return columns
