"""The jump-off rates, from which a forecast starts: the fitted rates, the last observed ones, or a compromise."""

from typing import Literal

import numpy as np

from mortality.arrays import Floats
from mortality.forecasting.smoothing import whittaker
from mortality.panel.population import Population

JumpOff = Literal["fitted", "actual", "smoothed"]

SMOOTHED_YEARS = 3
_PENALTY = 500.0  # on the squared differences of the shift between neighbouring ages
_SCORING_STEPS = 8
_MAX_SHIFT = 3.0  # of a log rate


def jump_off_shift(choice: JumpOff, population: Population, log_fitted: Floats) -> Floats:
    """Return the adjustment to add to the forecast log rate at each age.

    "actual" starts from the last year's rates, with zeros replaced as in `Population.log_rate`. "smoothed"
    applies the ratio of actual to expected deaths over the last three years, smoothed over ages.
    """
    if choice == "fitted":
        return np.zeros(population.ages.size)
    if choice == "actual":
        return population.log_rate[:, -1] - log_fitted[:, -1]
    exposure = population.effective_exposure[:, -SMOOTHED_YEARS:]
    expected = np.nansum(exposure * np.exp(log_fitted[:, -SMOOTHED_YEARS:]), axis=1)
    actual = np.nansum(exposure * population.rate[:, -SMOOTHED_YEARS:], axis=1)
    shift = np.zeros(population.ages.size)
    # Fisher scoring of a penalised Poisson likelihood. The added 1 shrinks ages without deaths toward 0.
    for _ in range(_SCORING_STEPS):
        mean = expected * np.exp(shift)
        weight = mean + 1.0
        shift = whittaker((mean * shift + actual - mean) / weight, weight, _PENALTY, order=1)
        shift = np.clip(shift, -_MAX_SHIFT, _MAX_SHIFT)
    return shift
