"""Cohort effects: what a generation carries with it from age to age.

They are smooth over years of birth, as real ones are. A spike at one year of birth is mostly an error in
the exposures, from births that were uneven within the year.
"""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.credibility.prior import Constants, matern

_FIRST_AGE, _YEARS = 30, 40
_SPACING = 3.0  # years to a curve that is kept


def loading(ages: Ints) -> Floats:
    """How much of its effect a cohort shows at each age: none in youth, and less among the oldest."""
    return np.interp(ages, [20, 40, 80, 110], [0.0, 1.0, 1.0, 0.3])


def smooth_effects(
    ages: Ints, years: Ints, residual: Floats, precision: Floats, born: Ints, c: Constants
) -> Floats:
    """Each population's effect for the years of birth `born`, from (year, population, age) log residuals.

    It is the posterior mean of a Gaussian process, beside a smooth age pattern, a smooth trend by age, and
    each year's own level and tilt. So only what follows the diagonals is taken for a cohort effect.
    """
    effects = np.zeros((residual.shape[1], born.size))
    adult = ages >= _FIRST_AGE
    if adult.sum() < 10:
        return effects
    by_birth = c.cohort_size * _root(born, c.cohort_reach)
    x = ages[adult]
    present = precision @ adult > 0
    last = years.size - 1 - present[::-1].argmax(axis=0)
    for end in np.unique(last):
        rows = np.flatnonzero((years > years[end] - _YEARS) & (years <= years[end]))
        t = years[rows] - years[end]
        birth = np.subtract.outer(years[rows], x) - born[0]
        level, trend = 0.5 * _root(x, 30.0), c.rival_trend * _root(x, 30.0)
        shapes = np.column_stack([np.full(x.size, 1.0), (x - 65) / 30])
        walk = c.rival_period * _root(t, 8.0)
        design = np.hstack(
            [
                (by_birth[birth] * loading(x)[:, None]).reshape(birth.size, -1),
                np.kron(np.ones((t.size, 1)), level),
                np.kron(t[:, None], trend),
                np.kron(walk, shapes),
            ]
        )
        for i in np.flatnonzero(last == end):
            weight, cells = precision[rows, i][:, adult].ravel(), residual[rows, i][:, adult].ravel()
            scaled = design * np.sqrt(weight)[:, None]
            solution = np.linalg.solve(scaled.T @ scaled + np.eye(design.shape[1]), (weight * cells) @ design)
            effects[i] = by_birth @ solution[: by_birth.shape[1]]
    return effects


def _root(points: Ints, reach: float) -> Floats:
    """Curves whose standard normal mixtures have about a unit Matérn covariance."""
    values, vectors = np.linalg.eigh(matern(np.abs(np.subtract.outer(points, points)), reach))
    kept = int(np.ptp(points) / _SPACING) + 2
    return (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -kept:]
