"""Splitting age groups into single ages, so that a forecast does not depend on how the ages are grouped.

Each group keeps its deaths and its exposure. In a closed group they follow smooth curves through the
neighbouring groups. In an open group, the exposure is that of the cohorts who entered it in earlier years.
A growing open group is younger than the life table's stationary population, so its crude rate drifts as it
ages.

Shock years, such as a pandemic's, are split along with the others, and then set apart again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.closing import OPEN_AGE, SPARSE_AGE
from mortality.lifetables.open_group import PLATEAU, rate_within
from mortality.lifetables.survival import OPEN_SPAN
from mortality.panel.population import Population

_SHAPE_YEARS = 2.0  # the curves inside groups come from rates smoothed over about this many years
_ITERATIONS = 8
_DAMPING = 0.7
_MAX_OPEN_RATE = 0.99 * PLATEAU
_EXTRAPOLATED_YEARS = 20  # of age, beyond the outer midpoints


@dataclass(frozen=True)
class SingleAges:
    """The single ages that a model is fitted to in place of age groups. `group` is the group index of each age.

    With `splits_open`, the open group is split too. The ages then stop at 99, and the life table extrapolates.
    """

    ages: Ints
    widths: Floats
    group: Ints
    splits_open: bool

    @classmethod
    def of(cls, members: Sequence[Population]) -> "SingleAges | None":
        """Return the single ages, or None if there is nothing to split or the groups are not contiguous."""
        ages, widths = members[0].ages, members[0].widths
        if ages.size < 2 or (np.diff(ages) != widths[:-1]).any():
            return None
        is_open = bool(np.isinf(widths[-1]))
        # A table's closing age has no ages inside it.
        splits_open = is_open and ages[-1] < SPARSE_AGE and any((p.rate[-1] < PLATEAU).any() for p in members)
        end = SPARSE_AGE if splits_open else ages[-1] + (1 if is_open else int(widths[-1]))
        single = np.arange(ages[0], end)
        if single.size == ages.size and not splits_open:
            return None
        last_width = np.inf if is_open and not splits_open else 1.0
        group = np.searchsorted(ages, single, side="right") - 1
        return cls(single, np.append(np.ones(single.size - 1), last_width), group, splits_open)

    def sums(self, cells: Floats) -> Floats:
        """Sum single ages into their groups, along the first axis."""
        return np.add.reduceat(cells, np.flatnonzero(np.diff(self.group, prepend=-1)))


class _WithinGroups(NamedTuple):
    """The distribution within age groups.

    By single age and year, `relative_rate` is the rate over its group's, and `exposure_share` is the share of the
    group's exposure. By year, `life_table_ratio` is the last group's life-table rate over its crude rate.
    """

    relative_rate: Floats
    exposure_share: Floats
    life_table_ratio: Floats


def ungroup(population: Population, single: SingleAges) -> tuple[Population, Floats]:
    """Return the population by single ages, and (age, year) weights that regroup its rates.

    `single.sums(weights * rates)` gives the rates of the groups.
    """
    all_years = population.with_shock_years()
    shape, share, _ = _within_groups(all_years, single)
    rate = all_years.rate[single.group] * shape
    exposure = all_years.exposure[single.group] * share
    split = replace(
        all_years,
        ages=single.ages,
        widths=single.widths,
        deaths=rate * exposure,
        exposure=exposure,
        rate=rate,
    )
    weight = share / single.sums(share * shape)[single.group]
    normal = np.isin(all_years.years, population.years)
    return split.without_shock_years(~normal), weight[:, normal]


def life_table_rates(population: Population) -> Floats:
    """Return the rates, with an open group's crude rate replaced by 1 / its life expectancy."""
    if (
        population.ages[-1] >= SPARSE_AGE
        or np.isfinite(population.widths[-1])
        or not (population.rate > 0).any()
    ):
        return population.rate
    single = SingleAges.of([population])
    if single is None or not single.splits_open:
        return population.rate
    all_years = population.with_shock_years()
    ratio = _within_groups(all_years, single).life_table_ratio[np.isin(all_years.years, population.years)]
    return np.vstack([population.rate[:-1], population.rate[-1] * ratio])


