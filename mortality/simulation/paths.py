"""What makes a population's simulated paths. A run stores it, so that more can be drawn with no refit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.forecasting.error import Projection
from mortality.simulation.noise import BATCH, FACTORS, Noise
from mortality.simulation.terms import PathTerm, covariances, path_terms

MOST_YEARS = 120
# Paths are made this many batches at a time. That fits a processor's cache, and gives every path the same rounding.
_AT_ONCE = 2
GROUP = _AT_ONCE * BATCH


@dataclass(frozen=True)
class PathGenerator:
    """log rate = `log_rate` + `sd` * (the sum of the terms, scaled to a variance of 1).

    Both are (age, year) from `first_year`, in single precision. So each cell has exactly the forecast's
    distribution, and the terms say how cells, and populations, move together.
    """

    first_year: int
    log_rate: Floats
    sd: Floats
    terms: Mapping[int, PathTerm]

    @classmethod
    def of(cls, projection: Projection, first_year: int) -> "PathGenerator":
        log_rate, sd = projection.log_rate, np.sqrt(projection.variance())
        terms = path_terms(projection.errors, sd.shape[1])
        return cls(first_year, log_rate.astype(np.float32), sd.astype(np.float32), terms)

    def paths(self, noise: Noise, last_year: int, numbers: range) -> Floats:
        """Rates (age, year, path) up to `last_year`. `numbers` starts at a multiple of `GROUP`."""
        horizon, groups = last_year - self.first_year + 1, numbers[::GROUP]
        rates = np.empty((len(self.sd), horizon, len(groups) * GROUP), np.float32)
        for i, first in enumerate(groups):
            error = self._errors(noise, horizon, range(first // BATCH, first // BATCH + _AT_ONCE))
            error += self.log_rate[:, :horizon, None]
            np.exp(error, out=rates[..., i * GROUP : (i + 1) * GROUP])
        return rates[..., : len(numbers)]

    def mirrored_paths(self, noise: Noise, last_year: int, paths: int) -> Floats:
        """At least so many, in pairs with opposite errors: as good for quantiles, at half the draws."""
        horizon = last_year - self.first_year + 1
        factor = self._errors(noise, horizon, range(-(-paths // (2 * BATCH))))
        median = np.exp(self.log_rate[:, :horizon, None])
        rates = np.empty((*factor.shape[:2], 2, factor.shape[2]), np.float32)
        np.multiply(median, np.exp(factor, out=factor), out=rates[:, :, 0])
        np.divide(median, factor, out=rates[:, :, 1])
        return rates.reshape(*factor.shape[:2], -1)

    def variance_of_mean(self, ages: Bools) -> Floats:
        """By year, of the mean log rate over these ages, without the terms by cohort."""
        weight = np.nan_to_num(self._stretch[ages]) / max(np.isfinite(self.sd[ages, 0]).sum(), 1)
        variance = np.zeros(self.sd.shape[1])
        for term in self.terms.values():
            if not term.kind.by_cohort:
                variance += ((weight.T @ term.loading[ages]) ** 2).sum(axis=1) * term.by_step[: variance.size]
        for one, other, by_year in covariances(self.terms.values(), variance.size):
            variance += np.vecdot(weight.T @ one.loading[ages], weight.T @ other.loading[ages]) * by_year
        return variance

    @cached_property
    def _stretch(self) -> Floats:
        variance = sum(term.variance(self.sd.shape[1]) for term in self.terms.values())
        for one, other, by_year in covariances(self.terms.values(), self.sd.shape[1]):
            variance += np.outer(np.vecdot(one.loading, other.loading), by_year)
        return (self.sd / np.sqrt(np.maximum(variance, 1e-30))).astype(np.float32)

    def _errors(self, noise: Noise, horizon: int, batches: range) -> Floats:
        ages, paths, stretch = len(self.sd), len(batches) * BATCH, self._stretch[:, :horizon]
        periods = [number for number, term in self.terms.items() if not term.kind.by_cohort]
        indexes = np.empty((horizon, len(periods), FACTORS, paths), np.float32)
        loadings = np.empty((horizon, ages, len(periods), FACTORS), np.float32)
        for i, number in enumerate(periods):
            indexes[:, i] = self._indexes(number, noise, horizon, batches)
            loadings[:, :, i] = stretch.T[..., None] * self.terms[number].loading
        # One product for all these terms: writing the big array is what takes the time.
        total = np.empty((ages, horizon, paths), np.float32)
        width = len(periods) * FACTORS
        np.matmul(
            loadings.reshape(horizon, ages, width),
            indexes.reshape(horizon, width, paths),
            out=total.swapaxes(0, 1),
        )
        for number in sorted(self.terms.keys() - periods):
            effects = self._indexes(number, noise, horizon + ages - 1, batches)
            for x, loading in enumerate(self.terms[number].loading):
                total[x] += stretch[x, :, None] * (loading @ effects[ages - 1 - x :][:horizon])
        return total

    def _indexes(self, number: int, noise: Noise, steps: int, batches: range) -> Floats:
        """(step, factor, path)."""
        term = self.terms[number]
        noise, root = noise.regional() if term.kind.regional else noise, term.root(steps)
        first = self.first_year + term.delay - term.kind.by_cohort * (len(self.sd) - 1)
        years = range(first, first + root.shape[1]) if term.kind.yearly else None
        if term.kind.joint:
            return np.tensordot(root, noise.joint(years, batches), 1)
        weights, shocks = zip(
            *noise.draw(number, years, batches, 1 if term.kind.by_cohort else steps), strict=True
        )
        mix = np.hstack([weight[:, None] * root for weight in weights]).astype(np.float32)
        return np.tensordot(mix, np.concatenate(shocks), 1)
