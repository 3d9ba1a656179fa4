"""Scores of one population's backtest forecast against the observed values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtri, xlogy

from mortality.arrays import Floats, Ints
from mortality.lifetables.open_group import yearly_survival

PENSION_AGE = 65
# The half-widths of central prediction intervals, in standard deviations.
Z_80 = ndtri(0.9)
Z_95 = ndtri(0.975)
_INTERVALS = ((0.2, Z_80), (0.05, Z_95))  # each with the probability outside it
_MISS_PENALTY = 40  # 2 / alpha in the interval score, for alpha = 0.05
# The log score finds the mode of its integrand by Newton's method, and integrates around it.
_NEWTON_STEPS = 6
_QUADRATURE_NODES = 7


@dataclass(frozen=True)
class Metric:
    """The description of a score. `target` is a coverage's nominal level; without one, lower is better."""

    long_name: str
    units: str
    explanation: str
    target: float | None = None


CELL_METRICS = {
    "mse_log": Metric(
        "mean squared error of log rates",
        "1",
        "The squared relative error, so every age counts alike. Cells with no deaths are left out.",
    ),
    "mse": Metric(
        "mean squared error of rates",
        "1/year^2",
        "The squared error of the rate itself. The oldest ages dominate it, so never rank by it alone.",
    ),
    "mape": Metric(
        "mean absolute percentage error",
        "1",
        "The error as a share of the observed rate. Cells with no deaths are left out.",
    ),
    "deviance": Metric(
        "mean Poisson deviance",
        "1",
        "The misfit of deaths in each cell; about 1 for a perfect forecast. Large populations dominate it.",
    ),
    "log_score": Metric(
        "log score of the deaths",
        "1",
        "Minus the log of the probability that the forecast gave to each cell's deaths, including cells with none. "
        "It assesses the median and the prediction interval together, and needs deaths and exposures.",
    ),
    "interval_score": Metric(
        "interval score of the 95% interval of log rates",
        "1",
        "The prediction interval's width plus 40 times any miss, so it rewards both sharpness and coverage.",
    ),
    "coverage_80": Metric(
        "coverage of the 80% interval",
        "1",
        "The share of observed rates inside the 80% prediction interval, widened for Poisson noise in the deaths.",
        0.8,
    ),
    "coverage_95": Metric(
        "coverage of the 95% interval",
        "1",
        "The share of observed rates inside the 95% prediction interval, widened for Poisson noise in the deaths.",
        0.95,
    ),
}
LIFE_METRICS = {
    "e65_error": Metric(
        "mean absolute error of life expectancy at 65",
        "year",
        "The error of period life expectancy at 65, which drives the cost of pensions.",
    ),
    "e65_interval_score": Metric(
        "interval score of life expectancy at 65",
        "year",
        "A tenth of the 80% prediction interval's width and a fortieth of the 95% interval's, plus the distance of "
        "any miss of each. It rewards both sharpness and coverage.",
    ),
    "e65_coverage_80": Metric(
        "coverage of the 80% interval of life expectancy at 65",
        "1",
        "The share of years in which it lay inside the 80% prediction interval, widened for Poisson noise.",
        0.8,
    ),
    "e65_coverage_95": Metric(
        "coverage of the 95% interval of life expectancy at 65",
        "1",
        "The share of years in which it lay inside the 95% prediction interval, widened for Poisson noise.",
        0.95,
    ),
    "annuity_error": Metric(
        "absolute error of a temporary annuity at 65",
        "1",
        "The error in the value of 1 a year to those aged 65 just after the origin, for as long as the test "
        "years follow them.",
    ),
    "life_expectancy_error": Metric(
        "mean absolute error of life expectancy",
        "year",
        "The error of period life expectancy at birth, or at the data's first age.",
    ),
    "life_expectancy_coverage_95": Metric(
        "coverage of the 95% interval of life expectancy",
        "1",
        "The share of years whose life expectancy lay inside the 95% prediction interval, widened for Poisson noise.",
        0.95,
    ),
}
METRICS = CELL_METRICS | LIFE_METRICS
COUNTS = {"cells": "cells scored", "zero_cells": "cells with a zero rate, which log metrics leave out"}
SKIP_ZEROS = ("mse_log", "mape", "interval_score")


