"""The fits that a study asks for, and what comes of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortality.estimates.origin_fit import OriginFit, Problems
from mortality.model_api.registry import model
from mortality.panel.population import Key, Population, populations
from mortality.planning.requests import FitRequest, OriginPlan


@dataclass(frozen=True, eq=False)
class Split:
    """A panel, trained on to `origin` and forecast to `until`. No paper leaves shock years out.

    With `subjects`, the study is about those countries, and the others are only learned from.
    """

    panel: xr.Dataset
    origin: int
    until: int
    subjects: tuple[str, ...] = ()

    @cached_property
    def everyone(self) -> list[Population]:
        return populations(self.panel, origin=self.origin)


@dataclass(frozen=True, eq=False)
class Trial:
    """One model on one split."""

    label: str
    split: Split
    requests: list[FitRequest]
    problems: Problems


@dataclass
class Design:
    """Collects a study's trials. `options` go over the protocol's own, by model name."""

    seed: int
    options: Mapping[str, Mapping[str, Any]]
    trials: list[Trial] = field(default_factory=list)

    def add(
        self, label: str, split: Split, name: str, *, run: int = 0, full: bool = False, **options: Any
    ) -> Trial:
        """Each `run` has its own seed. Only a `full` trial keeps parameters and fitted rates."""
        chosen = model(name, **{**options, **self.options.get(name, {})})
        plan = OriginPlan.of(chosen, split.everyone, self.seed, split.until, full)
        requests = [
            FitRequest.of(replace(each.unit, member=each.unit.member + run), split.until, full, each.source)
            for each in plan.requests
        ]
        self.trials.append(Trial(label, split, requests, plan.problems))
        return self.trials[-1]


@dataclass(frozen=True)
class Result:
    split: Split
    fitted: OriginFit

    @cached_property
    def forecast(self) -> xr.DataArray:
        """Central rates (country, sex, age, year) after the origin; NaN for a population without a fit."""
        years = np.arange(self.split.origin + 1, self.split.until + 1)
        rate = xr.full_like(self.split.panel["rate"].reindex(year=years), np.nan)
        for key, estimate in self.fitted.estimates.items():
            horizon = self.split.until - self.fitted.populations[key].last_year
            rate.loc[key] = np.exp(estimate.project(horizon).log_rate[:, -years.size :])
        return rate

    @property
    def observed(self) -> xr.DataArray:
        return self.split.panel["rate"].sel(year=slice(self.split.origin + 1, self.split.until))

    @property
    def keys(self) -> list[Key]:
        """The populations that the study is about."""
        subjects = self.split.subjects
        return [key for key in self.fitted.populations if not subjects or key[0] in subjects]

    @property
    def remarks(self) -> list[tuple[Key, str, str]]:
        """The population, state and reason of each fit that is missing or has a caveat."""
        states = ((key, *self.fitted.status(key)) for key in self.keys)
        return [remark for remark in states if remark[2]]


Results = Callable[[Trial], Result]
