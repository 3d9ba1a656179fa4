"""Where a forecast starts: from the fitted rates, the last observed ones, or a smoothed compromise."""

from typing import Literal

import numpy as np

from mortality.arrays import Floats
from mortality.forecasting.smoothing import whittaker
from mortality.panel.population import Population

JumpOff = Literal["fitted", "actual", "smoothed"]

SMOOTHED_YEARS = 3
_STIFFNESS = 500.0


def jump_off_shift(choice: JumpOff, population: Population, log_fitted: Floats) -> Floats:
    """What to add to the forecast log rate at each age.

    `actual` starts from the last year's rates, after the rule for zeros. `smoothed` starts from the
    ratio of actual to fitted deaths over the last three years, smoothed over ages.
    """
    if choice == "fitted":
        return np.zeros(population.ages.size)
    if choice == "actual":
        return population.log_rate[:, -1] - log_fitted[:, -1]
    exposure = population.effective_exposure[:, -SMOOTHED_YEARS:]
    expected = np.nansum(exposure * np.exp(log_fitted[:, -SMOOTHED_YEARS:]), axis=1)
    actual = np.nansum(exposure * population.rate[:, -SMOOTHED_YEARS:], axis=1)
    shift = np.zeros(population.ages.size)
    for _ in range(8):  # Poisson scoring steps, with a weak pull to 0 for ages without deaths
        mean = expected * np.exp(shift)
        weight = mean + 1.0
        shift = whittaker((mean * shift + actual - mean) / weight, weight, _STIFFNESS, order=1)
        shift = np.clip(shift, -3.0, 3.0)
    return shift