def cell_scores(
    forecast: Floats, bounds: Floats, rate: Floats, deaths: Floats, exposure: Floats, noise_exposure: Floats
) -> dict[str, Floats]:
    """Return each metric in each (age, year) cell, with NaN where it does not apply.

    The last axis of `bounds` holds the four `QUANTILES`. `noise_exposure` is the effective exposure, which
    determines the Poisson noise that is added to the prediction intervals.
    """
    scored = np.isfinite(rate) & np.isfinite(forecast)
    positive = np.where(rate > 0, rate, np.nan)
    expected = np.where(exposure > 0, exposure * forecast, np.nan)
    size = np.where(noise_exposure > 0, noise_exposure, np.nan)
    low_95, low_80, high_80, high_95 = np.moveaxis(bounds, -1, 0)
    interval_80 = _with_noise(forecast, low_80, high_80, size, Z_80)
    interval_95 = _with_noise(forecast, low_95, high_95, size, Z_95)
    # The lower bound is at least half a death, so that it has a logarithm.
    low = np.log(np.maximum(interval_95[0], 0.5 / size))
    high = np.log(interval_95[1])
    log_rate = np.log(positive)
    misses = np.maximum(low - log_rate, 0.0) + np.maximum(log_rate - high, 0.0)
    return {
        "mse_log": (log_rate - np.log(forecast)) ** 2,
        "mse": (rate - forecast) ** 2,
        "mape": np.abs(forecast / positive - 1),
        "deviance": 2 * (xlogy(deaths, deaths / expected) - deaths + expected),
        "log_score": log_score(deaths, expected, np.log(high_95 / forecast) / Z_95),
        "interval_score": high - low + _MISS_PENALTY * misses,
        "coverage_80": _inside(rate, *interval_80),
        "coverage_95": _inside(rate, *interval_95),
        "cells": scored.astype(float),
        "zero_cells": (scored & (rate == 0)).astype(float),
    }


