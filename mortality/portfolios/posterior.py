"""A Poisson regression with a standard normal prior."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats

_ROUNDS = 60


@dataclass(frozen=True)
class Posterior:
    """Laplace's approximation. `spent` is the fit's degrees of freedom, and `evidence` its log marginal likelihood."""

    mode: Floats
    root: Floats
    ratio: Floats
    spent: float
    evidence: float


def posterior(design: Floats, deaths: Floats, expected: Floats) -> Posterior:
    """For Poisson deaths with the log ratio `design @ z`, and a standard normal z."""
    z = np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        mean = expected * np.exp(design @ z)
        precision = (design.T * mean) @ design + np.eye(z.size)
        step = np.linalg.solve(precision, (deaths - mean) @ design - z)
        if (longest := np.abs(design @ step).max()) < 1e-7:
            lower = np.linalg.cholesky(precision)
            root, evidence = (
                np.linalg.inv(lower).T,
                deaths @ design @ z - mean.sum() - z @ z / 2 - np.log(np.diag(lower)).sum(),
            )
            return Posterior(z, root, mean / expected, z.size - np.sum(root**2), evidence)
        z += step / max(longest, 1.0)
    raise ArithmeticError("the ratio to the reference did not converge")
