"""What smooth curves cannot hold: the age pattern's fine shape, and the effects of single cohorts."""

from collections.abc import Iterable

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.smoothing import whittaker


def age_pattern(ages: Ints, deaths: Floats, exposure: Floats) -> Floats:
    """Smooth log rates by penalised Poisson likelihood. Adults' curves are stiff; the first year is free."""
    width = np.diff(ages, append=2 * ages[-1] - ages[-2] if ages.size > 1 else ages[-1] + 1)
    stiffness = (np.interp(ages, [0, 1, 20, 40], [1e-3, 100, 1e3, 1e5]) / width**3)[:-2]
    log_rate = np.log((deaths + 0.5) / np.where(exposure > 0, exposure, 1.0))
    log_rate = whittaker(log_rate, (deaths + 0.5) * (exposure > 0), stiffness)
    for _ in range(10):
        expected = exposure * np.exp(log_rate)
        step = np.clip((deaths - expected) / np.maximum(expected, 1e-9), -1.0, 20.0)
        log_rate = np.clip(whittaker(log_rate + step, expected, stiffness), log_rate - 1, log_rate + 1)
    return log_rate


def credible_mean(total: Floats, weight: Floats, size: float) -> Floats:
    """A precision-weighted mean, shrunk toward 0 for an effect of that prior standard deviation."""
    return total / (weight + 1 / size**2)


def cohort_sums(cells: Iterable[Floats], index: Ints, populations: int) -> Floats:
    """(population, cohort) totals of (year, population, age) cells."""
    totals = np.zeros((populations, index.max() + 1))
    for by_age, cohorts in zip(cells, index, strict=True):
        totals[:, cohorts] += by_age
    return totals
