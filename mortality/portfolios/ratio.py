"""The ratio of a portfolio's death rates to its reference's, estimated for its sexes together.

    deaths(x, t) ~ quasi-Poisson, with the mean expected(x, t) * exp(r(x) + b(x, t) + e(t))
    b(x, t) = 2 phi b(x, t - 1) - phi^2 b(x, t - 2) + innovation

The expected deaths are at the reference's rates. The permanent log ratio r and the basis b, a stationary deviation
from it, are smooth over ages. The period effect e is not forecast. All have Gaussian priors with mean 0, so a small
portfolio is shrunk toward its reference, and the posterior gives the basis risk. After Villegas, Haberman, Kaishev
and Millossovich (2017), "A comparative study of two-population models for the assessment of basis risk".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import softmax

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import IndexTerm, Projection, SurfaceTerm
from mortality.forecasting.timeseries import response_root
from mortality.portfolios.posterior import Posterior, posterior

# The prior standard deviations of the parts of r.
_LEVEL_SD = 0.3  # a constant at all ages
_TAPERED_SD = 0.25  # a part that falls linearly to 0 between the two ages below
_TAPER_AGES = (50, 105)
_CURVE_SD = 0.06  # a smooth curve
_CURVE_LENGTH = 15.0  # the length scale over ages of every smooth curve
_SEX_LEVEL_SD, _SEX_CURVE_SD = 0.08, 0.03  # a further constant and curve for each sex

# The prior of b and e.
_PHI = 0.8  # the double root of b's AR(2), with which a drift persists for some years and then reverts
_SEX_SHARE = 0.7  # the share of the variance of b and e that the sexes have in common
_AGE_SHARE = 0.5  # the share of b's variance that all ages have in common
_BASIS_SD_PRIOR = {0.01: 0.2, 0.02: 0.3, 0.05: 0.3, 0.1: 0.2}  # b's standard deviation, and its probability
_PILOT_BASIS_SD = 0.05  # in the first fit, which estimates the dispersion
_PERIOD_SD = 0.01  # of e in a year for which the reference's rates are observed

_ERROR_RANK = 20  # principal components of the estimation error that the forecast keeps
_CORRELATION_HORIZON = 10
_PERMANENT = 0  # the position of r in `Ratio.state`
_MIN_CRUDE_RATIO = 0.1  # keeps the first fit's expected deaths positive if there are no deaths
_MIN_RESIDUAL_DEGREES_OF_FREEDOM = 3  # for a dispersion under 1


@dataclass(frozen=True)
class ActualAndExpected:
    """The actual and expected deaths of one sex by (age, year). Both are 0 in cells that cannot be compared.

    `reference_variance` is, by year, the variance of the reference's log rates: 0 where they are observed, and
    the forecast's variance after that. `has_poisson_variance` is true of the effective counts of a portfolio whose
    variance is known from its members' amounts, so that no dispersion is estimated.
    """

    years: Ints
    deaths: Floats
    expected: Floats
    reference_variance: Floats
    has_poisson_variance: bool = False


@dataclass(frozen=True)
class Ratio:
    """The posterior of one sex's log ratio.

    Attributes
    ----------
    state
        The mode of r, of b in the last year, and of b in the year before, as (3, age).
    error
        The loadings of the state's estimation error on white noise, as (3, age, noise).
    innovation
        The loadings of b's yearly innovation on white noise, as (age, noise).
    basis
        The mode of b by (age, year).
    basis_size
        The stationary standard deviation of b.
    weight
        Each age's share of the expected deaths.
    credibility
        The share of the prior variance of r's weighted mean that the data removes.
    dispersion
        The variance of the deaths over their mean.
    """

    state: Floats
    error: Floats
    innovation: Floats
    basis: Floats
    basis_size: float
    weight: Floats
    credibility: float
    dispersion: float

    @property
    def permanent(self) -> Floats:
        """The mode of the permanent log ratio r, by age."""
        return self.state[_PERMANENT]

    @property
    def permanent_standard_error(self) -> Floats:
        """The posterior standard deviation of r, by age."""
        return np.linalg.norm(self.error[_PERMANENT], axis=1)

    def project(self, horizon: int) -> Projection:
        """Forecast the log ratio r + b. Its error is that of the state, plus b's future innovations."""
        coefficients = _state_coefficients(horizon)
        vectors, singular_values, _ = np.linalg.svd(np.vstack(list(self.error)), full_matrices=False)
        error = (vectors * singular_values)[:, :_ERROR_RANK].reshape(*self.state.shape, -1)
        terms = (
            SurfaceTerm(coefficients.T @ error.swapaxes(0, 1)),
            IndexTerm(self.innovation, response_root(_impulse_response(horizon))),
        )
        return Projection(self.state.T @ coefficients, terms)


