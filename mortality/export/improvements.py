"""Yearly rates of mortality improvement, to apply to a user's base table."""

import json

import xarray as xr

from mortality.export.probabilities import probabilities
from mortality.store.selection import ResultSelection


def improvements(block: ResultSelection) -> dict[str, xr.DataArray]:
    """One model's improvement rates, 1 - m(t) / m(t - 1) and the same of q."""
    rate = rates_from_year_before(block)
    qx = probabilities(rate)["qx"].reindex(age=rate["age"].values)
    return {
        name: (1 - each / each.shift(year=1)).isel(year=slice(1, None))
        for name, each in (("improvement", rate), ("improvement_q", qx))
    }


def rates_from_year_before(block: ResultSelection) -> xr.DataArray:
    """One model's median rates, preceded by its own rate for the year before, and not the observed rate."""
    rate = block.node("forecast")["rate"].astype(float)
    years = rate["year"].values
    rate = rate.reindex(year=[years[0] - 1, *years])
    if (
        "generator" in block.results.children
    ):  # the generator also covers the shock years, which are not fitted
        rate = rate.fillna(xr.ufuncs.exp(block.node("generator")["log_rate"].reindex(year=rate["year"])))
    (model,) = block.chosen["model"]
    if json.loads(block.results.attrs["models"])[model]["options"].get("jump_off", "fitted") == "fitted":
        rate = rate.fillna(block.node("fitted")["rate"].reindex(year=rate["year"]))
    # Without such a rate, the first year takes the second year's improvement rate.
    return rate.fillna(rate.shift(year=-1) ** 2 / rate.shift(year=-2))
