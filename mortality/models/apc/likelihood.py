"""The likelihoods, as functions of the predictor y. Arrays are (age, year), and 0 where missing.

`population.counted` marks the cells that have deaths and exposures, and not a rate alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, xlogy

from mortality.arrays import Bools, Floats
from mortality.panel.population import Population

_TINY = 1e-300
# From this many deaths, Stirling's series for the log factorial is accurate to 1e-6, and much faster.
_STIRLING_FROM = 20


@dataclass(frozen=True, eq=False)
class _Counts:
    """Deaths and central exposures."""

    deaths: Floats
    exposure: Floats

    @classmethod
    def of(cls, population: Population) -> Self:
        counted = population.counted
        return cls(np.where(counted, population.deaths, 0.0), np.where(counted, population.exposure, 0.0))

    @property
    def observed(self) -> Bools:
        return self.exposure > 0

    def only(self, cells: Bools) -> Self:
        return type(self)(self.deaths * cells, self.exposure * cells)

    def with_pseudo_deaths(self, deaths: Floats, log_rate: Floats) -> Self:
        """The data with further deaths, and the exposure at which they have these log rates."""
        return type(self)(self.deaths + deaths, self.exposure + deaths * np.exp(-log_rate))


class Poisson(_Counts):
    """Deaths are Poisson with the mean exposure * exp(y)."""

    def evaluate(self, y: Floats) -> tuple[float, Floats, Floats]:
        """The deviance, and each cell's score and information."""
        mean = np.exp(y)
        mean *= self.exposure
        return 2 * float(mean.sum() - np.vdot(self.deaths, y) + self._saturated), self.deaths - mean, mean

    def linearised(self) -> tuple[Floats, Floats]:
        """Log rates and their weights, for a least-squares start."""
        return self._log_rate, self.deaths

    def residuals(self, y: Floats) -> Floats:
        excess = self.deaths - self.exposure * np.exp(y)
        return np.copysign(np.sqrt(2 * np.abs(self.deaths * (self._log_rate - y) - excess)), excess)

    def log_likelihood(self, deviance: float) -> float:
        few = self.deaths[self.deaths < _STIRLING_FROM]
        many = self.deaths[self.deaths >= _STIRLING_FROM]
        saturated = (few * np.log(few + _TINY) - few - gammaln(few + 1)).sum()
        saturated -= np.log(2 * np.pi * many).sum() / 2 + (1 / many).sum() / 12
        return float(saturated) - deviance / 2

    def simulated(self, y: Floats, rng: np.random.Generator) -> "Poisson":
        return Poisson(rng.poisson(self.exposure * np.exp(y)).astype(float), self.exposure)

    @cached_property
    def _log_rate(self) -> Floats:
        return np.log((self.deaths + _TINY) / (self.exposure + _TINY))

    @cached_property
    def _saturated(self) -> float:
        return float(np.vdot(self.deaths, self._log_rate) - self.deaths.sum())


class Binomial(_Counts):
    """Deaths are binomial among the initial exposure, and y is the logit of their probability q."""

    @cached_property
    def initial_exposure(self) -> Floats:
        """The central exposure plus half the deaths, but at least the deaths, which can bind at the oldest ages."""
        return np.maximum(self.exposure + self.deaths / 2, self.deaths)

    def evaluate(self, y: Floats) -> tuple[float, Floats, Floats]:
        mean = self.initial_exposure * expit(y)
        return float(self._deviances(y).sum()), self.deaths - mean, mean * expit(-y)

    def linearised(self) -> tuple[Floats, Floats]:
        """Empirical logits and their weights. Half a survivor is added, so that a logit exists where all die."""
        survivors = self.initial_exposure - self.deaths + 0.5
        logit = np.log((self.deaths + _TINY) / survivors)
        return logit, self.deaths * survivors / (self.initial_exposure + 0.5)

    def residuals(self, y: Floats) -> Floats:
        excess = self.deaths - self.initial_exposure * expit(y)
        return np.copysign(np.sqrt(np.abs(self._deviances(y))), excess)

    def log_likelihood(self, deviance: float) -> float:
        log_coefficient = (
            gammaln(self.initial_exposure + 1)
            - gammaln(self.deaths + 1)
            - gammaln(self.initial_exposure - self.deaths + 1)
        )
        return float((log_coefficient + self._saturated).sum()) - deviance / 2

    def simulated(self, y: Floats, rng: np.random.Generator) -> "Binomial":
        lives = np.maximum(np.rint(self.initial_exposure), self.observed)
        deaths = rng.binomial(lives.astype(int), expit(y)).astype(float)
        return Binomial(deaths, lives - deaths / 2)

    def _deviances(self, y: Floats) -> Floats:
        return 2 * (self._saturated - self.deaths * y + self.initial_exposure * np.logaddexp(0.0, y))

    @cached_property
    def _saturated(self) -> Floats:
        q = self.deaths / (self.initial_exposure + _TINY)
        return xlogy(self.deaths, q) + xlogy(self.initial_exposure - self.deaths, 1 - q)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Log rates are normal around y, with a variance of s^2 / deaths, or of s^2 if not `weighted`."""

    log_rate: Floats
    deaths: Floats
    weighted: bool

    @property
    def observed(self) -> Bools:
        return self.deaths > 0

    @property
    def exposure(self) -> Floats:
        return self.deaths * np.exp(-self.log_rate)

    def evaluate(self, y: Floats) -> tuple[float, Floats, Floats]:
        error = self.log_rate - y
        score = self._weight * error
        return float(np.vdot(score, error)), score, self._weight

    def linearised(self) -> tuple[Floats, Floats]:
        return self.log_rate, self._weight

    def residuals(self, y: Floats) -> Floats:
        return np.sqrt(self._weight) * (self.log_rate - y)

    def log_likelihood(self, deviance: float) -> float:
        """The log-likelihood at the maximum-likelihood s^2."""
        weight = self._weight[self.observed]
        variance = max(deviance / weight.size, _TINY)
        return float(np.log(weight).sum() - weight.size * (np.log(2 * np.pi * variance) + 1)) / 2

    def only(self, cells: Bools) -> "Gaussian":
        return Gaussian(self.log_rate, self.deaths * cells, self.weighted)

    def with_pseudo_deaths(self, deaths: Floats, y: Floats) -> "Gaussian":
        total = self.deaths + deaths
        return Gaussian(self.log_rate + deaths / (total + _TINY) * (y - self.log_rate), total, self.weighted)

    @cached_property
    def _weight(self) -> Floats:
        return self.deaths if self.weighted else self.observed.astype(float)


Counts = Poisson | Binomial
Likelihood = Counts | Gaussian


def log_rate_of(data: Likelihood, y: Floats) -> Floats:
    """The log central death rate for the predictor y. Under the logit link, m = q / (1 - q / 2)."""
    return -np.logaddexp(-y, np.log(0.5)) if isinstance(data, Binomial) else y
