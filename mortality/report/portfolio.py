"""A portfolio's actual deaths against those expected at its reference's rates."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtri

from mortality.arrays import Floats
from mortality.report.subject import ReportedRun
from mortality.report.wording import age_label

_BAND = 5


def portfolio_parts(subject: ReportedRun) -> dict[tuple[int, int], dict[str, Any]]:
    """By the place of each population that follows a reference, from the first model in which it does."""
    parts: dict[tuple[int, int], dict[str, Any]] = {}
    for model in dict.fromkeys([subject.lead.model, *subject.models]):
        if "expected_deaths" in (parameters := subject.parameters(model)) and "generator" in subject.nodes:
            references, loaded = (
                subject.nodes["generator"]["reference"].sel(model=model).values,
                parameters.compute(),
            )
            for i, j in np.argwhere(references != "").tolist():
                if (i, j) not in parts:
                    reference = subject.labels[subject.countries.index(references[i, j])]
                    parts[i, j] = {"reference": reference} | _part(
                        subject, model, loaded.isel(country=i, sex=j), i, j
                    )
    return parts


def _part(subject: ReportedRun, model: str, own: xr.Dataset, i: int, j: int) -> dict[str, Any]:
    observed, dispersion = subject.observed.isel(country=i, sex=j).compute(), float(own["dispersion"])
    expected = own["expected_deaths"].dropna("age", how="all").dropna("year", how="all")
    actual = own["actual_deaths"].reindex_like(expected)
    ages, widths = expected["age"].values, observed["age_width"].sel(age=expected["age"]).values
    starts = np.unique(ages // _BAND, return_index=True)[1]
    spans = np.add.reduceat(widths, starts)
    by_age = (np.add.reduceat(cells.sum("year").values, starts) for cells in (actual, expected))
    by_year = (cells.sum("age").values for cells in (actual, expected))
    ratio = own["ratio"].dropna("age")
    margin = np.exp(ndtri(0.975) * own["ratio_error"].sel(age=ratio["age"]).values)
    return {
        "model": subject.models.index(model),
        "weight": float(own["own_weight"]),
        "all": _compared(actual.sum().values[None], expected.sum().values[None], dispersion),
        "byAge": {
            "labels": list(map(age_label, ages[starts].tolist(), spans)),
            "x": ages[starts] + (np.minimum(spans, 2 * _BAND) - 1) / 2,
            **_compared(next(by_age), next(by_age), dispersion),
        },
        "byYear": {"x": expected["year"].values, **_compared(next(by_year), next(by_year), dispersion)},
        "curve": {
            "x": ratio["age"].values,
            "ratio": ratio.values,
            "low": ratio.values / margin,
            "high": ratio.values * margin,
        },
        "tests": _backtests(subject, model, observed, i, j),
    }


def _compared(actual: Floats, expected: Floats, dispersion: float) -> dict[str, Floats]:
    """With Poisson's exact 95% interval, for deaths that scatter `dispersion` times as much."""
    count = actual / dispersion
    low, high = np.nan_to_num(gammaincinv(count, 0.025)), gammaincinv(count + 1, 0.975)
    bounds = {"low": low * dispersion / expected, "high": high * dispersion / expected}
    return {"actual": actual, "expected": expected, "ratio": actual / expected, **bounds}


def _backtests(
    subject: ReportedRun, model: str, observed: xr.Dataset, i: int, j: int
) -> list[dict[str, float]]:
    """The deaths after each origin, and those that it forecast on the same exposures."""
    rate, tests = subject.nodes["backtest"]["rate"].sel(model=model).isel(country=i, sex=j), []
    for origin in subject.origins:
        forecast = (rate.sel(origin=origin) * observed["exposure"]).where(observed["deaths"].notnull())
        forecast = forecast.drop_sel(year=subject.shock_years, errors="ignore")
        if forecast.sum() > 0:
            actual = observed["deaths"].where(forecast.notnull()).sum()
            tests.append({"origin": origin, "actual": float(actual), "forecast": float(forecast.sum())})
    return tests
