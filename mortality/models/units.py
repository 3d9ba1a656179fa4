"""The unit of work: one model, one group of populations, one member of an ensemble.

Both `Model.fit` and a run on a cluster go through here, so they give the same numbers.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.data.population import Key, Population, pooled_once
from mortality.data.ungrouping import SingleAges, ungroup
from mortality.forecasting.error import CohortTerm, Projection, Term
from mortality.forecasting.jump_off import jump_off_shift
from mortality.models.base import Estimate, GroupEstimate, Model, Parameter
from mortality.models.caveats import data_caveats, has_few_deaths, joined_caveats
from mortality.models.regrouping import regrouped


@dataclass(frozen=True, eq=False)
class Unit:
    model: Model
    label: str
    group: tuple[Population, ...]
    member: int
    run_seed: int

    @cached_property
    def seed(self) -> int:
        """From the unit's identity, so neither the order of work nor a revised figure changes it."""
        last = max(population.last_year for population in self.group)
        place = self.group[0].key if self.model.scope == "population" else self.label
        identity = repr((self.run_seed, self.model.name, place, last, self.member))
        return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:4], "big")

    def estimate(self) -> GroupEstimate:
        """Fit the group. Results span all the panel's ages, and start from the chosen jump-off."""
        covered = self.model.covers(self.group[0].ages)
        keep = covered & np.any([population.has_age for population in self.group], axis=0)
        # Copies hold the filled rates and other cached arrays, which then go when the fit does.
        group = [replace(population).at_ages(keep) for population in self.group]
        single = SingleAges.of(group) if self.model.ungroups else None
        result = self._by_single_ages(group, single) if single else self._labelled_estimate(group)
        pairs = zip(group, result.estimates, strict=True)
        return replace(result, estimates=[self._finished(p, estimate, keep) for p, estimate in pairs])

    def _labelled_estimate(self, group: Sequence[Population]) -> GroupEstimate:
        result = self.model.estimate(group, self.seed)
        estimates = [
            replace(estimate, parameters=_labelled(estimate.parameters, population))
            for population, estimate in zip(group, result.estimates, strict=True)
        ]
        return GroupEstimate(estimates, _labelled(result.shared, group[0]))

    def _by_single_ages(self, group: Sequence[Population], single: SingleAges) -> GroupEstimate:
        split = [ungroup(population, single) for population in group]
        result = self._labelled_estimate([population for population, _ in split])
        pairs = zip(result.estimates, split, strict=True)
        return replace(result, estimates=[regrouped(each, p, single, weight) for each, (p, weight) in pairs])

    def _finished(self, population: Population, estimate: Estimate, keep: Bools) -> Estimate:
        shift = jump_off_shift(self.model.jump_off, population, estimate.log_fitted)
        widen = partial(_on_all_ages, keep=keep, has_age=population.has_age)

        def project(horizon: int) -> Projection:
            raw = estimate.project(horizon)
            # A model may leave a last-year cell unfitted (a clipped cohort); it has no gap to close there.
            log_rate = raw.log_rate + np.nan_to_num(shift)[:, None]
            # Beyond +-80, a rate is 0 or infinite in the single precision of the store.
            if not (np.abs(log_rate[population.has_age]) < 80).all():
                raise FloatingPointError("the forecast rates are not all finite and positive")
            if not np.isfinite(raw.variance()[population.has_age]).all():
                raise FloatingPointError("the forecast's variance is not finite")
            aftermath = None if raw.aftermath is None else widen(raw.aftermath)
            return Projection(
                widen(log_rate), [_widened(term, widen, keep) for term in raw.errors], aftermath
            )

        caveat = joined_caveats([estimate.caveat, *data_caveats(self.model, population)])
        credit = estimate.credit * (self.model.suits_few_deaths or not has_few_deaths(population))
        return Estimate(widen(estimate.log_fitted), estimate.parameters, project, caveat, credit)


def plan_units(model: Model, everyone: Sequence[Population], seed: int) -> tuple[list[Unit], dict[Key, str]]:
    """The model's units over these populations, and the reason for each population that it skips."""
    skipped: dict[Key, str] = {}
    groups: dict[str, list[Population]] = defaultdict(list)
    for population in everyone:
        if reason := _obstacle(model, population):
            skipped[population.key] = reason
        else:
            groups[_group_label(model, population)].append(population)
    for label, group in list(groups.items()):
        if reason := model.group_obstacle(group):
            skipped |= {population.key: reason for population in groups.pop(label)}
    units = [
        Unit(model, label, pooled_once(group), member, seed)
        for label, group in groups.items()
        for member in range(model.ensemble_size())
    ]
    return units, skipped


def failure_reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _obstacle(model: Model, population: Population) -> str | None:
    keep = model.covers(population.ages) & population.has_age
    if not keep.any():
        return "the data has none of the ages that the model is meant for"
    return model.obstacle(population.at_ages(keep))


def _group_label(model: Model, population: Population) -> str:
    return {
        "population": f"{population.country} {population.sex}",
        "country": population.country,
        "region": f"{population.region} {population.sex}",
        "all": "all populations",
    }[model.scope]


def _on_all_ages(values: Floats, keep: Bools, has_age: Bools) -> Floats:
    if keep.all() and has_age.all():
        return values
    wide = np.full((keep.size, *values.shape[1:]), np.nan)
    wide[np.flatnonzero(keep)[has_age]] = values[has_age]
    return wide


def _widened(term: Term, widen: partial[Floats], keep: Bools) -> Term:
    if isinstance(term, CohortTerm):
        term = replace(term, cohort=term.cohort[np.maximum(np.cumsum(keep) - 1, 0)])
    return replace(term, loading=widen(term.loading))


def _labelled(parameters: Mapping[str, Parameter], population: Population) -> dict[str, Parameter]:
    result = {}
    for name, parameter in parameters.items():
        values = np.asarray(parameter.values)
        own = {"age": population.ages, "year": population.years, **parameter.coords}
        sizes = zip(parameter.dims, values.shape, strict=True)
        coords = {dim: np.asarray(own[dim]) if dim in own else np.arange(1, size + 1) for dim, size in sizes}
        result[name] = replace(parameter, values=values, coords=coords)
    return result
