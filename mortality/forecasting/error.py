"""Forecast error: the one mechanism behind both quantiles and simulated paths.

A forecast of log rates is its central surface plus a sum of independent Gaussian terms. Each term gives
its variance in closed form, for the quantiles, and draws from the same law, for the paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES


@dataclass(frozen=True)
class IndexTerm:
    """error[x, h] = sum over f of loading[x, f] * u_f[h], where each u_f is `root` times white noise.

    `loading` is (age, factor) and `root` is (horizon, shock). Terms that name the same `shared` stream
    get the same noise in every population, as a common index needs. Calibration leaves a `fixed` term
    as it is, since no backtest holds its cause.
    """

    loading: Floats
    root: Floats
    shared: str = ""
    fixed: bool = False

    def variance(self) -> Floats:
        return np.outer((self.loading**2).sum(axis=1), (self.root**2).sum(axis=1))

    def draw_indexes(self, paths: int, rng: np.random.Generator) -> Floats:
        """The u_f, as (factor, horizon, path)."""
        noise = rng.standard_normal((self.root.shape[1], self.loading.shape[1], paths), dtype=np.float32)
        return self.root.astype(np.float32) @ noise.swapaxes(0, 1)

    def until(self, horizon: int) -> "IndexTerm":
        """The shocks of later years go too, so that they are not drawn."""
        shocks = np.flatnonzero(self.root[:horizon].any(axis=0)).max(initial=0) + 1
        return replace(self, root=self.root[:horizon, :shocks])


@dataclass(frozen=True)
class CohortTerm:
    """error[x, h] = loading[x, 0] * u[cohort[x, h]], where u is `root` times white noise.

    `root` is (cohort, shock), with rows of zeros for the cohorts whose effect is known.
    """

    loading: Floats
    root: Floats
    cohort: Ints
    shared: str = ""

    def variance(self) -> Floats:
        return self.loading**2 * (self.root**2).sum(axis=1)[self.cohort]

    def draw(self, paths: int, rng: np.random.Generator) -> Floats:
        effect = (self.root @ rng.standard_normal((self.root.shape[1], paths))).astype(np.float32)
        return self.loading[:, :, None].astype(np.float32) * effect[self.cohort]

    def until(self, horizon: int) -> "CohortTerm":
        return replace(self, cohort=self.cohort[:, :horizon])


@dataclass(frozen=True)
class SurfaceTerm:
    """error[x, h] = sum over k of loading[x, h, k] * z_k: any other error, learned from sampled surfaces."""

    loading: Floats
    shared: str = ""

    @classmethod
    def from_samples(cls, deviations: Floats, rank: int = 12) -> "SurfaceTerm":
        """Keep the leading patterns of (sample, age, horizon) deviations, and each cell's whole variance."""
        flat = deviations.reshape(len(deviations), -1) / np.sqrt(len(deviations))
        leading = flat.T @ np.linalg.eigh(flat @ flat.T)[1][:, -rank:]
        kept = np.maximum((leading**2).sum(axis=1), np.finfo(leading.dtype).tiny)
        leading *= np.sqrt((flat**2).sum(axis=0) / kept)[:, None]
        return cls(leading.reshape(*deviations.shape[1:], -1))

    def variance(self) -> Floats:
        return (self.loading**2).sum(axis=2)

    def draw(self, paths: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((self.loading.shape[2], paths), dtype=np.float32)
        return self.loading.astype(np.float32) @ noise

    def until(self, horizon: int) -> "SurfaceTerm":
        return replace(self, loading=self.loading[:, :horizon])


Term = IndexTerm | CohortTerm | SurfaceTerm


def is_fixed(term: Term) -> bool:
    return isinstance(term, IndexTerm) and term.fixed


def scaled(term: Term, by_age: Floats) -> Term:
    """The term with its size multiplied at each age, unless it is fixed."""
    if is_fixed(term):
        return term
    return replace(term, loading=term.loading * by_age.reshape(-1, *[1] * (term.loading.ndim - 1)))


@dataclass(frozen=True)
class IndexForecast:
    """`mean` is (horizon, index). Each part of the error is a mix (index, noise) and a root (horizon, shock)."""

    mean: Floats
    parts: Sequence[tuple[Floats, Floats]]

    def errors(self, loading: Floats, shared: str = "") -> list[IndexTerm]:
        """The error of `loading @ index`, for (age, index) loadings."""
        return [IndexTerm(loading @ mix, root, shared) for mix, root in self.parts]

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """(horizon, index, quantile)."""
        variance = sum(np.outer((root**2).sum(axis=1), (mix**2).sum(axis=1)) for mix, root in self.parts)
        return self.mean[..., None] + np.sqrt(variance)[..., None] * ndtri(levels)

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        """Simulated indexes (path, horizon, index). A longer horizon leaves the earlier years as they are."""
        total = np.repeat(self.mean[None], paths, axis=0)
        for (mix, root), own in zip(self.parts, rng.spawn(len(self.parts)), strict=True):
            noise = own.standard_normal((root.shape[1], paths, mix.shape[1]))
            total += np.tensordot(root, noise, 1).swapaxes(0, 1) @ mix.T
        return total


@dataclass(frozen=True)
class Projection:
    """Central log rates (age, horizon), from the year after the population's last, and their error.

    A model that gives no `errors` gets those of `history`. `indexes` are the forecasts of its parameters of the
    same names. `aftermath` is the part of `log_rate` that is due to shock years, where it has read them.
    """

    log_rate: Floats
    errors: Sequence[Term] = ()
    indexes: Mapping[str, IndexForecast] = field(default_factory=dict)
    aftermath: Floats | None = None

    def until(self, horizon: int) -> "Projection":
        aftermath = None if self.aftermath is None else self.aftermath[:, :horizon]
        return Projection(
            self.log_rate[:, :horizon], [term.until(horizon) for term in self.errors], aftermath=aftermath
        )

    def without_aftermath(self) -> Floats:
        return self.log_rate if self.aftermath is None else self.log_rate - self.aftermath

    def variance(self) -> Floats:
        return sum((term.variance() for term in self.errors), np.zeros(self.log_rate.shape))

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> Floats:
        """Rates (age, horizon, quantile)."""
        return np.exp(self.log_rate[..., None] + np.sqrt(self.variance())[..., None] * ndtri(levels))

    def paths(self, paths: int, seed: int, stream: str) -> Floats:
        """Rates (age, horizon, path), in single precision. `stream` names the population's own noise."""
        total = self._draw(paths, seed, stream)
        total += self.log_rate[..., None].astype(np.float32)
        return np.exp(total, out=total)

    def mirrored_paths(self, paths: int, seed: int, stream: str) -> Floats:
        """The same, in pairs with opposite errors: as good for quantiles, at half the draws."""
        factor, median = (
            self._draw(-(-paths // 2), seed, stream),
            np.exp(self.log_rate[..., None]).astype(np.float32),
        )
        rates = np.empty((*factor.shape[:2], 2, factor.shape[2]), np.float32)
        np.multiply(median, np.exp(factor, out=factor), out=rates[:, :, 0])
        np.divide(median, factor, out=rates[:, :, 1])
        return rates.reshape(*factor.shape[:2], -1)

    def _draw(self, paths: int, seed: int, stream: str) -> Floats:
        loadings, indexes, others = [], [], []
        for i, term in enumerate(self.errors):
            name = f"shared {term.shared}" if term.shared else f"own {stream}"
            rng = np.random.default_rng([seed, i, crc32(name.encode())])
            if isinstance(term, IndexTerm):
                loadings.append(term.loading.astype(np.float32))
                indexes.append(term.draw_indexes(paths, rng))
            else:
                others.append(term.draw(paths, rng))
        # One product for all index terms: writing the big array is what takes the time.
        total = np.tensordot(np.hstack(loadings), np.vstack(indexes), 1) if loadings else others.pop()
        for error in others:
            total += error
        return total
