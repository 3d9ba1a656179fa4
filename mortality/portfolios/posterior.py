"""Bayesian Poisson regression with a standard normal prior, by Laplace's approximation."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats

_MAX_NEWTON_STEPS = 60
_TOLERANCE = 1e-7  # on a step's largest change to a log ratio


@dataclass(frozen=True)
class Posterior:
    """The Gaussian approximation to the posterior of the coefficients.

    Attributes
    ----------
    mode
        The posterior mode.
    root
        A matrix R such that R R' is the posterior covariance.
    ratio
        Each cell's fitted deaths over its expected deaths, at the mode.
    degrees_of_freedom
        The effective number of parameters.
    log_evidence
        The log marginal likelihood, up to a constant that depends on the data alone.
    """

    mode: Floats
    root: Floats
    ratio: Floats
    degrees_of_freedom: float
    log_evidence: float


def posterior(design: Floats, deaths: Floats, expected: Floats) -> Posterior:
    """Fit deaths ~ Poisson(expected * exp(design @ z)) with the prior z ~ N(0, I), by damped Newton steps."""
    z = np.zeros(design.shape[1])
    for _ in range(_MAX_NEWTON_STEPS):
        mean = expected * np.exp(design @ z)
        precision = (design.T * mean) @ design + np.eye(z.size)
        step = np.linalg.solve(precision, (deaths - mean) @ design - z)
        largest_change = np.abs(design @ step).max()
        if largest_change < _TOLERANCE:
            cholesky = np.linalg.cholesky(precision)
            root = np.linalg.inv(cholesky).T
            log_evidence = deaths @ design @ z - mean.sum() - z @ z / 2 - np.log(np.diag(cholesky)).sum()
            return Posterior(z, root, mean / expected, z.size - np.sum(root**2), log_evidence)
        z += step / max(largest_change, 1.0)
    raise ArithmeticError("the ratio to the reference did not converge")
