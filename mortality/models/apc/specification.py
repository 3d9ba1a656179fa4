"""The family's predictor, y = a_x + sum of b_x k_t + c_x g_(t-x) (Villegas, Kaishev and Millossovich, 2018)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.models.bilinear import normalise

# Prior standard deviations of g and c. Well-known cohort effects, such as Britain's around 1930, are about 10%.
_COHORT_SD, _LOADING_SD = 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The years of birth that have an estimated effect, and each (age, year) cell's `position` among them.

    A cell of any other cohort is not `included`: it has no weight in the fit, and a neighbour's position.
    """

    born: Ints
    position: Ints
    included: Bools

    @classmethod
    def of(cls, ages: Ints, years: Ints, observed: Bools, clip: int) -> "Cohorts":
        """The cohorts observed in more than `clip` cells: in a full table, all but `clip` at each end."""
        birth = years - ages[:, None]
        born, cells = np.unique(birth[observed], return_counts=True)
        born = born[cells > clip]
        position = np.minimum(np.searchsorted(born, birth), born.size - 1)
        return cls(born, position, born[position] == birth)

    def total(self, cells: Floats) -> Floats:
        return np.bincount(self.position.ravel(), cells.ravel(), self.born.size)

    def polynomials(self, degree: int, born: Ints | None = None) -> Floats:
        """Powers 0 to `degree` of the scaled year of birth, along a new last axis."""
        scaled = ((self.born if born is None else born) - self.born.mean()) / self.born.std()
        return scaled[..., None] ** np.arange(degree + 1)


@dataclass(frozen=True)
class PredictorTerms:
    """The predictor's terms: a and c by age, b (age, factor), k (year, factor), and g by cohort or empty."""

    a: Floats
    b: Floats
    k: Floats
    c: Floats
    g: Floats


@dataclass(frozen=True, eq=False)
class Specification:
    """The terms that a model has, and which of them it estimates.

    `basis` is a fixed b; without one, a single b is estimated. c is 1 unless `free_c`. g is constrained to be
    orthogonal to polynomials in the year of birth up to `trend_degree`. If `shrunk`, g has a normal prior with
    mean 0, and a free c one with mean 1. The priors' precisions are multiplied by the data's `dispersion`.
    """

    basis: Floats | None = None
    free_a: bool = True
    cohorts: Cohorts | None = None
    free_c: bool = False
    trend_degree: int = 0
    shrunk: bool = False
    dispersion: float = 1.0

    @property
    def g_precision(self) -> float:
        return self.dispersion / _COHORT_SD**2 if self.shrunk else 0.0

    @property
    def c_precision(self) -> float:
        return self.dispersion / _LOADING_SD**2 if self.shrunk else 0.0

    @property
    def free_b(self) -> bool:
        return self.basis is None

    @property
    def age_terms(self) -> int:
        """The number of parameters that are estimated at each age."""
        return sum([self.free_a, self.free_b, self.free_c])

    def predictor(self, terms: PredictorTerms) -> Floats:
        y = np.dot(terms.b, terms.k.T)
        y += terms.a[:, None]
        if self.cohorts:
            y += terms.c[:, None] * terms.g[self.cohorts.position]
        return y

    def constraints(self, terms: PredictorTerms) -> Floats:
        """Orthonormal columns that a step in (k by factor, g) must be orthogonal to.

        They fix the levels and scales that the rates do not identify, and the trend in g.
        """
        years, factors = terms.k.shape
        blocks = []
        if self.free_a:
            blocks += [(f * years, np.full((years, 1), years**-0.5)) for f in range(factors)]
        if self.free_b:
            blocks.append((0, _unit(terms.k - terms.k.mean())))
        if self.cohorts:
            blocks.append((terms.k.size, self._trends))
        if self.free_c and not self.shrunk:
            blocks.append((terms.k.size, _unit(terms.g[:, None])))
        columns = np.zeros((terms.k.size + terms.g.size, sum(block.shape[1] for _, block in blocks)))
        column = 0
        for row, block in blocks:
            columns[row : row + len(block), column : column + block.shape[1]] = block
            column += block.shape[1]
        return columns

    def free_parameters(self, terms: PredictorTerms) -> int:
        by_age = terms.a.size * self.age_terms
        return by_age + terms.k.size + terms.g.size - replace(self, shrunk=False).constraints(terms).shape[1]

    def normalised(self, terms: PredictorTerms) -> PredictorTerms:
        """Equivalent terms in which an estimated b or c sums to 1, and k sums to 0 if a is estimated."""
        a, b, k, c, g = terms.a, terms.b, terms.k, terms.c, terms.g
        if self.free_b:
            a, b, k = normalise(a, b, k)
        elif self.free_a:
            a, k = a + b @ k.mean(axis=0), k - k.mean(axis=0)
        if self.free_c:
            a, c, g = (values.ravel() for values in normalise(a, c[:, None], g[:, None]))
        return PredictorTerms(a, b, k, c, g)

    @cached_property
    def _trends(self) -> Floats:
        assert self.cohorts
        return np.linalg.qr(self.cohorts.polynomials(self.trend_degree))[0]


def without_cohort_trend(terms: PredictorTerms, cohorts: Cohorts, birth: Ints, degree: int) -> PredictorTerms:
    """Equivalent terms with g's polynomial trend moved into k and a. `birth` is (age, year).

    A polynomial in t - x is a fixed curve in x plus lower powers of x that vary with t, so b must
    span the powers of age below `degree`.
    """
    powers = cohorts.polynomials(degree)
    coefficients = np.linalg.lstsq(powers, terms.g)[0]
    surface = cohorts.polynomials(degree, birth) @ coefficients
    by_year = np.linalg.lstsq(terms.b, surface)[0]
    by_age = surface - terms.b @ by_year
    if np.ptp(by_age, axis=1).max() > 1e-8:
        raise ValueError("the cohort trend cannot be moved without changing the fitted rates")
    return replace(terms, a=terms.a + by_age[:, 0], k=terms.k + by_year.T, g=terms.g - powers @ coefficients)


def _unit(column: Floats) -> Floats:
    return column / (np.linalg.norm(column) or 1.0)
