"""The main risk factor of a book: the weighted sum of log rates that best explains its value in the paths.

The factor is exactly Gaussian, and its covariances follow from the generators. So it serves as a control variate,
which takes most of the sampling error out of the capital while the paths stay those of `scenarios`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.covariance import DrawWeights, draw_weights
from mortality.simulation.future import PathSource

# Errors are smooth over ages and years, so a lattice of cells explains nearly all of the value's variance.
_YEARS_AHEAD = (0, 3, 7, 12, 18, 26, 36, 50)
_AGE_STEP = 7
# The regression ignores combinations of cells whose singular value is a smaller share of the largest than this.
_MIN_SINGULAR_VALUE = 1e-3

# Positions along the ages and the years of a population's paths.
Cells = tuple[Ints, Ints]


def lattice(central: Floats, ages: Ints, youngest: int, first_year: int) -> Cells:
    """Cells that the lives pass through. `central` is (age, year), and the valuation starts in its `first_year`."""
    cells = set()
    for ahead in _YEARS_AHEAD:
        attained = np.arange(max(youngest + ahead, ages[0]), ages[-1] + _AGE_STEP, _AGE_STEP)
        year = min(first_year + ahead, central.shape[1] - 1)
        rows = np.searchsorted(ages, attained, side="right") - 1
        cells |= {(int(row), year) for row in rows if central[row, year] > 0}
    rows, years = np.array(sorted(cells), int).reshape(-1, 2).T
    return rows, years


@dataclass(frozen=True)
class MainFactor:
    """The factor's `values` by path, and its `weights` on the independent draws that the paths are made from."""

    values: Floats
    weights: DrawWeights

    @classmethod
    def fitted(
        cls, value: Floats, errors: Floats, lattices: Sequence[tuple[PathSource, Cells]]
    ) -> "MainFactor":
        """Regress the `value` by path on the (cell, path) `errors` of the log rates in the lattices' cells."""
        design = (errors - errors.mean(axis=1, keepdims=True)).T.astype(float)
        coefficients = np.linalg.lstsq(design, value - value.mean(), rcond=_MIN_SINGULAR_VALUE)[0]
        ends = np.cumsum([rows.size for _, (rows, _) in lattices])
        sums = []
        for (source, (rows, years)), own in zip(lattices, np.split(coefficients, ends[:-1]), strict=True):
            weights = np.zeros((len(source.generator.sd), years.max(initial=0) + 1))
            weights[rows, years] = own
            sums.append((source, weights))
        return cls(coefficients @ errors, draw_weights(sums))

    @classmethod
    def total(cls, factors: Sequence["MainFactor"]) -> "MainFactor":
        weights: DrawWeights = {}
        for factor in factors:
            for draw, weight in factor.weights.items():
                weights[draw] = weights.get(draw, 0.0) + weight
        return cls(np.sum([factor.values for factor in factors], axis=0), weights)
