"""The unit of work: one model, one group of populations, one member of an ensemble."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mortality.adjustments.regrouping import regrouped
from mortality.adjustments.validation import ContractError, checked
from mortality.arrays import Bools, Floats
from mortality.estimates.data_findings import (
    data_caveats,
    has_few_deaths,
    is_short,
    joined_caveats,
    without_closing_age,
)
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.failures import MODEL_FAULTS, failure_reason
from mortality.estimates.origin_fit import Problems
from mortality.forecasting.error import CohortTerm, Projection, Term
from mortality.forecasting.jump_off import jump_off_shift
from mortality.lifetables.ungrouping import SingleAges, ungroup
from mortality.panel.population import Population, pooled_once


@dataclass(frozen=True, eq=False)
class Unit:
    model: Estimator
    label: str
    group: tuple[Population, ...]
    member: int
    run_seed: int

    @property
    def wanted(self) -> list[Population]:
        """Beside portfolios, the others are only there to be learned from."""
        return [population for population in self.group if population.is_portfolio] or list(self.group)

    @cached_property
    def seed(self) -> int:
        """From the unit's identity, so neither the order of work nor a revised figure changes it."""
        last = max(population.last_year for population in self.group)
        place = self.group[0].key if self.model.scope == "population" else self.label
        identity = repr((self.run_seed, self.model.name, place, last, self.member))
        return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:4], "big")

    @cached_property
    def _short(self) -> bool:
        return all(map(is_short, self.group))

    def estimate(self) -> GroupEstimate:
        """Fit the group. Results are for the `wanted`, on all the panel's ages, from the chosen jump-off."""
        # These copies hold the filled rates and other cached arrays, which then go when the fit does.
        whole, closings = zip(*map(without_closing_age, self.group), strict=True)
        keep = self.model.covers(whole[0].ages) & np.any([p.has_age for p in whole], axis=0)
        group = [population.at_ages(keep) for population in whole]
        single = SingleAges.of(group) if self.model.ungroups else None
        result = self._by_single_ages(group, single) if single else self._checked_estimate(group)
        parts = zip(group, result.estimates, closings, strict=True)
        if any(population.is_portfolio for population in group):
            return GroupEstimate([self._finished(*each, keep) for each in parts if each[0].is_portfolio])
        return replace(result, estimates=[self._finished(*each, keep) for each in parts])

    def _checked_estimate(self, group: Sequence[Population]) -> GroupEstimate:
        return checked(self.model.name, self.model.estimate(group, self.seed), group)

    def _by_single_ages(self, group: Sequence[Population], single: SingleAges) -> GroupEstimate:
        split = [ungroup(population, single) for population in group]
        result = self._checked_estimate([population for population, _ in split])
        pairs = zip(result.estimates, split, strict=True)
        return replace(result, estimates=[regrouped(each, p, single, weight) for each, (p, weight) in pairs])

    def _finished(self, population: Population, estimate: Estimate, closing: str, keep: Bools) -> Estimate:
        shift = jump_off_shift(self.model.jump_off, population, estimate.log_fitted)
        widen = partial(_on_all_ages, keep=keep, has_age=population.has_age)

        def project(horizon: int) -> Projection:
            raw = estimate.project(horizon)
            # A model may leave a last-year cell unfitted (a clipped cohort); it has no gap to close there.
            log_rate = raw.log_rate + np.nan_to_num(shift)[:, None]
            errors = [_widened(term, widen, keep) for term in raw.errors]
            return replace(raw, log_rate=log_rate, errors=errors).mapped(widen)

        caveat = joined_caveats(
            [estimate.caveat, closing, *data_caveats(self.model, population, self._short)]
        )
        credit = estimate.credit * (self.model.suits_few_deaths or not has_few_deaths(population))
        return Estimate(widen(estimate.log_fitted), estimate.parameters, project, caveat, credit)


def plan_units(model: Estimator, everyone: Sequence[Population], seed: int) -> tuple[list[Unit], Problems]:
    """The model's units over these populations, and why each of the others has none."""
    problems: Problems = {}
    units: list[Unit] = []
    groups: dict[str, list[Population]] = defaultdict(list)
    try:
        for population in everyone:
            if reason := _obstacle(model, population):
                problems[population.key] = "skipped", str(reason)
            else:
                groups[_group_label(model, population)].append(population)
        for label, group in _portfolios_apart(groups):
            unit = Unit(model, label, pooled_once(group), 0, seed)
            if reason := model.group_obstacle(group):
                problems |= {population.key: ("skipped", str(reason)) for population in unit.wanted}
            else:
                units += [replace(unit, member=member) for member in range(model.ensemble_size())]
    except MODEL_FAULTS as error:
        return [], {population.key: ("failed", failure_reason(error, model)) for population in everyone}
    return units, problems


def _portfolios_apart(groups: Mapping[str, list[Population]]) -> Iterator[tuple[str, list[Population]]]:
    """A group that holds both is fitted twice, so that no portfolio can move a country's forecast."""
    for label, group in groups.items():
        countries = [population for population in group if not population.is_portfolio]
        yield label, countries or group
        if 0 < len(countries) < len(group):
            yield f"portfolios beside {label}", group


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
