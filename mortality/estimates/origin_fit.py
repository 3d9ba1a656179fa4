"""One model at one origin: its units' results, gathered by population."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate
from mortality.estimates.labels import Parameters
from mortality.forecasting.error import Projection
from mortality.forecasting.long_term import LongTerm
from mortality.panel.population import Key, Population
from mortality.simulation.future import PathSource
from mortality.simulation.noise import USUAL_SHARES, Noise, Shares
from mortality.simulation.paths import PathGenerator

NO_DATA = "no data in the training years"

# A population's state (skipped or failed) and the reason.
Problems = dict[Key, tuple[str, str]]


@dataclass(frozen=True)
class Link:
    """A portfolio's forecast is that of its `reference`, times the forecast of its `ratio`."""

    reference: Key
    ratio: Callable[[int], Projection]
    sex_correlation: float


@dataclass(frozen=True)
class OriginFit:
    """`populations` is the data as cut at the origin; each has an estimate or a problem.

    `resized` says that the intervals are calibrated, and `calibrated` are those with a backtest of their own.
    `shares` say how far the populations' errors move together, and `assumed` what the user has imposed.
    An origin that is there only `for_portfolios` is no evidence on the countries.
    """

    populations: Mapping[Key, Population]
    estimates: Mapping[Key, Estimate]
    problems: Problems
    shared: Parameters = field(default_factory=dict)
    calibrated: frozenset[Key] = frozenset()
    resized: bool = False
    shares: Shares = USUAL_SHARES
    assumed: LongTerm | None = None
    links: Mapping[Key, Link] = field(default_factory=dict)
    for_portfolios: bool = False

    @property
    def ages(self) -> Ints:
        """Empty if no population has data yet."""
        return next((population.ages for population in self.populations.values()), np.empty(0, int))

    def source(self, key: Key, projection: Projection, seed: int) -> PathSource:
        """What makes the paths around this projection of the population."""
        population, horizon = self.populations[key], projection.log_rate.shape[1]
        first = population.last_year + 1
        if (link := self.links.get(key)) is None:
            return PathSource(
                PathGenerator.of(projection, first), Noise.of(*key, population.region, self.shares, seed)
            )
        followed = self.projection(link.reference, population.last_year + horizon)
        return PathSource(
            PathGenerator.of(link.ratio(horizon), first),
            Noise.of_basis(*key, link.sex_correlation, seed),
            self.source(link.reference, followed, seed),
        )

    def projection(self, key: Key, last_year: int) -> Projection:
        """From the year after the population's last normal one, for a year at least."""
        return self.estimates[key].project(max(last_year - self.populations[key].last_year, 1))

    def paths(self, key: Key, last_year: int, paths: int, seed: int) -> Floats:
        """One population's rates (age, year, path), from the year after its last normal one."""
        return self.source(key, self.projection(key, last_year), seed).paths(last_year, range(paths))

    def status(self, key: Key) -> tuple[str, str]:
        if key in self.estimates:
            return "ok", self.estimates[key].caveat
        return self.problems.get(key, ("skipped", NO_DATA))


# One model's fits by origin, earliest first.
History = dict[int, OriginFit]
