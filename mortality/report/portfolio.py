"""A portfolio's actual deaths against those expected at its reference's rates.

A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtri

from mortality.arrays import Floats
from mortality.report.subject import ReportedRun
from mortality.report.wording import age_label

_BAND_WIDTH = 5


def portfolio_figures(subject: ReportedRun) -> dict[tuple[int, int], dict[str, Any]]:
    """The figures of each portfolio, by its (country, sex) position, from the first model that gives it a reference."""
    portfolios: dict[tuple[int, int], dict[str, Any]] = {}
    if "generator" not in subject.nodes:
        return portfolios
    labels = dict(zip(subject.countries, subject.labels, strict=True))
    for model in dict.fromkeys([subject.lead.model, *subject.models]):
        parameters = subject.parameters(model)
        if "expected_deaths" not in parameters:
            continue
        parameters = parameters.compute()
        references = subject.nodes["generator"]["reference"].sel(model=model).values
        for i, j in np.argwhere(references != "").tolist():
            # A part of a whole has a reference too, but no expected deaths.
            if (i, j) not in portfolios and subject.countries[i] not in subject.whole_of:
                figures = _figures(subject, model, parameters.isel(country=i, sex=j), i, j)
                portfolios[i, j] = {"reference": labels[references[i, j]], **figures}
    return portfolios


def _figures(subject: ReportedRun, model: str, parameters: xr.Dataset, i: int, j: int) -> dict[str, Any]:
    observed = subject.observed.isel(country=i, sex=j).compute()
    dispersion = float(parameters["dispersion"])
    expected = parameters["expected_deaths"].dropna("age", how="all").dropna("year", how="all")
    actual = parameters["actual_deaths"].reindex_like(expected)
    ages = expected["age"].values
    widths = observed["age_width"].sel(age=expected["age"]).values
    starts = np.unique(ages // _BAND_WIDTH, return_index=True)[1]
    spans = np.add.reduceat(widths, starts)
    actual_by_band = np.add.reduceat(actual.sum("year").values, starts)
    expected_by_band = np.add.reduceat(expected.sum("year").values, starts)
    by_age = _actual_to_expected(actual_by_band, expected_by_band, dispersion)
    by_year = _actual_to_expected(actual.sum("age").values, expected.sum("age").values, dispersion)
    ratio = parameters["ratio"].dropna("age")
    margin = np.exp(ndtri(0.975) * parameters["ratio_error"].sel(age=ratio["age"]).values)
    return {
        "model": subject.models.index(model),
        "weight": float(parameters["own_weight"]),
        "all": _actual_to_expected(actual.sum().values[None], expected.sum().values[None], dispersion),
        "byAge": {
            "labels": list(map(age_label, ages[starts].tolist(), spans)),
            "x": ages[starts] + (np.minimum(spans, 2 * _BAND_WIDTH) - 1) / 2,
            **by_age,
        },
        "byYear": {"x": expected["year"].values, **by_year},
        "curve": {
            "x": ratio["age"].values,
            "ratio": ratio.values,
            "low": ratio.values / margin,
            "high": ratio.values * margin,
        },
        "tests": _backtests(subject, model, observed, i, j),
    }


def _actual_to_expected(actual: Floats, expected: Floats, dispersion: float) -> dict[str, Floats]:
    """The ratio with its exact 95% confidence interval, for deaths with `dispersion` times the Poisson variance."""
    count = actual / dispersion
    low, high = np.nan_to_num(gammaincinv(count, 0.025)), gammaincinv(count + 1, 0.975)
    bounds = {"low": low * dispersion / expected, "high": high * dispersion / expected}
    return {"actual": actual, "expected": expected, "ratio": actual / expected, **bounds}


def _backtests(
    subject: ReportedRun, model: str, observed: xr.Dataset, i: int, j: int
) -> list[dict[str, float]]:
    """The deaths after each origin, and the deaths that the model forecast on the same exposures."""
    rate = subject.nodes["backtest"]["rate"].sel(model=model).isel(country=i, sex=j)
    tests = []
    for origin in subject.origins:
        forecast = (rate.sel(origin=origin) * observed["exposure"]).where(observed["deaths"].notnull())
        forecast = forecast.drop_sel(year=subject.shock_years, errors="ignore")
        if forecast.sum() > 0:
            actual = observed["deaths"].where(forecast.notnull()).sum()
            tests.append({"origin": origin, "actual": float(actual), "forecast": float(forecast.sum())})
    return tests