def log_score(deaths: Floats, expected: Floats, sd: Floats) -> Floats:
    """Return minus the log Poisson-lognormal probability of the deaths, by adaptive Gauss-Hermite quadrature."""
    variance = np.maximum(sd, 1e-6) ** 2
    mode = np.log((deaths + 0.5) / expected) * (deaths + 0.5) / (deaths + 0.5 + 1 / variance)
    for _ in range(_NEWTON_STEPS):
        mean = expected * np.exp(mode)
        mode = mode + (deaths - mean - mode / variance) / (mean + 1 / variance)
    width = np.sqrt(1 / (expected * np.exp(mode) + 1 / variance))
    rule = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    nodes, weights = (each.reshape(-1, *[1] * mode.ndim) for each in rule)
    error = mode + width * nodes
    terms = (
        deaths * error - expected * np.exp(error) - error**2 / (2 * variance) + nodes**2 / 2 + np.log(weights)
    )
    constant = xlogy(deaths, expected) - gammaln(deaths + 1) + np.log(width / np.sqrt(2 * np.pi * variance))
    # The middle node is the mode, so no term is far above its own.
    middle = terms[_QUADRATURE_NODES // 2]
    return -(middle + np.log(np.exp(terms - middle).sum(axis=0)) + constant)


def interval_scores(error: Floats, sd: Floats) -> Floats:
    """Return the sum of the 80% and 95% interval scores of a Gaussian forecast with this error and deviation."""
    return sum(
        (_interval_score(error, -z * sd, z * sd, alpha) for alpha, z in _INTERVALS), np.zeros(error.shape)
    )


def _interval_score(value: Floats, low: Floats, high: Floats, alpha: float) -> Floats:
    """Return alpha / 2 times the width of a central 1 - alpha interval, plus the distance of any miss."""
    return alpha / 2 * (high - low) + np.maximum(low - value, 0.0) + np.maximum(value - high, 0.0)


def annuity_errors(forecast: Floats, observed: Floats, interest: float) -> Floats:
    """Return the absolute error of a temporary annuity for each term, from a cohort's yearly rates.

    It is NaN from the first year without an observed rate.
    """
    discount = (1 + interest) ** -np.arange(1.0, forecast.size + 1)
    values = [np.cumsum(discount * np.cumprod(yearly_survival(rate))) for rate in (forecast, observed)]
    return np.abs(values[0] - values[1])


def life_scores(forecast: Floats, bounds: Floats, observed: Floats, noise: Floats) -> dict[str, Floats]:
    """Return the `error`, `interval_score`, `coverage_80` and `coverage_95` of a life expectancy by test year.

    The last axis of `bounds` holds the four `QUANTILES`. `noise` is the sampling variance of the observed value.
    """
    error = observed - forecast
    scores = {"error": np.abs(error), "interval_score": np.zeros(error.shape)}
    low_95, low_80, high_80, high_95 = bounds.T
    for (alpha, z), interval in zip(_INTERVALS, ((low_80, high_80), (low_95, high_95)), strict=True):
        below, above = (np.sqrt((bound - forecast) ** 2 + z**2 * noise) for bound in interval)
        scores[f"coverage_{100 * (1 - alpha):.0f}"] = _inside(error, -below, above)
        scores["interval_score"] += _interval_score(error, -below, above, alpha)
    return scores


def expectancy_noise(rate: Floats, expectancy: Floats, widths: Floats, exposure: Floats) -> Floats:
    """Return the Poisson variance of life expectancy at the first age, by year, by Chiang's delta method."""
    hazard = np.nan_to_num(rate * np.where(np.isfinite(widths), widths, 0.0)[:, None])
    # Everyone who reaches an open group dies in it.
    q = np.where(np.isfinite(widths)[:, None], -np.expm1(-hazard), 1.0)
    dying = np.exp(hazard - np.cumsum(hazard, axis=0)) * q
    return np.nansum(
        (dying * expectancy) ** 2 / np.where(rate * exposure > 0, rate * exposure, np.nan), axis=0
    )


def aggregated(name: str, cells: Floats, axis: int | None = None) -> Floats:
    """Aggregate cells: the total of a count, or the mean of a metric over the cells where it applies.

    The overall annuity error is that of the longest term.
    """
    if name == "annuity_error" and axis is None:
        return np.append(np.nan, cells[np.isfinite(cells)])[-1]
    if name in COUNTS:
        return cells.sum(axis=axis)
    count = np.isfinite(cells).sum(axis=axis)
    return np.nansum(cells, axis=axis) / np.where(count > 0, count, np.nan)


def aggregated_by_band(name: str, cells: Floats, first_rows: Ints) -> Floats:
    """Aggregate (age, year) cells within each age band. The bands start at `first_rows`."""
    total, count = np.add.reduceat(
        [np.nansum(cells, axis=1), np.isfinite(cells).sum(axis=1)], first_rows, axis=1
    )
    return total if name in COUNTS else total / np.where(count > 0, count, np.nan)


def _with_noise(rate: Floats, low: Floats, high: Floats, exposure: Floats, z: float) -> tuple[Floats, Floats]:
    """Widen a prediction interval for the Poisson noise of the observed rate.

    On the square-root scale, that noise has the variance 1 / (4 E).
    """
    centre = np.sqrt(rate)
    noise_width_squared = z**2 / (4 * exposure)
    below, above = (np.sqrt((np.sqrt(bound) - centre) ** 2 + noise_width_squared) for bound in (low, high))
    return np.maximum(centre - below, 0.0) ** 2, (centre + above) ** 2


def _inside(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.where(np.isfinite(value + low + high), (low <= value) & (value <= high), np.nan)
