"""What a run lacks that a published run had: populations, years, ages, forecasts, or real and recent data."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mortality.messages.finding import Finding
from mortality.messages.lists import spans
from mortality.panel.population import Key
from mortality.store.results import observed_coverage

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def source_losses(data: Mapping[str, Any], published: Mapping[str, Any]) -> Iterator[Finding]:
    """Compare the entries `data` of two manifests."""
    if data["simulated"] and not published["simulated"]:
        yield Finding.warning(
            "simulated_replaces_real",
            "The data is simulated, and that of the run published before is real. Do the settings still name the data?",
        )
    vintage, earlier = (max(_DATE.findall(each["vintage"]), default="") for each in (data, published))
    if vintage and vintage < earlier:
        yield Finding.warning(
            "older_vintage",
            "The data is of an older vintage than that of the run published before.",
            detail=f"{vintage}, in place of {earlier}",
        )


def pool_losses(data: Mapping[str, Any], published: Mapping[str, Any]) -> Iterator[Finding]:
    """Compare the entries `data` of two manifests. One of a release before 1.2 does not list its pool."""
    for country in sorted({*published.get("pool_only", ())} - {*data["pool_only"]}):
        yield Finding.warning(
            "lost_from_pool",
            "The pool lacks a country that it had in the run published before.",
            detail=country,
        )


def year_losses(results: xr.DataTree, published: xr.DataTree, asked_for: Sequence[int]) -> Iterator[Finding]:
    """The years within the range `asked_for` that are lost, in the populations that both runs have."""
    now = observed_coverage(results)
    for key, before in observed_coverage(published).items():
        if key in now:
            lost = np.setdiff1d(before.years, now[key].years)
            if years := lost[(lost >= asked_for[0]) & (lost <= asked_for[1])].tolist():
                text = "The data lacks years that the run published before has."
                yield _on(key, Finding.warning("lost_years", text, detail=spans(years)))


def coverage_losses(results: xr.DataTree, published: xr.DataTree) -> Iterator[Finding]:
    """The populations and ages that are lost since a run of the same selection."""
    now, before = observed_coverage(results), observed_coverage(published)
    for key, (ages, _) in before.items():
        if key not in now:
            text = "The data lacks a population that the run published before has."
            yield _on(key, Finding.warning("lost_population", text))
            continue
        if now[key].ages[0] > ages[0] or now[key].ages[1] < ages[1]:
            text = "The data covers fewer ages than in the run published before."
            detail = "{}-{}, in place of {}-{}".format(*now[key].ages, *ages)
            yield _on(key, Finding.warning("lost_ages", text, detail=detail))


def forecast_losses(results: xr.DataTree, published: xr.DataTree, model: str) -> Iterator[Finding]:
    """The populations that the model now skips. A failed fit is an error of its own."""
    now, before = (
        each["status"].dataset["state"].sel(model=model).isel(origin=-1).to_series()
        for each in (results, published)
    )
    with_data = observed_coverage(results)
    for key in before.index[before == "ok"].intersection(now.index[now == "skipped"]):
        if key in with_data:
            text = "The model skips a population that it forecast in the run published before."
            yield _on(key, Finding.warning("lost_forecast", text, model=model))


def _on(key: Key, finding: Finding) -> Finding:
    return finding.scoped(country=key[0], sex=key[1])
