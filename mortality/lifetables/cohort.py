"""Cohort life tables: one generation followed through observed and then forecast rates."""

from functools import partial

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES
from mortality.errors import InputError
from mortality.lifetables.closing import close_schedules
from mortality.lifetables.inputs import checked_rates, require_old_ages, warn_of_wrong_unit, whole
from mortality.lifetables.kernels import cohort_years, follow_cohort
from mortality.lifetables.lazy import by_chunks
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.lifetables.survival import Schedules
from mortality.lifetables.table import Closed, closing_report, tabulate
from mortality.panel.dataset import COORDINATES


def cohort_life_table(
    rate: xr.DataArray, *, age: int, year: int, observed: xr.DataArray | None = None, sex: str | None = None
) -> xr.Dataset:
    """The life table, by single age, of those aged `age` at the start of `year`.

    `rate` is by `age` and `year`, and must reach the year in which the cohort turns 110. `observed`
    rates take its place wherever they are present, so that each population passes from its own last
    observed year to the forecast. Other dimensions are kept; with a `path` dimension, `ex_quantile`
    gives the interval. See docs/life-tables.md.
    """
    age, year = whole("age", age), whole("year", year)
    observed = observed.compute() if isinstance(observed, xr.DataArray) else observed
    table = by_chunks(
        partial(_cohort_table, age=age, year=year, observed=observed, sex=sex), rate, ["age", "year"]
    )
    if "path" in table.dims:
        ex = table["ex"].chunk(path=-1) if table.chunksizes else table["ex"]
        bounds = ex.quantile(list(QUANTILES), "path", skipna=False).transpose(..., "quantile")
        table["ex_quantile"] = bounds.assign_attrs(long_name="quantile of life expectancy", units="year")
    return table


def _cohort_table(
    rate: xr.DataArray, age: int, year: int, observed: xr.DataArray | None, sex: str | None
) -> xr.Dataset:
    rate = checked_rates(rate, "year")
    ages, widths = rate["age"].values, rate["age_width"].values
    years = year + np.arange(cohort_years(ages, widths, age))
    if observed is not None:
        observed = _matched(checked_rates(observed, "year", name="observed"), rate)
    _require_years(years, age, rate, observed)
    rate = rate.reindex(year=years)
    if observed is not None:
        observed = observed.reindex(year=years).astype(rate.dtype)
        rate = rate.where(observed.isnull(), observed)
    require_old_ages(rate)
    warn_of_wrong_unit(rate)
    if np.isinf(widths[-1]) and age <= ages[-1] and (rate.isel(age=-1) == CLOSING_RATE).all():
        years = years[: ages[-1] - age + 1]  # the table ends where its q is 1

    def closed(values: Floats, its_sex: str) -> Closed:
        cohort = follow_cohort(values, ages, widths, its_sex, age)
        kept = slice(years.size)
        cohort = Schedules(cohort.rows[kept], cohort.ages[kept], np.append(np.ones(years.size - 1), np.inf))
        periods, curve = close_schedules(values, ages, widths)
        modelled, fallback = closing_report(values, periods, curve)
        diagonal = np.searchsorted(periods.ages, cohort.ages, side="right") - 1, np.arange(years.size)
        return cohort, modelled[diagonal], fallback[diagonal].max(axis=0)

    table = tabulate(rate, sex, ["age", "year"], closed)
    return table.assign_coords(year=("age", years, COORDINATES["year"])).assign_attrs(kind="cohort")


def _matched(observed: xr.DataArray, rate: xr.DataArray) -> xr.DataArray:
    """The observed rates of the same populations and age groups as `rate`, without side labels."""
    for dim in observed.dims:
        if dim != "year" and dim not in rate.coords and dim not in rate.dims:
            raise InputError(f"observed has the dimension {dim!r}, which rate lacks; select one value of it.")
    for name in dict.fromkeys([*observed.dims, "country", "sex"]):
        if name == "year" or name not in observed.coords or name not in rate.coords:
            continue
        wanted, held = rate[name].values, set(np.ravel(observed[name].values).tolist())
        if absent := [label for label in np.ravel(wanted).tolist() if label not in held]:
            raise InputError(f"observed has no {name} {absent[0]!r}, which rate has.")
        if name in observed.dims:
            observed = observed.sel({name: wanted})
    if (observed["age_width"].values != rate["age_width"].values).any():
        raise InputError("observed and rate must have the same age groups, but their age_width differs.")
    return observed.reset_coords(drop=True)


def _require_years(years: Ints, age: int, rate: xr.DataArray, observed: xr.DataArray | None) -> None:
    held = np.concatenate([each["year"].values for each in (rate, observed) if each is not None])
    absent = np.setdiff1d(years, held)
    if not absent.size:
        return
    if absent[0] > held.max():
        remedy = f"they end in {held.max()}. Forecast {years[-1] - held.max()} years further"
    else:
        remedy = f"{absent[0]} is missing. Pass the years before the forecast as observed="
    raise InputError(
        f"The cohort aged {age} in {years[0]} needs rates for every year up to {years[-1]}, but {remedy}."
    )
