"""Findings on the two ends of the study period, where records most often lack deaths or survivors.

All are judged on lives, with the groups together, and allow for the mix of sexes and ages.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mortality.arrays import Floats
from mortality.checks.series import log_rate_ratio
from mortality.constants import PANDEMIC_YEARS
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.records.clocks import Days
from mortality.records.spells import Spells, death_moment
from mortality.records.tabulation import tabulate


class _Span(NamedTuple):
    """The last part of the study, and the lowest ratio of its rates to earlier years' that the seasons explain."""

    name: str
    years: float
    min_ratio: float


_SPANS = (_Span("12 months", 1, 0.9), _Span("3 months", 1 / 4, 0.75), _Span("month", 1 / 12, 0.6))
_EARLIER_YEARS = 3
# The earlier years' rates are lowered by this much for each year since.
_IMPROVEMENT = 0.02
_STANDARD_ERRORS = 3.0
# A period without a death is a fault if this many were expected.
_MIN_EXPECTED_DEATHS = 15
# They must also be this share of all the deaths, and the period at least a week. A large fund expects many in a day.
_MIN_GAP = 7 / 365
_MIN_SHARE_MISSING = 0.02
_MIN_SHARE_OF_YEAR = 11 / 12
# Fewer records than this may well have no death, or no survivor.
_MIN_RECORDS = 100


def completeness_findings(spells: Spells) -> Iterator[Finding]:
    lives = spells.by_lives_together()
    yield from _partial_years(lives)
    moments = death_moment(lives.entry[lives.died], lives.exit[lives.died])
    moments = moments[(moments >= lives.start) & (moments < lives.end)]
    if lives.died.size >= _MIN_RECORDS and (lives.died.all() or not moments.size):
        text = (
            "The records have either no death in the study period, or nobody who did not die. They must hold everyone "
            "who was observed, the living and the dead."
        )
        yield Finding.warning("one_sided_records", text)
    if not moments.size:
        return
    end = _common_end(lives)
    if end < lives.end:
        text = (
            "Some deaths come after the day on which the living were last observed, so the last rates are too high. "
            f"End the study on that day, with {option(end=...)}."
        )
        detail = f"{np.count_nonzero(moments > end):,} deaths"
        yield Finding.warning("deaths_after_survivors", text, detail=detail)
    yield from _periods_without_deaths(lives, np.floor(moments.min()), np.floor(moments.max()) + 1)
    yield from _thin_last_year(lives, end)


def _partial_years(lives: Spells) -> Iterator[Finding]:
    clock = lives.clock
    last = int(clock.year(lives.end - 0.5))
    text = "The study covers only part of a calendar year, whose rates are therefore those of some seasons."
    for year in sorted({int(clock.year(lives.start)), last}):
        covered = min(lives.end, float(clock.new_year(year + 1))) - max(
            lives.start, float(clock.new_year(year))
        )
        if (share := covered / clock.ticks_per_year) >= _MIN_SHARE_OF_YEAR:
            continue
        detail = f"{share * Days.ticks_per_year:.3g} days of {year}"
        if year == last and lives.start < clock.new_year(year):
            advice = (
                f"A forecast starts from the last year. To leave it out, give {option(end=f'{year}-01-01')}."
            )
            yield Finding.warning("partial_year", f"{text} {advice}", detail=detail, year=year)
        else:
            yield Finding.note("partial_year", text, detail=detail, year=year)


def _common_end(lives: Spells) -> float:
    """The end of the study; or the last exit of the living, if more of them leave then than die later."""
    exits = lives.exit[~lives.died]
    last = exits.max(initial=lives.start)
    later_deaths = np.count_nonzero(lives.died & (lives.exit > last) & (lives.exit <= lives.end))
    return last if lives.start < last and 0 < later_deaths < np.count_nonzero(exits == last) else lives.end


def _totals(lives: Spells, start: float, end: float) -> Floats:
    """The deaths and the exposure of a period, as (2, sex and age)."""
    cells = tabulate(lives, start, end)
    return np.stack([cells.deaths, cells.exposure]).sum(axis=-1).reshape(2, -1)


def _periods_without_deaths(lives: Spells, first_death: float, last_death: float) -> Iterator[Finding]:
    """Records often go back to each member's entry, although those who died before some date have been removed."""
    if max(first_death - lives.start, lives.end - last_death) < _MIN_GAP * lives.clock.ticks_per_year:
        return
    deaths, exposure = _totals(lives, first_death, last_death)
    if deaths.sum() < _MIN_EXPECTED_DEATHS:
        return
    # A cell with under a person-year has no usable rate.
    rate = np.divide(deaths, exposure, out=np.zeros(deaths.size), where=exposure >= 1)
    periods = {
        "start": (lives.start, first_death, f"before the first, in {lives.clock.year(first_death)}"),
        "end": (last_death, lives.end, f"after the last, in {lives.clock.year(last_death - 1)}"),
    }
    for name, (start, end, when) in periods.items():
        expected = _totals(lives, start, end)[1] @ rate if start < end else 0.0
        if expected >= _MIN_EXPECTED_DEATHS and expected > _MIN_SHARE_MISSING * deaths.sum():
            text = (
                f"There is exposure but no death at the {name} of the study, so the rates are too low. Limit the study "
                f"to the period whose deaths were recorded, with {option(**{name: ...})}."
            )
            yield Finding.error(
                "period_without_deaths", text, detail=f"{expected:,.0f} deaths expected {when}"
            )


def _thin_last_year(lives: Spells, end: float) -> Iterator[Finding]:
    """Compare the last months with the same months of earlier years, outside the pandemic where there are any."""
    clock = lives.clock
    year = int(clock.year(end - 0.5))
    covered = range(1, math.ceil((end - lives.start) / clock.ticks_per_year))
    lags = ([lag for lag in covered if year - lag not in PANDEMIC_YEARS] or covered)[:_EARLIER_YEARS]
    if not lags:
        return

    def totals(span: _Span, lag: int) -> Floats:
        until = np.round(end - lag * clock.ticks_per_year)
        since = max(np.round(until - span.years * clock.ticks_per_year), lives.start)
        deaths, exposure = _totals(lives, min(since, until - 1), until)
        return np.stack([deaths, exposure / (1 - _IMPROVEMENT) ** lag])

    for span in _SPANS:
        deaths, exposure = totals(span, 0)
        earlier_deaths, earlier_exposure = np.sum([totals(span, lag) for lag in lags], axis=0)
        ratio = np.exp(log_rate_ratio(deaths, exposure, earlier_deaths, earlier_exposure).value)
        if ratio < span.min_ratio and _are_too_few(deaths, exposure, earlier_deaths, earlier_exposure):
            text = (
                "The end of the study has too few deaths, as when deaths are reported late, so a forecast would start "
                f"too low. End the study earlier, with {option(end=...)}."
            )
            detail = f"in the last {span.name}, to {year}, rates are {ratio:.2f} times those of earlier years"
            yield Finding.warning("thin_last_year", text, detail=detail, year=year)
            return


def _are_too_few(deaths: Floats, exposure: Floats, other_deaths: Floats, other_exposure: Floats) -> bool:
    """The score test: at equal rates, each cell's deaths are shared binomially, in proportion to the exposures."""
    common = (exposure > 0) & (other_exposure > 0)
    share = exposure[common] / (exposure + other_exposure)[common]
    total = (deaths + other_deaths)[common]
    shortfall = total @ share - deaths[common].sum()
    return bool(shortfall > _STANDARD_ERRORS * np.sqrt(total @ (share * (1 - share))))
