"""The credibility model's extended Kalman filter. For population i in year t,

    log m_it = offset_it + B (l_it + e_it)
    l_it = l_i,t-1 + drift + F d_i,t-1 + u_t + v_it
    d_it = F d_i,t-1 + w_it

The Poisson likelihood is linearised at the predicted level. Each population has a separate covariance matrix.
The common innovation u_t is estimated from the whole pool each year, and is then treated as known.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.models.credibility.basis import AgeBasis

_PSEUDO_DEATHS = 10.0  # added to the actual and expected deaths, so that the log of their ratio is finite
_INITIAL_DEVIATION_VARIANCE = 5  # as a multiple of the variance of w: about the stationary variance of d
_INNOVATION_DISCOUNT = 0.95  # the yearly discount factor on past innovations in the variance ratio
_VARIANCE_RATIO_PRIOR = 5  # added to its numerator and denominator, which shrinks it toward 1


@dataclass(frozen=True)
class PoolCounts:
    """The data of one sex's populations.

    `deaths` and `exposure` are (year, population, age), and 0 where missing. `pooled` is 1 for each population
    that enters the pooled estimates, and 0 for the others.
    """

    years: Ints
    deaths: Floats
    exposure: Floats
    pooled: Floats

    @property
    def present(self) -> Bools:
        """Whether there is any exposure, by (year, population)."""
        return np.asarray(self.exposure.any(axis=2))


@dataclass(frozen=True)
class FilteredStates:
    """The filter's estimates, each given the data up to its year.

    Attributes
    ----------
    level, deviation, transitory
        The coefficients of l, d and e, as (year, population, coefficient).
    variance_ratio
        Each population's recent squared innovations, over their expectation at the assumed volatility.
    last_covariance
        The covariance of each population's l and d in its last year with data.
    """

    level: Floats
    deviation: Floats
    transitory: Floats
    variance_ratio: Floats
    last_covariance: Floats

    def signal(self, t: int, basis: AgeBasis) -> Floats:
        """B (l + e), the fitted log rate less the offset, by (population, age) in the t-th year."""
        return (self.level[t] + self.transitory[t]) @ basis.functions.T


def working_residual(deaths: Floats, expected: Floats) -> Floats:
    """An estimate of log(true rate / expected rate), with a variance of about 1 / expected.

    It is nearly unbiased for any number of deaths, including zero.
    """
    padded = expected + _PSEUDO_DEATHS
    residual = (
        np.log((deaths + _PSEUDO_DEATHS) / padded) * padded / np.maximum(expected, 1e-12) + 0.5 / padded
    )
    return np.where(expected > 0, residual, 0.0)


def working_weight(expected: Floats, overdispersion_sd: float) -> Floats:
    """The precision of a working residual, 1 / (1 / expected + overdispersion_sd^2)."""
    return expected / (1 + overdispersion_sd**2 * expected)


def kalman_filter(
    counts: PoolCounts,
    offset: Floats,
    drift: Floats,
    volatility: Floats,
    basis: AgeBasis,
    winter_variance: Floats | None = None,
) -> FilteredStates:
    """Filter the states, given the (year, population, age) offset and the coefficients of the common drift.

    A population's `volatility` multiplies the covariances of its v, w and e. Its `winter_variance`, if given, is
    added to that of e, and the variance ratio then gives extra weight to the mean level at the pension ages.
    """
    n_years, n, _ = counts.deaths.shape
    functions = basis.functions
    k = functions.shape[1]
    identity = np.eye(k)
    scale = volatility[:, None, None]
    transitory_covariance = scale * basis.transitory_covariance
    metric = basis.level_covariance
    if winter_variance is not None:
        metric = basis.trend_metric
        transitory_covariance += winter_variance[:, None, None] * basis.winter_covariance

    # A population's state is the k coefficients of l, followed by the k of d.
    damping = basis.deviation_transition
    transition = np.block([[identity, damping], [0 * identity, damping]])
    state_noise = np.zeros((n, 2 * k, 2 * k))
    state_noise[:, :k, :k] = scale * basis.level_covariance
    state_noise[:, k:, k:] = scale * basis.deviation_covariance
    state = np.zeros((n, 2 * k))
    covariance = _INITIAL_DEVIATION_VARIANCE * state_noise
    covariance[:, :k, :k] = basis.initial_covariance

    outer_products = np.einsum("ai,aj->aij", functions, functions).reshape(-1, k * k)
    level, deviation, transitory = np.zeros((3, n_years, n, k))
    squares, expected_squares = np.zeros(n), np.zeros(n)
    last_covariance = np.zeros((n, 2 * k, 2 * k))
    last_row = n_years - 1 - np.argmax(counts.present[::-1], axis=0)
    started = np.zeros(n, dtype=bool)
    for t, elapsed in enumerate(np.diff(counts.years, prepend=counts.years[0])):
        # Prediction.
        for _ in range(elapsed):
            state = state @ transition.T
            state[:, :k] += drift
            covariance = _transformed(_transformed(covariance, damping), damping) + state_noise
        present = counts.exposure[t].any(axis=1)
        entering = present & ~started
        if entering.any():
            state[entering, :k] = _initial_level(counts, t, entering, offset[t], state[:, :k], basis)

        # The score and information of the year's deaths for l + e.
        expected = counts.exposure[t] * np.exp(offset[t] + state[:, :k] @ functions.T)
        weight = working_weight(expected, basis.prior.overdispersion_sd)
        information = (weight @ outer_products).reshape(n, k, k)
        score = (weight * working_residual(counts.deaths[t], expected)) @ functions

        # The same for u, with the error of the predicted l and this year's e integrated out.
        predictive = covariance[:, :k, :k] + transitory_covariance
        marginal = np.linalg.solve(identity + information @ predictive, np.dstack([information, score]))
        information, score = marginal[..., :k], marginal[..., k]
        common = _common_innovation(
            score, information, counts.pooled * started, elapsed * basis.common_covariance
        )
        score = score - information @ common

        # Update.
        with_level = covariance[:, :, :k]
        state = state + (with_level @ score[..., None])[..., 0]
        state[:, :k] += common
        covariance = covariance - with_level @ information @ with_level.swapaxes(1, 2)
        covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        level[t], deviation[t] = state[:, :k], state[:, k:]
        transitory[t] = (transitory_covariance @ score[..., None])[..., 0]
        ending = last_row == t
        last_covariance[ending] = covariance[ending]

        # Under the model, the expectation of score' M score is the trace of information M.
        square = ((score @ metric) * score).sum(axis=1)
        expected_square = (information * metric).sum(axis=(1, 2))
        discount = np.where(present, _INNOVATION_DISCOUNT, 1.0)
        squares = discount * squares + started * square
        expected_squares = discount * expected_squares + started * expected_square
        started |= present
    variance_ratio = (squares + _VARIANCE_RATIO_PRIOR) / (expected_squares + _VARIANCE_RATIO_PRIOR)
    return FilteredStates(level, deviation, transitory, variance_ratio, last_covariance)


def _transformed(covariance: Floats, damping: Floats) -> Floats:
    """The transition matrix times each transposed matrix. Its block form takes a quarter of the multiplications."""
    k = len(damping)
    damped = damping @ covariance[:, :, k:].swapaxes(1, 2)
    return np.concatenate([covariance[:, :, :k].swapaxes(1, 2) + damped, damped], axis=1)


def _common_innovation(score: Floats, information: Floats, included: Floats, covariance: Floats) -> Floats:
    """The posterior mean of u, from its prior covariance and the scores of the `included` populations."""
    total_information = np.tensordot(included, information, 1)
    identity = np.eye(len(covariance))
    return covariance @ np.linalg.solve(identity + total_information @ covariance, included @ score)


def _initial_level(
    counts: PoolCounts, t: int, entering: Bools, offset: Floats, level: Floats, basis: AgeBasis
) -> Floats:
    """The level that matches the first year's total deaths, so that the first linearisation is accurate."""
    log_rate = offset[entering] + level[entering] @ basis.functions.T
    expected = (counts.exposure[t, entering] * np.exp(log_rate)).sum(axis=1)
    log_ratio = np.log((counts.deaths[t, entering].sum(axis=1) + 1) / (expected + 1))
    return level[entering] + np.outer(log_ratio, basis.functions.sum(axis=0))
