"""One population's data as NumPy arrays, which is the form in which models receive it.

Shock years, such as those of a pandemic, are kept out of fits and scores, so a population holds them apart, in
`in_shocks`. An uncut population has all the panel's years; `cut_at` makes from it the training data up to an
origin. A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference.
"""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from mortality.arrays import Bools, Floats, Ints
from mortality.panel import noise, zeros
from mortality.panel.amounts import Dispersion, known_dispersion
from mortality.panel.dataset import SQUARED_AMOUNTS
from mortality.panel.regions import OTHER, counted_once, region_of

Key = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Population:
    """The data of one country and sex, as a model receives it.

    `Model.fit` and `run` build these from the panel, and pass them to `estimate` or `estimate_one`. Arrays
    of data are (age, year), read-only, and NaN where missing.

    Parameters
    ----------
    country : str
        The code of the country or portfolio.
    sex : {"female", "male", "total"}
        The sex.
    region : str
        The country's region, or "Other" if it has none.
    pooled : bool
        Whether the population enters estimates that are pooled over populations. It is false for a
        portfolio, for a population outside the setting `pool`, and where others in the group cover the same
        people. Such a population still gets a forecast.
    ages : ndarray of int
        The first age of each age group.
    widths : ndarray
        The width of each age group in years, which is infinite for an open group.
    years : ndarray of int
        The calendar years that have data, excluding shock years. There may be gaps.
    deaths : ndarray
        The numbers of deaths. They are all NaN if the data has only rates.
    exposure : ndarray
        The exposure to risk, in person-years. It is all NaN if the data has only rates.
    rate : ndarray
        The central death rates, which may be zero. See `log_rate` for finite logarithms.
    in_shocks : Population, optional
        The same population in its shock years, such as those of a pandemic, if it has any.
    reference : str, default ""
        For a portfolio, the code of its reference country. A reference country has its own code here, and
        any other population has "".
    dispersion : Dispersion, optional
        If `mortality.experience` weighted the data by amounts, the variance of each cell's deaths over their
        mean. `deaths` and `exposure` are then already divided by it, and so have the variance of counts.

    See Also
    --------
    PopulationModel : The base class of a model that is fitted to one population at a time.

    Examples
    --------
    >>> import numpy as np
    >>> from mortality.models import Population
    >>> deaths = np.array([[4.0, 0.0, 2.0], [9.0, 8.0, 7.0]])
    >>> exposure = np.full((2, 3), 1000.0)
    >>> population = Population(
    ...     "AVE", "female", "Other", True, ages=np.array([60, 61]), widths=np.ones(2),
    ...     years=np.array([2017, 2018, 2019]), deaths=deaths, exposure=exposure, rate=deaths / exposure,
    ... )
    >>> population.key, population.last_year
    (('AVE', 'female'), 2019)

    In `log_rate`, a zero counts as half a death:

    >>> np.exp(population.log_rate[0]).round(4).tolist()
    [0.004, 0.0005, 0.002]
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
    dispersion: Dispersion | None = None

    @property
    def key(self) -> Key:
        """The pair (country, sex)."""
        return self.country, self.sex

    @property
    def is_portfolio(self) -> bool:
        """Whether the population is modelled relative to a reference country."""
        return self.reference not in ("", self.country)

    @property
    def last_year(self) -> int:
        """The last of `years`. A projection starts in the year after it."""
        return int(self.years[-1])

    @property
    def last_year_seen(self) -> int:
        """The last year with data, including shock years."""
        return max(self.last_year, (self.in_shocks or self).last_year)

    @property
    def single_ages(self) -> bool:
        """Whether ages rise in steps of one year, as cohort models need. The last group may be open."""
        return bool((np.diff(self.ages) == 1).all())

    @cached_property
    def counted(self) -> Bools:
        """The (age, year) mask of cells with a number of deaths, possibly zero, and a positive exposure."""
        return np.isfinite(self.deaths) & (self.exposure > 0)

    @cached_property
    def has_age(self) -> Bools:
        """The mask of the ages that have a rate in at least one year."""
        return np.asarray(np.isfinite(self.rate).any(axis=1))

    @cached_property
    def log_rate(self) -> Floats:
        """The log rates, all finite.

        A zero counts as half a death, or as the rate of the surrounding cells if that is lower. Missing
        rates are interpolated.
        """
        return _read_only(zeros.filled_log_rate(self.rate, self.exposure, self.years))

    @cached_property
    def effective_exposure(self) -> Floats:
        """The exposure, estimated from the rates' Poisson noise where unknown, and 0 where there is no rate."""
        return _read_only(noise.effective_exposure(self.rate, self.exposure))

    @cached_property
    def digest(self) -> str:
        """A hash of the labels and the data."""
        hashed = hashlib.sha256(repr((self.key, self.rate.shape)).encode())
        for array in (self.ages, self.widths, self.years, self.deaths, self.exposure, self.rate):
            hashed.update(np.ascontiguousarray(array).data)
        if self.dispersion:
            hashed.update(self.dispersion.at(self.ages, self.years).tobytes())
        return hashed.hexdigest()

    def at_ages(self, keep: Bools) -> "Population":
        """Return the population at the ages where the mask `keep` is true."""
        if keep.all():
            return self
        deaths, exposure, rate = (
            _read_only(cells[keep]) for cells in (self.deaths, self.exposure, self.rate)
        )
        in_shocks = self.in_shocks.at_ages(keep) if self.in_shocks else None
        return replace(
            self,
            ages=self.ages[keep],
            widths=self.widths[keep],
            deaths=deaths,
            exposure=exposure,
            rate=rate,
            in_shocks=in_shocks,
        )

    def in_years(self, keep: Bools) -> "Population":
        """Return the population in the years where the mask `keep` is true."""
        chosen = np.flatnonzero(keep)
        # A slice is a view, so the cuts at several origins share the panel's memory.
        span = slice(chosen[0], chosen[-1] + 1) if chosen[-1] - chosen[0] + 1 == chosen.size else chosen
        deaths, exposure, rate = (
            _read_only(cells[:, span]) for cells in (self.deaths, self.exposure, self.rate)
        )
        return replace(self, years=self.years[span], deaths=deaths, exposure=exposure, rate=rate)

    def without_shock_years(self, shocked: Bools) -> "Population":
        """Return the population with the years of the mask `shocked` moved to `in_shocks`."""
        return replace(self.in_years(~shocked), in_shocks=self.in_years(shocked) if shocked.any() else None)

    def with_shock_years(self) -> "Population":
        """Return the population with its shock years merged back into `years`."""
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
    """Return the populations that have data up to `origin` outside the shock years, sorted by key."""
    return cut_at(uncut_populations(panel, regions, pool, references), origin, shock_years)


