"""Jumps in a population's death rates from one year to the next: missing deaths, excess deaths and crises."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.checks.series import SIGNIFICANCE, LogRatio, Series, overdispersion
from mortality.messages.finding import Finding


class _Band(NamedTuple):
    """An age range, and the limits in logs on a fall and on a rise of its rates."""

    first: int
    end: int
    max_fall: float
    max_rise: float


_ALL_AGES = _Band(0, 200, 0.15, 0.12)
_OLD_AGES = _Band(80, 200, 0.25, 0.25)
_BANDS = (_ALL_AGES, _Band(0, 15, 0.6, 0.6), _Band(15, 50, 0.4, 0.4), _Band(50, 80, 0.25, 0.25), _OLD_AGES)
# A fall is measured from the lowest of this many earlier years, so that the end of a crisis is none.
_YEARS_BEFORE_FALL = 5
# A rise is measured from this many earlier normal years.
_YEARS_BEFORE_RISE = 3
# Where years are missing, the limit on a fall grows by this much for each.
_IMPROVEMENT_PER_YEAR = 0.06
# A rise beyond this at all ages together, and beyond two thirds of it in every band, looks like double counting.
_MAX_UNIFORM_RISE = np.log(1.5)
_MAX_UNIFORM_RISE_IN_SHOCK = np.log(1.75)
# Before the recent years, a jump is an error only beyond this.
_MIN_OLD_ERROR = np.log(5)
# The forecast starts from about this many last normal years.
_JUMP_OFF_YEARS = 3
# The last year is incomplete if it lacks ages that had this share of the year before's deaths.
_MAX_MISSING_SHARE = 0.1
# With fewer distinct numbers of deaths, two years of a small population could be equal by chance.
_MIN_DISTINCT_VALUES = 8


class _Changes:
    """A band's rates in each year against those of earlier years, and the standard error of such a change."""

    def __init__(self, series: Series, band: _Band) -> None:
        ages = series.population.ages
        self.band = band
        self.ages: Bools = (ages >= band.first) & (ages < band.end)
        self.from_any = series.against(series.earlier(_YEARS_BEFORE_FALL), self.ages)
        self.from_normal = series.against(series.earlier(_YEARS_BEFORE_RISE, skip_shocks=True), self.ages)
        self.standard_error: Floats = _standard_error(self.from_any)
        self.label = "" if band is _ALL_AGES else _age_label(series, self.ages)

    def exceeds(self, change: Floats, limit: Floats | float) -> Bools:
        return change > np.maximum(limit, SIGNIFICANCE * self.standard_error)


def death_findings(series: Series, explained: Collection[int | None]) -> Iterator[Finding]:
    """At most one finding for each year. The `explained` years have one already, which accounts for a jump."""
    ages = series.population.ages[series.population.has_age]
    bands = [_Changes(series, band) for band in _BANDS if ((ages >= band.first) & (ages < band.end)).any()]
    seen = set(explained)
    checks = (
        _repeated_year(series),
        _falls(series, bands),
        _uniform_rises(series, bands),
        _crises(series, bands),
    )
    for finding in (finding for check in checks for finding in check):
        if finding.year not in seen:
            seen.add(finding.year)
            yield finding
    yield from _incomplete_last_year(series)


def _standard_error(ratio: LogRatio) -> Floats:
    """Poisson's, widened for a population whose changes scatter more, but by no more than they really do."""
    known = np.isfinite(ratio.value[0])
    if not known.any():
        return ratio.value[0]
    typical = np.median(ratio.variance[0, known])
    return np.sqrt(ratio.variance[0] + (overdispersion(ratio) - 1) * typical)


def _age_label(series: Series, ages: Bools) -> str:
    population = series.population
    chosen = np.flatnonzero(ages & population.has_age)
    last = population.ages[chosen[-1]] + population.widths[chosen[-1]] - 1
    return f" at ages {population.ages[chosen[0]]}{'+' if np.isinf(last) else f'-{last:.0f}'}"


def _detail(change: float, year: int, label: str) -> str:
    return f"in {year}, rates{label} are {np.exp(change):.2f} times those of earlier years"


