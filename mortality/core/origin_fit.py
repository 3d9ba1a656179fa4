"""One model at one origin: its units' results, gathered by population."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.core.estimate import Estimate
from mortality.core.labels import Parameters
from mortality.forecasting.long_term import LongTerm
from mortality.forecasting.noise import USUAL_SHARES, Noise, Shares
from mortality.forecasting.paths import PathGenerator
from mortality.panel.population import Key, Population

NO_DATA = "no data in the training years"

# A population's state (skipped or failed) and the reason.
Problems = dict[Key, tuple[str, str]]


@dataclass(frozen=True)
class OriginFit:
    """`populations` is the data as cut at the origin; each has an estimate or a problem.

    `resized` says that the intervals are calibrated, and `calibrated` are those with a backtest of their own.
    `shares` say how far the populations' errors move together, and `assumed` what the user has imposed.
    """

    populations: Mapping[Key, Population]
    estimates: Mapping[Key, Estimate]
    problems: Problems
    shared: Parameters = field(default_factory=dict)
    calibrated: frozenset[Key] = frozenset()
    resized: bool = False
    shares: Shares = USUAL_SHARES
    assumed: LongTerm | None = None

    @property
    def ages(self) -> Ints:
        """Empty if no population has data yet."""
        return next((population.ages for population in self.populations.values()), np.empty(0, int))

    def noise(self, key: Key, seed: int) -> Noise:
        return Noise.of(*key, self.populations[key].region, self.shares, seed)

    def paths(self, key: Key, last_year: int, paths: int, seed: int) -> Floats:
        """One population's rates (age, year, path), from the year after its last normal one."""
        first = self.populations[key].last_year + 1
        generator = PathGenerator.of(self.estimates[key].project(last_year - first + 1), first)
        return generator.paths(self.noise(key, seed), last_year, range(paths))

    def status(self, key: Key) -> tuple[str, str]:
        if key in self.estimates:
            return "ok", self.estimates[key].caveat
        return self.problems.get(key, ("skipped", NO_DATA))


# One model's fits by origin, earliest first.
History = dict[int, OriginFit]
