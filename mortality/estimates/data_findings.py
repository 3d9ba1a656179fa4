"""Findings on a fit that are due to the amount or the age grouping of its data, whatever the model.

A finding is a note, warning or error for the user.
"""

from collections.abc import Iterator

import numpy as np

from mortality.estimates.estimator import Estimator
from mortality.lifetables.closing import OLD_AGE
from mortality.messages.finding import Finding
from mortality.panel.population import Population

# Below this many deaths a year for each year of age, the mean of a count's logarithm is 4% too low.
_MIN_DEATHS_PER_AGE = 12.5
# Most deaths fall within this many years of age, so a whole table needs 500 deaths a year.
_AGE_SPAN_OF_DEATHS = 40
_RECENT_YEARS = 10
# Fitted to ten years, Lee-Carter's cohort life expectancy at 65 is up to three years from that on thirty.
_MIN_SERIES_YEARS = 15
# The ages whose rates decide the value of an annuity from 65.
_ANNUITANT_AGES = (65, 94)
# The youngest open age from which a forecast is about as good as one from single ages: if the open group is
# split by its counts, if it is split by its rate alone, and if it is not split.
_MIN_OPEN_AGE_WITH_COUNTS = 85
_MIN_OPEN_AGE_WITH_RATES = 90
_MIN_OPEN_AGE_UNSPLIT = 95
_MAX_OLD_GROUP_WIDTH = 10


def has_few_deaths(population: Population) -> bool:
    deaths = population.rate * population.effective_exposure
    span = min(population.widths[population.has_age].sum(), _AGE_SPAN_OF_DEATHS)
    return bool(np.nansum(deaths[:, -_RECENT_YEARS:], axis=0).mean() < _MIN_DEATHS_PER_AGE * span)


def has_short_series(population: Population) -> bool:
    """Each annuitant age is judged too, because a young fund has only lately had members at the oldest."""
    first, last = _ANNUITANT_AGES
    old = population.has_age & (population.ages >= first) & (population.ages <= last)
    years_by_age = (population.years[observed] for observed in np.isfinite(population.rate[old]))
    return any(years[-1] - years[0] + 1 < _MIN_SERIES_YEARS for years in (population.years, *years_by_age))


def data_findings(model: Estimator, population: Population, short_series: bool) -> Iterator[Finding]:
    """`short_series` says that every population that was fitted together with this one has a short series."""
    if not model.suits_few_deaths and has_few_deaths(population):
        yield Finding.warning(
            "few_deaths",
            "With so few deaths, this model's level and trend are unreliable, and life expectancy can be "
            "years out: use blend or credibility.",
        )
    elif not model.suits_few_deaths and short_series:
        yield Finding.warning(
            "short_series",
            f"With under {_MIN_SERIES_YEARS} years of data at some or all old ages, the trend is partly sampling "
            "error, and cohort life expectancy can be two years out. Compare credibility, which shrinks the "
            "trend toward a long-run improvement rate.",
        )
    yield from _age_group_findings(model, population)


def _age_group_findings(model: Estimator, population: Population) -> Iterator[Finding]:
    ages = population.ages[population.has_age]
    widths = population.widths[population.has_age]
    open_age = ages[-1] if np.isinf(widths[-1]) else np.inf
    wide = np.isfinite(widths) & (widths > _MAX_OLD_GROUP_WIDTH) & (ages + widths > _ANNUITANT_AGES[0])
    coarse = open_age < OLD_AGE or wide.any()
    effect = f"cohort life expectancy can be {'years' if coarse else 'a year'} out"
    group = f"the open group {open_age}+"
    if not model.ungroups:
        limit = _MIN_OPEN_AGE_UNSPLIT
        text = (
            f"This model extends the crude rate of {group}, which drifts as the group ages, so {effect}: "
            "use blend or credibility."
        )
    elif population.counted.any():  # it has deaths and exposures, and not rates alone
        limit = _MIN_OPEN_AGE_WITH_COUNTS
        text = f"The ages inside {group} are inferred, so {effect}."
    else:
        limit = _MIN_OPEN_AGE_WITH_RATES
        text = f"There is a rate for {group} but no counts, which would show how old its members are, so {effect}."
    if open_age < limit:
        yield Finding.warning("young_open_group", text)
    elif coarse:
        yield Finding.warning(
            "wide_age_groups",
            f"Some old ages are in groups of over {_MAX_OLD_GROUP_WIDTH} years, so life expectancy can be years out.",
        )
