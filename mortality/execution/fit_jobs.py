"""Fitting on a worker: from units to the records of their results, and back.

A unit is one fit of one model to one group of populations. A record is one population's encoded data or result. An
uncut population has all its years of data, before they are restricted to an origin's training period.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from mortality.estimates.model_source import is_installed, source_digest
from mortality.execution.jobs import Job, Step
from mortality.fitting.unit_results import UnitResult, run_unit
from mortality.panel.population import Key, cut_at
from mortality.planning.codec import decode, encode
from mortality.planning.records import SHARED, Records, uncut_population
from mortality.planning.requests import FitRequest

# The overhead of a task exceeds the time of most fits, so a job takes units up to about this many seconds.
_JOB_SECONDS = 3.0


def batches(requests: Iterable[FitRequest]) -> Iterator[list[FitRequest]]:
    batch: list[FitRequest] = []
    cost = 0.0
    for request in requests:
        if batch and cost + request.cost > _JOB_SECONDS:
            yield batch
            batch, cost = [], 0.0
        batch.append(request)
        cost += request.cost
    if batch:
        yield batch


def fit_job(name: str, batch: Sequence[FitRequest], steps: Sequence[Step]) -> Job:
    first, last = batch[0].unit, batch[-1].unit
    part = batch[0].label if len(batch) == 1 else " to ".join(dict.fromkeys([first.label, last.label]))
    return Job("fit", name, part, steps, cost=sum(request.cost for request in batch))


def step_with_data(request: FitRequest) -> Step:
    return Step(partial(_fit, request), _failing(request))


def step_on_loaded_data(request: FitRequest, origin: int, shock_years: Collection[int]) -> Step:
    """A step that takes its populations from the data records, which many units share."""
    return Step(partial(_cut_and_fit, request, origin, shock_years), _failing(request))


def unit_result(records: Records, unit_key: str, keys: Iterable[Key]) -> UnitResult:
    """The unit's result for these of its populations. Its `seconds` are one population's share of the time."""
    found = {key: records[unit_key, key] for key in keys}
    return replace(
        decode(records[unit_key, SHARED]),
        estimates={key: decode(record) for key, record in found.items() if isinstance(record, bytes)},
        failures={key: record for key, record in found.items() if isinstance(record, str)},
    )


def _cut_and_fit(request: FitRequest, origin: int, shock_years: Collection[int], records: Records) -> Records:
    uncut = (replace(uncut_population(records, key), pooled=pooled) for key, pooled in request.pooled.items())
    return _fit(request.with_group(cut_at(uncut, origin, shock_years)), records)


def _fit(request: FitRequest, records: Records) -> Records:
    # Installed code is pickled by reference, so a worker may have another version of it.
    if is_installed(cls := type(request.unit.model)) and source_digest(cls) != request.source:
        raise ImportError(f"this worker has other code for {cls.name}; install the same version everywhere")
    return _as_records(request.key, run_unit(request.unit, request.until, request.final, encode))


def _failing(request: FitRequest) -> partial[Records]:
    return partial(_failed, request.key, request.keys)


def _failed(unit_key: str, keys: Sequence[Key], records: Records, reason: str) -> Records:
    return _as_records(unit_key, UnitResult(failures=dict.fromkeys(keys, reason)))


def _as_records(unit_key: str, result: UnitResult[bytes]) -> Records:
    """A population's record is its encoded estimate, or as text the reason why it has none."""
    by_population: dict[Key, bytes | str] = {**result.estimates, **result.failures}
    by_population[SHARED] = encode(
        UnitResult(shared=result.shared, seconds=result.seconds / len(by_population))
    )
    return Records({(unit_key, key): record for key, record in by_population.items()})
