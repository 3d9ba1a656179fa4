"""Fitting units, and gathering their results. A fit in Python, a run and a study all come through here.

A unit is one fit of one model to one group of populations (see `units`). Its targets are the populations that it
gives results for.
"""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from mortality.adjustments.sequence import ensemble_mean
from mortality.estimates.estimate import Estimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason
from mortality.estimates.labels import Parameters, stack_members
from mortality.estimates.origin_fit import OriginFit, Unfitted
from mortality.fitting.units import Unit, plan_units
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import SMOOTHED_YEARS
from mortality.panel.population import Key, Population

# An estimate, or its encoding as bytes.
Packed = TypeVar("Packed")


@dataclass(frozen=True)
class UnitResult(Generic[Packed]):
    """Each of the unit's targets is in `estimates`, or in `failures` with the reason."""

    estimates: Mapping[Key, Packed] = field(default_factory=dict)
    failures: Mapping[Key, str] = field(default_factory=dict)
    shared: Parameters = field(default_factory=dict)
    seconds: float = 0.0


@dataclass(frozen=True)
class StoredProjection:
    """Serves as an estimate's `project`, for a forecast that has been made already."""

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
    pack: Callable[[Estimate], Any] = lambda estimate: estimate,
) -> UnitResult:
    """Fit the unit. An exception in the model becomes the failure of its populations, and stops nothing else.

    With `until`, the forecast to that year is made now, and the result is plain data. Only a `final` fit then
    keeps its parameters and fitted rates. `pack` can shrink each estimate before the next is made.
    """
    started = time.perf_counter()
    try:
        result = unit.estimate()
    except MODEL_FAULTS as error:
        reason = failure_reason(error, unit.model)
        return UnitResult(failures={population.key: reason for population in unit.targets})
    shared = dict(result.shared) if final else {}
    # Each estimate is freed once it is packed, so that a large group is never in memory in both forms.
    unpacked = deque(zip(unit.targets, result.estimates, strict=True))
    del result
    estimates, failures = {}, {}
    while unpacked:
        population, estimate = unpacked.popleft()
        try:
            if until:
                estimate = _with_stored_projection(estimate, until - population.last_year, final)
            estimates[population.key] = pack(estimate)
        except MODEL_FAULTS as error:
            failures[population.key] = failure_reason(error, unit.model)
    return UnitResult(estimates, failures, shared, time.perf_counter() - started)


def fit_in_process(
    model: Estimator, populations: Sequence[Population], seed: int, until: int | None = None
) -> OriginFit:
    """Fit all the model's units in this process. With `until` the fit is a backtest, forecast to that year."""
    units, unfitted = plan_units(model, populations, seed)
    return gather(populations, (run_unit(unit, until, until is None) for unit in units), unfitted)


def gather(
    populations: Sequence[Population], results: Iterable[UnitResult], unplanned: Unfitted
) -> OriginFit:
    """Collect results, which must come in the order of their units. An ensemble fails if any member does."""
    unfitted = dict(unplanned)
    members: dict[Key, list[Estimate]] = defaultdict(list)
    shared_by_member = []
    for result in results:
        unfitted |= {key: failed(reason) for key, reason in result.failures.items()}
        if result.shared:
            shared_by_member.append(result.shared)
        for key, estimate in result.estimates.items():
            members[key].append(estimate)
    estimates = {key: ensemble_mean(each) for key, each in members.items() if key not in unfitted}
    shared = stack_members(shared_by_member) if shared_by_member and estimates else {}
    return OriginFit({population.key: population for population in populations}, estimates, unfitted, shared)


def _with_stored_projection(estimate: Estimate, horizon: int, final: bool) -> Estimate:
    projection = estimate.project(horizon)
    errors = [replace(term, loading=term.loading.astype(np.float32)) for term in projection.errors]
    compact = replace(projection, log_rate=projection.log_rate.astype(np.float32), errors=errors, indexes={})
    estimate = replace(estimate, project=StoredProjection(compact))
    if final:
        return estimate
    # A combination's jump-off needs the last fitted years.
    return replace(estimate, log_fitted=estimate.log_fitted[:, -SMOOTHED_YEARS:], parameters={})
