"""The prior of a log ratio: its permanent part r, its mean-reverting basis b, and its period effect e."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mortality.arrays import Floats, Ints

# The prior standard deviations of the parts of r.
_LEVEL_SD = 0.3  # a constant at all ages
_TAPERED_SD = 0.25  # a part that falls linearly to 0 between the two ages below
_TAPER_AGES = (50, 105)
_CURVE_SD = 0.06  # a smooth curve
_CURVE_LENGTH = 15.0  # the length scale over ages of every smooth curve
_SEX_LEVEL_SD, _SEX_CURVE_SD = 0.08, 0.03  # a further constant and curve for each sex
_DETAIL_LENGTH = 4.0

SEX_SHARE = 0.7  # the share of the variance of b and e that the sexes have in common
_AGE_SHARE = 0.5  # the share of b's variance that all ages have in common
_YOUNG_AGES = (30, 75)  # between these, the multiple of b's standard deviation falls to 1


@dataclass(frozen=True)
class Loadings:
    """The loadings of r, b and e on independent standard normal coefficients.

    `r` is (sex, age, coefficient), and `e` is (sex, year, coefficient). At a standard deviation of 1, those of b
    are the Kronecker product of `b_by_age` (age, coefficient) and `b_by_year` (sex, year, coefficient).
    """

    r: Floats
    b_by_age: Floats
    b_by_year: Floats
    e: Floats

    def design(self, sex: Ints, age: Ints, year: Ints, basis_sd: float) -> Floats:
        """The loadings of r + b + e in the cells at these positions, as (cell, coefficient)."""
        b = (self.b_by_age[age, :, None] * self.b_by_year[sex, year, None]).reshape(age.size, -1)
        return np.hstack([self.r[sex, age], basis_sd * b, self.e[sex, year]])


@dataclass(frozen=True)
class RatioPrior:
    """The defaults are a portfolio's. The parts of a whole estimate theirs from each other (see `siblings`).

    Attributes
    ----------
    phi
        The double root of b's AR(2), with which a drift persists for some years and then reverts.
    basis_sd
        The stationary standard deviation of b, or None to estimate it from the population's own deaths.
    young_multiple
        The multiple of that at young ages.
    period_sd
        The standard deviation of e, in a year for which the reference's rates are observed.
    level_multiple, curve_multiple
        Multiples of the standard deviations of r's constants and tapered part, and of its smooth curves.
    detail_sd
        The standard deviation of a further curve in r, with a short length scale.
    tolerance
        Principal components of b over the years are left out below this share of the largest one's variance.
    """

    phi: float = 0.8
    basis_sd: float | None = None
    young_multiple: float = 1.0
    period_sd: float = 0.01
    level_multiple: float = 1.0
    curve_multiple: float = 1.0
    detail_sd: float = 0.0
    tolerance: float = 1e-5

    def loadings(self, ages: Ints, years: Ints, sexes: int, reference_variance: Floats) -> Loadings:
        """`reference_variance` is by year. Where the reference's rates are forecast, e holds their error too."""
        lag = np.abs(years - years[:, None])
        b_autocorrelation = self.phi**lag * (1 + lag * (1 - self.phi**2) / (1 + self.phi**2))
        e_covariance = np.minimum.outer(reference_variance, reference_variance)
        e_covariance += self.period_sd**2 * np.eye(years.size)

        def correlated_between_sexes(root: Floats) -> Floats:
            return _by_sex(np.sqrt(SEX_SHARE) * root, np.sqrt(1 - SEX_SHARE) * root, sexes)

        r_common, r_specific, b_by_age = _age_roots(
            tuple(ages.tolist()), self.level_multiple, self.curve_multiple, self.detail_sd
        )
        return Loadings(
            r=_by_sex(r_common, r_specific, sexes),
            b_by_age=b_by_age * np.interp(ages, _YOUNG_AGES, [self.young_multiple, 1.0])[:, None],
            b_by_year=correlated_between_sexes(_root(b_autocorrelation, self.tolerance)),
            e=correlated_between_sexes(_root(e_covariance)),
        )


@lru_cache(64)
def _age_roots(
    ages: tuple[int, ...], level_multiple: float, curve_multiple: float, detail_sd: float
) -> tuple[Floats, Floats, Floats]:
    """The roots of three prior covariances over ages: of r's common part, of its part for one sex, and of b."""
    tapered = np.interp(ages, _TAPER_AGES, [_TAPERED_SD, 0.0])
    distance = np.subtract.outer(ages, ages)
    kernel = np.exp(-0.5 * (distance / _CURVE_LENGTH) ** 2)
    detail = detail_sd**2 * np.exp(-0.5 * (distance / _DETAIL_LENGTH) ** 2)
    common = level_multiple**2 * (_LEVEL_SD**2 + np.outer(tapered, tapered)) + detail
    common += (curve_multiple * _CURVE_SD) ** 2 * kernel
    specific = (level_multiple * _SEX_LEVEL_SD) ** 2 + (curve_multiple * _SEX_CURVE_SD) ** 2 * kernel
    return _root(common), _root(specific), _root(_AGE_SHARE + (1 - _AGE_SHARE) * kernel, tolerance=0.02)


def _root(covariance: Floats, tolerance: float = 1e-5) -> Floats:
    """A matrix R such that R R' is the covariance, without eigenvalues under `tolerance` times the largest."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > tolerance * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _by_sex(common: Floats, specific: Floats, sexes: int) -> Floats:
    """Loadings as (sex, point, coefficient), on coefficients that the sexes share and then on each sex's."""
    return np.stack([np.hstack([common, np.kron(indicator, specific)]) for indicator in np.eye(sexes)])
