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
from mortality.panel.population import Key, Population, pooled_once
from mortality.portfolios.gaps import Gaps, can_be_compared, parts_in
from mortality.portfolios.grouping import targets, with_followers_apart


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
        if not any(population.is_follower for population in self.group):
            return result
        estimates = dict(zip(self.group, result.estimates, strict=True))
        return GroupEstimate([estimates[population] for population in self.targets])


class GapUnit(Unit):
    """The group is one whole and its parts. The estimates are of ratios, so they get no adjustment."""

    @property
    def targets(self) -> list[Population]:
        return parts_in(self.group)

    def estimate(self) -> GroupEstimate:
        return self.model.estimate(self.group, self.seed)


def plan_units(model: Estimator, populations: Sequence[Population], seed: int) -> tuple[list[Unit], Unfitted]:
    """The model's units for these populations, and the populations that get none."""
    if isinstance(model, Gaps):
        return _plan_gap_units(model, populations, seed)
    unfitted: Unfitted = {}
    units: list[Unit] = []
    groups: dict[str, list[Population]] = defaultdict(list)
    try:
        for population in populations:
            if reason := _obstacle(model, population):
                unfitted[population.key] = skipped(str(reason))
            else:
                groups[_group_label(model, population)].append(population)
        for label, group in with_followers_apart(groups):
            unit = Unit(model, label, pooled_once(group), 0, seed)
            if reason := model.group_obstacle(group):
                unfitted |= {population.key: skipped(str(reason)) for population in unit.targets}
            else:
                units += [replace(unit, member=member) for member in range(model.ensemble_size())]
    except MODEL_FAULTS as error:
        return [], {population.key: failed(failure_reason(error, model)) for population in populations}
    return units, unfitted


def _plan_gap_units(model: Gaps, populations: Sequence[Population], seed: int) -> tuple[list[Unit], Unfitted]:
    by_key = {population.key: population for population in populations}
    groups: dict[str, dict[Key, Population]] = defaultdict(dict)
    unfitted: Unfitted = {}
    for part in (population for population in populations if population.whole):
        whole = by_key.get(part.followed)
        if whole and can_be_compared(part, whole):
            groups[part.whole] |= {whole.key: whole, part.key: part}
        else:
            unfitted[part.key] = skipped(
                f"its last years have no cell in common with its whole, {part.whole}"
            )
    return [
        GapUnit(model, whole, tuple(group.values()), 0, seed) for whole, group in groups.items()
    ], unfitted


def _obstacle(model: Estimator, population: Population) -> str | None:
    if population.whole and not model.fits_parts:
        return "a part follows its whole in this model"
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
