"""Forecast error, as a model states it: the source of both quantiles and simulated paths.

A forecast of log rates is its central surface plus a sum of independent Gaussian terms.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES


@dataclass(frozen=True)
class IndexTerm:
    """error[x, h] = sum over f of loading[x, f] * u_f[h], where each u_f is `root` times white noise.

    `loading` is (age, factor) and `root` is (horizon, shock). A `regional` term has the same noise in all
    of a region's populations of one sex, as a common index needs. Calibration leaves a `fixed` term as it is,
    since no backtest holds its cause.
    """

    loading: Floats
    root: Floats
    regional: bool = False
    fixed: bool = False

    def variance(self) -> Floats:
        return np.outer((self.loading**2).sum(axis=1), (self.root**2).sum(axis=1))

    def until(self, horizon: int) -> "IndexTerm":
        """The shocks of later years go too."""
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

    def variance(self) -> Floats:
        return self.loading**2 * (self.root**2).sum(axis=1)[self.cohort]

    def until(self, horizon: int) -> "CohortTerm":
        return replace(self, cohort=self.cohort[:, :horizon])


@dataclass(frozen=True)
class SurfaceTerm:
    """error[x, h] = sum over k of loading[x, h, k] * z_k: any other error, learned from sampled surfaces."""

    loading: Floats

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

    def until(self, horizon: int) -> "SurfaceTerm":
        return replace(self, loading=self.loading[:, :horizon])


@dataclass(frozen=True)
class JointTerm:
    """error[x, h] = sum over i of loading[x, i] * u_i[h], where u_i is `root[i]` times the i-th of some joint shocks.

    For a model that estimates how populations move together. The shocks are `world` times a white noise that every
    population has, plus `country` times one that a country's sexes share. Both are (index, noise), with up to four
    noises. `root` is (index, horizon, shock), with one shock for each year ahead, or one for all time. Terms of the
    same sort would share their noise, so a projection has at most one of each.
    """

    loading: Floats
    root: Floats
    world: Floats
    country: Floats

    def variance(self) -> Floats:
        covariance = self.world @ self.world.T + self.country @ self.country.T
        by_year = np.einsum("ihs,jhs->ijh", self.root, self.root) * covariance[..., None]
        return np.tensordot(self.loading[:, :, None] * self.loading[:, None], by_year, 2)

    def until(self, horizon: int) -> "JointTerm":
        return replace(self, root=self.root[:, :horizon, :horizon])


Term = IndexTerm | CohortTerm | SurfaceTerm | JointTerm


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

    def errors(self, loading: Floats, regional: bool = False) -> list[IndexTerm]:
        """The error of `loading @ index`, for (age, index) loadings."""
        return [IndexTerm(loading @ mix, root, regional) for mix, root in self.parts]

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
    `convergence` is the part that is due to the model's own long-term rate, which the user's replaces.
    Calibration may set a `floor` under the variance.
    """

    log_rate: Floats
    errors: Sequence[Term] = ()
    indexes: Mapping[str, IndexForecast] = field(default_factory=dict)
    aftermath: Floats | None = None
    floor: Floats | None = None
    convergence: Floats | None = None

    def until(self, horizon: int) -> "Projection":
        errors = [term.until(horizon) for term in self.errors]
        return replace(self.mapped(lambda surface: surface[:, :horizon]), errors=errors, indexes={})

    def mapped(self, change: Callable[[Floats], Floats]) -> "Projection":
        """With the same change to each of its (age, horizon) arrays."""
        aftermath, floor, convergence = (
            None if each is None else change(each) for each in (self.aftermath, self.floor, self.convergence)
        )
        return Projection(change(self.log_rate), self.errors, self.indexes, aftermath, floor, convergence)

    def without_aftermath(self) -> Floats:
        return self.log_rate if self.aftermath is None else self.log_rate - self.aftermath

    def variance(self) -> Floats:
        variance = sum((term.variance() for term in self.errors), np.zeros(self.log_rate.shape))
        return variance if self.floor is None else np.maximum(variance, self.floor)

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> Floats:
        """Rates (age, horizon, quantile)."""
        return np.exp(self.log_rate[..., None] + np.sqrt(self.variance())[..., None] * ndtri(levels))
