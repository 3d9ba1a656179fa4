"""The credibility model's cohort effects, which are smooth over years of birth.

The effect of a single year of birth is left out of them. It is mostly an error in the exposures, from births
that were unevenly spread within the year.
"""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility.basis import matern
from mortality.models.credibility.prior import Hyperparameters

_MIN_AGE = 30  # the youngest age in the regression
_MIN_AGE_COUNT = 10  # with fewer ages in it, the effects are 0
_MAX_YEARS = 40  # the regression uses each population's last years only
_YEARS_PER_EIGENVECTOR = 3.0  # sets the rank of a Gaussian process's approximation


def loading(ages: Ints) -> Floats:
    """The cohort effect's multiplier c(x): 0 up to age 20, 1 at ages 40-80, and 0.3 at 110."""
    return np.interp(ages, [20, 40, 80, 110], [0.0, 1.0, 1.0, 0.3])


def smooth_effects(
    ages: Ints, years: Ints, residual: Floats, precision: Floats, birth_years: Ints, prior: Hyperparameters
) -> Floats:
    """The cohort effects g by (population, year of birth), from (year, population, age) residuals of log rates.

    They are the posterior means in the Gaussian process regression

        residual(x, t) = c(x) g(t - x) + alpha(x) + beta(x) t + k1(t) + k2(t) (x - 65) / 30 + noise

    The nuisance terms alpha, beta, k1 and k2 keep age and period effects out of g.
    """
    effects = np.zeros((residual.shape[1], birth_years.size))
    adult = ages >= _MIN_AGE
    if adult.sum() < _MIN_AGE_COUNT:
        return effects
    x = ages[adult]
    cohort_root = prior.cohort_sd * _matern_root(birth_years, prior.cohort_length)
    age_root = _matern_root(x, prior.nuisance_age_length)
    intercept_and_slope = np.column_stack([np.full(x.size, 1.0), (x - 65) / 30])
    present = precision @ adult > 0
    last_row = years.size - 1 - present[::-1].argmax(axis=0)
    # Populations that end in the same year share a design matrix.
    for end in np.unique(last_row):
        rows = np.flatnonzero((years > years[end] - _MAX_YEARS) & (years <= years[end]))
        t = years[rows] - years[end]
        cohort_index = np.subtract.outer(years[rows], x) - birth_years[0]
        period_root = prior.nuisance_period_sd * _matern_root(t, prior.nuisance_period_length)
        design = np.hstack(
            [
                (cohort_root[cohort_index] * loading(x)[:, None]).reshape(cohort_index.size, -1),
                np.kron(np.ones((t.size, 1)), prior.nuisance_level_sd * age_root),
                np.kron(t[:, None], prior.nuisance_trend_sd * age_root),
                np.kron(period_root, intercept_and_slope),
            ]
        )
        for i in np.flatnonzero(last_row == end):
            weight = precision[rows, i][:, adult].ravel()
            response = residual[rows, i][:, adult].ravel()
            scaled = design * np.sqrt(weight)[:, None]
            posterior_precision = scaled.T @ scaled + np.eye(design.shape[1])
            coefficients = np.linalg.solve(posterior_precision, (weight * response) @ design)
            effects[i] = cohort_root @ coefficients[: cohort_root.shape[1]]
    return effects


def _matern_root(points: Ints, length: float) -> Floats:
    """A matrix R of low rank, such that R R' approximates the Matérn correlation of the points."""
    values, vectors = np.linalg.eigh(matern(np.abs(np.subtract.outer(points, points)), length))
    rank = int(np.ptp(points) / _YEARS_PER_EIGENVECTOR) + 2
    return (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -rank:]
