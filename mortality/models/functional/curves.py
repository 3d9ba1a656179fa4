"""Each year's log rates as a smooth curve: a penalised spline in age^0.4, which rises from 65."""

import numpy as np
from scipy.optimize import isotonic_regression

from mortality.arrays import Floats
from mortality.lifetables.survival import OPEN_SPAN
from mortality.panel.population import Population

_POWER, _RISING_FROM = 0.4, 65
_BASIS_SIZE = 30
_STIFFNESSES = 10.0 ** np.arange(3, -4.5, -0.5)
# So many deaths a year draw the curve to the mean of all years. A year without deaths would else have none.
_PRIOR_DEATHS = 1.0
_MOST_STEPS, _TOLERANCE = 200, 1e-4


def smooth_curves(population: Population) -> Floats:
    """(age, year), by Poisson likelihood. AIC chooses one stiffness for all the years."""
    middle = population.ages + (np.where(np.isinf(population.widths), OPEN_SPAN, population.widths) - 1) / 2
    basis, roughness = _spline_basis(middle**_POWER)
    deaths, exposure = _counts(population)
    usual, prior = population.log_rate.mean(axis=1), _PRIOR_DEATHS / middle.size
    pairs = (basis[:, :, None] * basis[:, None]).reshape(middle.size, -1)
    theta, curves = population.log_rate.T @ basis, {}
    for stiffness in _STIFFNESSES:
        penalty = stiffness * roughness
        for _ in range(_MOST_STEPS):
            y = theta @ basis.T
            expected = exposure * np.exp(y)
            information = (expected @ pairs).reshape(-1, roughness.size, roughness.size)
            curvature = information + np.diag(penalty + prior)
            score = (deaths - expected + prior * (usual - y)) @ basis - penalty * theta
            step = np.linalg.solve(curvature, score[..., None])[..., 0]
            size = np.abs(step @ basis.T).max(axis=1, keepdims=True)
            if size.max() < _TOLERANCE:
                break
            theta += step / np.maximum(size, 1)
        else:
            raise ValueError("the smoothing of the rates over age did not converge")
        freedom = np.einsum("tii", np.linalg.solve(curvature, information)).sum()
        curves[(expected - deaths * y).sum() + freedom] = y
    y, old = curves[min(curves)], population.ages >= _RISING_FROM
    for curve, weight in zip(y, exposure * np.exp(y) + prior, strict=True):
        curve[old] = isotonic_regression(curve[old], weights=weight[old]).x
    return y.T


def _spline_basis(u: Floats) -> tuple[Floats, Floats]:
    """The smoothest orthonormal curves over u, and each one's integral of the squared second derivative."""
    slope = np.diff(np.eye(u.size), axis=0) / np.diff(u)[:, None]
    bend = np.diff(slope, axis=0) / np.sqrt((u[2:] - u[:-2]) / 2)[:, None]
    roughness, basis = np.linalg.eigh(bend.T @ bend)
    roughness[:2] = 0  # straight lines
    return basis[:, :_BASIS_SIZE], roughness[:_BASIS_SIZE]


def _counts(population: Population) -> tuple[Floats, Floats]:
    """(year, age). A missing cell has the rate of the shared rule, and the mean exposure at its age."""
    known, exposure = np.isfinite(population.rate), population.effective_exposure
    usual = exposure.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    exposure = np.where(known, exposure, usual)
    return (exposure * np.where(known, population.rate, np.exp(population.log_rate))).T, exposure.T
