"""The variance of each population's bad and mild winters, as far as they are out of step with the pool's.

A winter moves one year's mortality at old ages, and is reversed in the next year. So its variance is minus the
autocovariance of the yearly changes at lag 1, less the Poisson variance. It is estimated apart so that it does not
count as a risk to the trend, which would widen the prediction intervals for decades.
"""

import numpy as np

from mortality.arrays import Floats
from mortality.models.credibility.basis import AgeBasis
from mortality.models.credibility.kalman import PoolCounts

_MAX_LAG = 5
_HALF_LIFE = 20.0  # of the weights on past years
_PRIOR_YEARS = 5.0  # of no winter effect, which shrinks the estimate from a short series toward 0
# The standard deviation of a typical yearly change. Poisson noise of this size halves a population's weight.
_TYPICAL_CHANGE = 0.02


def winter_variance(counts: PoolCounts, pattern: Floats, basis: AgeBasis) -> Floats:
    """By population, the variance of the winter effect on the log of the standardised deaths at ages 60-89.

    `pattern` is the (population, age) log rates that standardise the deaths.
    """
    old = basis.pension_ages
    deaths = counts.deaths @ old.astype(float)
    deaths[deaths == 0] = np.nan
    expected = np.einsum("tpa,pa->tp", counts.exposure, np.exp(pattern) * old)
    change = np.diff(np.log(deaths) - np.log(np.where(expected > 0, expected, np.nan)), axis=0)
    change[np.diff(counts.years) > 1] = np.nan
    noise = 1 / deaths[1:]

    precision = np.nan_to_num(counts.pooled / (2 * noise + _TYPICAL_CHANGE**2)) * np.isfinite(change)
    common = np.nansum(precision * change, axis=1) / np.maximum(precision.sum(axis=1), 1e-12)
    specific = change - common[:, None]
    # The mean product at longer lags stands for the part at lag 1 that a persistent deviation in the drift causes.
    now = np.arange(_MAX_LAG, len(specific))
    earlier = np.mean([specific[now - lag] for lag in range(2, _MAX_LAG + 1)], axis=0)
    shared_noise = noise[now - 1]
    reversal = specific[now] * (earlier - specific[now - 1]) - shared_noise
    recency = 0.5 ** ((counts.years[-1] - counts.years[now + 1, None]) / _HALF_LIFE) * np.isfinite(reversal)
    total = recency.sum(axis=0)
    variance = np.nansum(recency * reversal, axis=0) / (total + _PRIOR_YEARS)
    mean_noise = np.nansum(recency * shared_noise, axis=0) / np.maximum(total, 1e-12)
    return np.maximum(variance, 0.0) / (1 + mean_noise / _TYPICAL_CHANGE**2)
