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
        return self._with_reference(lambda each: each.generator.paths(each.noise, last_year, numbers))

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
        return replace(self, generator=replace(self.generator, sd=0 * self.generator.sd))

    def _with_reference(
        self, compute: Callable[["PathSource"], Floats], combine: np.ufunc = np.multiply
    ) -> Floats:
        """Return `compute` of this population, combined with that of its reference if it has one."""
        values = compute(self)
        if self.reference:
            of_reference = compute(self.reference)
            years = min(values.shape[1], of_reference.shape[1])
            values[:, -years:] = combine(values[:, -years:], of_reference[:, -years:])
        return values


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
