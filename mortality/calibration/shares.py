"""The shares of a forecast's variance that are common to the world, to a region and to a country's sexes.

They are estimated at ages 60-89 from two kinds of error that are known at the origin: the errors of earlier
forecasts, and each population's ten-year changes less their mean, which are the errors of a linear trend.

The calibrated variance may exceed that of those errors, since it allows for a period unlike any observed. Such a
period would affect all populations. So the surplus is added to the world's share, and differences between
populations keep their historical variance.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from mortality.arrays import Bools, Floats, Ints
from mortality.calibration.sample import PastForecast, cell_precision, sample_populations
from mortality.estimates.failures import MODEL_FAULTS
from mortality.estimates.origin_fit import OriginFit
from mortality.panel.parts import counted_once, nation_of
from mortality.panel.population import Key, Population
from mortality.panel.regions import OTHER
from mortality.simulation.noise import DEFAULT_SHARES, Shares
from mortality.simulation.paths import PathGenerator

_AGES = (60, 89)
_LAG = 10
# Errors at shorter horizons are mostly those of single winters, which say little about how trends differ.
_HORIZONS = range(5, 21)
# With this many independent observations free of sampling error, the estimate has a credibility of one half.
_PRIOR_CASES = 3.0
_MIN_OWN_SHARE = 0.02
# Stands in place of an origin for the errors of the linear trend.
_TREND = 0
# The number of populations whose forecast variance stands for that of all.
_VARIANCE_SAMPLE = 12


class _Case(NamedTuple):
    """A period over which errors are measured."""

    origin: int
    start_year: int
    horizon: int


# A case, with one population's mean error in it and the sampling variance of that mean.
_Observation = tuple[_Case, tuple[float, float]]


class _Errors(NamedTuple):
    """Mean errors of log rates and their sampling variances by (population, case), NaN where there is none."""

    mean: Floats
    noise: Floats
    horizons: Ints
    origins: Ints


def estimate_shares(fitted: OriginFit, forecasts: Sequence[PastForecast]) -> Shares:
    """`fitted` must have its variance calibrated already."""
    sample = sorted(counted_once(sample_populations(fitted)))
    observations = {key: dict(_trend_errors(fitted.populations[key])) for key in sample}
    for forecast in forecasts:
        if forecast.key in observations:
            observations[forecast.key].update(_forecast_errors(forecast, fitted.ages))
    keys = [key for key in sample if observations[key]]
    if len(keys) < 2:
        return DEFAULT_SHARES
    errors = _error_table([observations[key] for key in keys])
    pair_masks = _pair_masks(fitted, keys)
    forecast_variance = _forecast_variance(fitted, keys)[errors.horizons - 1]
    prior_correlations = np.cumsum(DEFAULT_SHARES)[: len(pair_masks)]
    correlations, weights = [], []
    for (observed, cases), pairs, prior in zip(
        _correlations(errors, pair_masks), pair_masks, prior_correlations, strict=True
    ):
        unshared = 1 - _shrunk(observed, prior, cases)
        correlations.append(1 - _capped_by_history(unshared, errors, pairs, forecast_variance))
        weights.append(cases)
    # Populations that are further apart cannot be more correlated.
    increasing = np.clip(isotonic_regression(correlations, weights=weights).x, 0, 1 - _MIN_OWN_SHARE)
    return Shares(*np.diff(increasing, prepend=0.0, append=1.0).tolist())


def _trend_errors(population: Population) -> Iterator[_Observation]:
    years, y, exposure = population.years, population.log_rate, population.effective_exposure
    _, later, earlier = np.intersect1d(years, years + _LAG, return_indices=True)
    if later.size < _HORIZONS[0]:
        return
    deaths = np.where(exposure > 0, exposure * np.exp(y), np.nan)
    change = y[:, later] - y[:, earlier]
    noise = 1 / deaths[:, later] + 1 / deaths[:, earlier]
    # In sample, the fitted trend removes as much variance as its estimation error would add out of sample.
    out_of_sample_factor = (np.ptp(years) + _LAG) / (np.ptp(years) - _LAG)
    error = (change - change.mean(axis=1, keepdims=True)) * np.sqrt(out_of_sample_factor)
    cases = [_Case(_TREND, year, _LAG) for year in years[earlier].tolist()]
    yield from _means_over_ages(cases, error, noise * out_of_sample_factor, population.ages)


def _forecast_errors(forecast: PastForecast, ages: Ints) -> Iterator[_Observation]:
    error, noise = forecast.error
    used = np.isin(forecast.horizons, _HORIZONS)
    cases = [_Case(forecast.origin, forecast.origin, h) for h in forecast.horizons[used].tolist()]
    return _means_over_ages(cases, error[:, used], noise[:, used], ages)


def _means_over_ages(
    cases: Sequence[_Case], error: Floats, noise: Floats, ages: Ints
) -> Iterator[_Observation]:
    weight = cell_precision(noise) * np.isfinite(error) * _used_ages(ages)[:, None]
    weight /= np.maximum(weight.sum(axis=0), 1e-30)
    means = np.nansum(weight * error, axis=0).tolist()
    variances = np.nansum(weight**2 * noise, axis=0).tolist()
    for case, mean, variance in zip(cases, means, variances, strict=True):
        if variance:
            yield case, (mean, variance)


def _used_ages(ages: Ints) -> Bools:
    """Ages 60-89, or all ages if the data has none of those."""
    old = (ages >= _AGES[0]) & (ages <= _AGES[1])
    return old if old.any() else np.ones(ages.size, dtype=bool)


def _error_table(by_population: Sequence[Mapping[_Case, tuple[float, float]]]) -> _Errors:
    cases = sorted({case for observed in by_population for case in observed})
    table = np.array([[observed.get(case, (np.nan, np.nan)) for case in cases] for observed in by_population])
    origins, _, horizons = np.array(cases).T
    return _Errors(table[..., 0], table[..., 1], horizons, origins)


def _pair_masks(fitted: OriginFit, keys: Sequence[Key]) -> tuple[Bools, Bools, Bools]:
    """The pairs of populations from two regions, those from one region, and those from one country."""
    labels = [(country, nation_of(country), fitted.populations[country, sex].region) for country, sex in keys]
    same_country, same_nation, same_region = (each[:, None] == each for each in np.array(labels).T)
    same_region &= [region != OTHER for *_, region in labels]
    each_pair_once = np.tri(len(keys), k=-1, dtype=bool)
    two_nations = each_pair_once & ~same_nation
    return two_nations & ~same_region, two_nations & same_region, each_pair_once & same_country


def _correlations(errors: _Errors, pair_masks: Sequence[Bools]) -> Iterator[tuple[float, float]]:
    """For each kind of pair, the correlation net of sampling error, and the effective number of cases."""
    # Errors are standardised, so that no crisis dominates, and a population that is mostly noise counts little.
    variance = errors.horizons * np.nanmean(errors.mean**2 / errors.horizons + 1e-18, axis=1, keepdims=True)
    standardised = np.nan_to_num(errors.mean / np.sqrt(variance))
    net_squares = np.nan_to_num((errors.mean**2 - errors.noise) / variance)
    signal = np.maximum(net_squares @ np.isfinite(errors.mean).T, 0)
    cross_products = standardised @ standardised.T
    if_perfectly_correlated = np.sqrt(signal * signal.T)
    for pairs in pair_masks:
        maximum = if_perfectly_correlated[pairs].sum() + 1e-9
        correlation = float(np.clip(cross_products[pairs].sum() / maximum, -1, 1))
        yield correlation, _effective_cases(maximum, pairs.sum())


def _forecast_variance(fitted: OriginFit, keys: Sequence[Key]) -> Floats:
    """The typical forecast variance of the mean log rate, by horizon."""
    variances = []
    step = len(keys) // _VARIANCE_SAMPLE | 1  # an odd step takes both sexes
    for key in keys[::step]:
        with suppress(*MODEL_FAULTS):  # the failure is reported when the forecast itself is made
            generator = PathGenerator.of(fitted.estimates[key].project(_HORIZONS[-1]), 0)
            variances.append(generator.variance_of_mean(_used_ages(fitted.ages)))
    return np.mean(variances, axis=0) if variances else np.zeros(_HORIZONS[-1])


def _capped_by_history(unshared: float, errors: _Errors, pairs: Bools, forecast_variance: Floats) -> float:
    """The share of variance that these pairs do not have in common, at most what their differences have shown.

    Each backtest origin has the same weight, and the trend's errors count as one more.
    """
    i, j = np.nonzero(pairs)
    half_square = (errors.mean[i] - errors.mean[j]) ** 2 / 2
    noise = (errors.noise[i] + errors.noise[j]) / 2
    weight = np.nan_to_num(forecast_variance / (unshared * forecast_variance + noise) ** 2)
    excess = np.nansum(weight * (half_square - noise), axis=0)
    estimates = []
    for origin in np.unique(errors.origins):
        cases = errors.origins == origin
        information = weight.sum(axis=0)[cases] @ forecast_variance[cases] + 1e-9
        observed = max(excess[cases].sum() / information, 0.0)
        estimates.append(_shrunk(observed, unshared, _effective_cases(information * unshared**2, i.size)))
    return min(float(np.mean(estimates)), unshared)


def _effective_cases(cases: float, pairs: int) -> float:
    """Cases are not independent: they overlap for ten years, and all pairs cover the same calendar years."""
    return float(cases / _LAG / np.sqrt(max(pairs, 1)))


def _shrunk(observed: float, prior: float, cases: float) -> float:
    return prior + (observed - prior) * cases / (cases + _PRIOR_CASES)
