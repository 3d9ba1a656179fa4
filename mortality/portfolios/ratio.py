"""A portfolio's deaths against those that its reference's rates would give, for its sexes together.

    deaths(x, t) ~ quasi-Poisson, with the mean expected(x, t) * exp(r(x) + b(x, t))

The lasting ratio r and the stationary basis b are smooth over ages, with Gaussian priors around 0. So they are
shrunk as far as the deaths demand, and their posterior gives the basis risk. After Villegas, Haberman, Kaishev and
Millossovich (2017), "A comparative study of two-population models for the assessment of basis risk".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import softmax

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import IndexTerm, Projection, SurfaceTerm
from mortality.forecasting.timeseries import response_root
from mortality.portfolios.posterior import Posterior, posterior

# Prior sizes of r: at all ages alike; a part that fades between two ages; and a smooth curve.
_LEVEL, _FADING, _CURVE = 0.3, 0.25, 0.06
_FADES, _CURVE_REACH = (50, 105), 15.0
_SEX_LEVEL, _SEX_CURVE = 0.08, 0.03  # what each sex adds of its own
# b(t) = 2 m b(t - 1) - m^2 b(t - 2) + shock, so a drift goes on for a while, and then returns.
_MEMORY = 0.8
_SEX_SHARE, _AGE_SHARE = 0.7, 0.5  # of b, that the sexes have in common, and that all ages have
_BASIS_SIZES = {0.01: 0.2, 0.02: 0.3, 0.05: 0.3, 0.1: 0.2}  # those that b may have, with their prior chances
_ONE_YEAR = 0.01  # the size of a winter's passing effect on the ratio
_RANK = 20
_TYPICAL_HORIZON = 10


@dataclass(frozen=True)
class Experience:
    """One sex's, by (age, year), and 0 in cells that cannot be compared.

    `doubt` is by year the variance of the reference's log level: 0 where it was observed, and not forecast.
    """

    years: Ints
    deaths: Floats
    expected: Floats
    doubt: Floats


@dataclass(frozen=True)
class Ratio:
    """One sex's posterior. `state` is by age r, b in the last year, and b the year before.

    `error` has its loadings on white noise, and `shock` those of b's next shock. `basis` is b by (age, year).
    `weight` is each age's share of the expected deaths, and `dispersion` the deaths' variance over their mean.
    """

    state: Floats
    error: Floats
    shock: Floats
    basis: Floats
    basis_size: float
    weight: Floats
    credibility: float
    dispersion: float

    def project(self, horizon: int) -> Projection:
        """Of the log ratio."""
        carried = _carried(horizon)
        left, sizes, _ = np.linalg.svd(np.vstack(list(self.error)), full_matrices=False)
        error = (left * sizes)[:, :_RANK].reshape(*self.state.shape, -1)
        terms = (
            SurfaceTerm(carried.T @ error.swapaxes(0, 1)),
            IndexTerm(self.shock, response_root(_response(horizon))),
        )
        return Projection(self.state.T @ carried, terms)


def fit_ratios(ages: Ints, sexes: Sequence[Experience]) -> list[Ratio]:
    years = np.unique(np.concatenate([[*each.years, each.years[-1] - 1] for each in sexes]))
    doubt = np.max([np.interp(years, each.years, each.doubt) for each in sexes], axis=0)
    lag, (shared, of_sex, spread) = np.abs(years - years[:, None]), _age_priors(tuple(ages.tolist()))
    covariances = (
        _MEMORY**lag * (1 + lag * (1 - _MEMORY**2) / (1 + _MEMORY**2)),
        np.minimum.outer(doubt, doubt) + _ONE_YEAR**2 * (lag == 0),
    )
    by_age = _by_sex(shared, of_sex, len(sexes))
    by_year, passing = (
        _by_sex(np.sqrt(_SEX_SHARE) * root, np.sqrt(1 - _SEX_SHARE) * root, len(sexes))
        for root in map(_root, covariances)
    )
    cells = np.vstack([_cells(s, each, years) for s, each in enumerate(sexes)])
    (sex, age, year), (deaths, expected) = cells[:, :3].astype(int).T, cells[:, 3:].T
    basis = (spread[age, :, None] * by_year[sex, year, None]).reshape(age.size, -1)

    def fit(size: float, dispersion: Floats) -> Posterior:
        design = np.hstack([by_age[sex, age], size * basis, passing[sex, year]])
        return posterior(design, deaths / dispersion[sex], expected / dispersion[sex])

    def dispersions(mean: Floats, spent: float) -> Floats:
        return np.array([_dispersion(deaths[sex == s], mean[sex == s], spent) for s in range(len(sexes))])

    sizes = np.array(list(_BASIS_SIZES))
    first = fit(sizes[-2], dispersions(expected * max(deaths.sum() / expected.sum(), 0.1), 1.0))
    dispersion = dispersions(expected * first.ratio, first.spent / len(sexes))
    chances = softmax(
        [fit(size, dispersion).evidence + np.log(chance) for size, chance in _BASIS_SIZES.items()]
    )
    size = float(np.sqrt(chances @ sizes**2))
    final, ratios = fit(size, dispersion), []
    # The mode rides in front of its error's loadings.
    r, b, _ = np.split(
        np.column_stack([final.mode, final.root]), np.cumsum([by_age.shape[2], basis.shape[1]])
    )
    shock = size * spread * np.sqrt((1 - _MEMORY**2) ** 3 / (1 + _MEMORY**2))
    for s, each in enumerate(sexes):
        index = size * by_year[s] @ b.reshape(spread.shape[1], by_year.shape[2], -1)
        own, weight = np.searchsorted(years, each.years), each.expected.sum(axis=1) / each.expected.sum()
        state = np.stack([by_age[s] @ r, spread @ index[:, own[-1]], spread @ index[:, own[-1] - 1]])
        credibility = float(1 - np.sum((weight @ state[0, :, 1:]) ** 2) / np.sum((weight @ by_age[s]) ** 2))
        past = spread @ index[:, own, 0]
        ratios.append(
            Ratio(state[..., 0], state[..., 1:], shock, past, size, weight, credibility, float(dispersion[s]))
        )
    return ratios


def sex_correlation(ratios: Sequence[Ratio]) -> float:
    """Of the errors in the first and the last sex's mean log ratio, some years ahead."""
    one, other = (
        _carried(_TYPICAL_HORIZON)[:, -1] @ (each.weight @ each.error) for each in (ratios[0], ratios[-1])
    )
    to_come = np.sum((ratios[0].weight @ ratios[0].shock) ** 2) * np.sum(_response(_TYPICAL_HORIZON) ** 2)
    together = (one @ other + _SEX_SHARE * to_come) / np.sqrt(
        (one @ one + to_come) * (other @ other + to_come)
    )
    return float(np.clip(together, 0.01, 0.99))


