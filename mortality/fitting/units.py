"""The unit of work: one fit of one model, to one group of populations, for one member of an ensemble."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortality.adjustments.sequence import adjusted_estimates
from mortality.adjustments.validation import ContractError
from mortality.estimates.estimate import GroupEstimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason, skipped
from mortality.estimates.origin_fit import Unfitted
from mortality.panel.population import Population, pooled_once
from mortality.portfolios.grouping import targets, with_portfolios_apart


@dataclass(frozen=True, eq=False)
class Unit:
    """`label` names the group, and `member` is the position in the ensemble."""

    model: Estimator
    label: str
    group: tuple[Population, ...]
    member: int
    run_seed: int

    @property
    def targets(self) -> list[Population]:
        """The populations that the unit gives results for."""
        return targets(self.group)

    @cached_property
    def seed(self) -> int:
        """A hash of the unit's identity, so that neither the order of work nor revised data changes it."""
        last_year = max(population.last_year for population in self.group)
        group = self.group[0].key if self.model.scope == "population" else self.label
        identity = repr((self.run_seed, self.model.name, group, last_year, self.member))
        return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:4], "big")

    def estimate(self) -> GroupEstimate:
        """Fit the group, and return the estimates of the targets."""
        result = adjusted_estimates(self.model, self.group, self.seed)
        if not any(population.is_portfolio for population in self.group):
            return result
        estimates = dict(zip(self.group, result.estimates, strict=True))
        return GroupEstimate([estimates[population] for population in self.targets])


def plan_units(model: Estimator, populations: Sequence[Population], seed: int) -> tuple[list[Unit], Unfitted]:
    """The model's units for these populations, and the populations that get none."""
    unfitted: Unfitted = {}
    units: list[Unit] = []
    groups: dict[str, list[Population]] = defaultdict(list)
    try:
        for population in populations:
            if reason := _obstacle(model, population):
                unfitted[population.key] = skipped(str(reason))
            else:
                groups[_group_label(model, population)].append(population)
        for label, group in with_portfolios_apart(groups):
            unit = Unit(model, label, pooled_once(group), 0, seed)
            if reason := model.group_obstacle(group):
                unfitted |= {population.key: skipped(str(reason)) for population in unit.targets}
            else:
                units += [replace(unit, member=member) for member in range(model.ensemble_size())]
    except MODEL_FAULTS as error:
        return [], {population.key: failed(failure_reason(error, model)) for population in populations}
    return units, unfitted


def _obstacle(model: Estimator, population: Population) -> str | None:
    covered = np.asarray(model.covers(population.ages))
    if covered.dtype != bool or covered.shape != population.ages.shape:
        raise ContractError(f"{model.name}'s covers must give true or false for each age")
    keep = covered & population.has_age
    if not keep.any():
        return "the data has none of the ages that the model is meant for"
    return model.obstacle(population.at_ages(keep))


def _group_label(model: Estimator, population: Population) -> str:
    return {
        "population": f"{population.country} {population.sex}",
        "country": population.country,
        "region": f"{population.region} {population.sex}",
        "all": "all populations",
    }[model.scope]
