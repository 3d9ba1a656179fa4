"""Whittaker-Henderson smoothing over ages."""

from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from mortality.arrays import Floats


def whittaker(values: Floats, weight: Floats, penalty: float | Floats, order: int = 2) -> Floats:
    """Return the z that minimises sum weight * (values - z)^2 + sum penalty * (differences of z)^2.

    It smooths along the first axis. `weight` is 1-D. `penalty` is one number, or one for each difference.
    """
    size = len(values)
    if size <= order:
        return np.array(values, dtype=float)
    kernel = _difference(order)
    bands = np.zeros((order + 1, size))
    for i in range(order + 1):
        for j in range(i + 1):
            bands[i - j, j : size - order + j] += penalty * kernel[i] * kernel[j]
    weight = weight + 1e-9  # keeps the system positive definite where ages hold no data
    bands[0] += weight
    return solveh_banded(bands, (values.T * weight).T, lower=True, check_finite=False)


@lru_cache
def _difference(order: int) -> Floats:
    return np.diff(np.eye(order + 1), order, axis=0)[0]
