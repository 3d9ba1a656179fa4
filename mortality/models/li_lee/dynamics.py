"""K_t = K_(t-1) + theta + epsilon_t, and kappa_t = c + phi kappa_(t-1) + delta_t, for each sex.

The shocks are jointly normal, so the likelihood is that of the epsilons, times that of the deltas given them. It is
highest where theta is K's mean step, and where the kappas' equations, with the epsilons as regressors, fit best.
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
class Walk:
    """One sex's K. Its shock is `world` times a white noise, which has a place for each of `SEXES`."""

    years: Ints
    K: Floats
    world: Floats

    @property
    def theta(self) -> float:
        return float((self.K[-1] - self.K[0]) / np.ptp(self.years))

    def at(self, years: Ints) -> Floats:
        """In a line across gaps, and beyond the pool's years by the mean step."""
        inside = np.clip(years, self.years[0], self.years[-1])
        return np.interp(inside, self.years, self.K) + self.theta * (years - inside)

    def epsilon(self, years: Ints) -> Floats:
        return self.at(years) - self.at(years - 1) - self.theta


@dataclass(frozen=True)
class Departure:
    """One sex's kappa. Its shock is `world` times the walks' noise, plus `country` times the country's own."""

    c: float
    phi: float
    last: float
    world: Floats
    country: Floats


def walks(indexes: Mapping[str, tuple[Ints, Floats]]) -> dict[str, Walk]:
    """From the years and K of each sex."""
    calendar = np.unique(np.concatenate([years for years, _ in indexes.values()]))
    shocks = np.zeros((calendar.size, len(SEXES)))
    for sex, (years, K) in indexes.items():
        elapsed = np.diff(years)
        surprise = np.diff(K) - elapsed * (K[-1] - K[0]) / elapsed.sum()
        shocks[np.isin(calendar, years[1:]), SEXES.index(sex)] = surprise / np.sqrt(elapsed * elapsed.size)
    root = _root(shocks)
    return {sex: Walk(years, K, root[SEXES.index(sex)]) for sex, (years, K) in indexes.items()}


def departures(kappas: Mapping[str, tuple[Ints, Floats]], pool: Mapping[str, Walk]) -> dict[str, Departure]:
    """From the years and kappa of one country's sexes, whose years are the same."""
    years, kappa = next(iter(kappas.values()))[0], np.column_stack([each for _, each in kappas.values()])
    pairs = np.flatnonzero(np.diff(years) == 1)
    before, after = kappa[pairs], kappa[pairs + 1]
    given = np.column_stack([np.ones(pairs.size), *(pool[sex].epsilon(years[pairs + 1]) for sex in kappas)])
    regress = np.linalg.pinv(given, rtol=1e-10)
    phi = _persistence(*(values - given @ regress @ values for values in (before, after)))
    coefficients = regress @ (after - phi * before)
    places = [SEXES.index(sex) for sex in kappas]
    own = np.zeros((pairs.size, len(SEXES)))
    own[:, places] = after - phi * before - given @ coefficients
    world = coefficients[1:].T @ np.array([pool[sex].world for sex in kappas])
    country = _root(own / np.sqrt(pairs.size))[places]
    return {
        sex: Departure(coefficients[0, i], phi[i], kappa[-1, i], world[i], country[i])
        for i, sex in enumerate(kappas)
    }


def project(
    B: Floats, beta: Floats, walk: Walk, departure: Departure, last_year: int, horizon: int
) -> Projection:
    """B K + beta kappa. K has no error in the years that the pool or the country has seen."""
    years, decay = last_year + np.arange(1, horizon + 1), departure.phi ** np.arange(horizon)
    K, kappa = walk.at(years), departure.c * np.cumsum(decay) + departure.phi * decay * departure.last
    steps, response = np.tri(horizon) * (years > walk.years[-1]), response_root(decay)
    slope = steps.sum(axis=1, keepdims=True) / np.sqrt(np.ptp(walk.years))
    world, country = np.array([walk.world, departure.world]), np.outer([0, 1], departure.country)
    errors = [
        JointTerm(np.column_stack([B, beta]), np.array([steps, response]), world, country),
        JointTerm(B[:, None], slope[None], world[:1], country[:1]),
    ]
    indexes = {
        "Kt": IndexForecast(K[:, None], [(world[:1], np.hstack([slope, steps]))]),
        "kt": IndexForecast(kappa[:, None], [(np.hstack([world, country])[1:], response)]),
    }
    return Projection(np.outer(B, K) + np.outer(beta, kappa), errors, indexes)


def _persistence(before: Floats, after: Floats) -> Floats:
    """The sexes' phi with the least determinant of the residuals' covariance, from each one's least squares."""
    size = np.linalg.norm(before, axis=0) + _TINY
    before, after = before / size, after / size

    def misfit(phi: Floats) -> tuple[float, Floats]:
        residual = after - phi * before
        products = residual.T @ residual + _TINY * np.eye(phi.size)
        return np.linalg.slogdet(products)[1], -2 * np.linalg.solve(products, residual.T @ before).diagonal()

    start, bounds = (before * after).sum(axis=0), Bounds(-MAX_PERSISTENCE, MAX_PERSISTENCE)
    return minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x


def _root(shocks: Floats) -> Floats:
    """The symmetric root of `shocks.T @ shocks`, so that a noise has the same meaning whichever sexes there are."""
    _, sizes, axes = np.linalg.svd(shocks, full_matrices=False)
    return axes.T * sizes @ axes
