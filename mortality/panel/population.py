"""One population as plain arrays: what a model sees. Labels come off the panel here."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.panel import noise, zeros
from mortality.panel.regions import OTHER, counted_once, region_of

Key = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Population:
    """Arrays are (age, year), read-only, and NaN where missing.

    `years` holds only years with data, so it may have gaps. `pooled` is false where others in the group
    hold the same people, or the user's pool leaves it out: such a population gets a forecast, but stays out
    of pooled estimates. Shock years are not among `years`; `in_shocks` holds them, if there are any.
    `reference` is the country that a portfolio follows. That country has its own code there, and others have none.
    """

    country: str
    sex: str
    region: str
    pooled: bool
    ages: Ints
    widths: Floats
    years: Ints
    deaths: Floats
    exposure: Floats
    rate: Floats
    in_shocks: "Population | None" = None
    reference: str = ""

    @property
    def key(self) -> Key:
        return self.country, self.sex

    @property
    def is_portfolio(self) -> bool:
        return self.reference not in ("", self.country)

    @property
    def last_year(self) -> int:
        return int(self.years[-1])

    @property
    def last_year_seen(self) -> int:
        """Of the data, be it a shock year or not."""
        return max(self.last_year, (self.in_shocks or self).last_year)

    @property
    def single_ages(self) -> bool:
        """Whether ages go up a year at a time, as cohorts need. The last group may be open."""
        return bool((np.diff(self.ages) == 1).all())

    @cached_property
    def counted(self) -> Bools:
        """The cells with deaths (zero too) and a positive exposure."""
        return np.isfinite(self.deaths) & (self.exposure > 0)

    @cached_property
    def has_age(self) -> Bools:
        return np.asarray(np.isfinite(self.rate).any(axis=1))

    @cached_property
    def log_rate(self) -> Floats:
        """Finite log rates, with zeros and gaps filled by the rule in `zeros`."""
        return _frozen(zeros.filled_log_rate(self.rate, self.exposure, self.years))

    @cached_property
    def effective_exposure(self) -> Floats:
        """The exposure, or where unknown that which the rates' noise implies; 0 where the rate is missing."""
        return _frozen(noise.effective_exposure(self.rate, self.exposure))

    @cached_property
    def digest(self) -> str:
        """A hash of the labels and the data."""
        hashed = hashlib.sha256(repr((self.key, self.rate.shape)).encode())
        for array in (self.ages, self.widths, self.years, self.deaths, self.exposure, self.rate):
            hashed.update(np.ascontiguousarray(array).data)
        return hashed.hexdigest()

    def at_ages(self, keep: Bools) -> "Population":
        if keep.all():
            return self
        deaths, exposure, rate = (_frozen(cells[keep]) for cells in (self.deaths, self.exposure, self.rate))
        kept = replace(
            self,
            ages=self.ages[keep],
            widths=self.widths[keep],
            in_shocks=self.in_shocks and self.in_shocks.at_ages(keep),
        )
        return replace(kept, deaths=deaths, exposure=exposure, rate=rate)

    def in_years(self, keep: Bools) -> "Population":
        chosen = np.flatnonzero(keep)
        # A slice is a view, so the cuts at several origins share the panel's memory.
        span = slice(chosen[0], chosen[-1] + 1) if chosen[-1] - chosen[0] + 1 == chosen.size else chosen
        deaths, exposure, rate = (
            _frozen(cells[:, span]) for cells in (self.deaths, self.exposure, self.rate)
        )
        return replace(self, years=self.years[span], deaths=deaths, exposure=exposure, rate=rate)

    def without_shock_years(self, shocked: Bools) -> "Population":
        return replace(self.in_years(~shocked), in_shocks=self.in_years(shocked) if shocked.any() else None)

    def with_shock_years(self) -> "Population":
        if self.in_shocks is None:
            return self
        years = np.append(self.years, self.in_shocks.years)
        deaths, exposure, rate = (
            np.hstack([getattr(self, name), getattr(self.in_shocks, name)])[:, np.argsort(years)]
            for name in ("deaths", "exposure", "rate")
        )
        return replace(
            self, years=np.sort(years), deaths=deaths, exposure=exposure, rate=rate, in_shocks=None
        )


def populations(
    panel: xr.Dataset,
    *,
    origin: int | None = None,
    shock_years: Collection[int] = (),
    regions: Mapping[str, Sequence[str]] | None = None,
    pool: Collection[str] | None = None,
    references: Mapping[str, str] | None = None,
) -> list[Population]:
    """The populations that have a normal year up to `origin`, in a fixed order."""
    return cut_at(uncut_populations(panel, regions, pool, references), origin, shock_years)


def cut_at(uncut: Iterable[Population], origin: int | None, shock_years: Collection[int]) -> list[Population]:
    """Each one's years with data up to `origin`, with the shock years set apart. It needs a normal year."""
    result = []
    for whole in uncut:
        has_year = np.isfinite(whole.rate).any(axis=0) & (
            whole.years <= (np.inf if origin is None else origin)
        )
        if not (shocked := np.isin(whole.years[has_year], list(shock_years))).all():
            result.append(whole.in_years(has_year).without_shock_years(shocked))
    return result


def uncut_populations(
    panel: xr.Dataset,
    regions: Mapping[str, Sequence[str]] | None = None,
    pool: Collection[str] | None = None,
    references: Mapping[str, str] | None = None,
) -> list[Population]:
    """Every country and sex, in a fixed order, over all the panel's years, with data or not."""
    ages, widths, years = (panel[name].values for name in ("age", "age_width", "year"))
    cells = [panel[name].values for name in ("deaths", "exposure", "rate")]
    region, result = region_of(regions, references), []
    followed = {name: name for name in (references or {}).values()} | dict(references or {})
    for (i, country), (j, sex) in product(
        *(enumerate(map(str, panel[d].values)) for d in ("country", "sex"))
    ):
        pooled = (pool is None or country in pool) and country not in (references or ())
        deaths, exposure, rate = (array[i, j] for array in cells)
        own = region.get(country, OTHER), pooled, ages, widths, years, deaths, exposure, rate
        result.append(Population(country, sex, *own, reference=followed.get(country, "")))
    return sorted(result, key=lambda population: population.key)


def pooled_once(group: Sequence[Population]) -> tuple[Population, ...]:
    """The group with no person pooled twice. A sex with no member of the user's pool pools its own."""
    sexes = {population.sex for population in group if population.pooled}
    nations = {population.sex for population in group if not population.is_portfolio}
    counted = counted_once(
        [p.key for p in group if p.pooled or p.sex not in (nations if p.is_portfolio else sexes)]
    )
    return tuple(p if p.pooled == (p.key in counted) else replace(p, pooled=not p.pooled) for p in group)


def on_calendar(group: Sequence[Population], arrays: Sequence[Floats]) -> tuple[Ints, Floats]:
    """The years that any member has, and the members' (age, year) arrays on them, NaN where absent."""
    years = np.unique(np.concatenate([member.years for member in group]))
    stacked = np.full((len(group), group[0].ages.size, years.size), np.nan)
    for layer, member, array in zip(stacked, group, arrays, strict=True):
        layer[:, np.searchsorted(years, member.years)] = array
    return years, stacked


def _frozen(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
