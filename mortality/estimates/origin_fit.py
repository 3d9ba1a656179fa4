"""One model's fits at one forecast origin, by population.

An origin is the last year of a fit's training data. A normal year is a year of data that is not a shock year, such
as one of a pandemic. A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate
from mortality.estimates.failures import skipped
from mortality.estimates.labels import Parameters
from mortality.forecasting.error import Projection
from mortality.forecasting.long_term import LongTerm
from mortality.messages.finding import Finding
from mortality.panel.population import Key, Population
from mortality.simulation.future import AddingUp, PathSource
from mortality.simulation.noise import DEFAULT_SHARES, Noise, Shares
from mortality.simulation.paths import PathGenerator

NO_DATA = skipped("no data in the training years, which exclude the shock years")

# The populations without an estimate, each with the finding that it was skipped or that its fit failed.
Unfitted = dict[Key, Finding]


@dataclass(frozen=True)
class ReferenceLink:
    """A portfolio's or a part's forecast is that of its `reference`, times the forecast of its `ratio`."""

    reference: Key
    ratio: Callable[[int], Projection]
    sex_correlation: float
    adding_up: AddingUp | None = None


@dataclass(frozen=True)
class OriginFit:
    """One model's fits at one origin.

    Attributes
    ----------
    populations
        The data up to the origin. Each population is either in `estimates` or in `unfitted`.
    shared
        The parameters that belong to no single population.
    variance_calibrated
        Whether the forecast variance is calibrated on backtests.
    calibrated
        The populations whose own backtests are among those.
    shares
        The shares of the forecast variance that populations have in common.
    long_term
        The long-term improvement rate that the user has imposed on the estimates.
    links
        For each portfolio or part that follows another population, what its simulated paths are made from.
    portfolios_only
        Whether the origin was added only to backtest a portfolio. Countries are not calibrated on it.
    """

    populations: Mapping[Key, Population]
    estimates: Mapping[Key, Estimate]
    unfitted: Unfitted
    shared: Parameters = field(default_factory=dict)
    calibrated: frozenset[Key] = frozenset()
    variance_calibrated: bool = False
    shares: Shares = DEFAULT_SHARES
    long_term: LongTerm | None = None
    links: Mapping[Key, ReferenceLink] = field(default_factory=dict)
    portfolios_only: bool = False

    @property
    def ages(self) -> Ints:
        """The ages of the data. There are none if no population has data at this origin."""
        return next((population.ages for population in self.populations.values()), np.empty(0, int))

    def state(self, key: Key) -> Literal["ok", "skipped", "failed"]:
        if key in self.estimates:
            return "ok"
        return "failed" if self.unfitted.get(key, NO_DATA).severity == "error" else "skipped"

    def findings(self, key: Key) -> tuple[Finding, ...]:
        """The findings on the population's estimate, or the one that says why it has none."""
        if key in self.estimates:
            return tuple(self.estimates[key].findings)
        return (self.unfitted.get(key, NO_DATA),)

    def projection(self, key: Key, last_year: int) -> Projection:
        """The forecast from the year after the population's last normal year, for at least one year."""
        return self.estimates[key].project(max(last_year - self.populations[key].last_year, 1))

    def path_source(self, key: Key, projection: Projection, seed: int) -> PathSource:
        """The source of simulated paths around this projection of the population. A part's has no siblings."""
        source = self.unlinked_source(key, projection, seed)
        if (link := self.links.get(key)) is None:
            return source
        reference = self.projection(
            link.reference, self.populations[key].last_year + projection.log_rate.shape[1]
        )
        return replace(source, reference=self.path_source(link.reference, reference, seed))

    def unlinked_source(self, key: Key, projection: Projection, seed: int) -> PathSource:
        """The same without its reference, for `linked_sources`."""
        population = self.populations[key]
        first_year = population.last_year + 1
        if (link := self.links.get(key)) is None:
            noise = Noise.of(*key, population.region, self.shares, seed, *population.wholes[-1:])
            return PathSource(PathGenerator.of(projection, first_year), noise)
        ratio = PathGenerator.of(link.ratio(projection.log_rate.shape[1]), first_year)
        return PathSource(ratio, Noise.of_basis(*key, link.sex_correlation, seed), adding_up=link.adding_up)

    def paths(self, key: Key, last_year: int, paths: int, seed: int) -> Floats:
        """Simulated rates (age, year, path), from the year after the population's last normal year."""
        return self.path_source(key, self.projection(key, last_year), seed).paths(last_year, range(paths))


# One model's fits by origin, earliest first.
FitsByOrigin = dict[int, OriginFit]
