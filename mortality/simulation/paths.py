"""The generator of a population's simulated paths. A run stores it, so that paths can be drawn without a refit.

A term is one part of the forecast error: an age loading times a time series (see `terms`). `Noise` supplies the
random numbers, in batches of paths. Paths are numbered, and `numbers` says which of them to draw.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.forecasting.error import Projection
from mortality.simulation.noise import BATCH, FACTORS, JOINT_NOISES, Noise
from mortality.simulation.terms import TINY, PathTerm, covariances, path_terms

MAX_HORIZON = 120
# A group of paths is computed at once. It fits a processor's cache, and its fixed size makes rounding reproducible.
_BATCHES_PER_GROUP = 2
PATHS_PER_GROUP = _BATCHES_PER_GROUP * BATCH


@dataclass(frozen=True)
class PathGenerator:
    """A Gaussian model of future log rates: `log_rate` + `sd` * (the sum of the terms, scaled to variance 1).

    `log_rate` and `sd` are (age, year) from `first_year`, in single precision. Each cell has exactly the
    forecast's marginal distribution, and the terms determine the correlations between cells and
    populations.
    """

    first_year: int
    log_rate: Floats
    sd: Floats
    terms: Mapping[int, PathTerm]

    @classmethod
    def of(cls, projection: Projection, first_year: int) -> "PathGenerator":
        sd = np.sqrt(projection.variance())
        terms = path_terms(projection.errors, sd.shape[1])
        return cls(first_year, projection.log_rate.astype(np.float32), sd.astype(np.float32), terms)

    def paths(self, noise: Noise, last_year: int, numbers: range) -> Floats:
        """Return rates (age, year, path) up to `last_year`. `numbers` must start at a multiple of `PATHS_PER_GROUP`."""
        horizon = last_year - self.first_year + 1
        groups = numbers[::PATHS_PER_GROUP]
        rates = np.empty((len(self.sd), horizon, len(groups) * PATHS_PER_GROUP), np.float32)
        for i, first in enumerate(groups):
            error = self.errors(noise, horizon, range(first // BATCH, first // BATCH + _BATCHES_PER_GROUP))
            error += self.log_rate[:, :horizon, None]
            np.exp(error, out=rates[..., i * PATHS_PER_GROUP : (i + 1) * PATHS_PER_GROUP])
        return rates[..., : len(numbers)]

    def variance_of_mean(self, ages: Bools) -> Floats:
        """Return the variance, by year, of the mean log rate over these ages, excluding cohort terms."""
        weight = np.nan_to_num(self.scale[ages]) / max(np.isfinite(self.sd[ages, 0]).sum(), 1)
        variance = np.zeros(self.sd.shape[1])
        for term in self.terms.values():
            if not term.kind.by_cohort:
                mean_loading = weight.T @ term.loading[ages]
                variance += (mean_loading**2).sum(axis=1) * term.index_variance[: variance.size]
        for one, other, by_year in covariances(self.terms.values(), variance.size):
            variance += np.vecdot(weight.T @ one.loading[ages], weight.T @ other.loading[ages]) * by_year
        return variance

    @cached_property
    def scale(self) -> Floats:
        """The (age, year) factor that gives the sum of the terms the standard deviation `sd`."""
        variance = sum(term.variance(self.sd.shape[1]) for term in self.terms.values())
        for one, other, by_year in covariances(self.terms.values(), self.sd.shape[1]):
            variance += np.outer(np.vecdot(one.loading, other.loading), by_year)
        return (self.sd / np.sqrt(np.maximum(variance, TINY))).astype(np.float32)

    def errors(self, noise: Noise, horizon: int, batches: range) -> Floats:
        """Simulate the errors of the log rates, as (age, year, path)."""
        ages = len(self.sd)
        paths = len(batches) * BATCH
        scale = self.scale[:, :horizon]
        period_terms = [number for number, term in self.terms.items() if not term.kind.by_cohort]
        indexes = np.empty((horizon, len(period_terms), FACTORS, paths), np.float32)
        loadings = np.empty((horizon, ages, len(period_terms), FACTORS), np.float32)
        for i, number in enumerate(period_terms):
            indexes[:, i] = self._indexes(number, noise, horizon, batches)
            loadings[:, :, i] = scale.T[..., None] * self.terms[number].loading
        # Writing the result dominates the time, so all period terms go into one matrix product.
        total = np.empty((ages, horizon, paths), np.float32)
        width = len(period_terms) * FACTORS
        np.matmul(
            loadings.reshape(horizon, ages, width),
            indexes.reshape(horizon, width, paths),
            out=total.swapaxes(0, 1),
        )
        for number in sorted(self.terms.keys() - period_terms):
            effects = self._indexes(number, noise, horizon + ages - 1, batches)
            for x, loading in enumerate(self.terms[number].loading):
                total[x] += scale[x, :, None] * (loading @ effects[ages - 1 - x :][:horizon])
        return total

    def weights_on_draws(
        self, number: int, noise: Noise, index_weights: Floats
    ) -> Iterator[tuple[tuple[str, int, int | None], Floats]]:
        """Express a sum of one term's indexes, with these (step, factor) weights, in the independent draws.

        Each draw is named by its stream, term and year, and comes with its weight by factor.
        """
        term = self.terms[number]
        noise, root, years, ahead = self._shocks(number, noise, len(index_weights))
        if term.kind.joint:
            halves = np.hsplit(root.T @ index_weights, 2)
            by_shock = [np.pad(half, ((0, 0), (0, FACTORS - JOINT_NOISES))) for half in halves]
            mixtures = list(zip(by_shock, noise.joint_mixtures(), strict=True))
        else:
            mixtures = [
                (root.T @ (w[:, None] * index_weights), shares) for w, shares in noise.mixtures(ahead)
            ]
        for weights, shares in mixtures:
            for stream, share in shares.items():
                for year, weight in zip(years or [None], weights, strict=True):
                    yield (stream, 0 if term.kind.joint else number, year), np.sqrt(share) * weight

    def _indexes(self, number: int, noise: Noise, steps: int, batches: range) -> Floats:
        """Simulate the indexes of one term, as (step, factor, path)."""
        noise, root, years, ahead = self._shocks(number, noise, steps)
        if self.terms[number].kind.joint:
            return np.tensordot(root, noise.joint(years, batches), 1)
        weights, shocks = zip(*noise.draw(number, years, batches, ahead), strict=True)
        mix = np.hstack([weight[:, None] * root for weight in weights]).astype(np.float32)
        return np.tensordot(mix, np.concatenate(shocks), 1)

    def _shocks(self, number: int, noise: Noise, steps: int) -> tuple[Noise, Floats, range | None, int]:
        """Return a term's noise, its (step, shock) root, its shocks' years, and the horizon of its noise."""
        term = self.terms[number]
        root = term.root(steps)
        first = self.first_year + term.delay
        if term.kind.by_cohort:
            first -= len(self.sd) - 1
        years = range(first, first + root.shape[1]) if term.kind.yearly else None
        ahead = 1 if term.kind.by_cohort else steps
        return noise.regional() if term.kind.regional else noise, root, years, ahead
