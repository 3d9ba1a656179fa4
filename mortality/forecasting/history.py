"""The default forecast error, for a model without period indexes, such as a neural network or a random forest."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mortality.forecasting.error import IndexTerm
from mortality.forecasting.timeseries import walk_root
from mortality.panel.population import Population

_FACTORS = 4
_MAX_LAG = 5
_BANDWIDTH = 4.0  # of the smoothing over ages, in years


def historical_error(population: Population, horizon: int) -> list[IndexTerm]:
    """Return the error of a random walk with estimated drift, as volatile as the population's past rates.

    Volatility is measured on five-year changes of age-smoothed log rates, which sampling noise inflates far
    less than it does yearly changes. The population needs three years of data.
    """
    years = population.years
    age_step = np.median(np.diff(population.ages, prepend=-1))
    smooth = gaussian_filter1d(population.log_rate, _BANDWIDTH / age_step, 0)
    lag = int(np.clip(years.size // 4, 1, _MAX_LAG))
    span = years[-1] - years[0]
    elapsed = years[lag:] - years[:-lag]
    drift = (smooth[:, -1:] - smooth[:, :1]) / span
    shocks = (smooth[:, lag:] - smooth[:, :-lag] - drift * elapsed) / np.sqrt(elapsed * (1 - elapsed / span))
    components, singular_values, _ = np.linalg.svd(shocks / np.sqrt(elapsed.size), full_matrices=False)
    return [IndexTerm(components[:, :_FACTORS] * singular_values[:_FACTORS], walk_root(horizon, span))]
