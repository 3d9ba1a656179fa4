"""Extension of the cohort effect g beyond the estimated cohorts, by ARIMA(1,1,0)."""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import CohortTerm
from mortality.forecasting.timeseries import integrated_ar1


def cohort_effect(born: Ints, g: Floats, birth: Ints, drift: bool) -> tuple[Floats, Floats, Ints]:
    """The effect for each year of `birth`, a square root of the error covariance, and each cohort's row in it.

    Cohorts after the last of `born` are forecast, cohorts before the first take its effect, and cohorts in a
    gap are interpolated.
    """
    ahead = np.maximum(birth - born[-1], 0)
    forecast = integrated_ar1(born, g, max(int(ahead.max()), 1), drift)
    ((_, root),) = forecast.parts
    effect = np.where(ahead > 0, forecast.mean[ahead - 1, 0], np.interp(birth, born, g))
    return effect, np.vstack([np.zeros(root.shape[1]), root]), ahead


def cohort_projection(
    born: Ints, g: Floats, c: Floats, birth: Ints, drift: bool
) -> tuple[Floats, CohortTerm]:
    """The cohort term c_x g_(t-x) for (age, year) years of birth, and its error."""
    effect, root, row = cohort_effect(born, g, birth, drift)
    return c[:, None] * effect, CohortTerm(c[:, None], root, row)
