"""The part of the data that the settings ask for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.panel.dataset import SEXES, as_panel
from mortality.panel.references import check_references
from mortality.panel.simulated import FUND, FUND_LIVES, simulated_world
from mortality.panel.zeros import impute_country_mean
from mortality.reading.read import read
from mortality.settings import Settings


@dataclass(frozen=True)
class DataSelection:
    """`panel` has the countries to forecast and their references, and `world` those and the pool's.

    `pool` is None where it is simply those forecast. `available` counts the data's countries, without portfolios.
    """

    panel: xr.Dataset
    world: xr.Dataset
    pool: list[str] | None
    available: int
    notes: list[str]


def load_data(settings: Settings) -> xr.Dataset:
    if not settings.data:
        return simulated_world(fund=FUND_LIVES if FUND in settings.references else 0)
    return read(*settings.data, **settings.read.model_dump())


def select(data: xr.Dataset, settings: Settings) -> DataSelection:
    """The data to run on, without empty edges, and notes for the user about it."""
    panel = as_panel(data)
    for country in (name for names in settings.regions.values() for name in names):
        if country not in panel["country"].values:
            raise unknown("country in the regions", country, panel["country"].values)
    check_references(settings.references, panel["country"].values.tolist())
    for dim, (first, last) in {"age": settings.ages, "year": settings.years}.items():
        labels = panel[dim].values
        panel = panel.sel({dim: slice(first, last)})
        if not panel.sizes[dim]:
            raise InputError(
                f"The data has {dim}s {labels[0]}-{labels[-1]}, none in --{dim}s {first}-{last}."
            )
    ages, years = panel["age"].values, panel["year"].values
    if (gaps := np.flatnonzero(np.diff(ages) != panel["age_width"].values[:-1])).size:
        raise InputError(
            f"The ages do not join up: the group at {ages[gaps[0]]} is followed by {ages[gaps[0] + 1]}. Give every "
            "age, correct age_width, or choose --ages without the gap."
        )
    panel = panel.reindex(year=np.arange(years[0], years[-1] + 1), copy=False)
    available, chosen = (
        panel.sizes["country"] - len(settings.references),
        _countries(panel, settings.countries),
    )
    followed = [reference for name, reference in settings.references.items() if name in chosen]
    chosen, pool = sorted({*chosen, *followed}), _pool(panel, settings)
    panel = _sexes(panel.sel(country=sorted({*chosen, *(pool or ())})), settings, chosen)
    panel, notes = _with_rates(panel, [*(settings.countries or ()), *(settings.pool or ()), *followed])
    notes = [*filter(None, str(panel.attrs.get("notes", "")).splitlines()), *notes]
    before = panel["rate"]
    if settings.impute == "country_mean":
        panel = impute_country_mean(panel)
    panel["imputed"] = ~(before > 0) & (panel["rate"] > 0)
    own = panel
    if not (wanted := panel["country"].isin(chosen)).all():
        own = panel.isel(country=wanted.values)
        own = own.isel(sex=own["rate"].notnull().any(["country", "age", "year"]).values)
    return DataSelection(own, panel, pool, available, [*notes, *_cell_notes(own)])


def _pool(panel: xr.Dataset, settings: Settings) -> list[str] | None:
    if portfolios := [name for name in settings.pool or () if name in settings.references]:
        raise InputError(
            f"{portfolios[0]} has a reference, so it never enters the pool. Leave it out of --pool."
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
    present, chosen = panel["sex"].values.tolist(), settings.sexes
    for sex in chosen or ():
        if sex not in present:
            raise unknown("sex", sex, present)
    if chosen or "total" not in present or present == ["total"]:
        return panel.sel(sex=[sex for sex in SEXES if sex in (chosen or present)])
    has_data = (panel["rate"].notnull() | panel["deaths"].notnull()).any(["age", "year"])
    by_sex = has_data.drop_sel(sex="total").any("sex")
    for name, reference in settings.references.items():
        if name in forecast and not by_sex.sel(country=name):  # it needs its reference's total
            by_sex.loc[reference] = False
    if by_sex.sel(country=forecast).all():
        return panel.drop_sel(sex="total")
    if not by_sex.sel(country=forecast).any():  # the pool's totals are then what to learn from
        return panel.sel(sex=["total"])
    return panel.where((panel["sex"] != "total") | ~by_sex).transpose(*panel["rate"].dims)


def _with_rates(panel: xr.Dataset, named: list[str]) -> tuple[xr.Dataset, list[str]]:
    known = panel["rate"].notnull()
    empty = ~known.any(["sex", "age", "year"]).values
    names = ", ".join(panel["country"].values[empty])
    if (no_exposure := empty & panel["deaths"].notnull().any(["sex", "age", "year"]).values).any():
        raise InputError(
            f"Exposures are missing for {', '.join(panel['country'].values[no_exposure])}: the data has deaths "
            "alone. Add a file of exposures, populations or rates, or choose other --countries."
        )
    if empty.all() or panel["country"][empty].isin(named).any():
        raise InputError(f"There are no rates for {names} in the chosen sexes, ages and years.")
    used = {dim: np.flatnonzero(known.any(set(known.dims) - {dim})) for dim in ("sex", "age", "year")}
    spans = {dim: slice(used[dim][0], used[dim][-1] + 1) for dim in ("age", "year")}
    panel = panel.isel(country=~empty, sex=used["sex"], **spans).copy(deep=True)  # type: ignore[arg-type]
    return panel, [f"Left out, with no data in the chosen ages and years: {names}."] if names else []


def _cell_notes(panel: xr.Dataset) -> list[str]:
    rate = panel["rate"]
    gaps = rate.isnull() & rate.notnull().any("age") & rate.notnull().any("year")
    notes = {
        "Zero or missing rates replaced by the mean over countries: {:,}.": panel["imputed"],
        "Cells with a zero rate: {:,}. Count models take them as they are; models of log rates use half a "
        "death, or the surrounding rate if lower; log metrics skip them.": rate == 0,
        "Cells missing inside the series: {:,}. Models that need a full table fill them from the surrounding "
        "cells; no score uses them.": gaps,
    }
    return [text.format(int(cells.sum())) for text, cells in notes.items() if cells.any()]
