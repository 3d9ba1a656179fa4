"""Errors on a forecast that reaches a level that no human population could have. `checks.records` has the limits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.checks.records import (
    EXPECTANCY_AGES,
    INTERVAL_ALLOWANCE,
    expectancy_limits,
    lowest_rates,
    sex_gap_limits,
)
from mortality.estimates.failures import MODEL_FAULTS
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import Projection
from mortality.lifetables.closing import OLD_AGE, SPARSE_AGE
from mortality.lifetables.kernels import period_expectancy
from mortality.messages.finding import Finding
from mortality.panel.population import Key, Population

# The forecast is judged in its first year, in every tenth year, and in its last.
_YEARS_APART = 10
_BOUNDS = (0.025, 0.975)
_PATHS = 250
# A rate at old ages may be no lower than this share of the record low, and no higher than this many deaths a year.
_MIN_SHARE_OF_RECORD = 0.25
_MAX_RATE = 5.0
_OTHER_SEX = {"female": "male", "male": "female"}


@dataclass(frozen=True)
class _Levels:
    """A population's forecast in the `years` that are judged. Life expectancy is judged at the `ages`."""

    population: Population
    years: Ints
    ages: Ints
    rate: Floats

    @classmethod
    def of(cls, population: Population, projection: Projection, years: Ints) -> Self:
        rate = np.exp(projection.log_rate[:, years - population.last_year - 1])
        ages = population.ages[np.isfinite(rate[:, 0]) & (population.ages <= EXPECTANCY_AGES[-1])]
        # The first age that the forecast has from each of those at which the limits are stated.
        positions = np.searchsorted(ages, EXPECTANCY_AGES)
        return cls(population, years, np.unique(ages[positions[positions < ages.size]]), rate)

    def expectancy(self, rate: Floats) -> Floats:
        """Period life expectancy by (age, year, ...), from rates with the same dimensions."""
        population = self.population
        return period_expectancy(rate, population.ages, population.widths, population.sex, self.ages.tolist())

    def first(self, wrong: Bools, values: Floats, label: str) -> str:
        """The youngest age at which a value is wrong, in the last year in which it is."""
        age = int(wrong.any(axis=1).argmax())
        year = np.flatnonzero(wrong[age])[-1]
        return f"{label} at {self.ages[age]} is {values[age, year]:.1f} in {self.years[year]}"


def level_findings(fitted: OriginFit, key: Key, projection: Projection) -> Iterator[Finding]:
    """One finding on the level at most, since an impossible median has impossible bounds, and any on the sexes."""
    population = fitted.populations[key]
    first = population.last_year + 1
    last = population.last_year + projection.log_rate.shape[1]
    years = np.unique([first, *range(population.last_year + _YEARS_APART, last, _YEARS_APART), last])
    levels = _Levels.of(population, projection, years)
    if not levels.ages.size:
        if finding := _impossible_rate(levels):
            yield finding
        return
    # One call makes all the life tables, which takes a third of the time of separate calls.
    low_rate, high_rate = np.moveaxis(projection.quantiles(_BOUNDS)[:, years - first], -1, 0)
    rates = np.stack([levels.rate, low_rate, high_rate, _other_sex_rates(levels, fitted)], axis=-1)
    median, at_low_rates, at_high_rates, of_other_sex = np.moveaxis(levels.expectancy(rates), -1, 0)
    finding = (
        _impossible_expectancy(levels, median)
        or _impossible_rate(levels)
        or _impossible_bound(levels, fitted, at_high_rates, at_low_rates)
    )
    if finding:
        yield finding
    gap = median - of_other_sex if population.sex == "female" else of_other_sex - median
    yield from _impossible_sex_gap(levels, gap)


def _other_sex_rates(levels: _Levels, fitted: OriginFit) -> Floats:
    """The median rates of the country's other sex in the years that are judged, and NaN where it has none.

    A portfolio's men and women can be unlike groups, such as members and their widows, so they are not compared.
    """
    rate = np.full(levels.rate.shape, np.nan)
    key = levels.population.country, _OTHER_SEX.get(levels.population.sex, "")
    if key in fitted.estimates and not levels.population.is_portfolio:
        steps = levels.years - fitted.populations[key].last_year - 1
        with suppress(*MODEL_FAULTS):  # the failure is reported with the other sex's own forecast
            rate[:, steps >= 0] = np.exp(
                fitted.projection(key, int(levels.years[-1])).log_rate[:, steps[steps >= 0]]
            )
    return rate


def _impossible_expectancy(levels: _Levels, expectancy: Floats) -> Finding | None:
    lowest, highest = expectancy_limits(levels.ages, levels.years)
    wrong = (expectancy < lowest) | (expectancy > highest)
    if not wrong.any():
        return None
    return Finding.error(
        "impossible_life_expectancy",
        "The forecast is implausible: no human population could have its life expectancy. Check the data, above "
        "all at old ages.",
        detail=levels.first(wrong, expectancy, "life expectancy"),
    )


def _impossible_rate(levels: _Levels) -> Finding | None:
    population = levels.population
    old = (population.ages >= OLD_AGE) & (population.ages < SPARSE_AGE)
    record = lowest_rates(population.ages[old], population.widths[old], levels.years)
    rate = levels.rate[old]
    wrong = (rate < _MIN_SHARE_OF_RECORD * record) | (rate > _MAX_RATE)
    if not wrong.any():
        return None
    age, year = np.argwhere(wrong)[0]
    return Finding.error(
        "impossible_old_age_rate",
        "The forecast is implausible: no human population could have its death rates at old ages.",
        detail=f"the rate at {population.ages[old][age]} is {rate[age, year]:.2g} in {levels.years[year]}",
    )


def _impossible_bound(levels: _Levels, fitted: OriginFit, lower: Floats, upper: Floats) -> Finding | None:
    """`lower` and `upper` have every rate at its bound, so they overstate the interval. Paths confirm a breach."""
    population = levels.population
    steps = levels.years - population.last_year - 1
    lowest, highest = expectancy_limits(levels.ages, levels.years)
    highest = highest + INTERVAL_ALLOWANCE
    if not ((lower < lowest) | (upper > highest)).any():
        return None
    paths = fitted.paths(population.key, int(levels.years[-1]), _PATHS, seed=0)[:, steps]
    lower, upper = np.quantile(levels.expectancy(paths), _BOUNDS, axis=-1)
    too_high = upper > highest
    wrong = too_high | (lower < lowest)
    if not wrong.any():
        return None
    bound: Floats = np.where(too_high, np.asarray(upper), np.asarray(lower))
    return Finding.error(
        "impossible_interval",
        "The 95% prediction interval is implausible: it includes a life expectancy that no human population "
        "could have.",
        detail=levels.first(wrong, bound, "its bound"),
    )


def _impossible_sex_gap(levels: _Levels, gap: Floats) -> Iterator[Finding]:
    lowest, highest = sex_gap_limits(levels.ages)
    if (wrong := (gap < lowest) | (gap > highest)).any():
        yield Finding.error(
            "impossible_sex_gap",
            "The forecast is implausible: no human population could have its gap in life expectancy between the "
            "sexes.",
            detail=levels.first(wrong, gap, "women's lead"),
        )
