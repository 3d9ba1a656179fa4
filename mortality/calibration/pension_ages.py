"""Calibrating the variance at the pension ages on the quantities that are priced with it.

A single rate's error includes parts that cancel in a life table, such as those of one cohort. A variance that suits
single rates is therefore not right for their sums. So it is multiplied by the factor that minimises three interval
scores with equal weight: those of single rates, of period life expectancy at 65, and of the annuity of those aged
65 just after the origin. The errors of the last two are taken to first order in the errors of the log rates.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from mortality.arrays import Floats, Ints
from mortality.calibration.sample import PastForecast
from mortality.forecasting.error import Term, is_fixed
from mortality.lifetables.closing import OLD_AGE
from mortality.lifetables.sensitivity import cohort_sensitivity, period_sensitivity
from mortality.scores.metrics import PENSION_AGE, interval_scores

_INTEREST = 0.03  # of the annuity. It only weights the years, so the run's rate is not needed.
_MIN_FACTOR, _MAX_FACTOR = 0.25, 4.0


def pension_age_factor(
    forecasts: Sequence[PastForecast], errors: Sequence[Sequence[Term]], ages: Ints
) -> float:
    """The factor on the variance of `errors`, each forecast's calibrated terms. It is 1 without old ages."""
    if ages[-1] < OLD_AGE:
        return 1.0
    by_forecast = [list(_cases(*each, ages)) for each in zip(forecasts, errors, strict=True)]
    by_measure = [np.hstack(cases) for cases in zip(*by_forecast, strict=True)]
    by_measure = [cases[:, np.isfinite(cases).all(axis=0) & (cases[2] > 0)] for cases in by_measure]
    if not all(cases.size for cases in by_measure):
        return 1.0

    def score(log_factor: float) -> float:
        total = 0.0
        for error, fixed, variance in by_measure:
            # Each case is in units of its standard deviation, so that all horizons and measures count alike.
            sd = np.sqrt(fixed + np.exp(log_factor) * variance)
            total += np.mean(interval_scores(error, sd) / np.sqrt(fixed + variance))
        return total

    best = minimize_scalar(score, bounds=np.log([_MIN_FACTOR, _MAX_FACTOR]), options={"xatol": 1e-3})
    # Rounding keeps the factor the same whether or not the fits were stored in single precision.
    return float(np.exp(round(best.x, 2)))


def _cases(forecast: PastForecast, terms: Sequence[Term], ages: Ints) -> Iterator[Floats]:
    """For each of the three measures, its cases' errors, the variance that stays as it is, and that to be scaled."""
    rate = np.exp(forecast.projection.log_rate)
    error, noise = np.full((2, *rate.shape), np.nan)
    error[:, forecast.horizons - 1], noise[:, forecast.horizons - 1] = forecast.error
    known = np.isfinite(error)

    cells = np.stack([error, noise, np.zeros(rate.shape)])
    for term in terms:
        cells[1 if is_fixed(term) else 2] += term.variance()
    yield cells[:, ages >= PENSION_AGE].reshape(3, -1)

    period = period_sensitivity(rate, ages, PENSION_AGE) * known
    cohort = cohort_sensitivity(rate, ages, PENSION_AGE, _INTEREST) * known
    for weights, over_years in ((period, False), (cohort, True)):
        sums = np.nansum([weights * error, weights**2 * noise, np.zeros(rate.shape)], axis=1)
        if over_years:
            sums = sums.sum(axis=1, keepdims=True)
        for term in terms:
            root = term.weighted(weights)
            if over_years:
                root = root.sum(axis=0, keepdims=True)
            sums[1 if is_fixed(term) else 2] += (root**2).sum(axis=1)
        yield sums
