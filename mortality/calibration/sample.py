"""The calibration sample: the backtest errors that are known at an origin.

Combination weights, forecast variances and correlations are estimated from these errors and nothing later.

An origin is the last year of a fit's training data.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit
from mortality.forecasting.error import Projection
from mortality.lifetables.ungrouping import life_table_rates
from mortality.panel.parts import counted_once
from mortality.panel.population import Key

# The first age of each age band, for scores, weights and calibration alike.
AGE_BANDS = np.array([0, 15, 30, 50, 65, 80, 90])

# Below this many expected deaths, the log of an observed rate is too noisy to use.
_MIN_EXPECTED_DEATHS = 5.0
_MAX_SAMPLE_COUNTRIES = 100
# The variance of a log rate's error apart from Poisson noise. It bounds the weight of a cell with many deaths.
_MODEL_ERROR_VARIANCE = 0.01


def band_of(ages: Ints) -> Ints:
    return np.searchsorted(AGE_BANDS, ages, side="right") - 1


def interpolate_bands(by_band: Floats, bands: Ints, ages: Ints) -> Floats:
    """Interpolate (band, ...) values to each age: linearly between the bands' mean ages, and flat beyond them."""
    centres = [ages[band_of(ages) == band].mean() for band in bands]
    weights = np.column_stack([np.interp(ages, centres, unit) for unit in np.eye(len(bands))])
    return weights @ by_band


def cell_precision(sampling_variance: Floats) -> Floats:
    """The inverse-variance weight of each cell in a mean of errors. It is 0 where the variance is missing."""
    return np.nan_to_num(1 / (sampling_variance + _MODEL_ERROR_VARIANCE))


@dataclass(frozen=True)
class PastForecast:
    """One population's forecast from an earlier origin, and the rates then observed, by (age, test year)."""

    origin: int
    key: Key
    projection: Projection
    horizons: Ints
    rate: Floats
    exposure: Floats

    def at_test_years(self, by_horizon: Floats) -> Floats:
        return by_horizon[:, self.horizons - 1]

    @cached_property
    def error(self) -> tuple[Floats, Floats]:
        """Observed minus forecast log rates, and their sampling variance. Both are NaN in cells with few deaths."""
        expected = self.exposure * np.exp(self.at_test_years(self.projection.log_rate))
        expected = np.where(expected >= _MIN_EXPECTED_DEATHS, expected, np.nan)
        # Adding half a death removes the bias of a Poisson count's logarithm.
        return np.log((self.rate * self.exposure + 0.5) / expected), 1 / expected


def tested_horizons(fits: FitsByOrigin, origin: int, key: Key) -> list[int]:
    """The longest horizon at which each of the population's earlier forecasts has been tested by `origin`."""
    population = fits[origin].populations[key]
    return [
        population.last_year - earlier
        for earlier, fitted in fits.items()
        if earlier < population.last_year
        and key in fitted.estimates
        and (population.is_portfolio or not fitted.portfolios_only)
    ]


def sample_countries(populations: Iterable[Key]) -> set[str]:
    """The countries of the calibration sample, among those of these populations.

    Beyond 100 countries they are a fixed pseudo-random sample, so that calibration needs only some of the fits.
    """
    countries = {country for country, _ in populations}
    return set(sorted(countries, key=lambda code: sha256(code.encode()).digest())[:_MAX_SAMPLE_COUNTRIES])


def sample_populations(fitted: OriginFit) -> list[Key]:
    """The populations of the calibration sample that have a forecast."""
    countries = sample_countries(
        key
        for key, population in fitted.populations.items()
        if not population.is_follower and fitted.state(key) != "skipped"
    )
    return [
        key for key in fitted.estimates if key[0] in countries and not fitted.populations[key].is_follower
    ]


def known_errors(fits: FitsByOrigin, origin: int) -> list[PastForecast]:
    """The calibration sample's earlier forecasts, each against the data up to `origin`."""
    known = fits[origin].populations
    observed_rates = cache(lambda key: life_table_rates(known[key]))
    forecasts = []
    for earlier, fitted in fits.items():
        if earlier >= origin or fitted.portfolios_only:
            continue
        testable = [key for key in sample_populations(fitted) if known[key].last_year > earlier]
        for key in sorted(counted_once(testable)):
            later = known[key].years > earlier
            horizons = known[key].years[later] - fitted.populations[key].last_year
            projection = fitted.estimates[key].project(int(horizons[-1]))
            rate, exposure = observed_rates(key)[:, later], known[key].effective_exposure[:, later]
            forecasts.append(PastForecast(earlier, key, projection, horizons, rate, exposure))
    return forecasts
