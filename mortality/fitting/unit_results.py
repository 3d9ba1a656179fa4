"""Fitting units, and gathering their results. A fit in Python, a run and a study all come through here."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.labels import Parameters, stack_members
from mortality.estimates.origin_fit import OriginFit, Problems
from mortality.fitting.units import MODEL_FAULTS, Unit, failure_reason, plan_units
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import SMOOTHED_YEARS
from mortality.panel.population import Key, Population

Kept = TypeVar("Kept")


@dataclass(frozen=True)
class UnitResult(Generic[Kept]):
    estimates: Mapping[Key, Kept] = field(default_factory=dict)
    failures: Mapping[Key, str] = field(default_factory=dict)
    shared: Parameters = field(default_factory=dict)
    seconds: float = 0.0


@dataclass(frozen=True)
class StoredProjection:
    """An estimate's `project`, for a forecast that was already made."""

    projection: Projection

    def __call__(self, horizon: int) -> Projection:
        if horizon > self.projection.log_rate.shape[1]:
            raise ValueError(f"the stored forecast is shorter than {horizon} years")
        part = self.projection.until(horizon)
        return replace(part, log_rate=part.log_rate.astype(float))


def run_unit(
    unit: Unit,
    until: int | None = None,
    final: bool = True,
    keep: Callable[[Estimate], Any] = lambda estimate: estimate,
) -> UnitResult:
    """Whatever a model raises becomes the failure of its group, and stops nothing else.

    With `until`, the forecast to that year is made now, and the result is plain data. Only a `final`
    fit then keeps its parameters and fitted rates. `keep` can shrink each estimate before the next is made.
    """
    started = time.perf_counter()
    try:
        result = unit.estimate()
    except MODEL_FAULTS as error:
        return UnitResult(
            failures={population.key: failure_reason(error, unit.model) for population in unit.wanted}
        )
    estimates, failures = {}, {}
    for population, estimate in zip(unit.wanted, result.estimates, strict=True):
        try:
            estimates[population.key] = keep(
                _stored(estimate, until - population.last_year, final) if until else estimate
            )
        except MODEL_FAULTS as error:
            failures[population.key] = failure_reason(error, unit.model)
    return UnitResult(
        estimates, failures, dict(result.shared) if final else {}, time.perf_counter() - started
    )


def fit_here(
    model: Estimator, everyone: Sequence[Population], seed: int, until: int | None = None
) -> OriginFit:
    """In this process. With `until` it is a backtest, which is forecast to that year."""
    units, problems = plan_units(model, everyone, seed)
    return gather(everyone, (run_unit(unit, until, until is None) for unit in units), problems)


def gather(everyone: Sequence[Population], results: Iterable[UnitResult], unplanned: Problems) -> OriginFit:
    """Results must come in the order of their units. An ensemble with a failed member has failed."""
    problems = dict(unplanned)
    members: dict[Key, list[Estimate]] = defaultdict(list)
    shared = []
    for result in results:
        problems |= {key: ("failed", reason) for key, reason in result.failures.items()}
        shared += [result.shared] if result.shared else []
        for key, estimate in result.estimates.items():
            members[key].append(estimate)
    estimates = {key: _ensemble(each) for key, each in members.items() if key not in problems}
    common = stack_members(shared) if shared and estimates else {}
    return OriginFit({population.key: population for population in everyone}, estimates, problems, common)


def _stored(estimate: Estimate, horizon: int, final: bool) -> Estimate:
    projection = estimate.project(horizon)
    errors = [replace(term, loading=term.loading.astype(np.float32)) for term in projection.errors]
    small = replace(projection, log_rate=projection.log_rate.astype(np.float32), errors=errors, indexes={})
    estimate = replace(estimate, project=StoredProjection(small))
    # A combination's jump-off needs these last years.
    return (
        estimate
        if final
        else replace(estimate, log_fitted=estimate.log_fitted[:, -SMOOTHED_YEARS:], parameters={})
    )


def _ensemble(members: Sequence[Estimate]) -> Estimate:
    """The mean in logs. Members differ only in their seed, so the first one's error serves for all."""
    if len(members) == 1:
        return members[0]

    def project(horizon: int) -> Projection:
        each = [member.project(horizon) for member in members]
        return replace(
            each[0], log_rate=np.mean([projection.log_rate for projection in each], axis=0), indexes={}
        )

    return Estimate(
        np.mean([member.log_fitted for member in members], axis=0),
        stack_members([member.parameters for member in members]),
        project,
        joined_caveats(member.caveat for member in members),
        members[0].credit,
    )
