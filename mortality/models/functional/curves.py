"""Smoothing of each year's log rates over age: a penalised spline in age^0.4, increasing from age 65."""

import numpy as np
from scipy.optimize import isotonic_regression

from mortality.arrays import Floats
from mortality.lifetables.survival import OPEN_SPAN
from mortality.panel.population import Population

_AGE_POWER = 0.4
_MONOTONE_FROM = 65
_BASIS_SIZE = 30
_SMOOTHING_PARAMETERS = 10.0 ** np.arange(3, -4.5, -0.5)
# A prior worth this many deaths a year shrinks each curve toward the mean of all years. Without it, a year
# with no deaths would have no estimate.
_PRIOR_DEATHS = 1.0
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-4


def smooth_curves(population: Population) -> Floats:
    """Smoothed log rates (age, year), by penalised Poisson likelihood. AIC picks one penalty for all years."""
    middle = population.ages + (np.where(np.isinf(population.widths), OPEN_SPAN, population.widths) - 1) / 2
    basis, roughness = _spline_basis(middle**_AGE_POWER)
    deaths, exposure = _counts(population)
    prior_mean = population.log_rate.mean(axis=1)
    prior_weight = _PRIOR_DEATHS / middle.size
    pairs = (basis[:, :, None] * basis[:, None]).reshape(middle.size, -1)
    theta = population.log_rate.T @ basis
    curves_by_aic = {}
    for smoothing in _SMOOTHING_PARAMETERS:
        penalty = smoothing * roughness
        for _ in range(_MAX_ITERATIONS):
            y = theta @ basis.T
            expected = exposure * np.exp(y)
            information = (expected @ pairs).reshape(-1, roughness.size, roughness.size)
            curvature = information + np.diag(penalty + prior_weight)
            score = (deaths - expected + prior_weight * (prior_mean - y)) @ basis - penalty * theta
            step = np.linalg.solve(curvature, score[..., None])[..., 0]
            size = np.abs(step @ basis.T).max(axis=1, keepdims=True)
            if size.max() < _TOLERANCE:
                break
            theta += step / np.maximum(size, 1)
        else:
            raise ValueError("the smoothing of the rates over age did not converge")
        effective_df = np.einsum("tii", np.linalg.solve(curvature, information)).sum()
        half_aic = (expected - deaths * y).sum() + effective_df
        curves_by_aic[half_aic] = y
    y = curves_by_aic[min(curves_by_aic)]
    old = population.ages >= _MONOTONE_FROM
    for curve, weight in zip(y, exposure * np.exp(y) + prior_weight, strict=True):
        curve[old] = isotonic_regression(curve[old], weights=weight[old]).x
    return y.T


def _spline_basis(u: Floats) -> tuple[Floats, Floats]:
    """The smoothest orthonormal curves over u, and each one's integral of the squared second derivative."""
    slope = np.diff(np.eye(u.size), axis=0) / np.diff(u)[:, None]
    second_difference = np.diff(slope, axis=0) / np.sqrt((u[2:] - u[:-2]) / 2)[:, None]
    roughness, basis = np.linalg.eigh(second_difference.T @ second_difference)
    roughness[:2] = 0  # straight lines have no penalty
    return basis[:, :_BASIS_SIZE], roughness[:_BASIS_SIZE]


def _counts(population: Population) -> tuple[Floats, Floats]:
    """Deaths and exposures as (year, age). A missing cell has its imputed rate and its age's mean exposure."""
    known = np.isfinite(population.rate)
    exposure = population.effective_exposure
    mean_exposure = exposure.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    exposure = np.where(known, exposure, mean_exposure)
    return (exposure * np.where(known, population.rate, np.exp(population.log_rate))).T, exposure.T
