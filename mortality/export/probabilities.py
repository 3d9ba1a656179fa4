"""Forecast probabilities of dying, from the life table of the median rates."""

import numpy as np
import xarray as xr

from mortality.lifetables import life_table
from mortality.lifetables.closing import OLD_AGE, closed_groups
from mortality.lifetables.table import COLUMNS
from mortality.panel.dataset import COORDINATES


def table_ages(rate: xr.DataArray) -> xr.Dataset:
    """The ages that get a q. They run to the open group, unless the data stops too young to be closed."""
    ages, widths = rate["age"].values, rate["age_width"].values
    if ages[-1] + widths[-1] >= OLD_AGE:
        ages, widths = closed_groups(ages, widths)
    labels = {"age": ages, "age_width": widths}
    return xr.Dataset(coords={name: ("age", values, COORDINATES[name]) for name, values in labels.items()})


def probabilities(rate: xr.DataArray) -> xr.Dataset:
    """`qx` at `table_ages`, with `modelled` marking the ages that are extrapolated to close the table."""
    labels = table_ages(rate)
    rate = rate.load()
    end = rate["age"] + rate["age_width"]
    if np.isinf(end[-1]) or (rate.notnull() & (end >= OLD_AGE)).any():
        table = life_table(rate)
    else:
        # A table's last group has q = 1, so a dummy group is appended to take that place.
        dummy = rate.isel(age=[-1]).assign_coords(age=[int(end[-1])])
        table = life_table(xr.concat([rate, dummy], "age"), close="constant").isel(age=slice(-1))
    table = table[["qx", "modelled"]].reindex(age=labels["age"], fill_value={"modelled": False})
    table["qx"] = table["qx"].where(rate.notnull().any("age")).assign_attrs(COLUMNS["qx"])
    return table.assign_coords(labels.coords)
