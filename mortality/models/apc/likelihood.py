"""The likelihoods, as functions of the predictor y. Arrays are (age, year), and 0 where missing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, xlogy

from mortality.arrays import Bools, Floats
from mortality.panel.population import Population

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class _Counts:
    """Deaths, and the central exposure."""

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

    def plus(self, deaths: Floats, log_rate: Floats) -> Self:
        """With further deaths, observed at these rates."""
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
        # The saturated model's term. From 20 deaths, Stirling's series is good to 1e-6 and far quicker.
        few, many = self.deaths[self.deaths < 20], self.deaths[self.deaths >= 20]
        saturated = (few * np.log(few + _TINY) - few - gammaln(few + 1)).sum()
        saturated -= np.log(2 * np.pi * many).sum() / 2 + (1 / many).sum() / 12
        return float(saturated) - deviance / 2

    def drawn(self, y: Floats, rng: np.random.Generator) -> "Poisson":
        return Poisson(rng.poisson(self.exposure * np.exp(y)) * 1.0, self.exposure)

    @cached_property
    def _log_rate(self) -> Floats:
        return np.log((self.deaths + _TINY) / (self.exposure + _TINY))

    @cached_property
    def _saturated(self) -> float:
        return float(np.vdot(self.deaths, self._log_rate) - self.deaths.sum())


class Binomial(_Counts):
    """Deaths are binomial among the initial exposure, and y is the logit of their probability q."""

    @cached_property
    def lives(self) -> Floats:
        """The initial exposure. At the oldest ages, the usual rule can give fewer lives than deaths."""
        return np.maximum(self.exposure + self.deaths / 2, self.deaths)

    def evaluate(self, y: Floats) -> tuple[float, Floats, Floats]:
        mean = self.lives * expit(y)
        return float(self._deviances(y).sum()), self.deaths - mean, mean * expit(-y)

    def linearised(self) -> tuple[Floats, Floats]:
        """Half a survivor is added, so that a cell in which all die has a logit."""
        survivors = self.lives - self.deaths + 0.5
        return np.log((self.deaths + _TINY) / survivors), self.deaths * survivors / (self.lives + 0.5)

    def residuals(self, y: Floats) -> Floats:
        return np.copysign(np.sqrt(np.abs(self._deviances(y))), self.deaths - self.lives * expit(y))

    def log_likelihood(self, deviance: float) -> float:
        ways = gammaln(self.lives + 1) - gammaln(self.deaths + 1) - gammaln(self.lives - self.deaths + 1)
        return float((ways + self._saturated).sum()) - deviance / 2

    def drawn(self, y: Floats, rng: np.random.Generator) -> "Binomial":
        lives = np.maximum(np.rint(self.lives), self.observed)
        deaths = rng.binomial(lives.astype(int), expit(y)) * 1.0
        return Binomial(deaths, lives - deaths / 2)

    def _deviances(self, y: Floats) -> Floats:
        return 2 * (self._saturated - self.deaths * y + self.lives * np.logaddexp(0.0, y))

    @cached_property
    def _saturated(self) -> Floats:
        q = self.deaths / (self.lives + _TINY)
        return xlogy(self.deaths, q) + xlogy(self.lives - self.deaths, 1 - q)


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
        """At the best s^2."""
        weight = self._weight[self.observed]
        variance = max(deviance / weight.size, _TINY)
        return float(np.log(weight).sum() - weight.size * (np.log(2 * np.pi * variance) + 1)) / 2

    def only(self, cells: Bools) -> "Gaussian":
        return Gaussian(self.log_rate, self.deaths * cells, self.weighted)

    def plus(self, deaths: Floats, y: Floats) -> "Gaussian":
        total = self.deaths + deaths
        return Gaussian(self.log_rate + deaths / (total + _TINY) * (y - self.log_rate), total, self.weighted)

    @cached_property
    def _weight(self) -> Floats:
        return self.deaths if self.weighted else self.observed.astype(float)


Counts = Poisson | Binomial
Likelihood = Counts | Gaussian


def log_rate_of(data: Likelihood, y: Floats) -> Floats:
    """The log central rate. From a logit it is m = q / (1 - q / 2), which undoes the initial exposure."""
    return -np.logaddexp(-y, np.log(0.5)) if isinstance(data, Binomial) else y
