"""The fits that a run or a study asks for, each with the key under which it is cached.

A unit is one fit of one model to one group of populations (see `fitting.units`). An origin is the last year of a
fit's training data.
"""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from mortality.estimates.estimator import LONG_TERM_OPTIONS, Estimator
from mortality.estimates.model_source import source_digest
from mortality.estimates.origin_fit import Unfitted
from mortality.fingerprint import fitting_code
from mortality.fitting.units import Unit, plan_units
from mortality.panel.population import Key, Population
from mortality.planning.records import SHARED, Address

# A model's `cost` is for a population with this many years of data.
_YEARS_OF_UNIT_COST = 60


@dataclass(frozen=True, eq=False)
class FitRequest:
    """A unit, and what a worker and the cache need to know of it.

    Attributes
    ----------
    until
        The last year to forecast.
    final
        Whether this is the fit to all the data, which alone keeps its parameters and fitted rates.
    source
        The hash of the code of a user's own model.
    key
        The cache key: a hash of the data, options, seed and code that the result depends on.
    pooled
        The group's populations, and whether each enters pooled estimates.
    keys
        The populations that get results.
    label
        What distinguishes the unit from the model's other units.
    cost
        The rough fitting time in seconds.
    """

    unit: Unit
    until: int
    final: bool
    source: str
    key: str
    seed: int
    pooled: dict[Key, bool]
    keys: list[Key]
    label: str
    cost: float

    @classmethod
    def of(cls, unit: Unit, until: int, final: bool, source: str) -> "FitRequest":
        population_years = sum(population.years.size for population in unit.group)
        return cls(
            unit,
            until,
            final,
            source,
            key=_cache_key(unit, until, final, source),
            seed=unit.seed,
            pooled={population.key: population.pooled for population in unit.group},
            keys=[population.key for population in unit.targets],
            label=_label(unit),
            cost=unit.model.cost * population_years / _YEARS_OF_UNIT_COST,
        )

    def with_group(self, group: Iterable[Population]) -> "FitRequest":
        """A run's plan holds its requests without their data, and a worker puts the data back."""
        return replace(self, unit=replace(self.unit, group=tuple(group)))


@dataclass(frozen=True)
class OriginPlan:
    """One model at one origin: the populations of each unit, by its cache key, and those that get no fit."""

    units: dict[str, Sequence[Key]]
    unfitted: Unfitted

    def among(self, countries: Collection[str]) -> "OriginPlan":
        units = {
            unit_key: [key for key in keys if key[0] in countries] for unit_key, keys in self.units.items()
        }
        unfitted = {key: finding for key, finding in self.unfitted.items() if key[0] in countries}
        return OriginPlan({unit_key: keys for unit_key, keys in units.items() if keys}, unfitted)

    @property
    def addresses(self) -> list[Address]:
        """The addresses of the records that hold these fits."""
        return [(unit_key, key) for unit_key, keys in self.units.items() for key in (SHARED, *keys)]


def plan_origin(
    model: Estimator, populations: Sequence[Population], seed: int, until: int, final: bool
) -> tuple[list[FitRequest], Unfitted]:
    """The model's requests at one origin, and the populations that get no fit."""
    units, unfitted = plan_units(model, populations, seed)
    source = source_digest(type(model))
    return [FitRequest.of(unit, until, final, source) for unit in units], unfitted


def _cache_key(unit: Unit, until: int, final: bool, source: str) -> str:
    model = unit.model
    data = [
        (p.digest, p.pooled, p.region if model.pooled else "", p.is_portfolio, p.wholes) for p in unit.group
    ]
    shocks = [p.in_shocks.digest for p in unit.group if p.in_shocks and model.reads_shocks]
    code = fitting_code(), source, model.name, model.model_dump_json(exclude={*LONG_TERM_OPTIONS})
    return hashlib.sha256(repr((code, unit.seed, until, final, data, shocks)).encode()).hexdigest()[:32]


def _label(unit: Unit) -> str:
    is_only_group = unit.model.scope == "all" and len(unit.targets) == len(unit.group)
    group = "" if is_only_group else f"{unit.label} "
    member = f" member {unit.member + 1}" if unit.model.ensemble_size() > 1 else ""
    return f"{group}to {max(population.last_year for population in unit.group)}{member}"