@dataclass(frozen=True)
class _PriorLoadings:
    """The loadings of r, b and e on independent standard normal coefficients.

    `r` is (sex, age, coefficient), and `e` is (sex, year, coefficient). At a standard deviation of 1, those of b
    are the Kronecker product of `b_by_age` (age, coefficient) and `b_by_year` (sex, year, coefficient).
    """

    r: Floats
    b_by_age: Floats
    b_by_year: Floats
    e: Floats


def fit_ratios(ages: Ints, sexes: Sequence[ActualAndExpected]) -> list[Ratio]:
    """Estimate the ratio of each sex. The standard deviation of b is its posterior root mean square."""
    # The state needs b in the year before the last, even if that has no data.
    years = np.unique(np.concatenate([[*each.years, each.years[-1] - 1] for each in sexes]))
    prior = _prior_loadings(ages, years, sexes)
    cells = np.vstack([_cell_rows(s, each, years) for s, each in enumerate(sexes)])
    sex, age, year = cells[:, :3].astype(int).T
    deaths, expected = cells[:, 3:].T
    b_design = (prior.b_by_age[age, :, None] * prior.b_by_year[sex, year, None]).reshape(age.size, -1)

    def fit(basis_sd: float, dispersion: Floats) -> Posterior:
        design = np.hstack([prior.r[sex, age], basis_sd * b_design, prior.e[sex, year]])
        return posterior(design, deaths / dispersion[sex], expected / dispersion[sex])

    def dispersions(mean: Floats, parameters: float) -> Floats:
        by_sex = [_dispersion(deaths[sex == s], mean[sex == s], parameters) for s in range(len(sexes))]
        return np.where([each.has_poisson_variance for each in sexes], 1.0, by_sex)

    crude_ratio = max(deaths.sum() / expected.sum(), _MIN_CRUDE_RATIO)
    pilot = fit(_PILOT_BASIS_SD, dispersions(expected * crude_ratio, 1.0))
    dispersion = dispersions(expected * pilot.ratio, pilot.degrees_of_freedom / len(sexes))
    probabilities = softmax(
        [fit(sd, dispersion).log_evidence + np.log(p) for sd, p in _BASIS_SD_PRIOR.items()]
    )
    basis_sd = float(np.sqrt(probabilities @ np.array(list(_BASIS_SD_PRIOR)) ** 2))
    final = fit(basis_sd, dispersion)

    # Column 0 is the mode and the others are the error's loadings, so each product below transforms both.
    coefficients = np.column_stack([final.mode, final.root])
    r, b, _ = np.split(coefficients, np.cumsum([prior.r.shape[2], b_design.shape[1]]))
    b = b.reshape(prior.b_by_age.shape[1], prior.b_by_year.shape[2], -1)
    # The last factor is an AR(2)'s innovation standard deviation over its stationary one, for a double root phi.
    innovation = basis_sd * prior.b_by_age * np.sqrt((1 - _PHI**2) ** 3 / (1 + _PHI**2))
    ratios = []
    for s, experience in enumerate(sexes):
        b_indexes = basis_sd * prior.b_by_year[s] @ b
        columns = np.searchsorted(years, experience.years)
        last = columns[-1]
        state = np.stack(
            [prior.r[s] @ r, prior.b_by_age @ b_indexes[:, last], prior.b_by_age @ b_indexes[:, last - 1]]
        )
        mode, error = state[..., 0], state[..., 1:]
        weight = experience.expected.sum(axis=1) / experience.expected.sum()
        prior_variance = np.sum((weight @ prior.r[s]) ** 2)
        posterior_variance = np.sum((weight @ error[_PERMANENT]) ** 2)
        ratios.append(
            Ratio(
                state=mode,
                error=error,
                innovation=innovation,
                basis=prior.b_by_age @ b_indexes[:, columns, 0],
                basis_size=basis_sd,
                weight=weight,
                credibility=float(1 - posterior_variance / prior_variance),
                dispersion=float(dispersion[s]),
            )
        )
    return ratios


