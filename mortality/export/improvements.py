"""Yearly rates of improvement, to apply to a base table of one's own."""

import json

import xarray as xr

from mortality.export.probabilities import probabilities
from mortality.store.selection import ResultSelection


def improvements(block: ResultSelection) -> dict[str, xr.DataArray]:
    """Of m and of q, for one model. The first year's is from the model's own rate for the year before."""
    rate = block.node("forecast")["rate"].astype(float)
    years = rate["year"].values
    rate = rate.reindex(year=[years[0] - 1, *years])
    if "generator" in block.results.children:  # it also has the shock years, which are not fitted
        rate = rate.fillna(xr.ufuncs.exp(block.node("generator")["log_rate"].reindex(year=rate["year"])))
    (model,) = block.chosen["model"]
    if json.loads(block.results.attrs["models"])[model]["options"].get("jump_off", "fitted") == "fitted":
        rate = rate.fillna(block.node("fitted")["rate"].reindex(year=rate["year"]))
    # Without such a rate, the first year improves as the second does.
    rate = rate.fillna(rate.shift(year=-1) ** 2 / rate.shift(year=-2))
    qx = probabilities(rate)["qx"].reindex(age=rate["age"].values)
    return {
        name: (1 - each / each.shift(year=1)).sel(year=years)
        for name, each in (("improvement", rate), ("improvement_q", qx))
    }
