"""How much sampling noise a population's rates hold, when its exposure is not given."""

import numpy as np
from scipy.ndimage import gaussian_filter

from mortality.arrays import Floats

_NOISELESS = 1e9


def effective_exposure(rate: Floats, exposure: Floats) -> Floats:
    """The exposure, (age, year); where unknown, the exposure that explains the scatter of the rates.

    A Poisson rate m has the variance m / E, and its second difference over years has 6 m / E.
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
    # With under three years there is no second difference in time, so the scatter over ages serves.
    if rate.shape[1] < 3 <= rate.shape[0]:
        return _implied_exposure(rate.T).T
    scatter, level = np.zeros(rate.shape), np.zeros(rate.shape)
    scatter[:, 1:-1] = np.diff(rate, 2, axis=1) ** 2
    level[:, 1:-1] = rate[:, :-2] + 4 * rate[:, 1:-1] + rate[:, 2:]
    scatter, level = (gaussian_filter(np.nan_to_num(cells), (1.0, 8.0)) for cells in (scatter, level))
    seen = (scatter > 0) & (level > 0)
    implied = np.minimum(level[seen] / scatter[seen], _NOISELESS)
    result = np.full(rate.shape, np.median(implied) if seen.any() else _NOISELESS)
    result[seen] = implied
    return result
