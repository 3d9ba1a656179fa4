"""Too few deaths at old ages, as where ages are overstated or the dead stay on a register."""

from collections.abc import Collection, Iterator

import numpy as np

from mortality.arrays import Bools, Ints
from mortality.checks.records import lowest_rates
from mortality.checks.series import Series
from mortality.lifetables.closing import OLD_AGE, SPARSE_AGE, SPARSE_OPEN_AGE
from mortality.messages.finding import Finding

_LAST_YEARS = 3
# The deaths are too few if they are under this share of those at the record low rates, and significantly fewer.
_MIN_SHARE_OF_RECORD = 0.9
_STANDARD_ERRORS = 3.0
_YOUNGEST_OPEN_AGE = 60


def old_age_findings(series: Series, wrong_years: Collection[int | None]) -> Iterator[Finding]:
    """The last three years are judged, without any `wrong_years`, which have an error already."""
    years = np.flatnonzero([year not in wrong_years for year in series.years.tolist()])[-_LAST_YEARS:]
    population = series.population
    ages, is_open = population.ages, np.isinf(population.widths)
    open_group = is_open & population.has_age & (ages >= _YOUNGEST_OPEN_AGE) & (ages < SPARSE_AGE)
    if open_group.any():
        label = f"{ages[open_group][0]}+"
        if ages[open_group][0] < SPARSE_OPEN_AGE and not series.deaths[open_group].any():
            text = (
                "The open age group has no deaths, so the data says nothing of how long its members live, and a "
                "life table would be far too high. Merge it with the group below, or add more years."
            )
            yield Finding.error("no_deaths_in_open_group", text, detail=label)
            return
        yield from _below_record(series, years, open_group, label)
    closed = ~is_open & population.has_age & (ages >= OLD_AGE) & (ages < SPARSE_AGE)
    if closed.any():
        last = ages[closed][-1] + population.widths[closed][-1] - 1
        yield from _below_record(series, years, closed, f"{ages[closed][0]}-{last:.0f}")


def _below_record(series: Series, years: Ints, ages: Bools, label: str) -> Iterator[Finding]:
    population = series.population
    record = lowest_rates(population.ages[ages], population.widths[ages], series.years[years])
    expected = (series.exposure[ages][:, years] * record).sum()
    actual = series.deaths[ages][:, years].sum()
    if actual < min(_MIN_SHARE_OF_RECORD * expected, expected - _STANDARD_ERRORS * np.sqrt(expected)):
        yield Finding.error(
            "too_few_old_age_deaths",
            "The death rates at old ages are below those of any country on record. Deaths are probably missing, or "
            "the exposure or the ages are overstated. Correct them, or leave those ages out.",
            detail=f"{actual / expected:.2f} times the lowest on record at ages {label}",
        )
