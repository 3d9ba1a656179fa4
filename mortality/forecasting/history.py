"""The forecast error of a model without indexes of its own, such as a network or a forest."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mortality.forecasting.error import IndexTerm
from mortality.forecasting.timeseries import walk_root
from mortality.panel.population import Population

_FACTORS = 4
_LAG = 5


def historical_error(population: Population, horizon: int) -> list[IndexTerm]:
    """A random walk with an uncertain drift, as volatile as the population's own past.

    Volatility is measured on five-year changes of age-smoothed log rates, which sampling noise
    inflates far less than it does yearly changes. Needs three years.
    """
    years = population.years
    smooth = gaussian_filter1d(population.log_rate, 4.0 / np.median(np.diff(population.ages, prepend=-1)), 0)
    lag = int(np.clip(years.size // 4, 1, _LAG))
    span, elapsed = years[-1] - years[0], years[lag:] - years[:-lag]
    drift = (smooth[:, -1:] - smooth[:, :1]) / span
    shocks = (smooth[:, lag:] - smooth[:, :-lag] - drift * elapsed) / np.sqrt(elapsed * (1 - elapsed / span))
    patterns, sizes, _ = np.linalg.svd(shocks / np.sqrt(elapsed.size), full_matrices=False)
    return [IndexTerm(patterns[:, :_FACTORS] * sizes[:_FACTORS], walk_root(horizon, span))]
