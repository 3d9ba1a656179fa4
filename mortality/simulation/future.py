"""Simulated paths of several populations on a common calendar, for `Fit.simulate` and `scenarios`.

A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference. Basis risk is the
uncertainty of that ratio. A part, such as a state, is a ratio to its whole in the same way.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.panel.population import Key
from mortality.simulation.noise import Noise
from mortality.simulation.pandemics import Pandemics
from mortality.simulation.paths import PathGenerator


@dataclass(frozen=True)
class AddingUp:
    """By age, a part's `share` of its whole's exposure, and the `scale` by which adding up changes its error."""

    share: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class Siblings:
    """The sources of the ratios of all the parts of one whole and sex, before they are made to add up.

    `shares` are theirs of the exposure, as (part, age).
    """

    whole: Key
    sources: Sequence["PathSource"]
    shares: Floats

    def mean_ratio(self, last_year: int, numbers: range) -> Floats:
        """Return the parts' weighted mean in each path over that of their medians, in the years that all have."""
        years = self._common_years(last_year)
        total = np.zeros((self.shares.shape[1], years, len(numbers)), np.float32)
        for source, share in zip(self.sources, self.shares.astype(np.float32), strict=True):
            total += share[:, None, None] * source.paths(last_year, numbers)[:, -years:]
        return total / self._weighted_medians(last_year).sum(axis=0)[..., None].astype(np.float32)

    def shares_of_deaths(self, last_year: int) -> Floats:
        """Return the parts' shares of the expected deaths as (part, age, year), in the years that all have."""
        medians = self._weighted_medians(last_year)
        return medians / medians.sum(axis=0)

    def _weighted_medians(self, last_year: int) -> Floats:
        years = self._common_years(last_year)
        return self.shares[..., None] * [source.central(last_year)[:, -years:, 0] for source in self.sources]

    def _common_years(self, last_year: int) -> int:
        return last_year + 1 - max(source.generator.first_year for source in self.sources)


# `Siblings.mean_ratio` by whole, for one range of years and paths.
MeanRatios = dict[Key, Floats]


@dataclass(frozen=True)
class PathSource:
    """The generator and random numbers of one population's paths.

    Paths are (age, year, path), from the generator's first year. A portfolio or a part has a `reference`, and its
    generator gives the ratio of its rates to the reference's. In years before the reference's forecast
    begins, it gives the population's rates themselves. With `siblings`, a part's paths add up with theirs to the
    whole's. Without, they have nearly the same distribution.
    """

    generator: PathGenerator
    noise: Noise
    reference: "PathSource | None" = None
    adding_up: AddingUp | None = None
    siblings: Siblings | None = None

    @property
    def chain(self) -> list["PathSource"]:
        """This source, its reference's, and so on."""
        return [self, *(self.reference.chain if self.reference else ())]

    def paths(self, last_year: int, numbers: range, mean_ratios: MeanRatios | None = None) -> Floats:
        """Return the rates. Any of the `mean_ratios` that is missing is added, so that other parts can use it."""
        known = {} if mean_ratios is None else mean_ratios

        def simulate(source: PathSource) -> Floats:
            if source.siblings is None:
                return source.generator.paths(source.noise, last_year, numbers)
            if source.siblings.whole not in known:
                known[source.siblings.whole] = source.siblings.mean_ratio(last_year, numbers)
            mean = known[source.siblings.whole]
            ratio = source.before_adding_up().generator.paths(source.noise, last_year, numbers)
            ratio[:, -mean.shape[1] :] /= mean
            return ratio

        return self._with_reference(simulate)

    def before_adding_up(self) -> "PathSource":
        """The source without that adjustment. The gap between two parts is the same with it and without."""
        if self.adding_up is None:
            return self
        sd = (self.generator.sd / self.adding_up.scale[:, None]).astype(np.float32)
        return PathSource(replace(self.generator, sd=sd), self.noise, self.reference)

    def errors(self, last_year: int, batches: range) -> Floats:
        """Return the errors of the log rates in these batches of paths."""

        def simulate(source: PathSource) -> Floats:
            return source.generator.errors(source.noise, last_year - source.generator.first_year + 1, batches)

        return self._with_reference(simulate, np.add)

    def variance(self, last_year: int) -> Floats:
        """Return the variance of the log rates, as (age, year)."""
        return self._with_reference(
            lambda each: each.generator.sd[:, : last_year - each.generator.first_year + 1] ** 2, np.add
        )

    def central(self, last_year: int) -> Floats:
        """Return the median rates, as one path."""

        def median(source: PathSource) -> Floats:
            horizon = last_year - source.generator.first_year + 1
            return np.exp(source.generator.log_rate[:, :horizon, None], dtype=float)

        return self._with_reference(median)

    def without_basis_risk(self) -> "PathSource":
        if self.reference is None:
            return self
        return PathSource(replace(self.generator, sd=0 * self.generator.sd), self.noise, self.reference)

    def _with_reference(
        self, compute: Callable[["PathSource"], Floats], combine: np.ufunc = np.multiply
    ) -> Floats:
        """Return `compute` of this population, combined with that of its reference if it has one."""
        values = compute(self)
        if self.reference:
            of_reference = self.reference._with_reference(compute, combine)
            years = min(values.shape[1], of_reference.shape[1])
            values[:, -years:] = combine(values[:, -years:], of_reference[:, -years:])
        return values


def linked_sources(sources: Mapping[Key, PathSource], references: Mapping[Key, Key]) -> dict[Key, PathSource]:
    """Give each source its reference, and each part its siblings if all of those are among the sources."""
    parts = defaultdict(list)
    for key, source in sources.items():
        if source.adding_up:
            parts[references[key]].append((source.before_adding_up(), source.adding_up.share))
    siblings = {}
    for whole, members in parts.items():
        of_parts, shares = zip(*members, strict=True)
        if np.allclose(np.sum(shares, axis=0), 1.0, atol=1e-4):
            siblings[whole] = Siblings(whole, of_parts, np.array(shares))
    linked: dict[Key, PathSource] = {}

    def link(key: Key) -> PathSource:
        if key not in linked:
            source = sources[key]
            if key in references:
                of_part = siblings.get(references[key]) if source.adding_up else None
                source = replace(source, reference=link(references[key]), siblings=of_part)
            linked[key] = source
        return linked[key]

    return {key: link(key) for key in sources}


@dataclass(frozen=True)
class PathCalendar:
    """The ages, years and pandemic model that all the populations of a simulation share.

    `years` begin after the earliest end of any population's data. The last `horizon` of them follow the
    latest end.
    """

    ages: Ints
    years: Ints
    horizon: int
    pandemics: Pandemics | None

    def paths(
        self, source: PathSource, last_observed: int, numbers: range, mean_ratios: MeanRatios
    ) -> Floats:
        """Return rates (age, year, path), which are NaN up to the population's last year of data."""
        rates = source.paths(int(self.years[-1]), numbers, mean_ratios)
        if self.pandemics:
            country_noise = source.chain[-1].noise
            self.pandemics.apply(rates[:, -self.horizon :], country_noise, self.ages, numbers)
        missing_years = self.years.size - rates.shape[1]
        if missing_years > 0:
            padding = np.empty((len(rates), missing_years, len(numbers)), np.float32)
            rates = np.concatenate([padding, rates], axis=1)
        rates = rates[:, -self.years.size :]
        rates[:, self.years <= last_observed] = np.nan
        return rates

    @property
    def about(self) -> dict[str, str]:
        """The attributes that describe the simulation."""
        return {"shocks": str(self.pandemics or "none")}
