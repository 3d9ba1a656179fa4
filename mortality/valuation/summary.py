"""The countries' values, added up and labelled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.constants import QUANTILES
from mortality.valuation.capital import tail
from mortality.valuation.projection import Paths

SOURCES = {
    "trend": "The future rates of the country, or of a portfolio's reference.",
    "basis": "A portfolio's ratio to its reference: what is not known of it, and how it may wander.",
    "chance": "Who happens to die when, whatever the rates.",
}
VIEWS = {
    "run_off": (
        "The 99.5% quantile of the value over the book's whole life, less the best estimate. It rests on Gaussian "
        "errors in log rates, sized on backtests of a few decades at most, and allows for no break with the past."
    ),
    "one_year": (
        "The 99.5% quantile of the first year's payments plus the value as then revised, less today's, all "
        "discounted to today. The revision is what the paths imply, given one more year of the country's data "
        "and the book's own deaths. It allows for no change of model, and no news but deaths."
    ),
    "standard_formula": (
        "The rise in the best estimate when every q falls by 20% for good, as in Solvency II's longevity "
        "sub-module. It is a rule, and rests on no data of this run but the central forecast."
    ),
}
_NEGLIGIBLE = 1e-9  # of all the payments


@dataclass(frozen=True)
class CountryValue:
    """`revision` is by path the change of the value that the first year brings."""

    members: int
    pension: float
    best_estimate: float
    shocked: float
    cash: Floats
    paths: Paths
    revision: Floats


def summary(countries: Mapping[str, CountryValue], first_year: int, attrs: Mapping[str, Any]) -> xr.Dataset:
    parts = list(countries.values())
    best, shocked, revision = (
        np.sum([getattr(each, name) for each in parts], axis=0)
        for name in ("best_estimate", "shocked", "revision")
    )
    stages = np.sum([[each.paths.on_trend, each.paths.on_rates, each.paths.value] for each in parts], axis=0)
    deviation = np.diff(stages, axis=0, prepend=best)
    cash, simulated = _added([each.cash for each in parts]), _added([each.paths.cash for each in parts])
    years = max(int((cash[::-1].cumsum() > _NEGLIGIBLE * cash.sum()).sum()), 1)
    capital = np.array([tail(stages[-1] - best), tail(revision), (shocked - best, 0.0)])
    bands = np.maximum(np.quantile(simulated[:years], QUANTILES, axis=1).T, 0)
    amounts = {
        "best_estimate": ((), best, "present value of the pensions on the central forecast"),
        "value": ("path", stages[-1], "present value of the pensions in one future"),
        "value_quantile": ("quantile", np.quantile(stages[-1], QUANTILES), "quantile of the present value"),
        "deviation": (("source", "path"), deviation, "part of the value's distance from the best estimate"),
        "risk": ("source", deviation.std(axis=1), "standard deviation of that part"),
        "cash_flow": ("year", cash[:years], "payments on the central forecast"),
        "cash_flow_quantile": (("year", "quantile"), bands, "quantile of the payments"),
        "capital": ("view", capital[:, 0], "capital for longevity"),
        "capital_error": ("view", capital[:, 1], "its sampling error from the number of paths"),
        "pension": ("population", [each.pension for each in parts], "members' yearly pensions"),
        "population_estimate": ("population", [each.best_estimate for each in parts], "best estimate"),
    }
    variables = {
        name: (dims, cells, {"long_name": about, "units": "currency"})
        for name, (dims, cells, about) in amounts.items()
    }
    variables["members"] = (
        "population",
        [each.members for each in parts],
        {"long_name": "members", "units": "persons"},
    )
    coords = {
        "path": np.arange(stages.shape[1]),
        "quantile": list(QUANTILES),
        "source": list(SOURCES),
        "year": (
            "year",
            first_year + np.arange(years),
            {"long_name": "year that holds most of the twelve months"},
        ),
        "view": list(VIEWS),
        "rests_on": ("view", list(VIEWS.values())),
        "population": list(countries),
    }
    return xr.Dataset(variables, coords, attrs)


def _added(by_year: list[Floats]) -> Floats:
    total = np.zeros(max(each.shape for each in by_year))
    for each in by_year:
        total[: len(each)] += each
    return total
