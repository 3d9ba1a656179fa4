"""Tests of whether a forecast's changes over time are plausible. Each gives a finding, or None if it passes.

A finding is a note, warning or error for the user. The `aftermath` of a forecast is the excess mortality that
persists after shock years, such as a pandemic's. Trends are judged without it.
"""

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Bools, Floats, Ints
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding
from mortality.panel.population import Population

# The span of years over which changes are judged.
YEARS = 20
RULE = "a rate at ages 40-90 doubles, or falls by more than 85%, in 20 years"
IMPLAUSIBLE_TEXT = f"The forecast is implausible: {RULE}. Do not price with it."

_OLD_AGES = (65, 89)
_OLD_AGE_RATES = f"Rates at ages {_OLD_AGES[0]}-{_OLD_AGES[1]}"
# A forecast improvement rate gets a warning if it exceeds both this, and the highest observed by the margin.
_FAST_IMPROVEMENT = 0.0225
_IMPROVEMENT_MARGIN = 0.0025
# Limits on the change in the mean log rate at old ages: against the past trend over 20 years, and at the jump-off.
_MAX_REVERSAL = 0.05
_MAX_JUMP = 0.07
_MAX_GROWTH = 10
_MAX_INTERVAL_RATIO = 1000
_MIN_YEARS_FOR_TREND = 3


def first_years(log_fitted: Floats, log_forecast: Floats) -> Floats:
    """The (age, year) log rates that the tests look at: the last fitted year and the first 21 of the forecast."""
    return np.column_stack([log_fitted[:, -1], log_forecast[:, : YEARS + 1]])


def implausible(log_rate: Floats, ages: Ints) -> bool:
    """Whether `RULE` holds anywhere in the (age, year) log rates, which span more than 20 years."""
    adult = log_rate[(ages >= 40) & (ages <= 90)]
    change = adult[:, YEARS:] - adult[:, :-YEARS]
    return bool(((change >= np.log(2)) | (change < np.log(0.15))).any())


def runaway_rate(log_rate: Floats, ages: Ints) -> Finding | None:
    """A trend that is estimated from a few deaths can make a rate explode at any age."""
    growth = np.nan_to_num(log_rate[:, YEARS:] - log_rate[:, :-YEARS]).max(axis=1, initial=0.0)
    if growth.max() < np.log(_MAX_GROWTH):
        return None
    return Finding.warning(
        "runaway_rate",
        f"The forecast rate at some age grows {_MAX_GROWTH}-fold or more in {YEARS} years.",
        detail=f"{np.exp(growth.max()):.0f}-fold at age {ages[growth.argmax()]}",
    )


def uninformative_interval(projection: Projection) -> Finding | None:
    """Few years or few deaths can make a prediction interval too wide to mean anything."""
    width = 2 * ndtri(0.975) * np.sqrt(projection.until(YEARS).variance())
    if not (width > np.log(_MAX_INTERVAL_RATIO)).any():
        return None
    return Finding.warning(
        "uninformative_interval",
        f"At some ages the 95% prediction interval spans over {_MAX_INTERVAL_RATIO:,}-fold within {YEARS} years, "
        "and says nothing.",
    )


def record_improvement(population: Population, projection: Projection) -> Finding | None:
    """Compare the fastest improvement in any 20 years of the forecast with the fastest that was observed."""
    old = _is_old_age(population)
    if not old.any() or population.years.size < _MIN_YEARS_FOR_TREND:
        return None
    level = projection.without_aftermath()[old].mean(axis=0)
    forecast = (level[:-YEARS] - level[YEARS:]).max() / YEARS
    if forecast <= _FAST_IMPROVEMENT:
        return None
    years = population.years
    observed = population.log_rate[old].mean(axis=0)
    ends = years[years >= min(years[0] + YEARS, years[-1])]
    windows = [(years >= end - YEARS) & (years <= end) for end in ends]
    slopes = [np.polyfit(years[w] - years[0], observed[w], 1)[0] for w in windows if w.sum() > 1]
    if forecast <= -min(slopes, default=0.0) + _IMPROVEMENT_MARGIN:
        return None
    return Finding.warning(
        "record_improvement",
        f"{_OLD_AGE_RATES} are forecast to improve faster than in any {YEARS} years observed.",
    )


def break_with_the_past(population: Population, log_rate: Floats, after_shocks: bool) -> Finding | None:
    """Test whether the `first_years` reverse the observed improvement, or jump away from the last rates.

    With `after_shocks`, the last observed rates include excess mortality that `log_rate` leaves out, so a jump
    is expected.
    """
    old = _is_old_age(population) & np.isfinite(log_rate).all(axis=1)
    if not old.any() or population.years.size < _MIN_YEARS_FOR_TREND:
        return None
    fitted, first, *_, last = log_rate[old].mean(axis=0)
    observed = population.log_rate[old].mean(axis=0)
    if last - first > _MAX_REVERSAL and np.polyfit(population.years, observed, 1)[0] * YEARS < -_MAX_REVERSAL:
        return Finding.warning(
            "trend_reversal",
            f"{_OLD_AGE_RATES} are forecast to rise over {YEARS} years, though they fell over the observed years.",
        )
    low, high = min(fitted, observed[-1]), max(fitted, observed[-1])
    if not after_shocks and not low - _MAX_JUMP < first < high + _MAX_JUMP:
        return Finding.warning(
            "jump_at_origin",
            f"{_OLD_AGE_RATES} start over {_MAX_JUMP:.0%} from both the last fitted and the last observed ones.",
        )
    return None


def _is_old_age(population: Population) -> Bools:
    return population.has_age & (population.ages >= _OLD_AGES[0]) & (population.ages <= _OLD_AGES[1])