def _within_groups(population: Population, single: SingleAges) -> _WithinGroups:
    """Estimate how rates and exposure are distributed within each age group."""
    has_exposure = np.isfinite(population.exposure).any()
    smooth = np.exp(gaussian_filter1d(population.log_rate, _SHAPE_YEARS, axis=1, mode="nearest"))
    closed = np.isfinite(population.widths) & population.has_age
    # A single closed group gives no slope, so the open group is then used as a second point.
    shape = _interpolated(population, smooth, closed if closed.sum() > 1 else population.has_age, single)
    exposure = _positive_exposure(population.exposure, population.years)
    if has_exposure:
        lives = _interpolated(
            population, exposure / np.where(closed, population.widths, 1.0)[:, None], closed, single
        )
    else:
        # Without exposures, assume the life table's stationary population.
        lives = np.exp(shape / 2 - np.cumsum(shape, axis=0))
    share = lives / single.sums(lives)[single.group]
    crude = single.sums(share * shape)
    table_rate = crude[-1].copy()
    if single.splits_open:
        inside = single.group == single.group[-1]
        entering = share[~inside][-1] * exposure[-2] if has_exposure else None
        rates, shares, table_rate = _split_open_group(population, smooth[-1], shape[~inside][-1], entering)
        shape[inside], share[inside] = rates[: inside.sum()], shares[: inside.sum()]
        crude[-1] = (rates * shares).sum(axis=0)
    ratio = table_rate / crude[-1] if has_exposure else np.ones(table_rate.size)
    return _WithinGroups(shape / crude[single.group], share, ratio)


def _positive_exposure(exposure: Floats, years: Ints) -> Floats:
    """Interpolate zero and missing exposures over the years, so that their logarithm exists.

    The filled values only shape the cells that have a rate.
    """
    known = exposure > 0
    rows = [
        np.interp(years, years[k], row[k]) if k.any() else np.ones(years.size)
        for row, k in zip(exposure, known, strict=True)
    ]
    return np.array(rows)


def _interpolated(population: Population, values: Floats, usable: Bools, single: SingleAges) -> Floats:
    """Interpolate the groups' values to (single age, year), by a monotone cubic in logs through their midpoints."""
    result = values[single.group]
    wide = (usable & (population.widths > 1) & np.isfinite(population.widths))[single.group]
    if usable.sum() < 2 or not wide.any():
        return result
    widths = np.where(np.isfinite(population.widths), population.widths, OPEN_SPAN)
    midpoints = (population.ages + widths / 2)[usable]
    logs = np.log(values[usable])

    def extrapolated(outer: int, inner: int) -> Floats:
        distance = abs(midpoints[outer] - midpoints[inner])
        return logs[outer] + (logs[outer] - logs[inner]) * _EXTRAPOLATED_YEARS / distance

    knots = [midpoints[0] - _EXTRAPOLATED_YEARS, *midpoints, midpoints[-1] + _EXTRAPOLATED_YEARS]
    curve = PchipInterpolator(knots, np.vstack([extrapolated(0, 1), logs, extrapolated(-1, -2)]))
    result[wide] = np.exp(curve(np.clip(single.ages[wide] + 0.5, knots[0], knots[-1])))
    return result


def _split_open_group(
    population: Population, crude: Floats, before: Floats, entering: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Solve for the rates and exposure shares inside the open group that reproduce its crude rate.

    Both are (age up to 110, year). The third result is the life-table rate, 1 / life expectancy, by year.
    `before` and `entering` are the rate and the exposure at the age just below the group.
    """
    start = int(population.ages[-1])
    years = population.years
    calendar = np.arange(years[0], years[-1] + 1)

    def yearly(values: Floats) -> Floats:
        return np.exp(np.interp(calendar, years, np.log(values)))

    crude = np.minimum(yearly(crude), _MAX_OPEN_RATE)
    before = yearly(before)
    # Each age's cohort was a year younger the year before. Years before the data are taken to equal its first.
    earlier = np.arange(calendar.size) if entering is None else np.maximum(np.arange(calendar.size) - 1, 0)
    table_rate = crude
    ages = np.arange(start, OPEN_AGE + 1)
    for _ in range(_ITERATIONS):
        rates = rate_within(table_rate, 0 * table_rate, start, ages[:, None])
        lives = [np.ones(calendar.size) if entering is None else yearly(entering)]
        rate = before
        for following in rates:
            lives.append((lives[-1] * np.exp(-rate / 2))[earlier] * np.exp(-following / 2))
            rate = following
        shares = np.array(lives[1:]) / np.sum(lives[1:], axis=0)
        table_rate = np.minimum(
            table_rate * (crude / (shares * rates).sum(axis=0)) ** _DAMPING, _MAX_OPEN_RATE
        )
    observed = years - years[0]
    return rates[:, observed], shares[:, observed], table_rate[observed]
