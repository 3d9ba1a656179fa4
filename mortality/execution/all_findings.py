"""`findings`: the findings of any result, as a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mortality.checks.data import check_data
from mortality.errors import InputError
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.messages.rendering import table
from mortality.model_api.fit import Fit
from mortality.panel.dataset import DIMS, as_panel
from mortality.store.findings import SIMULATED, stored_findings
from mortality.store.results import as_results


def findings(source: xr.DataTree | Fit | xr.Dataset | xr.DataArray | str | Path) -> pd.DataFrame:
    """List what was assumed, what was left out, and which numbers are in doubt.

    A finding has one of three severities:

    - "error": do not use this number.
    - "warning": the number may be off.
    - "note": something was assumed or left out.

    Parameters
    ----------
    source : xarray.DataTree, path, Fit, xarray.Dataset or xarray.DataArray
        A run's results, their folder or its URL; a fit or its forecast; a panel of data; a scenario set; or a
        valuation. A panel is checked as a run would check it, with 2020-2022 as shock years.

    Returns
    -------
    pandas.DataFrame
        A row for each finding, errors first, with the columns `severity`, `code`, `model`, `origin`, `country`,
        `sex` and `text`. A program should act on the `code`, which is stable, and not on the `text`. The model,
        country or sex is "", and the origin is missing, where a finding applies to all. The origin of the
        forecast itself is the data's last year; earlier origins are backtests.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, years=(2017, 2019)))
    >>> found = mt.findings(fit)
    >>> found.loc[found["severity"] != "note", ["code", "country", "sex"]].values.tolist()
    [['fit_skipped', 'AVE', 'female'], ['fit_skipped', 'AVE', 'male']]
    """
    if isinstance(source, Fit):
        return table(source._findings())
    if isinstance(source, xr.Dataset | xr.DataArray):
        return table(_of_labelled_data(source))
    if isinstance(source, xr.DataTree | str | Path):
        return table(stored_findings(as_results(source)))
    raise InputError(f"Expected results, their folder, a fit or a panel; got {type(source).__name__}.")


def _of_labelled_data(data: xr.Dataset | xr.DataArray) -> list[Finding]:
    """The findings in the attributes that concern the populations still in the data, which may be a selection."""
    found = attached_findings(data.attrs)
    if data.attrs.get("simulated"):
        found.append(SIMULATED)
    if isinstance(data, xr.Dataset) and "model" not in data.attrs and "model" not in data.coords:
        found += check_data(as_panel(data))
    for dim in DIMS[:2]:
        if dim in data.coords:
            labels = {"", *np.ravel(data[dim].values).tolist()}
            found = [finding for finding in found if getattr(finding, dim) in labels]
    return found
