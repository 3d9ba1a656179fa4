"""Age groups as single ages, so that the same people give the same forecast however their ages are told.

Each group keeps its deaths and its exposure. In a closed group they follow smooth curves through the
neighbouring groups. In an open group, the exposure is that of the cohorts who entered it in earlier years:
a group that is still filling up is younger than its life table, and its crude rate drifts as it ages.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from mortality.arrays import Bools, Floats, Ints
from mortality.lifetables.closing import OPEN_AGE, SPARSE_AGE
from mortality.lifetables.open_group import PLATEAU, rate_within
from mortality.lifetables.survival import OPEN_SPAN
from mortality.panel.population import Population

_SHAPE_YEARS = 2.0  # the curves inside groups come from rates smoothed over about this many years
_ROUNDS = 8


@dataclass(frozen=True)
class SingleAges:
    """The ages that a model sees in place of the groups. `group` is each one's position among the groups.

    With `splits_open`, they stop at 99 inside the open group, as a life table's own rates do.
    """

    ages: Ints
    widths: Floats
    group: Ints
    splits_open: bool

    @classmethod
    def of(cls, members: Sequence[Population]) -> "SingleAges | None":
        """None if there is nothing to split, or if the groups do not join up."""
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
        """From single ages to groups, along the first axis."""
        return np.add.reduceat(cells, np.flatnonzero(np.diff(self.group, prepend=-1)))


def ungroup(population: Population, single: SingleAges) -> tuple[Population, Floats]:
    """The population by single ages, and (age, year) weights whose `sums` with its rates are the groups'."""
    whole = population.with_shock_years()
    shape, share, _ = _inside_groups(whole, single)
    rate, exposure = whole.rate[single.group] * shape, whole.exposure[single.group] * share
    cells = {"rate": rate, "exposure": exposure, "deaths": rate * exposure}
    split = replace(whole, ages=single.ages, widths=single.widths, **cells)
    weight = share / single.sums(share * shape)[single.group]
    normal = np.isin(whole.years, population.years)
    return split.without_shock_years(~normal), weight[:, normal]


def life_table_rates(population: Population) -> Floats:
    """The rates, with an open group's crude one replaced by 1 over its life expectancy."""
    if (
        population.ages[-1] >= SPARSE_AGE
        or np.isfinite(population.widths[-1])
        or not (population.rate > 0).any()
    ):
        return population.rate
    whole, single = population.with_shock_years(), SingleAges.of([population])
    if single is None or not single.splits_open:
        return population.rate
    ratio = _inside_groups(whole, single)[2][np.isin(whole.years, population.years)]
    return np.vstack([population.rate[:-1], population.rate[-1] * ratio])


def _inside_groups(population: Population, single: SingleAges) -> tuple[Floats, Floats, Floats]:
    """By single age and year, the rate as a multiple of the group's, and the share of the group's exposure.
    And by year, the last group's rate in a life table as a multiple of its crude rate."""
    counted = np.isfinite(population.exposure).any()
    smooth = np.exp(gaussian_filter1d(population.log_rate, _SHAPE_YEARS, axis=1, mode="nearest"))
    closed = np.isfinite(population.widths) & population.has_age
    # One closed group shows no slope, so the open one lends it one.
    shape = _through_groups(population, smooth, closed if closed.sum() > 1 else population.has_age, single)
    exposure = _filled(population.exposure, population.years)
    if counted:
        lives = _through_groups(
            population, exposure / np.where(closed, population.widths, 1.0)[:, None], closed, single
        )
    else:
        lives = np.exp(shape / 2 - np.cumsum(shape, axis=0))  # rates alone are taken as a life table's
    share = lives / single.sums(lives)[single.group]
    crude = single.sums(share * shape)
    standard = crude[-1].copy()
    if single.splits_open:
        inside = single.group == single.group[-1]
        entering = share[~inside][-1] * exposure[-2] if counted else None
        rates, shares, standard = _open_group(population, smooth[-1], shape[~inside][-1], entering)
        shape[inside], share[inside] = rates[: inside.sum()], shares[: inside.sum()]
        crude[-1] = (rates * shares).sum(axis=0)
    return shape / crude[single.group], share, standard / crude[-1] if counted else np.ones(standard.size)


def _filled(exposure: Floats, years: Ints) -> Floats:
    """Positive everywhere, so that it has a logarithm. It only shapes the cells that have a rate."""
    known = exposure > 0
    rows = [
        np.interp(years, years[k], row[k]) if k.any() else np.ones(years.size)
        for row, k in zip(exposure, known, strict=True)
    ]
    return np.array(rows)


def _through_groups(population: Population, values: Floats, usable: Bools, single: SingleAges) -> Floats:
    """(single age, year) values on a curve, in logs, through the middles of the usable groups."""
    result = values[single.group]
    wide = (usable & (population.widths > 1) & np.isfinite(population.widths))[single.group]
    if usable.sum() < 2 or not wide.any():
        return result
    widths = np.where(np.isfinite(population.widths), population.widths, OPEN_SPAN)
    middles, logs = (population.ages + widths / 2)[usable], np.log(values[usable])
    # Straight on beyond the outer middles.
    before, after = (
        logs[i] + (logs[i] - logs[j]) * 20 / abs(middles[i] - middles[j]) for i, j in ((0, 1), (-1, -2))
    )
    curve = PchipInterpolator([middles[0] - 20, *middles, middles[-1] + 20], np.vstack([before, logs, after]))
    result[wide] = np.exp(curve(np.clip(single.ages[wide] + 0.5, middles[0] - 20, middles[-1] + 20)))
    return result


def _open_group(
    population: Population, crude: Floats, before: Floats, entering: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """(age up to 110, year) rates and shares of the exposure that together give the group's crude rate,
    and by year 1 over the life expectancy that those rates give.

    `before` and `entering` are the rate and the exposure at the age just below the group.
    """
    start, years = int(population.ages[-1]), population.years
    calendar = np.arange(years[0], years[-1] + 1)

    def yearly(values: Floats) -> Floats:
        return np.exp(np.interp(calendar, years, np.log(values)))

    crude, before = np.minimum(yearly(crude), 0.99 * PLATEAU), yearly(before)
    # Each age's cohort was a year younger the year before. Before the data, all is as in its first year.
    earlier = np.arange(calendar.size) if entering is None else np.maximum(np.arange(calendar.size) - 1, 0)
    standard, ages = crude, np.arange(start, OPEN_AGE + 1)
    for _ in range(_ROUNDS):
        rates = rate_within(standard, 0 * standard, start, ages[:, None])
        lives, rate = [np.ones(calendar.size) if entering is None else yearly(entering)], before
        for following in rates:
            lives.append((lives[-1] * np.exp(-rate / 2))[earlier] * np.exp(-following / 2))
            rate = following
        shares = np.array(lives[1:]) / np.sum(lives[1:], axis=0)
        standard = np.minimum(standard * (crude / (shares * rates).sum(axis=0)) ** 0.7, 0.99 * PLATEAU)
    own = years - years[0]
    return rates[:, own], shares[:, own], standard[own]