def _falls(series: Series, bands: list[_Changes]) -> Iterator[Finding]:
    missing_years = np.diff(series.years, prepend=series.years[0] - 1) - 1
    for changes in bands:
        fall = -np.fmax.reduce(changes.from_any.value)
        limit = changes.band.max_fall + _IMPROVEMENT_PER_YEAR * missing_years
        for t in np.flatnonzero(changes.exceeds(fall, limit)).tolist():
            year = int(series.years[t])
            detail = _detail(-fall[t], year, changes.label)
            if series.is_recent[t] or fall[t] > _MIN_OLD_ERROR:
                text = (
                    "The death rates fall further in one year than those of any real population. The year probably "
                    "has only part of its deaths: complete it, or leave it out."
                )
                yield Finding.error("missing_deaths", text, detail=detail, year=year)
            elif changes.band is _ALL_AGES:
                yield _past_jump(detail, year)


def _uniform_rises(series: Series, bands: list[_Changes]) -> Iterator[Finding]:
    """A war or an epidemic spares some ages. A fault in the counting does not."""
    overall = bands[0]
    rise = _median(overall.from_normal.value)
    limit = np.full(rise.size, _MAX_UNIFORM_RISE)
    limit[series.is_shock] = _MAX_UNIFORM_RISE_IN_SHOCK
    uniform = overall.exceeds(rise, limit)
    for changes in bands[1:]:
        uniform &= ~changes.exceeds(2 / 3 * limit - _median(changes.from_normal.value), 0.0)
    # Only the first year of a permanent shift in level is reported.
    uniform &= ~(np.fmin.reduce(overall.from_normal.value) < limit / 2)
    for t in np.flatnonzero(uniform).tolist():
        year = int(series.years[t])
        detail = _detail(rise[t], year, "")
        if series.is_recent[t] or rise[t] > _MIN_OLD_ERROR:
            text = (
                "The death rates jump at all ages alike, as when deaths are counted twice or cover more than one "
                "year. Check that year's deaths."
            )
            yield Finding.error("excess_deaths", text, detail=detail, year=year)
        else:
            yield _past_jump(detail, year)


def _past_jump(detail: str, year: int) -> Finding:
    text = "The death rates jump in an earlier year, by a crisis or a fault. That can bias the trend and its variance."
    return Finding.warning("past_jump", text, detail=detail, year=year)


def _crises(series: Series, bands: list[_Changes]) -> Iterator[Finding]:
    """A rise over the best of the earlier normal years, in the years that the forecast starts from."""
    normal = series.years[~series.is_shock]
    if not normal.size:
        return
    at_jump_off = ~series.is_shock & (series.years > normal[-1] - _JUMP_OFF_YEARS)
    for changes in bands:
        rise = np.fmax.reduce(changes.from_normal.value)
        for t in np.flatnonzero(at_jump_off & changes.exceeds(rise, changes.band.max_rise)).tolist():
            year = int(series.years[t])
            text = (
                "Mortality in the last years is far above its earlier level, as in a war or an epidemic, and the "
                "forecast takes that as the new normal. If it is temporary, name those years as shock years."
            )
            yield Finding.warning(
                "unnamed_crisis", text, detail=_detail(rise[t], year, changes.label), year=year
            )


def _repeated_year(series: Series) -> Iterator[Finding]:
    """Observed deaths never repeat exactly. A table that is the same in all its years is left alone."""
    population = series.population
    values = np.nan_to_num(population.deaths if population.counted.any() else population.rate)
    repeats = (values[:, 1:] == values[:, :-1]).all(axis=0)
    varied = np.unique(values[:, -1]).size >= _MIN_DISTINCT_VALUES
    # Copies only at the end of the series, and not all through it as in a table that is revised every few years.
    only_at_the_end = repeats.size > 1 and not repeats[0] and (np.diff(repeats.astype(int)) >= 0).all()
    if varied and only_at_the_end and repeats[-1]:
        year = int(series.years[-1])
        text = (
            "The last year is a copy of the year before. Replace it with the observed data, or leave it out."
        )
        yield Finding.error("repeated_year", text, detail=str(year), year=year)


def _incomplete_last_year(series: Series) -> Iterator[Finding]:
    if series.years.size < 2:
        return
    before = series.deaths[:, -2]
    missing = before[np.isnan(series.population.rate[:, -1])].sum()
    if missing > max(_MAX_MISSING_SHARE * before.sum(), SIGNIFICANCE**2):
        year = int(series.years[-1])
        yield Finding.warning(
            "incomplete_last_year",
            "The last year has no rates at some ages that the year before has, so they are estimated.",
            detail=f"ages with {missing / before.sum():.0%} of the deaths in {year}",
            year=year,
        )


def _median(values: Floats) -> Floats:
    """The median over lags, and NaN for a year that has no earlier one."""
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)
