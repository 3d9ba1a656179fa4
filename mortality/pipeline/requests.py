"""Fitting on a worker: from a unit to the bytes of its result."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mortality.core.estimator import Estimator
from mortality.core.fitting import UnitResult, run_unit
from mortality.core.origin_fit import Problems
from mortality.core.provenance import is_installed, source_digest
from mortality.core.units import Unit, plan_units
from mortality.fingerprint import fitting_code
from mortality.panel.population import Population
from mortality.pipeline.codec import encode


@dataclass(frozen=True, eq=False)
class FitRequest:
    """A unit, and the year to forecast it to. Only the `final` fit keeps parameters and fitted rates.

    `source` is the hash of the code of a user's own model.
    """

    unit: Unit
    until: int
    final: bool
    source: str

    @cached_property
    def key(self) -> str:
        """A hash of all that the result depends on: data, options, seed and code."""
        model, group = self.unit.model, self.unit.group
        places = [(p.digest, p.pooled, p.region * model.pooled) for p in group]
        shocks = [p.in_shocks.digest for p in group if p.in_shocks and model.reads_shocks]
        code = fitting_code(), self.source, model.name, model.model_dump_json()
        return hashlib.sha256(
            repr((code, self.unit.seed, self.until, self.final, places, shocks)).encode()
        ).hexdigest()[:32]

    @property
    def cost(self) -> float:
        """Rough seconds, for a model's cost on 60 years of data."""
        return self.unit.model.cost * sum(population.years.size for population in self.unit.group) / 60


@dataclass(frozen=True)
class OriginPlan:
    """One model at one origin: what to fit, and why each other population has no fit."""

    requests: list[FitRequest]
    problems: Problems

    @classmethod
    def of(
        cls, model: Estimator, everyone: Sequence[Population], seed: int, until: int, final: bool
    ) -> "OriginPlan":
        (units, problems), source = plan_units(model, everyone, seed), source_digest(type(model))
        return cls([FitRequest(unit, until, final, source) for unit in units], problems)


@dataclass(frozen=True)
class EncodedUnit:
    payload: bytes
    failed: bool


def fit_requests(requests: Sequence[FitRequest]) -> list[EncodedUnit]:
    # Installed code travels by name, so a worker may have another version of it.
    for cls, source in {(type(request.unit.model), request.source) for request in requests}:
        if is_installed(cls) and source_digest(cls) != source:
            raise ImportError(
                f"this worker has other code for {cls.name}; install the same version everywhere"
            )
    results = (run_unit(request.unit, request.until, request.final) for request in requests)
    return [EncodedUnit(encode(result), bool(result.failures)) for result in results]


def failed_unit(request: FitRequest, reason: str) -> EncodedUnit:
    return EncodedUnit(encode(UnitResult(failures={p.key: reason for p in request.unit.group})), failed=True)
