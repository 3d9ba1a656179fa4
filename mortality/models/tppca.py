"""Probabilistic PCA with Student's t (t-PPCA): y_t ~ t_nu(a, b b' + s2 I) (Archambeau et al., 2006).

Each year has a latent weight. Given the weights, a, b and s2 have the closed form of Tipping and Bishop (1999).
nu then maximises the observed-data likelihood, so no step of the EM algorithm can lower that likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln

from mortality.arrays import Floats

MAX_ITERATIONS = 500
_TOLERANCE = 1e-10  # the gain in log-likelihood, per cell, at which to stop
_MAX_NU = 1e4
_MIN_VARIANCE = 1e-14  # data that the factors fit exactly would have an infinite likelihood


@dataclass(frozen=True)
class TPPCA:
    """A t-PPCA fit, with each year's `weight` and the `log_likelihood` at each iteration.

    The scale matrix has the `eigenvalues` along the orthonormal `axes` (age, factor), and `s2` in all other
    directions.
    """

    a: Floats
    axes: Floats
    eigenvalues: Floats
    s2: float
    nu: float
    weight: Floats
    log_likelihood: Floats
    converged: bool


def fit_tppca(y: Floats, factors: int, fixed_nu: float | None = None) -> TPPCA:
    """Fit (age, year) values by maximum likelihood, starting from their principal components."""
    ages, years = y.shape
    # Below this nu the likelihood is unbounded, as the fit can collapse onto factors + 1 of the years.
    critical_nu = (factors + 1) * (ages - factors) / (years - factors - 1) - factors
    min_nu = max(1.25 * critical_nu + 1, 1.0)
    weight = np.ones(years)
    nu = fixed_nu or _MAX_NU
    converged = False
    history: list[float] = []
    while not converged and len(history) < MAX_ITERATIONS:
        a, axes, eigenvalues, s2 = _weighted_ppca(y, weight, factors)
        if nu <= critical_nu and s2 <= _MIN_VARIANCE and history and weight.min() < 1e-3:
            raise ValueError(
                f"t-PPCA collapsed onto a few years; {ages} ages and {years} years "
                f"need degrees_of_freedom above {critical_nu:.1f}"
            )
        scores = axes.T @ (y - a[:, None])
        residual = y - a[:, None] - axes @ scores
        distance = (scores**2 / eigenvalues[:, None]).sum(axis=0) + (residual**2).sum(axis=0) / s2
        if fixed_nu is None:
            nu = _best_nu(distance, ages, min_nu, nu)
        log_determinant = np.log(eigenvalues).sum() + (ages - factors) * np.log(s2)
        history.append(_log_density(nu, distance, ages) - years * log_determinant / 2)
        weight = (nu + ages) / (nu + distance)
        converged = len(history) > 1 and history[-1] - history[-2] < _TOLERANCE * y.size
    return TPPCA(a, axes, eigenvalues, s2, nu, weight, np.array(history), bool(converged))


def _weighted_ppca(y: Floats, weight: Floats, factors: int) -> tuple[Floats, Floats, Floats, float]:
    # Dividing by the weights' sum, not by their number, has the same fixed point and converges much faster
    # (Kent, Tyler and Vardi, 1994).
    share = weight / weight.sum()
    a = y @ share
    axes, singular_values, _ = np.linalg.svd((y - a[:, None]) * np.sqrt(share), full_matrices=False)
    s2 = max(float((singular_values[factors:] ** 2).sum()) / (len(y) - factors), _MIN_VARIANCE)
    return a, axes[:, :factors], np.maximum(singular_values[:factors] ** 2, s2), s2


def _best_nu(distance: Floats, ages: int, min_nu: float, current: float) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log_nu: float) -> float:
        return -_log_density(np.exp(log_nu), distance, ages)

    found = minimize_scalar(loss, bounds=np.log([min(min_nu, _MAX_NU), _MAX_NU]), method="bounded")
    return float(np.exp(found.x)) if found.fun < loss(np.log(current)) else current


def _log_density(nu: float, distance: Floats, ages: int) -> float:
    """The log-likelihood at these squared Mahalanobis distances, without the scale matrix's determinant."""
    # The beta function keeps the ratio of gamma functions accurate at a large nu.
    constant = gammaln(ages / 2) - betaln(nu / 2, ages / 2) - ages / 2 * np.log(nu * np.pi)
    return float(distance.size * constant - (nu + ages) / 2 * np.log1p(distance / nu).sum())
