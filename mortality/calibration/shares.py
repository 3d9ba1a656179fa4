"""How much of a forecast's error is shared: with the world, the region, and the country's other sex.

The evidence is what is known at the origin, at the pension ages: the errors of earlier forecasts, and each
population's ten-year changes less their mean, which are the errors of a steady trend.

Intervals may be wider than those errors, since calibration allows for an era unlike any seen. Such an era would
be everyone's. So that surplus goes to the world's share, and gaps between populations keep the size they have had.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from mortality.arrays import Bools, Floats, Ints
from mortality.calibration.sample import PastForecast, heard
from mortality.estimates.failures import MODEL_FAULTS
from mortality.estimates.origin_fit import OriginFit
from mortality.panel.population import Key, Population
from mortality.panel.regions import OTHER, counted_once, nation_of
from mortality.simulation.noise import USUAL_SHARES, Shares
from mortality.simulation.paths import PathGenerator

_AGES = (60, 89)
_LAG = 10
# Nearer errors are mostly those of single winters, which say little about how trends differ.
_HORIZONS = range(5, 21)
# With this many independent and clear observations, the evidence has half the say.
_PRIOR_CASES = 3.0
_LEAST_OWN = 0.02
_TREND = 0  # stands for an origin
_SAMPLE = 12  # populations whose forecast stands for all


class _Errors(NamedTuple):
    """Mean errors in the log rate and their sampling variances, as (population, case), NaN where there is none."""

    mean: Floats
    noise: Floats
    horizons: Ints
    origins: Ints


# A case's origin, the year that it starts from, and its horizon.
_Name = tuple[int, int, int]
# One population's mean error and noise in it.
_Observed = tuple[_Name, tuple[float, float]]


def learn_shares(fitted: OriginFit, cases: Sequence[PastForecast]) -> Shares:
    """`fitted` is calibrated."""
    seen = {key: dict(_changes(fitted.populations[key])) for key in sorted(counted_once(heard(fitted)))}
    for case in cases:
        seen.get(case.key, {}).update(_misses(case, fitted.ages))
    if len(keys := [key for key in seen if seen[key]]) < 2:
        return USUAL_SHARES
    errors, kinds = _table([seen[key] for key in keys]), _pairs(fitted, keys)
    stated, correlations, weights = _stated_variance(fitted, keys)[errors.horizons - 1], [], []
    for (found, evidence), pairs, usual in zip(
        _correlations(errors, kinds), kinds, np.cumsum(USUAL_SHARES), strict=False
    ):
        apart = 1 - _shrunk(found, usual, evidence)
        correlations.append(1 - _no_wider_than_seen(apart, errors, pairs, stated))
        weights.append(evidence)
    # Those who are further apart cannot have more in common.
    rising = np.clip(isotonic_regression(correlations, weights=weights).x, 0, 1 - _LEAST_OWN)
    return Shares(*np.diff(rising, prepend=0.0, append=1.0).tolist())


def _changes(population: Population) -> Iterator[_Observed]:
    years, y, exposure = population.years, population.log_rate, population.effective_exposure
    _, later, earlier = np.intersect1d(years, years + _LAG, return_indices=True)
    if later.size < _HORIZONS[0]:
        return
    deaths = np.where(exposure > 0, exposure * np.exp(y), np.nan)
    change, noise = y[:, later] - y[:, earlier], 1 / deaths[:, later] + 1 / deaths[:, earlier]
    # The trend was fitted to these same years, which hides as much error as its own would add.
    hindsight = (np.ptp(years) + _LAG) / (np.ptp(years) - _LAG)
    error = (change - change.mean(axis=1, keepdims=True)) * np.sqrt(hindsight)
    names = [(_TREND, year, _LAG) for year in years[earlier].tolist()]
    yield from _by_case(names, error, noise * hindsight, population.ages)


def _misses(case: PastForecast, ages: Ints) -> Iterator[_Observed]:
    kept, (error, noise) = np.isin(case.horizons, _HORIZONS), case.error
    names = [(case.origin, case.origin, horizon) for horizon in case.horizons[kept].tolist()]
    return _by_case(names, error[:, kept], noise[:, kept], ages)


def _by_case(names: Sequence[_Name], error: Floats, noise: Floats, ages: Ints) -> Iterator[_Observed]:
    weight = np.nan_to_num(1 / (noise + 0.01)) * np.isfinite(error) * _heeded(ages)[:, None]
    weight /= np.maximum(weight.sum(axis=0), 1e-30)
    means, noises = np.nansum(weight * error, axis=0).tolist(), np.nansum(weight**2 * noise, axis=0).tolist()
    return (
        (name, values)
        for name, values in zip(names, zip(means, noises, strict=True), strict=True)
        if values[1]
    )


def _heeded(ages: Ints) -> Bools:
    """The pension ages, or all where the data has none of them."""
    old = (ages >= _AGES[0]) & (ages <= _AGES[1])
    return old if old.any() else ~old


def _table(seen: Sequence[Mapping[_Name, tuple[float, float]]]) -> _Errors:
    names = sorted({name for own in seen for name in own})
    table = np.array([[own.get(name, (np.nan, np.nan)) for name in names] for own in seen])
    origins, _, horizons = np.array(names).T
    return _Errors(table[..., 0], table[..., 1], horizons, origins)


def _pairs(fitted: OriginFit, keys: Sequence[Key]) -> tuple[Bools, Bools, Bools]:
    """The pairs of populations from two regions; from one region; and from one country."""
    labels = [(country, nation_of(country), fitted.populations[country, sex].region) for country, sex in keys]
    country, nation, region = (each[:, None] == each for each in np.array(labels).T)
    near, once = region & [each != OTHER for *_, each in labels], np.tri(len(keys), k=-1, dtype=bool)
    return once & ~nation & ~near, once & ~nation & near, once & country


def _correlations(errors: _Errors, kinds: Sequence[Bools]) -> Iterator[tuple[float, float]]:
    """For each kind of pair: the correlation net of sampling noise, and how many independent cases show it."""
    # All get the same size, so that no crisis decides alone, and a population that is mostly noise counts little.
    size = errors.horizons * np.nanmean(errors.mean**2 / errors.horizons + 1e-18, axis=1, keepdims=True)
    scaled = np.nan_to_num(errors.mean / np.sqrt(size))
    signal = np.maximum(np.nan_to_num((errors.mean**2 - errors.noise) / size) @ np.isfinite(errors.mean).T, 0)
    together, as_one = scaled @ scaled.T, np.sqrt(signal * signal.T)
    for pairs in kinds:
        most = as_one[pairs].sum() + 1e-9
        yield float(np.clip(together[pairs].sum() / most, -1, 1)), _independent(most, pairs.sum())


def _stated_variance(fitted: OriginFit, keys: Sequence[Key]) -> Floats:
    """By horizon, the typical one of the forecast's mean log rate."""
    variances = []
    for key in keys[:: len(keys) // _SAMPLE | 1]:  # an odd step takes both sexes
        with suppress(*MODEL_FAULTS):  # it is reported when the forecast itself is made
            generator = PathGenerator.of(fitted.estimates[key].project(_HORIZONS[-1]), 0)
            variances.append(generator.variance_of_mean(_heeded(fitted.ages)))
    return np.mean(variances, axis=0) if variances else np.zeros(_HORIZONS[-1])


def _no_wider_than_seen(apart: float, errors: _Errors, pairs: Bools, stated: Floats) -> float:
    """The share of variance that these pairs do not have in common, cut to what their gaps have shown.

    Each backtest's origin has one vote, and the trend's errors have one.
    """
    i, j = np.nonzero(pairs)
    square, noise = (errors.mean[i] - errors.mean[j]) ** 2 / 2, (errors.noise[i] + errors.noise[j]) / 2
    weight, limits = np.nan_to_num(stated / (apart * stated + noise) ** 2), []
    excess = np.nansum(weight * (square - noise), axis=0)
    for origin in np.unique(errors.origins):
        own = errors.origins == origin
        clear = weight.sum(axis=0)[own] @ stated[own] + 1e-9
        found = max(excess[own].sum() / clear, 0.0)
        limits.append(_shrunk(found, apart, _independent(clear * apart**2, i.size)))
    return min(float(np.mean(limits)), apart)


def _independent(cases: float, members: int) -> float:
    """Cases overlap for ten years, and populations share their eras."""
    return float(cases / _LAG / np.sqrt(max(members, 1)))


def _shrunk(found: float, usual: float, cases: float) -> float:
    return usual + (found - usual) * cases / (cases + _PRIOR_CASES)
