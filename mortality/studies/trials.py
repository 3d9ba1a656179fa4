"""The fits that a study asks for, and their results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortality.estimates.origin_fit import OriginFit
from mortality.messages.finding import Finding
from mortality.model_api.registry import model
from mortality.panel.population import Key, Population, populations
from mortality.planning.requests import FitRequest, plan_origin


@dataclass(frozen=True, eq=False)
class Split:
    """A panel with a training period to `origin` and a test period to `until`. No year is left out, as in the papers.

    With `subjects`, the study is about those countries, and the others serve only as training data.
    """

    panel: xr.Dataset
    origin: int
    until: int
    subjects: tuple[str, ...] = ()

    @cached_property
    def training_data(self) -> list[Population]:
        return populations(self.panel, origin=self.origin)


@dataclass(frozen=True, eq=False)
class StudyTrial:
    """One model fitted to one split. `unfitted` has the populations that the model cannot be fitted to."""

    label: str
    split: Split
    requests: list[FitRequest]
    unfitted: dict[Key, Finding]


@dataclass
class Design:
    """Collects a study's trials. `options` override the protocol's, by model name."""

    seed: int
    options: Mapping[str, Mapping[str, Any]]
    trials: list[StudyTrial] = field(default_factory=list)

    def add(
        self, label: str, split: Split, name: str, *, run: int = 0, full: bool = False, **options: Any
    ) -> StudyTrial:
        """Add a trial. Each `run` has a different seed. Only a `full` trial keeps parameters and fitted rates."""
        chosen = model(name, **{**options, **self.options.get(name, {})})
        planned, unfitted = plan_origin(chosen, split.training_data, self.seed, split.until, full)
        requests = [
            FitRequest.of(replace(each.unit, member=each.unit.member + run), split.until, full, each.source)
            for each in planned
        ]
        self.trials.append(StudyTrial(label, split, requests, unfitted))
        return self.trials[-1]


@dataclass(frozen=True)
class TrialResult:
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
        return [
            (country, sex) for country, sex in self.fitted.populations if not subjects or country in subjects
        ]

    @property
    def findings(self) -> dict[Key, tuple[Finding, ...]]:
        """The findings of each population that has any, including those whose fit failed or was skipped."""
        by_population = {key: self.fitted.findings(key) for key in self.keys}
        return {key: findings for key, findings in by_population.items() if findings}


ResultLookup = Callable[[StudyTrial], TrialResult]
