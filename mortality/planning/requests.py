"""The fits that a run or a study asks for, each with the key under which it is cached."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mortality.estimates.estimator import LONG_TERM_OPTIONS, Estimator
from mortality.estimates.model_source import source_digest
from mortality.estimates.origin_fit import Problems
from mortality.fingerprint import fitting_code
from mortality.fitting.units import Unit, plan_units
from mortality.panel.population import Key, Population


@dataclass(frozen=True, eq=False)
class FitRequest:
    """A unit, and the year to forecast it to. Only the `final` fit keeps parameters and fitted rates.

    `source` is the hash of the code of a user's own model. `key` hashes all that the result depends on: data,
    options, seed and code. `pooled` has the group's populations, and whether each is; `keys` are
    those that get results. `place` tells the unit from the model's others, and `cost` is in rough seconds.
    """

    unit: Unit
    until: int
    final: bool
    source: str
    key: str
    seed: int
    pooled: dict[Key, bool]
    keys: list[Key]
    place: str
    cost: float

    @classmethod
    def of(cls, unit: Unit, until: int, final: bool, source: str) -> "FitRequest":
        model, group = unit.model, unit.group
        places = [(p.digest, p.pooled, p.region * model.pooled, p.is_portfolio) for p in group]
        shocks = [p.in_shocks.digest for p in group if p.in_shocks and model.reads_shocks]
        code = fitting_code(), source, model.name, model.model_dump_json(exclude={*LONG_TERM_OPTIONS})
        key = hashlib.sha256(repr((code, unit.seed, until, final, places, shocks)).encode()).hexdigest()[:32]
        label = "" if model.scope == "all" and len(unit.wanted) == len(group) else f"{unit.label} "
        member = f" member {unit.member + 1}" if model.ensemble_size() > 1 else ""
        place = f"{label}to {max(p.last_year for p in group)}{member}"
        cost = model.cost * sum(p.years.size for p in group) / 60
        pooled, keys = {p.key: p.pooled for p in group}, [p.key for p in unit.wanted]
        return cls(unit, until, final, source, key, unit.seed, pooled, keys, place, cost)

    def with_group(self, group: Iterable[Population]) -> "FitRequest":
        """A run's plan holds its requests with none, and a worker puts the group back."""
        return replace(self, unit=replace(self.unit, group=tuple(group)))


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
        return cls([FitRequest.of(unit, until, final, source) for unit in units], problems)
