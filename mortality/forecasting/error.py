"""A model's forecast and its error, from which both quantiles and simulated paths are computed.

Future log rates are a central forecast plus a sum of independent Gaussian error terms. Below, x is the age
and h the horizon. A `root` is a square root of a covariance matrix: `root @ z`, for standard normal z, has
the covariance `root @ root.T`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES


@dataclass(frozen=True)
class IndexTerm:
    """The error of period indexes: error[x, h] = sum over f of loading[x, f] * u_f[h], with u_f = root @ z_f.

    `loading` is (age, factor) and `root` is (horizon, shock). A `regional` term has the same z in all of a
    region's populations of one sex, as a common index needs. Calibration does not rescale a `fixed` term,
    because its source of risk occurs in no backtest.
    """

    loading: Floats
    root: Floats
    regional: bool = False
    fixed: bool = False

    def variance(self) -> Floats:
        return np.outer((self.loading**2).sum(axis=1), (self.root**2).sum(axis=1))

    def weighted(self, weights: Floats) -> Floats:
        """Return the (horizon, shock) covariance root of each year's sum over ages of `weights` * error."""
        by_factor = weights.T @ np.nan_to_num(self.loading)
        return (by_factor[:, :, None] * self.root[:, None]).reshape(len(self.root), -1)

    def until(self, horizon: int) -> "IndexTerm":
        """Truncate the term to `horizon` years, dropping the shocks of later years."""
        shocks = np.flatnonzero(self.root[:horizon].any(axis=0)).max(initial=0) + 1
        return replace(self, root=self.root[:horizon, :shocks])


@dataclass(frozen=True)
class CohortTerm:
    """The error of a cohort effect: error[x, h] = loading[x, 0] * u[cohort[x, h]], with u = root @ z.

    `root` is (cohort, shock), with rows of zeros for the cohorts whose effect is known.
    """

    loading: Floats
    root: Floats
    cohort: Ints

    def variance(self) -> Floats:
        return self.loading**2 * (self.root**2).sum(axis=1)[self.cohort]

    def weighted(self, weights: Floats) -> Floats:
        by_cohort = np.zeros((weights.shape[1], len(self.root)))
        np.add.at(
            by_cohort, (np.arange(weights.shape[1]), self.cohort), weights * np.nan_to_num(self.loading)
        )
        return by_cohort @ self.root

    def until(self, horizon: int) -> "CohortTerm":
        return replace(self, cohort=self.cohort[:, :horizon])


@dataclass(frozen=True)
class SurfaceTerm:
    """An error of any other form: error[x, h] = sum over k of loading[x, h, k] * z_k."""

    loading: Floats

    @classmethod
    def from_samples(cls, deviations: Floats, rank: int = 12) -> "SurfaceTerm":
        """Approximate (sample, age, horizon) deviations by their leading principal components.

        The loadings are rescaled so that each cell keeps its full variance.
        """
        flat = deviations.reshape(len(deviations), -1) / np.sqrt(len(deviations))
        leading = flat.T @ np.linalg.eigh(flat @ flat.T)[1][:, -rank:]
        kept = np.maximum((leading**2).sum(axis=1), np.finfo(leading.dtype).tiny)
        leading *= np.sqrt((flat**2).sum(axis=0) / kept)[:, None]
        return cls(leading.reshape(*deviations.shape[1:], -1))

    def variance(self) -> Floats:
        return (self.loading**2).sum(axis=2)

    def weighted(self, weights: Floats) -> Floats:
        return np.einsum("xh,xhk->hk", weights, np.nan_to_num(self.loading))

    def until(self, horizon: int) -> "SurfaceTerm":
        return replace(self, loading=self.loading[:, :horizon])


@dataclass(frozen=True)
class JointTerm:
    """The error of a model that estimates the correlations between populations itself.

        error[x, h] = sum over i of loading[x, i] * u_i[h]
        u_i = root[i] @ e_i,    e = world @ z_w + country @ z_c

    z_w is common to all populations, and z_c to a country's sexes. `world` and `country` are (index,
    noise), with up to four noises each. `root` is (index, horizon, shock), with either one shock for each
    year ahead or a single shock. Two terms of the same sort would share z, so a projection has at most one
    of each sort.
    """

    loading: Floats
    root: Floats
    world: Floats
    country: Floats

    def variance(self) -> Floats:
        covariance = self.world @ self.world.T + self.country @ self.country.T
        by_year = np.einsum("ihs,jhs->ijh", self.root, self.root) * covariance[..., None]
        return np.tensordot(self.loading[:, :, None] * self.loading[:, None], by_year, 2)

    def weighted(self, weights: Floats) -> Floats:
        by_index = weights.T @ np.nan_to_num(self.loading)
        mix = np.hstack([self.world, self.country])
        return np.einsum("hi,in,ihs->hns", by_index, mix, self.root).reshape(len(by_index), -1)

    def until(self, horizon: int) -> "JointTerm":
        return replace(self, root=self.root[:, :horizon, :horizon])


Term = IndexTerm | CohortTerm | SurfaceTerm | JointTerm


def is_fixed(term: Term) -> bool:
    return isinstance(term, IndexTerm) and term.fixed


def scaled(term: Term, by_age: Floats) -> Term:
    """Multiply the term's standard deviation by a factor for each age. A fixed term is returned unchanged."""
    if is_fixed(term):
        return term
    return replace(term, loading=term.loading * by_age.reshape(-1, *[1] * (term.loading.ndim - 1)))


