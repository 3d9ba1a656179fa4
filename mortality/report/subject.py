"""The run that a report is about: its labels, scores, findings and leading model.

The leading model, `lead`, is the one whose forecast the report shows first. A node is one group of the stored
DataTree, such as `forecast`. `at_ages` are the ages at which life expectancy has a prediction interval.
`whole_of` gives the whole of each part, such as the nation of a state.
"""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Ints
from mortality.report.findings import ReportedFindings
from mortality.report.wording import age_label
from mortality.scores.league import stored_metrics, stored_wholes
from mortality.store.leading import Lead, leading_model
from mortality.store.results import assumptions
from mortality.store.schema import parameter_node

_COUNTRIES_PER_BATCH = 25  # the store's chunk


class ReportedRun:
    """A stored run. Its scores and statuses are held in memory, and its rates are read in batches of countries."""

    def __init__(self, results: xr.DataTree, manifest: dict[str, Any] | None = None) -> None:
        self.results = results
        self.manifest = manifest or {}
        self.nodes = {name: node.to_dataset() for name, node in results.children.items()}
        self.observed = self.nodes["observed"]
        self.forecast = self.nodes["forecast"]
        self.about_models: dict[str, dict[str, Any]] = json.loads(results.attrs["models"])
        self.models: list[str] = self.forecast["model"].values.tolist()
        self.countries: list[str] = self.observed["country"].values.tolist()
        self.sexes: list[str] = self.observed["sex"].values.tolist()
        self.ages: Ints = self.observed["age"].values
        self.at_ages: list[int] = self.forecast["at_age"].values.tolist()
        self.origins: list[int] = self.nodes["scores"]["origin"].values.tolist()
        self.assumed = assumptions(results)
        self.metrics = stored_metrics(results)
        self.whole_of = stored_wholes(results)
        shocks = [int(year) for year in results.attrs["shock_years"].split(",") if year]
        self.shock_years = [year for year in shocks if year in self.observed["year"].values]

    @cached_property
    def tables(self) -> xr.DataTree:
        """The nodes that a league table needs, loaded into memory."""
        nodes = ("scores", "scores_by_age", "status")
        return xr.DataTree.from_dict({node: self.nodes[node].compute() for node in nodes})

    @cached_property
    def status(self) -> xr.Dataset:
        return self.tables["status"].to_dataset()

    @cached_property
    def final(self) -> xr.Dataset:
        """The status at the last origin, which is that of the forecast itself."""
        return self.status.isel(origin=-1)

    @cached_property
    def labels(self) -> list[str]:
        """Each country's name, with its code."""
        names = self.observed["country_name"].values.tolist()
        return [
            code if name in ("", code) else f"{name} ({code})"
            for code, name in zip(self.countries, names, strict=True)
        ]

    @cached_property
    def ranked_within(self) -> dict[str, str]:
        """The whole of each part that is ranked. A whole that was only in the pool is not stored."""
        stored = set(self.countries)
        return {part: whole for part, whole in self.whole_of.items() if whole in stored}

    @cached_property
    def band_labels(self) -> list[str]:
        """The age bands of the scores."""
        bands = self.nodes["scores_by_age"]["age_band"].values.tolist()
        end = self.ages[-1] + self.observed["age_width"].values[-1]
        return list(map(age_label, bands, np.diff([*bands, end])))

    @cached_property
    def years_with_data(self) -> np.ndarray:
        """(country, sex, year): whether there is a rate at any age."""
        rate = self.observed["rate"]
        return np.concatenate([np.isfinite(rate[batch].values).any(axis=2) for batch in self.batches()])

    @cached_property
    def present(self) -> np.ndarray:
        """(country, sex): whether the population has data. A run can mix totals with single sexes."""
        return np.asarray(self.years_with_data.any(axis=2))

    @cached_property
    def lead(self) -> Lead:
        return leading_model(self.results)

    @cached_property
    def findings(self) -> ReportedFindings:
        return ReportedFindings(self.results)

    def batches(self) -> Iterator[slice]:
        for start in range(0, len(self.countries), _COUNTRIES_PER_BATCH):
            yield slice(start, min(start + _COUNTRIES_PER_BATCH, len(self.countries)))

    def parameters(self, model: str) -> xr.Dataset:
        """The model's stored parameters, which are empty if it gave no forecast."""
        node = self.results["parameters"].children.get(parameter_node(model).partition("/")[2])
        return xr.Dataset() if node is None else node.to_dataset()
