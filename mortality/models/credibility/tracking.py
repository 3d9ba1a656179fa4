"""A Kalman filter that follows each population's level and pace, and the shocks that they share."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.models.credibility.prior import AgeBasis

_SOFTENING = 10.0


@dataclass(frozen=True)
class Counts:
    """One sex's populations. Deaths and exposure are (year, population, age), and 0 where missing."""

    years: Ints
    deaths: Floats
    exposure: Floats
    pooled: Floats

    @property
    def present(self) -> Bools:
        """(year, population)."""
        return np.asarray(self.exposure.any(axis=2))


@dataclass(frozen=True)
class Track:
    """`level` and `slope` are (year, population, curve), each given the data up to that year.

    `surprise` is a population's recent squared shocks over their expected size, and `uncertainty`
    the covariance of its level in its last year.
    """

    level: Floats
    slope: Floats
    passing: Floats
    surprise: Floats
    uncertainty: Floats

    def moved(self, t: int, basis: AgeBasis) -> Floats:
        """(population, age): the fit beyond the offset, in the t-th year."""
        return (self.level[t] + self.passing[t]) @ basis.curves.T


def working_residual(deaths: Floats, expected: Floats) -> Floats:
    """About log(true rate / expected rate), nearly unbiased for any count, zero too; its variance is 1 / expected."""
    soft = expected + _SOFTENING
    residual = np.log((deaths + _SOFTENING) / soft) * soft / np.maximum(expected, 1e-12) + 0.5 / soft
    return np.where(expected > 0, residual, 0.0)


def track(
    counts: Counts, offset: Floats, pace: Floats, volatility: Floats, basis: AgeBasis, scatter: float
) -> Track:
    """Filter log rate = offset + curves @ level. `pace` is the common yearly change that is expected."""
    (n_years, n, _), curves, k = counts.deaths.shape, basis.curves, basis.curves.shape[1]
    scale, identity = volatility[:, None, None], np.eye(k)
    transition = np.block([[identity, basis.slope_transition], [0 * identity, basis.slope_transition]])
    step = np.zeros((n, 2 * k, 2 * k))
    step[:, :k, :k], step[:, k:, k:] = scale * basis.level, scale * basis.slope
    state, covariance = np.zeros((n, 2 * k)), 5 * step
    covariance[:, :k, :k] = basis.start
    squares = np.einsum("ai,aj->aij", curves, curves).reshape(-1, k * k)
    levels, slopes, passings = np.zeros((3, n_years, n, k))
    shocks, expected_shocks, uncertainty = np.zeros(n), np.zeros(n), np.zeros((n, k, k))
    seen = np.zeros(n, dtype=bool)
    for t, elapsed in enumerate(np.diff(counts.years, prepend=counts.years[0])):
        for _ in range(elapsed):
            state, covariance = state @ transition.T, transition @ covariance @ transition.T + step
            state[:, :k] += pace
        present = counts.exposure[t].any(axis=1)
        if (entering := present & ~seen).any():
            state[entering, :k] = _first_level(counts, t, entering, offset[t], state[:, :k], basis)
        expected = counts.exposure[t] * np.exp(offset[t] + state[:, :k] @ curves.T)
        weight = expected / (1 + scatter**2 * expected)
        information = (weight @ squares).reshape(n, k, k)
        score = (weight * working_residual(counts.deaths[t], expected)) @ curves
        # The same two, net of what is unknown about the level and this year's passing shock.
        spread = covariance[:, :k, :k] + scale * basis.passing
        net = np.linalg.solve(identity + information @ spread, np.dstack([information, score]))
        information, score = net[..., :k], net[..., k]
        pool = counts.pooled * seen
        prior = elapsed * basis.common
        shared = prior @ np.linalg.solve(identity + np.tensordot(pool, information, 1) @ prior, pool @ score)
        score = score - information @ shared
        gain = covariance[:, :, :k]
        state = state + (gain @ score[..., None])[..., 0]
        state[:, :k] += shared
        covariance = covariance - gain @ information @ gain.swapaxes(1, 2)
        covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        levels[t], slopes[t], passings[t] = (
            state[:, :k],
            state[:, k:],
            volatility[:, None] * score @ basis.passing,
        )
        fade = np.where(present, 0.95, 1.0)
        shocks = fade * shocks + seen * ((score @ basis.level) * score).sum(axis=1)
        expected_shocks = fade * expected_shocks + seen * (information * basis.level).sum(axis=(1, 2))
        uncertainty[present] = covariance[present, :k, :k]
        seen |= present
    return Track(levels, slopes, passings, (shocks + 5) / (expected_shocks + 5), uncertainty)


def _first_level(
    counts: Counts, t: int, who: Floats, offset: Floats, level: Floats, basis: AgeBasis
) -> Floats:
    """Start from the right total of deaths, so that the filter's linear step is accurate from the first year."""
    expected = (counts.exposure[t, who] * np.exp(offset[who] + level[who] @ basis.curves.T)).sum(axis=1)
    ratio = np.log((counts.deaths[t, who].sum(axis=1) + 1) / (expected + 1))
    return level[who] + np.outer(ratio, basis.curves.sum(axis=0))
