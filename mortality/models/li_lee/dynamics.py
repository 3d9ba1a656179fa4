"""The time series of the Li-Lee model, for each sex:

    K_t = K_(t-1) + theta + epsilon_t
    kappa_t = c + phi kappa_(t-1) + delta_t

The shocks are jointly normal, so the likelihood factors into that of the epsilons and that of the deltas given
the epsilons. The first is maximised where theta is K's mean step. The second is a seemingly unrelated regression
of the kappas, with the epsilons as regressors.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import IndexForecast, JointTerm, Projection
from mortality.forecasting.timeseries import MAX_PERSISTENCE, response_root
from mortality.panel.dataset import SEXES

_TINY = 1e-12  # for a kappa that is constant, or the same in both sexes


@dataclass(frozen=True)
class CommonIndex:
    """The common index K of one sex: a random walk with drift.

    Its shock is `world` times a white noise that has one component for each of `SEXES`.
    """

    years: Ints
    K: Floats
    world: Floats

    @property
    def theta(self) -> float:
        return float((self.K[-1] - self.K[0]) / np.ptp(self.years))

    def at(self, years: Ints) -> Floats:
        """K in these years: interpolated in gaps, and extrapolated by its drift beyond the pool's years."""
        inside = np.clip(years, self.years[0], self.years[-1])
        return np.interp(inside, self.years, self.K) + self.theta * (years - inside)

    def epsilon(self, years: Ints) -> Floats:
        return self.at(years) - self.at(years - 1) - self.theta


@dataclass(frozen=True)
class SpecificIndex:
    """The specific index kappa of one country and sex: an AR(1) with a constant, whose last value is `last`.

    Its shock is `world` times the common indexes' noise, plus `country` times a noise specific to the country.
    """

    c: float
    phi: float
    last: float
    world: Floats
    country: Floats


def fit_common(indexes: Mapping[str, tuple[Ints, Floats]]) -> dict[str, CommonIndex]:
    """Fit the random walks, given the years and K of each sex."""
    calendar = np.unique(np.concatenate([years for years, _ in indexes.values()]))
    shocks = np.zeros((calendar.size, len(SEXES)))
    for sex, (years, K) in indexes.items():
        elapsed = np.diff(years)
        innovation = np.diff(K) - elapsed * (K[-1] - K[0]) / elapsed.sum()
        shocks[np.isin(calendar, years[1:]), SEXES.index(sex)] = innovation / np.sqrt(elapsed * elapsed.size)
    root = _covariance_root(shocks)
    return {sex: CommonIndex(years, K, root[SEXES.index(sex)]) for sex, (years, K) in indexes.items()}


def fit_specific(
    kappas: Mapping[str, tuple[Ints, Floats]], pool: Mapping[str, CommonIndex]
) -> dict[str, SpecificIndex]:
    """Fit the AR(1) processes of one country, given the years and kappa of each sex. The years must be the same."""
    years, _ = next(iter(kappas.values()))
    kappa = np.column_stack([each for _, each in kappas.values()])
    pairs = np.flatnonzero(np.diff(years) == 1)
    before, after = kappa[pairs], kappa[pairs + 1]
    epsilons = [pool[sex].epsilon(years[pairs + 1]) for sex in kappas]
    regressors = np.column_stack([np.ones(pairs.size), *epsilons])
    pseudo_inverse = np.linalg.pinv(regressors, rtol=1e-10)
    phi = _ar_coefficients(*(values - regressors @ pseudo_inverse @ values for values in (before, after)))
    coefficients = pseudo_inverse @ (after - phi * before)
    columns = [SEXES.index(sex) for sex in kappas]
    residual = np.zeros((pairs.size, len(SEXES)))
    residual[:, columns] = after - phi * before - regressors @ coefficients
    world = coefficients[1:].T @ np.array([pool[sex].world for sex in kappas])
    country = _covariance_root(residual / np.sqrt(pairs.size))[columns]
    return {
        sex: SpecificIndex(coefficients[0, i], phi[i], kappa[-1, i], world[i], country[i])
        for i, sex in enumerate(kappas)
    }


def project(
    B: Floats, beta: Floats, common: CommonIndex, specific: SpecificIndex, last_year: int, horizon: int
) -> Projection:
    """Project B K + beta kappa. K has no error in the years for which the pool or the country has data."""
    years = last_year + np.arange(1, horizon + 1)
    decay = specific.phi ** np.arange(horizon)
    K = common.at(years)
    kappa = specific.c * np.cumsum(decay) + specific.phi * decay * specific.last
    steps = np.where(years > common.years[-1], np.tri(horizon), 0.0)
    response = response_root(decay)
    drift_error = steps.sum(axis=1, keepdims=True) / np.sqrt(np.ptp(common.years))
    world = np.array([common.world, specific.world])
    country = np.outer([0, 1], specific.country)
    errors = [
        JointTerm(np.column_stack([B, beta]), np.array([steps, response]), world, country),
        JointTerm(B[:, None], drift_error[None], world[:1], country[:1]),
    ]
    indexes = {
        "Kt": IndexForecast(K[:, None], [(world[:1], np.hstack([drift_error, steps]))]),
        "kt": IndexForecast(kappa[:, None], [(np.hstack([world, country])[1:], response)]),
    }
    return Projection(np.outer(B, K) + np.outer(beta, kappa), errors, indexes)


def _ar_coefficients(before: Floats, after: Floats) -> Floats:
    """The sexes' phi that minimise the determinant of the residual covariance, starting from least squares."""
    size = np.linalg.norm(before, axis=0) + _TINY
    before, after = before / size, after / size

    def log_determinant(phi: Floats) -> tuple[float, Floats]:
        residual = after - phi * before
        products = residual.T @ residual + _TINY * np.eye(phi.size)
        return np.linalg.slogdet(products)[1], -2 * np.linalg.solve(products, residual.T @ before).diagonal()

    start = (before * after).sum(axis=0)
    bounds = Bounds(-MAX_PERSISTENCE, MAX_PERSISTENCE)
    return minimize(log_determinant, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x


def _covariance_root(shocks: Floats) -> Floats:
    """The symmetric square root of `shocks.T @ shocks`, so that each noise component stays tied to one sex."""
    _, singular_values, axes = np.linalg.svd(shocks, full_matrices=False)
    return axes.T * singular_values @ axes
