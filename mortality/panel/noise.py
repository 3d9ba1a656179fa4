"""The effective exposure of a population that has rates but no exposures, estimated from their Poisson noise."""

import numpy as np
from scipy.ndimage import gaussian_filter

from mortality.arrays import Floats

_MAX_EXPOSURE = 1e9  # the exposure given to rates that show no noise
_BANDWIDTHS = (1.0, 8.0)  # of the Gaussian smoothing over ages and years


def effective_exposure(rate: Floats, exposure: Floats) -> Floats:
    """Return the (age, year) exposure, estimated from the variance of the rates wherever it is unknown.

    A Poisson rate m has the variance m / E, and its second difference over years has the variance 6 m / E.
    A cell without a rate gets 0.
    """
    known = np.isfinite(rate)
    if known.all() and np.isfinite(exposure).all():
        return exposure
    unknown = known & ~np.isfinite(exposure)
    result = np.where(known & ~unknown, exposure, 0.0)
    if not unknown.any():
        return result
    return np.where(unknown, _implied_exposure(rate), result)


def _implied_exposure(rate: Floats) -> Floats:
    # With under three years there is no second difference in time, so the difference over ages is used.
    if rate.shape[1] < 3 <= rate.shape[0]:
        return _implied_exposure(rate.T).T
    squares, level = np.zeros(rate.shape), np.zeros(rate.shape)
    squares[:, 1:-1] = np.diff(rate, 2, axis=1) ** 2
    level[:, 1:-1] = rate[:, :-2] + 4 * rate[:, 1:-1] + rate[:, 2:]
    squares, level = (gaussian_filter(np.nan_to_num(cells), _BANDWIDTHS) for cells in (squares, level))
    estimable = (squares > 0) & (level > 0)
    implied = np.minimum(level[estimable] / squares[estimable], _MAX_EXPOSURE)
    result = np.full(rate.shape, np.median(implied) if estimable.any() else _MAX_EXPOSURE)
    result[estimable] = implied
    return result
