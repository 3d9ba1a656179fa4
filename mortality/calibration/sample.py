"""The backtest errors known at an origin. Weights and calibration learn from these and nothing else."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from hashlib import sha256

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.origin_fit import History, OriginFit
from mortality.forecasting.error import Projection
from mortality.lifetables.ungrouping import life_table_rates
from mortality.panel.population import Key
from mortality.panel.regions import counted_once

# First age of each band, for scores, weights and calibration alike.
AGE_BANDS = np.array([0, 15, 30, 50, 65, 80, 90])

# Below this many expected deaths, the log of an observed rate is too rough to learn from.
_LEAST_DEATHS = 5.0
_MOST_WITNESSES = 100


def band_of(ages: Ints) -> Ints:
    return np.searchsorted(AGE_BANDS, ages, side="right") - 1


def over_ages(by_band: Floats, bands: Ints, ages: Ints) -> Floats:
    """(band, ...) values at each age: linear between the centres of `bands`, and flat beyond them."""
    centres = [ages[band_of(ages) == band].mean() for band in bands]
    shares = np.column_stack([np.interp(ages, centres, unit) for unit in np.eye(len(bands))])
    return shares @ by_band


@dataclass(frozen=True)
class PastForecast:
    """One population's forecast from an earlier origin, and what followed it, by (age, test year)."""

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
        """Observed minus forecast log rates, and their sampling variance; NaN where too rough."""
        expected = self.exposure * np.exp(self.at_test_years(self.projection.log_rate))
        expected = np.where(expected >= _LEAST_DEATHS, expected, np.nan)
        # Half a death on the observed side removes the bias of a Poisson count's logarithm.
        return np.log((self.rate * self.exposure + 0.5) / expected), 1 / expected


def tested_horizons(history: History, origin: int, key: Key) -> list[int]:
    """How far ahead each of the population's earlier forecasts has been scored by `origin`."""
    population = history[origin].populations[key]
    return [
        population.last_year - earlier
        for earlier, fitted in history.items()
        if earlier < population.last_year
        and key in fitted.estimates
        and (population.is_portfolio or not fitted.for_portfolios)
    ]


def witnesses(fitted: Iterable[Key]) -> set[str]:
    """Of the countries that a model was tried on at one origin, those whose errors are learned from.

    A large world gives a fixed sample, so that learning needs only a small part of the fits.
    """
    countries = {country for country, _ in fitted}
    return set(sorted(countries, key=lambda code: sha256(code.encode()).digest())[:_MOST_WITNESSES])


def heard(fitted: OriginFit) -> list[Key]:
    """The witnesses' populations that have a forecast."""
    countries = witnesses(
        key
        for key, each in fitted.populations.items()
        if not each.is_portfolio and fitted.status(key)[0] != "skipped"
    )
    return [key for key in fitted.estimates if key[0] in countries]


def known_cases(history: History, origin: int) -> list[PastForecast]:
    """The witnesses' earlier forecasts, against the data as cut at `origin`."""
    known, cases = history[origin].populations, []
    rates = cache(lambda key: life_table_rates(known[key]))
    for earlier, fitted in history.items():
        if earlier >= origin or fitted.for_portfolios:
            continue
        for key in sorted(counted_once([key for key in heard(fitted) if known[key].last_year > earlier])):
            later = known[key].years > earlier
            horizons = known[key].years[later] - fitted.populations[key].last_year
            cells = rates(key)[:, later], known[key].effective_exposure[:, later]
            projection = fitted.estimates[key].project(int(horizons[-1]))
            cases.append(PastForecast(earlier, key, projection, horizons, *cells))
    return cases
