"""The run that a report is about: its labels, its small tables, and the model that it leads with."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Ints
from mortality.scores.league import leader_where_zeros_mislead, league_table, stored_metrics
from mortality.store.results import assumptions
from mortality.store.schema import parameter_node

_COUNTRIES_AT_ONCE = 25  # the store's chunk


@dataclass(frozen=True)
class Lead:
    model: str
    why: str


class ReportedRun:
    """Only scores and statuses are held in memory. Rates are read a batch of countries at a time."""

    def __init__(self, results: xr.DataTree, manifest: dict[str, Any] | None = None) -> None:
        self.results, self.manifest = results, manifest or {}
        self.nodes = {name: node.to_dataset() for name, node in results.children.items()}
        self.observed, self.forecast = self.nodes["observed"], self.nodes["forecast"]
        self.about_models: dict[str, dict[str, Any]] = json.loads(results.attrs["models"])
        self.models: list[str] = self.forecast["model"].values.tolist()
        self.countries: list[str] = self.observed["country"].values.tolist()
        self.sexes: list[str] = self.observed["sex"].values.tolist()
        self.ages: Ints = self.observed["age"].values
        self.at_ages: list[int] = self.forecast["at_age"].values.tolist()
        self.origins: list[int] = self.nodes["scores"]["origin"].values.tolist()
        self.assumed = assumptions(results)
        self.metrics = stored_metrics(results)
        shocks = [int(year) for year in results.attrs["shock_years"].split(",") if year]
        self.shock_years = [year for year in shocks if year in self.observed["year"].values]

    @cached_property
    def tables(self) -> xr.DataTree:
        """What a league table needs, in memory."""
        nodes = ("scores", "scores_by_age", "status")
        return xr.DataTree.from_dict({node: self.nodes[node].compute() for node in nodes})

    @cached_property
    def status(self) -> xr.Dataset:
        return self.tables["status"].to_dataset()

    @cached_property
    def final(self) -> xr.Dataset:
        """The status of the real forecast."""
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
        works = (self.final["state"] == "ok").any(["country", "sex"]).to_series()
        blends = [name for name in self.models if self.about_models[name]["model"] == "blend"]
        if working := [name for name in blends if works[name]]:
            return Lead(working[0], "It is the recommended forecast, a combination of other models.")
        if len(self.models) == 1:
            return Lead(self.models[0], "It is the only model in this run.")
        no_blend = f"The blend {'gave no forecast' if blends else 'was not run'}"
        if (by_deaths := leader_where_zeros_mislead(self.tables)) and works[by_deaths]:
            return Lead(by_deaths, f"{no_blend}, and this model has the best log score in the backtests.")
        if ranked := [name for name in league_table(self.tables).index if works[name]]:
            return Lead(ranked[0], f"{no_blend}, and this model has the least backtest error in log rates.")
        first = next((name for name in self.models if works[name]), self.models[0])
        return Lead(first, f"{no_blend} and no backtest ranks the models, so it is merely the first listed.")

    def batches(self) -> Iterator[slice]:
        for start in range(0, len(self.countries), _COUNTRIES_AT_ONCE):
            yield slice(start, min(start + _COUNTRIES_AT_ONCE, len(self.countries)))

    def parameters(self, model: str) -> xr.Dataset:
        """Empty for a model that gave no forecast."""
        node = self.results["parameters"].children.get(parameter_node(model).partition("/")[2])
        return xr.Dataset() if node is None else node.to_dataset()
