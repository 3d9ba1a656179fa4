"""The part of the data that the settings ask for.

The pool is the countries that multi-population models are estimated from, whether or not they are forecast. A
portfolio, such as a pension fund, is forecast as a ratio to a country, its reference.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.checks.data import check_data
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES, as_panel
from mortality.panel.references import check_references
from mortality.panel.simulated import FUND, FUND_LIVES, simulated_world
from mortality.panel.zeros import impute_country_mean
from mortality.reading.read import read
from mortality.settings import Settings


@dataclass(frozen=True)
class DataSelection:
    """The selected data, and the findings from reading and selecting it.

    Attributes
    ----------
    panel
        The countries to forecast, and the references of the portfolios among them.
    world
        Those countries and the pool's.
    pool
        The pool's countries, or None if they are simply those that are forecast.
    available
        The number of countries in the data, without portfolios.
    checks
        The findings from checking the data of `world`, before any rate is imputed.
    """

    panel: xr.Dataset
    world: xr.Dataset
    pool: list[str] | None
    available: int
    findings: list[Finding]
    checks: list[Finding]


def load_data(settings: Settings) -> xr.Dataset:
    if not settings.data:
        return simulated_world(fund=FUND_LIVES if FUND in settings.references else 0)
    return read(*settings.data, **settings.read.model_dump())


def select(data: xr.Dataset, settings: Settings) -> DataSelection:
    """The data to run on, without empty ages or years at either end."""
    complete = as_panel(data)
    for country in (name for names in settings.regions.values() for name in names):
        if country not in complete["country"].values:
            raise unknown("country in the regions", country, complete["country"].values)
    check_references(settings.references, complete["country"].values.tolist())
    panel = _ages_and_years(complete, settings)
    available = panel.sizes["country"] - len(settings.references)
    chosen = _countries(panel, settings.countries)
    followed = [reference for name, reference in settings.references.items() if name in chosen]
    chosen = sorted({*chosen, *followed})
    pool = _pool(panel, settings)
    panel = _sexes(_only(panel, "country", sorted({*chosen, *(pool or ())})), settings, chosen)
    panel, left_out = _with_rates(panel, [*(settings.countries or ()), *(settings.pool or ()), *followed])
    checks = check_data(panel, settings.shock_years, settings.references)
    before = panel["rate"]
    if settings.impute == "country_mean":
        panel = impute_country_mean(panel)
    panel["imputed"] = ~(before > 0) & (panel["rate"] > 0)
    forecast = panel
    if not (is_forecast := panel["country"].isin(chosen)).all():
        forecast = panel.isel(country=is_forecast.values)
        forecast = forecast.isel(sex=forecast["rate"].notnull().any(["country", "age", "year"]).values)
    used = {"", *panel["country"].values}
    findings = [
        *(finding for finding in attached_findings(panel.attrs) if finding.country in used),
        *_default_range_findings(
            complete["rate"].notnull().sel(country=forecast["country"], sex=forecast["sex"]), settings
        ),
        *left_out,
        *_cell_findings(forecast),
    ]
    return DataSelection(forecast, panel, pool, available, findings, checks)


def _only(panel: xr.Dataset, dim: str, labels: list[str]) -> xr.Dataset:
    """Select by labels. A selection copies the data, so none is made if it would change nothing."""
    return panel if panel[dim].values.tolist() == labels else panel.sel({dim: labels})


def _ages_and_years(panel: xr.Dataset, settings: Settings) -> xr.Dataset:
    for dim, (first, last) in {"age": settings.ages, "year": settings.years}.items():
        labels = panel[dim].values
        panel = panel.sel({dim: slice(first, last)})
        if not panel.sizes[dim]:
            asked = option(**{f"{dim}s": f"{first}-{last}"})
            raise InputError(f"The data has {dim}s {labels[0]}-{labels[-1]}, none in {asked}.")
    ages, years = panel["age"].values, panel["year"].values
    if (gaps := np.flatnonzero(np.diff(ages) != panel["age_width"].values[:-1])).size:
        raise InputError(
            f"The ages do not join up: the group at {ages[gaps[0]]} is followed by {ages[gaps[0] + 1]}. Give every "
            f"age, correct age_width, or choose {option(ages=...)} without the gap."
        )
    return panel.reindex(year=np.arange(years[0], years[-1] + 1), copy=False)


def _default_range_findings(has_rate: xr.DataArray, settings: Settings) -> Iterator[Finding]:
    """Notes on the ages and years that are left out by a default limit, which the user may not know of."""
    default = Settings()
    oldest = int(has_rate["age"][has_rate.any(["country", "sex", "year"])].max())
    if oldest > settings.ages[1] == default.ages[1]:
        yield Finding.note(
            "ages_left_out",
            f"Ages over {settings.ages[1]} are left out, and life tables extrapolate to them. To use the data there, "
            f"give {option(ages=f'{settings.ages[0]}-{oldest}')}.",
        )
    years = has_rate["year"][has_rate.any(["country", "sex", "age"])].values
    if years[0] < settings.years[0] == default.years[0]:
        span = f"{years[0]}-{min(years[-1], settings.years[1])}"
        yield Finding.note(
            "years_left_out",
            f"Years before {settings.years[0]} are left out. To use them, give {option(years=span)}.",
        )


def _pool(panel: xr.Dataset, settings: Settings) -> list[str] | None:
    if portfolios := [name for name in settings.pool or () if name in settings.references]:
        raise InputError(
            f"{portfolios[0]} has a reference, so it never enters the pool. Leave it out of {option(pool=...)}."
        )
    named = _countries(panel, None if settings.pool == ["all"] else settings.pool)
    return [name for name in named if name not in settings.references] if settings.pool else None


def _countries(panel: xr.Dataset, chosen: list[str] | None) -> list[str]:
    codes = panel["country"].values.tolist()
    for name in chosen or ():
        if name not in codes:
            full = dict(zip(map(str.casefold, panel["country_name"].values), codes, strict=True))
            if name.casefold() in full:
                raise InputError(f"Unknown country {name!r}. Use its code, {full[name.casefold()]}.")
            raise unknown("country", name, codes)
    return sorted(set(chosen or codes))


def _sexes(panel: xr.Dataset, settings: Settings, forecast: list[str]) -> xr.Dataset:
    present = panel["sex"].values.tolist()
    chosen = settings.sexes
    for sex in chosen or ():
        if sex not in present:
            raise unknown("sex", sex, present)
    if chosen or "total" not in present or present == ["total"]:
        return _only(panel, "sex", [sex for sex in SEXES if sex in (chosen or present)])
    has_data = (panel["rate"].notnull() | panel["deaths"].notnull()).any(["age", "year"])
    by_sex = has_data.drop_sel(sex="total").any("sex")
    for name, reference in settings.references.items():
        if name in forecast and not by_sex.sel(country=name):  # it needs its reference's total
            by_sex.loc[reference] = False
    if by_sex.sel(country=forecast).all():
        return panel.drop_sel(sex="total")
    if not by_sex.sel(country=forecast).any():  # the pool is then used by its totals too
        return panel.sel(sex=["total"])
    return panel.where((panel["sex"] != "total") | ~by_sex).transpose(*panel["rate"].dims)


def _with_rates(panel: xr.Dataset, named: list[str]) -> tuple[xr.Dataset, list[Finding]]:
    """Drop the countries and sexes without rates, and empty ages and years at the ends. Those `named` must stay."""
    known = panel["rate"].notnull()
    empty = ~known.any(["sex", "age", "year"]).values
    names = ", ".join(panel["country"].values[empty])
    if (no_exposure := empty & panel["deaths"].notnull().any(["sex", "age", "year"]).values).any():
        raise InputError(
            f"Exposures are missing for {', '.join(panel['country'].values[no_exposure])}: the data has deaths "
            f"alone. Add a file of exposures, populations or rates, or leave them out with {option(countries=...)}."
        )
    if empty.all() or panel["country"][empty].isin(named).any():
        raise InputError(f"There are no rates for {names} in the chosen sexes, ages and years.")
    used = {dim: np.flatnonzero(known.any(set(known.dims) - {dim})) for dim in ("sex", "age", "year")}
    spans = {dim: slice(used[dim][0], used[dim][-1] + 1) for dim in ("age", "year")}
    panel = _only(panel.isel(spans), "country", panel["country"].values[~empty].tolist())
    panel = _only(panel, "sex", panel["sex"].values[used["sex"]].tolist()).copy(deep=True)
    if not names:
        return panel, []
    return panel, [
        Finding.note("countries_left_out", f"Left out, with no data in the chosen ages and years: {names}.")
    ]


def _cell_findings(panel: xr.Dataset) -> Iterator[Finding]:
    rate = panel["rate"]
    if count := int(panel["imputed"].sum()):
        yield Finding.note(
            "imputed_cells", f"Zero or missing rates replaced by the mean over countries: {count:,}."
        )
    if count := int((rate == 0).sum()):
        yield Finding.note(
            "zero_cells",
            f"Cells with a zero rate: {count:,}. Count models take them as they are; models of log rates use half a "
            "death, or the surrounding rate if lower; log metrics skip them.",
        )
    if count := int((rate.isnull() & rate.notnull().any("age") & rate.notnull().any("year")).sum()):
        yield Finding.note(
            "missing_cells",
            f"Cells missing inside the series: {count:,}. Models that need a full table fill them from the "
            "surrounding cells; no score uses them.",
        )
