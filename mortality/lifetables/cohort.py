"""Cohort life tables: one generation followed through observed and then forecast rates."""

from functools import partial

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES
from mortality.errors import InputError
from mortality.lifetables.closing import close_schedules
from mortality.lifetables.inputs import checked_integer, checked_rates, require_old_ages, warn_of_wrong_unit
from mortality.lifetables.kernels import cohort_years, follow_cohort
from mortality.lifetables.lazy import by_chunks
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.lifetables.survival import Schedules
from mortality.lifetables.table import ClosedSchedules, closing_report, tabulate
from mortality.panel.dataset import COORDINATES


def cohort_life_table(
    rate: xr.DataArray, *, age: int, year: int, observed: xr.DataArray | None = None, sex: str | None = None
) -> xr.Dataset:
    """Build the life table of one cohort, by single year of age.

    The cohort is aged `age` at the start of `year`, and t years later has the death rate of age `age` + t
    in `year` + t. Each calendar year's rates are first extended to age 110, as in `life_table`.

    Parameters
    ----------
    rate : DataArray
        Central death rates by `age` and `year`: a forecast's `rate`, or simulated paths. They must reach
        the year in which the cohort turns 110, which takes 46 years of rates at age 65. Other dimensions
        are kept. Rates in Dask chunks give a lazy table.
    age : int
        The cohort's age at the start of `year`.
    year : int
        The first calendar year of the table.
    observed : DataArray, optional
        Observed rates, such as `panel.rate`. They replace `rate` wherever they are present, so each
        population passes from its last observed year to the forecast. They may hold more populations and
        ages than `rate`.
    sex : {"female", "male", "total"}, optional
        The sex of rates that have no `sex` coordinate; "total" by default. It affects only the first year
        of life.

    Returns
    -------
    Dataset
        The variables of `life_table` (`mx`, `qx`, `ax`, `lx`, `dx`, `Lx`, `Tx`, `ex`, `modelled` and
        `fallback`), with `year` as a coordinate along `age`. If `rate` has a `path` dimension,
        `ex_quantile` holds the 0.025, 0.1, 0.9 and 0.975 quantiles of life expectancy over the paths.

    Raises
    ------
    InputError
        If a year that the cohort needs is missing, if `observed` lacks a population or age of `rate`, or
        for any rates that `life_table` refuses.

    Warns
    -----
    FitWarning
        If the rates are so high that they seem to be per 1,000 or per 100,000.

    See Also
    --------
    life_table : The period life table.
    annuity : The present value of a life annuity, from either kind of table.

    Examples
    --------
    >>> import mortality as mt
    >>> panel = mt.simulated_world(1, ages=(60, 99))
    >>> fit = mt.model("lc_svd").fit(panel)
    >>> table = mt.cohort_life_table(fit.forecast(45).rate, age=65, year=2015, observed=panel.rate)
    >>> int(table.year.sel(age=110))
    2060

    Mortality improves, so cohort life expectancy exceeds period life expectancy:

    >>> period = mt.life_table(panel.rate.sel(year=2015))
    >>> bool((table.ex.sel(age=65) > period.ex.sel(age=65)).all())
    True

    Simulated paths give prediction intervals:

    >>> table = mt.cohort_life_table(fit.simulate(46, paths=100), age=65, year=2020)
    >>> table.ex_quantile.sel(age=65).dims
    ('country', 'sex', 'quantile')
    """
    age = checked_integer("age", age)
    year = checked_integer("year", year)
    if isinstance(observed, xr.DataArray):
        observed = observed.compute()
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

    def closed(values: Floats, schedule_sex: str) -> ClosedSchedules:
        cohort = follow_cohort(values, ages, widths, schedule_sex, age)
        kept = slice(years.size)
        cohort = Schedules(cohort.rows[kept], cohort.ages[kept], np.append(np.ones(years.size - 1), np.inf))
        periods, curve = close_schedules(values, ages, widths)
        modelled, fallback = closing_report(values, periods, curve)
        diagonal = np.searchsorted(periods.ages, cohort.ages, side="right") - 1, np.arange(years.size)
        return cohort, modelled[diagonal], fallback[diagonal].max(axis=0)

    table = tabulate(rate, sex, ["age", "year"], closed)
    return table.assign_coords(year=("age", years, COORDINATES["year"])).assign_attrs(kind="cohort")


def _matched(observed: xr.DataArray, rate: xr.DataArray) -> xr.DataArray:
    """Select the observed rates of the populations and age groups in `rate`, dropping auxiliary coordinates."""
    for dim in observed.dims:
        if dim != "year" and dim not in rate.coords and dim not in rate.dims:
            raise InputError(f"observed has the dimension {dim!r}, which rate lacks; select one value of it.")
    for name in dict.fromkeys([*observed.dims, "country", "sex"]):
        if name == "year" or name not in observed.coords or name not in rate.coords:
            continue
        wanted = rate[name].values
        available = set(np.ravel(observed[name].values).tolist())
        if absent := [label for label in np.ravel(wanted).tolist() if label not in available]:
            raise InputError(f"observed has no {name} {absent[0]!r}, which rate has.")
        if name in observed.dims:
            observed = observed.sel({name: wanted})
    if (observed["age_width"].values != rate["age_width"].values).any():
        raise InputError("observed and rate must have the same age groups, but their age_width differs.")
    return observed.reset_coords(drop=True)


def _require_years(years: Ints, age: int, rate: xr.DataArray, observed: xr.DataArray | None) -> None:
    available = np.concatenate([each["year"].values for each in (rate, observed) if each is not None])
    absent = np.setdiff1d(years, available)
    if not absent.size:
        return
    if absent[0] > available.max():
        remedy = f"they end in {available.max()}. Forecast {years[-1] - available.max()} years further"
    else:
        remedy = f"{absent[0]} is missing. Pass the years before the forecast as observed="
    raise InputError(
        f"The cohort aged {age} in {years[0]} needs rates for every year up to {years[-1]}, but {remedy}."
    )
