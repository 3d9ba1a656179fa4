"""Capital for longevity risk as a 99.5% value at risk, over the run-off and over one year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from mortality.arrays import Floats, Ints
from mortality.simulation.covariance import DrawWeights, covariance_of, draw_weights
from mortality.simulation.future import PathSource
from mortality.valuation.main_factor import MainFactor

CONFIDENCE_LEVEL = 0.995
# The next year's deaths are summarised in the four age bands that these ages divide.
_BAND_EDGES = (50, 65, 80)
_MIN_EXPECTED_DEATHS = 1.0
# A Gaussian factor is integrated out only if it explains this share of the losses' variance. In a small book the
# individual lifetimes dominate, and their upper tail is not independent of the factor.
_MIN_EXPLAINED_SHARE = 0.5
_STANDARD_NORMAL_GRID = np.linspace(-8, 8, 321)


@dataclass(frozen=True)
class DeathsRatio:
    """The log ratio of actual to expected deaths in one age band, to first order.

    It has `values` by path, `weights` on the draws of the paths, and the variance `noise` of its Poisson part.
    """

    values: Floats
    weights: DrawWeights
    noise: float


def run_off_capital(losses: Floats, systematic: Floats, factor: MainFactor) -> tuple[float, float]:
    """The quantile of the losses, and its standard error. `systematic` is their part that the rates determine."""
    sd = np.sqrt(covariance_of(factor.weights, factor.weights))
    if not sd**2 > _MIN_EXPLAINED_SHARE * losses.var():
        return _sample_quantile(losses)
    standard = factor.values / sd
    coefficients, covariance = np.polyfit(standard, systematic, 2, cov=True)
    remainder = losses - np.polyval(coefficients, standard)
    quantile, error = _conditional_quantile(np.polyval(coefficients, _STANDARD_NORMAL_GRID), remainder)
    # The parabola has an estimation error too, at the factor's own quantile.
    powers = ndtri(CONFIDENCE_LEVEL) ** np.arange(2, -1, -1)
    return quantile, float(np.sqrt(error**2 + powers @ covariance @ powers))


def one_year_capital(revision: Floats, idiosyncratic: Floats) -> tuple[float, float]:
    """The quantile of the sum of the Gaussian `revision` and the `idiosyncratic` losses, and its standard error."""
    if not revision.var() > _MIN_EXPLAINED_SHARE * (revision + idiosyncratic).var():
        return _sample_quantile(revision + idiosyncratic)
    quantile, error = _conditional_quantile(revision.std() * _STANDARD_NORMAL_GRID, idiosyncratic)
    # The revision's standard deviation is itself estimated from the paths.
    return quantile, float(np.hypot(error, quantile / np.sqrt(2 * revision.size)))


def _sample_quantile(losses: Floats) -> tuple[float, float]:
    """The quantile of the losses, and its standard error from the order statistics around it."""
    level_error = np.sqrt(CONFIDENCE_LEVEL * (1 - CONFIDENCE_LEVEL) / losses.size)
    levels = [CONFIDENCE_LEVEL - level_error, CONFIDENCE_LEVEL, min(CONFIDENCE_LEVEL + level_error, 1.0)]
    low, quantile, high = np.quantile(losses, levels, method="median_unbiased")
    return float(quantile), float(high - low) / 2


def _conditional_quantile(on_grid: Floats, remainder: Floats) -> tuple[float, float]:
    """The quantile of f(z) + remainder for standard normal z, and its standard error, by conditional Monte Carlo.

    `on_grid` is f on `_STANDARD_NORMAL_GRID`. Given a path's remainder, the probability of a loss is known exactly.
    """
    # A fitted parabola can turn far outside the sample, and the loss does not.
    lower, upper = np.array_split(on_grid, 2)
    rising = np.append(np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper))

    def probabilities(loss: float) -> Floats:
        return ndtr(np.interp(loss - remainder, rising, _STANDARD_NORMAL_GRID))

    def quantile(level: float) -> float:
        bounds = rising[0] + remainder.min(), rising[-1] + remainder.max()
        return float(brentq(lambda loss: probabilities(loss).mean() - level, *bounds))

    estimate = quantile(CONFIDENCE_LEVEL)
    level_error = probabilities(estimate).std() / np.sqrt(remainder.size)
    return estimate, estimate - quantile(CONFIDENCE_LEVEL - level_error)


def actual_to_expected(
    source: PathSource, year: int, ages: Ints, exposure: Floats, paths: int, rng: np.random.Generator
) -> Iterator[DeathsRatio]:
    """For each age band, the ratio of the year's actual to expected deaths, with Poisson noise."""
    central = source.central(year)[..., 0]
    errors = np.log(source.paths(year, range(paths))[:, -1] / central[:, -1:])
    bands = np.where(np.isfinite(central[:, -1]), np.searchsorted(_BAND_EDGES, ages, side="right"), -1)
    for band in range(len(_BAND_EDGES) + 1):
        inside = bands == band
        deaths = exposure[inside] * central[inside, -1]
        if (expected := deaths.sum()) >= _MIN_EXPECTED_DEATHS:
            weights = np.zeros(central.shape)
            weights[inside, -1] = deaths / expected
            values = weights[inside, -1] @ errors[inside] + rng.standard_normal(paths) / np.sqrt(expected)
            yield DeathsRatio(values, draw_weights([(source, weights)]), 1 / expected)


def one_year_revision(
    value: Floats, factor: MainFactor, ratios: Sequence[DeathsRatio], surviving_pensions: Floats
) -> Floats:
    """The change in the best estimate after one more year of data, by least-squares Monte Carlo.

    The value in each path is regressed on what that year shows. The fitted values are then shrunk, to remove
    the sum of squares that as many irrelevant regressors would explain.
    """
    if ratios:
        value = value + _regression_correction(factor, ratios)
    regressors = [surviving_pensions, *(ratio.values for ratio in ratios)]
    standardised = [(each - each.mean()) / each.std() for each in regressors if each.std() > 0]
    design = np.column_stack(standardised or [np.zeros_like(value)])
    centred = value - value.mean()
    fitted = design @ np.linalg.lstsq(design, centred)[0]
    if not fitted.any():
        return fitted
    terms = design.shape[1]
    overfit = terms * np.sum((centred - fitted) ** 2) / max(value.size - terms - 1, 1)
    return fitted * np.sqrt(max(1 - overfit / (fitted @ fitted), 0))


def _regression_correction(factor: MainFactor, ratios: Sequence[DeathsRatio]) -> Floats:
    """By path, the main factor's exact regression on the ratios, less its regression in this sample of paths."""
    covariance = [[covariance_of(one.weights, other.weights) for other in ratios] for one in ratios]
    with_factor = [covariance_of(ratio.weights, factor.weights) for ratio in ratios]
    exact = np.linalg.solve(covariance + np.diag([ratio.noise for ratio in ratios]), with_factor)
    design = np.column_stack([ratio.values - ratio.values.mean() for ratio in ratios])
    return design @ (exact - np.linalg.lstsq(design, factor.values - factor.values.mean())[0])