def sex_correlation(ratios: Sequence[Ratio]) -> float:
    """The correlation of the forecast errors in the first and the last sex's mean log ratio, ten years ahead."""
    first, last = ratios[0], ratios[-1]
    coefficients = _state_coefficients(_CORRELATION_HORIZON)[:, -1]
    first_error = coefficients @ (first.weight @ first.error)
    last_error = coefficients @ (last.weight @ last.error)
    innovation_variance = np.sum((first.weight @ first.innovation) ** 2)
    process_variance = innovation_variance * np.sum(_impulse_response(_CORRELATION_HORIZON) ** 2)
    covariance = first_error @ last_error + _SEX_SHARE * process_variance
    first_variance = first_error @ first_error + process_variance
    last_variance = last_error @ last_error + process_variance
    return float(np.clip(covariance / np.sqrt(first_variance * last_variance), 0.01, 0.99))


def _impulse_response(steps: int) -> Floats:
    """The response of b to a unit innovation 0, 1, ... years earlier."""
    return (np.arange(steps) + 1) * _PHI ** np.arange(steps)


def _state_coefficients(horizon: int) -> Floats:
    """The coefficients of the state's three parts in the forecast log ratio, as (3, horizon)."""
    response = _impulse_response(horizon + 1)
    return np.stack([np.ones(horizon), response[1:], -(_PHI**2) * response[:-1]])


def _cell_rows(sex: int, experience: ActualAndExpected, years: Ints) -> Floats:
    """A row for each compared cell: the positions of its sex, age and year, and its actual and expected deaths."""
    age, year = np.nonzero(experience.expected)
    position = np.searchsorted(years, experience.years)[year]
    return np.column_stack(
        [np.full(age.size, sex), age, position, experience.deaths[age, year], experience.expected[age, year]]
    )


def _prior_loadings(ages: Ints, years: Ints, sexes: Sequence[ActualAndExpected]) -> _PriorLoadings:
    lag = np.abs(years - years[:, None])
    b_autocorrelation = _PHI**lag * (1 + lag * (1 - _PHI**2) / (1 + _PHI**2))
    # Where the reference's rates are forecast, e also holds their error, as a random walk.
    variance = np.max([np.interp(years, each.years, each.reference_variance) for each in sexes], axis=0)
    e_covariance = np.minimum.outer(variance, variance) + _PERIOD_SD**2 * np.eye(years.size)

    def correlated_between_sexes(covariance: Floats) -> Floats:
        root = _root(covariance)
        return _by_sex(np.sqrt(_SEX_SHARE) * root, np.sqrt(1 - _SEX_SHARE) * root, len(sexes))

    r_common, r_specific, b_by_age = _age_roots(tuple(ages.tolist()))
    return _PriorLoadings(
        r=_by_sex(r_common, r_specific, len(sexes)),
        b_by_age=b_by_age,
        b_by_year=correlated_between_sexes(b_autocorrelation),
        e=correlated_between_sexes(e_covariance),
    )


@lru_cache(8)
def _age_roots(ages: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """The roots of three prior covariances over ages: of r's common part, of its part for one sex, and of b."""
    tapered = np.interp(ages, _TAPER_AGES, [_TAPERED_SD, 0.0])
    kernel = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _CURVE_LENGTH) ** 2)
    return (
        _root(_LEVEL_SD**2 + np.outer(tapered, tapered) + _CURVE_SD**2 * kernel),
        _root(_SEX_LEVEL_SD**2 + _SEX_CURVE_SD**2 * kernel),
        _root(_AGE_SHARE + (1 - _AGE_SHARE) * kernel, tolerance=0.02),
    )


def _root(covariance: Floats, tolerance: float = 1e-5) -> Floats:
    """A matrix R such that R R' is the covariance, without eigenvalues under `tolerance` times the largest."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > tolerance * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _by_sex(common: Floats, specific: Floats, sexes: int) -> Floats:
    """Loadings as (sex, point, coefficient), on coefficients that the sexes share and then on each sex's."""
    return np.stack([np.hstack([common, np.kron(indicator, specific)]) for indicator in np.eye(sexes)])


def _dispersion(deaths: Floats, mean: Floats, parameters: float) -> float:
    """Pearson's estimate of the dispersion, with less weight on cells that have few expected deaths.

    It is at least 1 if the deaths are integers, or if there are under three residual degrees of freedom.
    """
    weight = mean / (mean + mean.mean())
    cells = weight.sum() ** 2 / (weight @ weight)
    estimate = weight @ ((deaths - mean) ** 2 / mean) / weight.sum() * cells / max(cells - parameters, 1.0)
    if (deaths % 1 == 0).all() or cells < parameters + _MIN_RESIDUAL_DEGREES_OF_FREEDOM:
        return float(max(estimate, 1.0))
    return float(max(estimate, 1e-6 * mean.mean()))
