"""Making a finished forecast converge to a long-term improvement rate L in T years.

The improvement rate I in year h becomes L + (I - L)(1 - 3u² + 2u³), with u = min(h / T, 1), as in the Society of
Actuaries' MP scales.

A forecast's `aftermath` is the excess mortality that persists after shock years, such as a pandemic's. It is no
part of I.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import Projection
from mortality.forecasting.long_term import LongTerm, converged_share
from mortality.lifetables.closing import OPEN_AGE
from mortality.lifetables.open_group import rate_within
from mortality.panel.population import Population


def with_long_term_rate(fitted: OriginFit, long_term: LongTerm) -> OriginFit:
    estimates = {
        key: replace(
            estimate,
            project=partial(_converging, long_term, estimate, fitted.populations[key]),
            findings=(long_term.finding, *estimate.findings),
        )
        for key, estimate in fitted.estimates.items()
    }
    return replace(fitted, estimates=estimates, long_term=long_term)


def _converging(long_term: LongTerm, estimate: Estimate, population: Population, horizon: int) -> Projection:
    """The model's own convergence is undone first. Excess mortality after shock years decays as before."""
    projection = estimate.project(horizon)
    if projection.convergence is not None:
        projection = replace(
            projection, log_rate=projection.log_rate - projection.convergence, convergence=None
        )
    ages, widths = population.ages, population.widths
    trend = projection.without_aftermath()
    # The first year takes the second year's improvement, so that the jump-off rates stay as they are.
    change = np.diff(trend, axis=1, prepend=2 * trend[:, :1] - trend[:, :2][:, -1:])
    target = np.tile(long_term.change(ages + (widths - 1) / 2)[:, None], horizon)
    if np.isinf(widths[-1]):
        target[-1] = _change_in_open_group(long_term, np.exp(trend[-2:, 0]), int(ages[-1]), horizon)
    final_shock_years = population.last_year_seen - population.last_year
    weight = converged_share(np.arange(1, horizon + 1) - final_shock_years, long_term.years)
    shift = np.cumsum((target - change) * weight, axis=1)
    return replace(projection, log_rate=projection.log_rate + shift)


def _change_in_open_group(long_term: LongTerm, last_rates: Floats, open_age: int, horizon: int) -> Floats:
    """The yearly change of the open group's log rate, if each age in it improves at the long-term rate.

    The group improves more slowly than its ages do, because its mean age rises.
    """
    ages = np.arange(open_age, max(open_age, OPEN_AGE) + 1)
    first_rates = rate_within(last_rates[-1:], last_rates[:1], open_age, ages)
    rate = first_rates[:, None] * np.exp(np.outer(long_term.change(ages), np.arange(horizon + 1)))
    person_years = np.exp(rate - np.cumsum(rate, axis=0)) / rate
    person_years[:-1] *= -np.expm1(-rate[:-1])
    return -np.diff(np.log(person_years.sum(axis=0)))
