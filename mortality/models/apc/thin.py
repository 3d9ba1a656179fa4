"""A prior for the ages, years and cohorts with too few deaths, where the likelihood may have no maximum.

The prior is conjugate: it adds pseudo-deaths, at the rates of a smooth surface through the neighbouring ages.
Where the data has enough deaths throughout, none are added, and the fit is by maximum likelihood.
"""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.smoothing import whittaker
from mortality.models.apc.likelihood import Likelihood
from mortality.models.apc.specification import Specification

# The deaths needed for an age, for a cohort, and for each period index in a year.
_MIN_DEATHS = 3.0
# At an age without exposure in some years, the trend is extrapolated, and needs more deaths.
_MIN_DEATHS_WITH_GAPS = 12.0
# The target standard error of an age's yearly trend. A short series would need a dominant prior to reach it,
# so an age's pseudo-deaths are capped.
_TREND_ERROR = 0.04
_MAX_PSEUDO_DEATHS = 40.0
# Just meeting that target would leave a noisy trend, so an age gets this multiple of its shortfall.
_SHORTFALL_MULTIPLE = 5.0
# Whittaker smoothing parameters. Between adjacent ages, levels differ by about 0.3 and trends by about 0.003.
_LEVEL_SMOOTHING, _TREND_SMOOTHING = 10.0, 1e5
_SCORING_ITERATIONS = 6
_MAX_SURFACE_TREND = 0.1
_TINY = 1e-12


def pseudo_deaths(spec: Specification, data: Likelihood, years: Ints) -> Floats | None:
    """The deaths that the prior adds to each (age, year) cell, or None if it adds none."""
    deaths = data.deaths
    factors = 1 if spec.basis is None else spec.basis.shape[1]
    age_shortfall = _age_shortfall(spec, data, years)
    year_shortfall = _MIN_DEATHS * factors - deaths.sum(axis=0)
    cohort_shortfall = np.zeros(1)
    if spec.cohorts:
        needed = 0.0 if spec.shrunk else _MIN_DEATHS
        cohort_shortfall = needed - spec.cohorts.total(deaths)
    if max(age_shortfall.max(), year_shortfall.max(), cohort_shortfall.max()) <= 0:
        return None
    cells = spec.cohorts.included.astype(float) if spec.cohorts else np.ones(deaths.shape)
    added = np.maximum((age_shortfall / cells.sum(axis=1))[:, None], year_shortfall / cells.sum(axis=0))
    if spec.cohorts:
        added = np.maximum(added, (cohort_shortfall / spec.cohorts.total(cells))[spec.cohorts.position])
    return np.maximum(added, 0.0) * cells


def _age_shortfall(spec: Specification, data: Likelihood, years: Ints) -> Floats:
    """The further deaths that each age needs for its level, or for its trend if b is estimated."""
    deaths = data.deaths
    by_age = deaths.sum(axis=1)
    if not spec.free_b:
        needed = _MIN_DEATHS if spec.free_a else 0.0
        return needed - by_age
    time = years - years.mean()
    time_variance = time @ time / time.size
    # The number of deaths, spread evenly over the years, that carries the same information on the trend.
    effective_deaths = (deaths @ time**2 - (deaths @ time) ** 2 / (by_age + _TINY)) / time_variance
    minimum = np.where(data.observed.all(axis=1), _MIN_DEATHS, _MIN_DEATHS_WITH_GAPS)
    shortfall = np.clip(_TREND_ERROR**-2 / time_variance, minimum, _MAX_PSEUDO_DEATHS) - effective_deaths
    return np.minimum(_SHORTFALL_MULTIPLE * shortfall, _MAX_PSEUDO_DEATHS)


def smooth_surface(data: Likelihood, years: Ints) -> Floats:
    """Log rates that are linear in time, with a level and a trend that are smooth in age."""
    deaths, exposure = data.deaths, data.exposure
    time = years - years.mean()
    total = deaths.sum(axis=1)
    trend = np.zeros(total.size)
    for _ in range(_SCORING_ITERATIONS):  # Fisher scoring, with each age's level profiled out
        share = exposure * np.exp(np.outer(trend, time)) + _TINY
        share /= share.sum(axis=1, keepdims=True)
        centre = share @ time
        information = total * (share @ time**2 - centre**2)
        weight = information + 10.0  # a weak prior of no trend
        target = (information * trend + deaths @ time - total * centre) / weight
        trend = whittaker(target, weight, _TREND_SMOOTHING, order=1)
        trend = np.clip(trend, -_MAX_SURFACE_TREND, _MAX_SURFACE_TREND)
    at_risk = (exposure * np.exp(np.outer(trend, time))).sum(axis=1)
    corrected = total + 0.5  # so that an age without deaths has a log rate
    weight = np.where(at_risk > 0, corrected, 0.0)
    level = whittaker(np.log(corrected / (at_risk + _TINY)), weight, _LEVEL_SMOOTHING, order=1)
    for _ in range(_SCORING_ITERATIONS):
        mean = at_risk * np.exp(level) + _TINY
        level = whittaker(level + np.minimum(total / mean - 1, 2.0), mean, _LEVEL_SMOOTHING, order=1)
    return level[:, None] + np.outer(trend, time)
