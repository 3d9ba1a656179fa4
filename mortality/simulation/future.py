"""Simulated paths of several populations on a common calendar, for `Fit.simulate` and `scenarios`.

A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference. Basis risk is the
uncertainty of that ratio.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.noise import Noise
from mortality.simulation.pandemics import Pandemics
from mortality.simulation.paths import PathGenerator


@dataclass(frozen=True)
class PathSource:
    """The generator and random numbers of one population's paths.

    Paths are (age, year, path), from the generator's first year. A portfolio has a `reference`, and its
    generator gives the ratio of its rates to the reference's. In years before the reference's forecast
    begins, it gives the portfolio's rates themselves.
    """

    generator: PathGenerator
    noise: Noise
    reference: "PathSource | None" = None

    def paths(self, last_year: int, numbers: range) -> Floats:
        return self._times_reference(lambda each: each.generator.paths(each.noise, last_year, numbers))

    def antithetic_paths(self, last_year: int, paths: int, marginal: bool = False) -> Floats:
        """Return antithetic paths, for estimating quantiles.

        With `marginal`, they take fewer draws, but lose their correlation with other populations.
        """

        def simulate(source: PathSource) -> Floats:
            noise = source.noise.marginal() if marginal else source.noise
            return source.generator.antithetic_paths(noise, last_year, paths)

        return self._times_reference(simulate)

    def central(self, last_year: int) -> Floats:
        """Return the median rates, as one path."""

        def median(source: PathSource) -> Floats:
            horizon = last_year - source.generator.first_year + 1
            return np.exp(source.generator.log_rate[:, :horizon, None], dtype=float)

        return self._times_reference(median)

    def without_basis_risk(self) -> "PathSource":
        if self.reference is None:
            return self
        return replace(self, generator=replace(self.generator, sd=0 * self.generator.sd))

    def _times_reference(self, simulate: Callable[["PathSource"], Floats]) -> Floats:
        """Return `simulate` of this population, multiplied by that of its reference if it has one."""
        rates = simulate(self)
        if self.reference:
            reference_rates = simulate(self.reference)
            years = min(rates.shape[1], reference_rates.shape[1])
            rates[:, -years:] *= reference_rates[:, -years:]
        return rates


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

    def paths(self, source: PathSource, last_observed: int, numbers: range) -> Floats:
        """Return rates (age, year, path), which are NaN up to the population's last year of data."""
        rates = source.paths(int(self.years[-1]), numbers)
        if self.pandemics:
            country_noise = (source.reference or source).noise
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
