"""The pool's age pattern of log rates, by Whittaker-Henderson graduation."""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.smoothing import whittaker

_ITERATIONS = 10
_CONTINUITY_CORRECTION = 0.5  # deaths added at each age for the starting values


def graduated_log_rates(ages: Ints, deaths: Floats, exposure: Floats) -> Floats:
    """Smooth log rates by penalised Poisson likelihood. The penalty is almost 0 at birth, and grows to age 40."""
    next_age = 2 * ages[-1] - ages[-2] if ages.size > 1 else ages[-1] + 1
    width = np.diff(ages, append=next_age)
    penalty = (np.interp(ages, [0, 1, 20, 40], [1e-3, 100, 1e3, 1e5]) / width**3)[:-2]
    corrected = deaths + _CONTINUITY_CORRECTION
    log_rate = np.log(corrected / np.where(exposure > 0, exposure, 1.0))
    log_rate = whittaker(log_rate, corrected * (exposure > 0), penalty)
    for _ in range(_ITERATIONS):
        expected = exposure * np.exp(log_rate)
        step = np.clip((deaths - expected) / np.maximum(expected, 1e-9), -1.0, 20.0)
        log_rate = np.clip(whittaker(log_rate + step, expected, penalty), log_rate - 1, log_rate + 1)
    return log_rate
