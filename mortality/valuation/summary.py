"""The dataset that `value` returns: the countries' values, summed and labelled."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.constants import QUANTILES
from mortality.valuation.capital import one_year_capital, run_off_capital
from mortality.valuation.main_factor import MainFactor
from mortality.valuation.projection import PathValues

SOURCES = {
    "trend": "Trend risk: the uncertain future death rates of the country, or of a portfolio's reference.",
    "basis": "Basis risk: the estimation error and the future drift of a portfolio's ratio to its reference.",
    "chance": "Idiosyncratic risk: the randomness of individual lifetimes, given the death rates.",
}
VIEWS = {
    "run_off": (
        "The 99.5% quantile of the present value over the book's run-off, less the best estimate. It assumes "
        "Gaussian errors in log rates, calibrated on backtests of a few decades at most, and no structural break."
    ),
    "one_year": (
        "The 99.5% quantile of the first year's payments plus the best estimate as then revised, less today's, "
        "all discounted to today. The revision is found by least-squares Monte Carlo, given one more year of the "
        "country's data and the book's deaths. It allows for no change of model, and no information but deaths."
    ),
    "standard_formula": (
        "The rise in the best estimate when every q falls permanently by 20%, as in Solvency II's longevity "
        "sub-module. It is a prescribed stress, which uses nothing of this run but the central forecast."
    ),
}
# The cash flows end where less than this share of all payments remains.
_NEGLIGIBLE_SHARE = 1e-9


@dataclass(frozen=True)
class CountryValue:
    """The valuation of one country's members.

    `shocked` is the best estimate under the standard formula's shock. `revision` is, by path, the change in the
    best estimate that the first year's data brings, apart from who in the book survives that year.
    """

    members: int
    pension: float
    best_estimate: float
    shocked: float
    cash_flow: Floats
    paths: PathValues
    factor: MainFactor
    revision: Floats


def summary(countries: Mapping[str, CountryValue], first_year: int) -> xr.Dataset:
    parts = list(countries.values())
    best = np.sum([each.best_estimate for each in parts], axis=0)
    shocked = np.sum([each.shocked for each in parts], axis=0)
    revision = np.sum([each.revision for each in parts], axis=0)
    # Each stage adds one of SOURCES to the stage before.
    stages = np.sum(
        [[each.paths.with_trend_risk, each.paths.with_basis_risk, each.paths.value] for each in parts], axis=0
    )
    value = stages[-1]
    deviation = np.diff(stages, axis=0, prepend=best)
    run_off = run_off_capital(
        value - best, stages[-2] - best, MainFactor.total([each.factor for each in parts])
    )
    one_year = one_year_capital(
        revision, np.sum([each.paths.idiosyncratic_revision for each in parts], axis=0)
    )
    capital = np.array([run_off, one_year, (shocked - best, 0.0)])

    cash_flow = _padded_sum([each.cash_flow for each in parts])
    simulated_cash_flow = _padded_sum([each.paths.cash_flow for each in parts])
    years = max(years_of_payment(cash_flow, _NEGLIGIBLE_SHARE), 1)
    bands = np.maximum(np.quantile(simulated_cash_flow[:years], QUANTILES, axis=1).T, 0)

    amounts = {
        "best_estimate": ((), best, "present value of the pensions on the central forecast"),
        "value": ("path", value, "present value of the pensions in one simulated path"),
        "value_quantile": ("quantile", np.quantile(value, QUANTILES), "quantile of the present value"),
        "deviation": (("source", "path"), deviation, "part of the value's deviation from the best estimate"),
        "risk": ("source", deviation.std(axis=1), "standard deviation of the value due to the source"),
        "cash_flow": ("year", cash_flow[:years], "payments on the central forecast"),
        "cash_flow_quantile": (("year", "quantile"), bands, "quantile of the payments"),
        "capital": ("view", capital[:, 0], "capital for longevity risk"),
        "capital_error": ("view", capital[:, 1], "Monte Carlo standard error of the capital"),
        "pension": ("population", [each.pension for each in parts], "members' yearly pensions"),
        "population_estimate": ("population", [each.best_estimate for each in parts], "best estimate"),
    }
    variables = {
        name: (dims, values, {"long_name": long_name, "units": "currency"})
        for name, (dims, values, long_name) in amounts.items()
    }
    variables["members"] = (
        "population",
        [each.members for each in parts],
        {"long_name": "members", "units": "persons"},
    )
    coords = {
        "path": np.arange(value.size),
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
    return xr.Dataset(variables, coords)


def years_of_payment(cash_flow: Floats, remaining_share: float) -> int:
    """The number of years after which no more than this share of all the payments remains."""
    return int((cash_flow[::-1].cumsum() > remaining_share * cash_flow.sum()).sum())


def _padded_sum(by_year: list[Floats]) -> Floats:
    """The sum of arrays that may differ in their number of years."""
    total = np.zeros(max(each.shape for each in by_year))
    for each in by_year:
        total[: len(each)] += each
    return total
