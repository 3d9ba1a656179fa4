"""The fits that a run or a study asks for, each with the key under which it is cached."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mortality.core.estimator import Estimator
from mortality.core.origin_fit import Problems
from mortality.core.provenance import source_digest
from mortality.core.units import Unit, plan_units
from mortality.fingerprint import fitting_code
from mortality.panel.population import Key, Population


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

    @cached_property
    def keys(self) -> list[Key]:
        return [population.key for population in self.unit.group]

    @property
    def place(self) -> str:
        """What tells it from the model's other units."""
        unit = self.unit
        group = "" if unit.model.scope == "all" else f"{unit.label} "
        member = f" member {unit.member + 1}" if unit.model.ensemble_size() > 1 else ""
        return f"{group}to {max(p.last_year for p in unit.group)}{member}"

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
