"""What a set of paths or a valuation records of the forecast behind it: its attributes and its findings."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.panel.population import Key
from mortality.scenario_sets.stored import stored_references
from mortality.store.findings import stored_findings
from mortality.store.results import assumptions
from mortality.store.selection import ResultSelection


def forecast_status(selection: ResultSelection) -> pd.DataFrame:
    """The status of one model's forecast, indexed by the chosen populations that have data."""
    status = selection.node("status").isel(model=0, origin=-1).to_dataframe(["country", "sex"])
    return status[selection.last_year().values.ravel() > 0]


def provenance(selection: ResultSelection) -> dict[str, Any]:
    """The attributes that describe one model's forecast. At least one chosen population must have a forecast."""
    (model,) = selection.chosen["model"]
    status = forecast_status(selection)
    if status.empty:
        raise InputError(f"{model} has no forecast for these populations: there is no data.")
    fitted = status[status["state"] == "ok"]
    if fitted.empty:
        state, reason = status[["state", "reason"]].iloc[0]
        raise InputError(f"{model} has no forecast for these populations ({state}): {reason}")
    attrs: dict[str, Any] = {"model": model, "calibrated": int(fitted["calibrated"].all())}
    if assumed := assumptions(selection.results).get(model):
        attrs["assumed"] = str(assumed)
    return attrs | {
        name: selection.results.attrs[name] for name in ("source", "vintage", "credit", "simulated")
    }


def forecast_findings(selection: ResultSelection, populations: Collection[Key]) -> list[Finding]:
    """The run's findings on one model's forecast of these populations and of their references.

    Findings with a wider scope, such as the data of a country or the whole run, are included. Those on the
    backtests are not.
    """
    references = stored_references(selection)
    concerned = set(populations)
    while followed := {references[key] for key in concerned if key in references} - concerned:
        concerned |= followed
    scopes = {("", "")}
    for country, sex in concerned:
        scopes |= {(country, sex), (country, ""), ("", sex)}
    origins = (None, selection.results.attrs["last_year"])
    return [
        finding
        for finding in stored_findings(selection.results, {"model": selection.chosen["model"]})
        if (finding.country, finding.sex) in scopes and finding.origin in origins
    ]