@dataclass(frozen=True)
class IndexForecast:
    """A forecast of period indexes, whose `mean` is (horizon, index).

    The error is a sum of independent `parts`. Each is a pair of covariance roots: `mix` (index, noise)
    across the indexes, and `root` (horizon, shock) over time.
    """

    mean: Floats
    parts: Sequence[tuple[Floats, Floats]]

    def errors(self, loading: Floats, regional: bool = False) -> list[IndexTerm]:
        """Return the error terms of `loading @ index`, for (age, index) loadings."""
        return [IndexTerm(loading @ mix, root, regional) for mix, root in self.parts]

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Return the quantiles of the indexes, as (horizon, index, quantile)."""
        variance = sum(np.outer((root**2).sum(axis=1), (mix**2).sum(axis=1)) for mix, root in self.parts)
        return self.mean[..., None] + np.sqrt(variance)[..., None] * ndtri(levels)

    def sample(self, paths: int, rng: np.random.Generator) -> Floats:
        """Simulate the indexes, as (path, horizon, index). A longer horizon does not change the earlier years."""
        total = np.repeat(self.mean[None], paths, axis=0)
        for (mix, root), stream in zip(self.parts, rng.spawn(len(self.parts)), strict=True):
            noise = stream.standard_normal((root.shape[1], paths, mix.shape[1]))
            total += np.tensordot(root, noise, 1).swapaxes(0, 1) @ mix.T
        return total


@dataclass(frozen=True)
class Projection:
    """A forecast of one population's log death rates, with its error.

    A model's `Estimate` holds a function `project(horizon)` that returns one of these. Arrays are (age,
    horizon), and begin in the year after the population's `last_year`. The error is Gaussian on the log
    scale, so `exp(log_rate)` is the median rate.

    Parameters
    ----------
    log_rate : ndarray
        The central forecast of the log death rates.
    errors : sequence of error terms or ndarray, optional
        Independent error terms, such as `index.errors(b)` for an `index` from `IndexModel.forecast_index`
        and (age, index) loadings `b`. A model may instead return an array of standard errors, which are
        treated as perfectly correlated. If it gives neither, the fit supplies a random walk with the
        volatility of the population's past rates.
    indexes : mapping of str to IndexForecast, optional
        Forecasts of the model's period indexes, by parameter name. `Fit.forecast_indexes` reports them.
    aftermath : ndarray, optional
        The part of `log_rate` that is excess mortality persisting after shock years, such as a pandemic.
        Only a model that uses the data of those years sets it.
    floor : ndarray, optional
        A lower bound on the variance of the log rates. Calibration sets it.
    convergence : ndarray, optional
        The part of `log_rate` that is due to convergence to the model's long-term rate of improvement. A
        long-term rate that the user assumes replaces this part.

    See Also
    --------
    Estimate : A model's fit to one population.
    IndexModel.forecast_index : Forecast period indexes, with their error.

    Examples
    --------
    A Lee-Carter forecast for two ages, whose index is a random walk with drift:

    >>> import numpy as np
    >>> import mortality as mt
    >>> from mortality.models import Projection
    >>> a, b = np.log([[0.01], [0.02]]), np.array([[0.6], [0.4]])
    >>> k = np.array([[0.09], [0.05], [0.04], [0.0]])
    >>> index = mt.model("lc_svd").forecast_index(np.arange(2016, 2020), k, 3)
    >>> projection = Projection(a + b @ index.mean.T, index.errors(b), {"kt": index})
    >>> np.exp(projection.log_rate).round(4)
    array([[0.0098, 0.0096, 0.0095],
           [0.0198, 0.0195, 0.0193]])
    >>> projection.quantiles([0.025, 0.975]).shape
    (2, 3, 2)
    """

    log_rate: Floats
    errors: Sequence[Term] = ()
    indexes: Mapping[str, IndexForecast] = field(default_factory=dict)
    aftermath: Floats | None = None
    floor: Floats | None = None
    convergence: Floats | None = None

    def until(self, horizon: int) -> "Projection":
        """Truncate the projection to its first `horizon` years. The index forecasts are dropped."""
        errors = [term.until(horizon) for term in self.errors]
        return replace(self.mapped(lambda surface: surface[:, :horizon]), errors=errors, indexes={})

    def mapped(self, change: Callable[[Floats], Floats]) -> "Projection":
        """Apply `change` to each of the (age, horizon) arrays. The error terms are kept as they are."""
        aftermath, floor, convergence = (
            None if each is None else change(each) for each in (self.aftermath, self.floor, self.convergence)
        )
        return Projection(change(self.log_rate), self.errors, self.indexes, aftermath, floor, convergence)

    def without_aftermath(self) -> Floats:
        """Return the log rates net of post-shock excess mortality."""
        return self.log_rate if self.aftermath is None else self.log_rate - self.aftermath

    def variance(self) -> Floats:
        """Return the variance of the log rates, as (age, horizon)."""
        variance = sum((term.variance() for term in self.errors), np.zeros(self.log_rate.shape))
        return variance if self.floor is None else np.maximum(variance, self.floor)

    def quantiles(self, levels: Sequence[float] = QUANTILES) -> Floats:
        """Return quantiles of the death rates (not of their logs), as (age, horizon, quantile)."""
        return np.exp(self.log_rate[..., None] + np.sqrt(self.variance())[..., None] * ndtri(levels))