def cut_at(uncut: Iterable[Population], origin: int | None, shock_years: Collection[int]) -> list[Population]:
    """Restrict each population to its years with data up to `origin`, and set its shock years apart.

    A population is dropped if that leaves it no year.
    """
    result = []
    for population in uncut:
        has_year = np.asarray(np.isfinite(population.rate).any(axis=0))
        if origin is not None:
            has_year &= population.years <= origin
        shocked = np.isin(population.years[has_year], list(shock_years))
        if not shocked.all():
            result.append(population.in_years(has_year).without_shock_years(shocked))
    return result


def uncut_populations(
    panel: xr.Dataset,
    regions: Mapping[str, Sequence[str]] | None = None,
    pool: Collection[str] | None = None,
    references: Mapping[str, str] | None = None,
) -> list[Population]:
    """Return every country and sex, sorted by key, over all the panel's years, whether they have data or not."""
    ages, widths, years = (panel[name].values for name in ("age", "age_width", "year"))
    deaths, exposure, rate = (panel[name].values for name in ("deaths", "exposure", "rate"))
    sexes = [str(sex) for sex in panel["sex"].values]
    references = references or {}
    region = region_of(regions, references)
    reference_of = {name: name for name in references.values()} | dict(references)
    result = []
    for i, country in enumerate(map(str, panel["country"].values)):
        for j, sex in enumerate(sexes):
            population = Population(
                country=country,
                sex=sex,
                region=region.get(country, OTHER),
                pooled=(pool is None or country in pool) and country not in references,
                ages=ages,
                widths=widths,
                years=years,
                deaths=deaths[i, j],
                exposure=exposure[i, j],
                rate=rate[i, j],
                reference=reference_of.get(country, ""),
            )
            if SQUARED_AMOUNTS in panel:
                population = _in_effective_counts(population, panel[SQUARED_AMOUNTS].values[i, j])
            result.append(population)
    return sorted(result, key=lambda population: population.key)


def _in_effective_counts(population: Population, squared_amounts: Floats) -> Population:
    dispersion = known_dispersion(population.ages, population.years, population.exposure, squared_amounts)
    if dispersion is None:
        return population
    return replace(
        population,
        deaths=population.deaths / dispersion.values,
        exposure=population.exposure / dispersion.values,
        dispersion=dispersion,
    )


def panel_cells(population: Population) -> dict[str, Floats]:
    """Return an uncut population's variables as the panel had them, in amounts if it is weighted."""
    if population.dispersion is None:
        return {"deaths": population.deaths, "exposure": population.exposure, "rate": population.rate}
    dispersion = population.dispersion.values
    return {
        "deaths": population.deaths * dispersion,
        "exposure": population.exposure * dispersion,
        "rate": population.rate,
        SQUARED_AMOUNTS: population.exposure * dispersion**2,
    }


def pooled_once(group: Sequence[Population]) -> tuple[Population, ...]:
    """Set `pooled` in the group so that no person is pooled twice.

    If no population of a sex is in the user's pool, that sex's countries are pooled instead, or failing
    those its portfolios.
    """
    pooled_sexes = {population.sex for population in group if population.pooled}
    national_sexes = {population.sex for population in group if not population.is_portfolio}

    def is_eligible(population: Population) -> bool:
        covered = national_sexes if population.is_portfolio else pooled_sexes
        return population.pooled or population.sex not in covered

    counted = counted_once([population.key for population in group if is_eligible(population)])
    return tuple(p if p.pooled == (p.key in counted) else replace(p, pooled=not p.pooled) for p in group)


def on_calendar(group: Sequence[Population], arrays: Sequence[Floats]) -> tuple[Ints, Floats]:
    """Return the union of the members' years, and their (age, year) arrays stacked on it, with NaN in the gaps."""
    years = np.unique(np.concatenate([member.years for member in group]))
    stacked = np.full((len(group), group[0].ages.size, years.size), np.nan)
    for layer, member, array in zip(stacked, group, arrays, strict=True):
        layer[:, np.searchsorted(years, member.years)] = array
    return years, stacked


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
