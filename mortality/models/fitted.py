"""One model at one origin: its units' results, gathered by population."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mortality.data.population import Key, Population
from mortality.forecasting.error import Projection
from mortality.models.base import Estimate, Model
from mortality.models.caveats import joined_caveats
from mortality.models.labels import Parameters, stack_members
from mortality.models.units import Unit, failure_reason, plan_units

NO_DATA = "no data in the training years"

# A population's state (skipped or failed) and the reason.
Problems = dict[Key, tuple[str, str]]


@dataclass(frozen=True)
class UnitResult:
    estimates: Mapping[Key, Estimate] = field(default_factory=dict)
    failures: Mapping[Key, str] = field(default_factory=dict)
    shared: Parameters = field(default_factory=dict)
    seconds: float = 0.0


@dataclass(frozen=True)
class Fitted:
    """`populations` is the data as cut at the origin; each has an estimate or a problem.

    `calibrated` are those whose intervals are calibrated, and rest on a backtest of their own.
    """

    populations: Mapping[Key, Population]
    estimates: Mapping[Key, Estimate]
    problems: Problems
    shared: Parameters = field(default_factory=dict)
    calibrated: frozenset[Key] = frozenset()

    def status(self, key: Key) -> tuple[str, str]:
        if key in self.estimates:
            return "ok", self.estimates[key].caveat
        return self.problems.get(key, ("skipped", NO_DATA))


# One model's fits by origin, earliest first.
History = dict[int, Fitted]


def run_unit(unit: Unit) -> UnitResult:
    """Whatever a model raises becomes the failure of its group, and stops nothing else."""
    keys = [population.key for population in unit.group]
    try:
        result = unit.estimate()
    except Exception as error:
        return UnitResult(failures=dict.fromkeys(keys, failure_reason(error)))
    return UnitResult(dict(zip(keys, result.estimates, strict=True)), shared=result.shared)


def fit_here(model: Model, everyone: Sequence[Population], seed: int) -> Fitted:
    units, skipped = plan_units(model, everyone, seed)
    return gather(everyone, map(run_unit, units), skipped)


def gather(
    everyone: Sequence[Population], results: Iterable[UnitResult], skipped: Mapping[Key, str]
) -> Fitted:
    """Results must come in the order of their units. An ensemble with a failed member has failed."""
    problems: Problems = {key: ("skipped", reason) for key, reason in skipped.items()}
    members: dict[Key, list[Estimate]] = defaultdict(list)
    shared = []
    for result in results:
        problems |= {key: ("failed", reason) for key, reason in result.failures.items()}
        shared += [result.shared] if result.shared else []
        for key, estimate in result.estimates.items():
            members[key].append(estimate)
    estimates = {key: _ensemble(each) for key, each in members.items() if key not in problems}
    common = stack_members(shared) if shared and estimates else {}
    return Fitted({population.key: population for population in everyone}, estimates, problems, common)


def _ensemble(members: Sequence[Estimate]) -> Estimate:
    """The mean in logs. Members differ only in their seed, so the first one's error serves for all."""
    if len(members) == 1:
        return members[0]

    def project(horizon: int) -> Projection:
        each = [member.project(horizon) for member in members]
        return replace(each[0], log_rate=np.mean([projection.log_rate for projection in each], axis=0))

    return Estimate(
        np.mean([member.log_fitted for member in members], axis=0),
        stack_members([member.parameters for member in members]),
        project,
        joined_caveats(member.caveat for member in members),
        members[0].credit,
    )
