"""A rough test for forecasts that nobody should price with."""

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Bools, Floats, Ints
from mortality.forecasting.error import Projection
from mortality.panel.population import Population

YEARS = 20
RULE = "a rate at ages 40-90 doubles, or falls by more than 85%, in 20 years"
IMPLAUSIBLE_TEXT = f"The forecast is implausible: {RULE}. Do not price with it."

# A yearly improvement at these ages is remarked on if it is above both this, and the record by this much.
_PACE_AGES, _BRISK_PACE, _PACE_MARGIN = (65, 89), 0.0225, 0.0025
# Changes in the mean log rate at those ages: over 20 years, and in the first.
_TURN, _STEP = 0.05, 0.07
_WIDEST_INTERVAL = 1000


def implausible(log_rate: Floats, ages: Ints) -> bool:
    """Whether `RULE` holds anywhere in the (age, year) log rates, which span more than 20 years."""
    adult = log_rate[(ages >= 40) & (ages <= 90)]
    change = adult[:, YEARS:] - adult[:, :-YEARS]
    return bool(((change >= np.log(2)) | (change < np.log(0.15))).any())


def runaway(log_rate: Floats, ages: Ints) -> str:
    """A caveat if a rate at any age grows tenfold in 20 years, as trends from a few deaths can; else empty."""
    growth = np.nan_to_num(log_rate[:, YEARS:] - log_rate[:, :-YEARS]).max(axis=1, initial=0.0)
    if growth.max() < np.log(10):
        return ""
    return (
        f"the forecast rate at age {ages[growth.argmax()]} grows {np.exp(growth.max()):.0f}-fold in 20 years"
    )


def boundless(projection: Projection) -> str:
    """A caveat if some rate's interval is too wide to mean anything, as on few years or few deaths; else empty."""
    width = 2 * ndtri(0.975) * np.sqrt(projection.until(YEARS).variance())
    if not (width > np.log(_WIDEST_INTERVAL)).any():
        return ""
    return f"at some ages the 95% interval spans over {_WIDEST_INTERVAL:,}-fold within 20 years, and says nothing"


def record_pace(population: Population, projection: Projection) -> str:
    """A caveat if any 20 years of the forecast improve faster than the population ever has; else empty."""
    old = _old(population)
    if not old.any() or population.years.size < 3:
        return ""
    level = projection.without_aftermath()[old].mean(axis=0)
    years, past = population.years, population.log_rate[old].mean(axis=0)
    if (pace := (level[:-YEARS] - level[YEARS:]).max() / YEARS) <= _BRISK_PACE:
        return ""
    ends = years[years >= min(years[0] + YEARS, years[-1])]
    windows = [(years >= end - YEARS) & (years <= end) for end in ends]
    record = max(
        (-np.polyfit(years[w] - years[0], past[w], 1)[0] for w in windows if w.sum() > 1), default=0.0
    )
    if pace <= record + _PACE_MARGIN:
        return ""
    return "rates at ages {}-{} are forecast to improve faster than in any 20 years observed".format(
        *_PACE_AGES
    )


def break_with_the_past(population: Population, opening: Floats, after_shocks: bool) -> str:
    """A caveat if the `opening_years` step away from where the data ends, or turn its improvement round; else empty.

    `after_shocks`, the data's end holds an aftermath that they leave out, so a step is due.
    """
    old = _old(population) & np.isfinite(opening).all(axis=1)
    if not old.any() or population.years.size < 3:
        return ""
    (fitted, first, *_, last), past = opening[old].mean(axis=0), population.log_rate[old].mean(axis=0)
    rates = "rates at ages {}-{}".format(*_PACE_AGES)
    if last - first > _TURN and np.polyfit(population.years, past, 1)[0] * YEARS < -_TURN:
        return f"{rates} are forecast to rise over 20 years, though they fell over the data's"
    if not after_shocks and not min(fitted, past[-1]) - _STEP < first < max(fitted, past[-1]) + _STEP:
        return f"{rates} start over {_STEP:.0%} from both the last fitted and the last observed ones"
    return ""


def _old(population: Population) -> Bools:
    return population.has_age & (population.ages >= _PACE_AGES[0]) & (population.ages <= _PACE_AGES[1])


def opening_years(log_fitted: Floats, log_forecast: Floats) -> Floats:
    """What the tests here look at: the last fitted year and the first 21 of the forecast."""
    return np.column_stack([log_fitted[:, -1], log_forecast[:, : YEARS + 1]])
