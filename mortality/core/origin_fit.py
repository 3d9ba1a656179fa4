"""One model at one origin: its units' results, gathered by population."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mortality.core.estimate import Estimate
from mortality.core.labels import Parameters
from mortality.panel.population import Key, Population

NO_DATA = "no data in the training years"

# A population's state (skipped or failed) and the reason.
Problems = dict[Key, tuple[str, str]]


@dataclass(frozen=True)
class OriginFit:
    """`populations` is the data as cut at the origin; each has an estimate or a problem.

    `resized` says that the intervals are calibrated, and `calibrated` are those with a backtest of their own.
    """

    populations: Mapping[Key, Population]
    estimates: Mapping[Key, Estimate]
    problems: Problems
    shared: Parameters = field(default_factory=dict)
    calibrated: frozenset[Key] = frozenset()
    resized: bool = False

    def status(self, key: Key) -> tuple[str, str]:
        if key in self.estimates:
            return "ok", self.estimates[key].caveat
        return self.problems.get(key, ("skipped", NO_DATA))


# One model's fits by origin, earliest first.
History = dict[int, OriginFit]