def _response(steps: int) -> Floats:
    """Of b, to a shock 0, 1, ... years earlier."""
    return (np.arange(steps) + 1) * _MEMORY ** np.arange(steps)


def _carried(horizon: int) -> Floats:
    """(part of the state, year ahead): its effect on the log ratio."""
    response = _response(horizon + 1)
    return np.stack([np.ones(horizon), response[1:], -(_MEMORY**2) * response[:-1]])


def _cells(sex: int, experience: Experience, years: Ints) -> Floats:
    age, year = used = np.nonzero(experience.expected)
    place = np.searchsorted(years, experience.years)[year]
    return np.column_stack(
        [np.full(age.size, sex), age, place, experience.deaths[used], experience.expected[used]]
    )


@lru_cache(8)
def _age_priors(ages: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """The roots of covariances over ages: of the r that the sexes share, of each one's own, and of b."""
    fading = np.interp(ages, _FADES, [_FADING, 0.0])
    curve = np.exp(-0.5 * (np.subtract.outer(ages, ages) / _CURVE_REACH) ** 2)
    shared = _LEVEL**2 + np.outer(fading, fading) + _CURVE**2 * curve
    return (
        _root(shared),
        _root(_SEX_LEVEL**2 + _SEX_CURVE**2 * curve),
        _root(_AGE_SHARE + (1 - _AGE_SHARE) * curve, 0.02),
    )


def _root(covariance: Floats, least: float = 1e-5) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > least * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _by_sex(shared: Floats, own: Floats, sexes: int) -> Floats:
    """(sex, point, noise)."""
    return np.stack([np.hstack([shared, np.kron(which, own)]) for which in np.eye(sexes)])


def _dispersion(deaths: Floats, mean: Floats, spent: float) -> float:
    """Pearson's, with less say for the cells that expect little. Whole numbers of lives have at least 1."""
    weight = mean / (mean + mean.mean())
    cells = weight.sum() ** 2 / (weight @ weight)
    found = weight @ ((deaths - mean) ** 2 / mean) / weight.sum() * cells / max(cells - spent, 1.0)
    return float(max(found, 1.0 if (deaths % 1 == 0).all() or cells < spent + 3 else 1e-6 * mean.mean()))
