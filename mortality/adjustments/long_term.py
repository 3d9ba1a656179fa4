"""A finished forecast, made to converge to a long-term rate.

The improvement I in year h becomes L + (I - L)(1 - 3u² + 2u³), with u = min(h / T, 1), as in the US scales MP.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Floats
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import Projection
from mortality.forecasting.long_term import LongTerm, converged_share
from mortality.lifetables.closing import OPEN_AGE
from mortality.lifetables.open_group import rate_within
from mortality.panel.population import Population


def assuming(long_term: LongTerm, fitted: OriginFit) -> OriginFit:
    caveat = f"it assumes {long_term}, which no backtest has tested"
    estimates = {
        key: replace(
            estimate,
            project=partial(_converging, long_term, estimate, fitted.populations[key]),
            caveat=joined_caveats([caveat, estimate.caveat]),
        )
        for key, estimate in fitted.estimates.items()
    }
    return replace(fitted, estimates=estimates, assumed=long_term)


def _converging(long_term: LongTerm, estimate: Estimate, population: Population, horizon: int) -> Projection:
    """What shock years left behind passes as before. A convergence of the model's own is undone first."""
    projection, ages, widths = estimate.project(horizon), population.ages, population.widths
    if projection.convergence is not None:
        projection = replace(
            projection, log_rate=projection.log_rate - projection.convergence, convergence=None
        )
    trend = projection.without_aftermath()
    # The first year takes the second's improvement, so that the jump-off stays as it is.
    change = np.diff(trend, axis=1, prepend=2 * trend[:, :1] - trend[:, :2][:, -1:])
    target = np.tile(long_term.change(ages + (widths - 1) / 2)[:, None], horizon)
    if np.isinf(widths[-1]):
        target[-1] = _in_open_group(long_term, np.exp(trend[-2:, 0]), int(ages[-1]), horizon)
    seen = population.last_year_seen - population.last_year
    share = converged_share(np.arange(1, horizon + 1) - seen, long_term.years)
    shift = np.cumsum((target - change) * share, axis=1)
    return replace(projection, log_rate=projection.log_rate + shift)


def _in_open_group(long_term: LongTerm, last_rates: Floats, start: int, horizon: int) -> Floats:
    """By year, the change of its log rate if each age inside it improves. It is slower, as its members grow older."""
    ages = np.arange(start, max(start, OPEN_AGE) + 1)
    inside = rate_within(last_rates[-1:], last_rates[:1], start, ages)
    rate = inside[:, None] * np.exp(np.outer(long_term.change(ages), np.arange(horizon + 1)))
    lived = np.exp(rate - np.cumsum(rate, axis=0)) / rate
    lived[:-1] *= -np.expm1(-rate[:-1])
    return -np.diff(np.log(lived.sum(axis=0)))
