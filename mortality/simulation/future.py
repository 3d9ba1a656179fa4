"""Populations' paths on one calendar. A fit's `simulate` and a run's scenarios are both made here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.noise import Noise
from mortality.simulation.pandemics import Pandemics
from mortality.simulation.paths import PathGenerator


@dataclass(frozen=True)
class PathSource:
    """All that one population's paths need. They are (age, year, path), from the generator's first year.

    With a `reference`, the generator is of a portfolio's ratio to it; or in years before the reference's
    forecast begins, of the portfolio's rates.
    """

    generator: PathGenerator
    noise: Noise
    reference: "PathSource | None" = None

    def paths(self, last_year: int, numbers: range) -> Floats:
        return self._product(lambda each: each.generator.paths(each.noise, last_year, numbers))

    def mirrored_paths(self, last_year: int, paths: int, alone: bool = False) -> Floats:
        """For quantiles. `alone`, they are quicker, but no longer move with other populations'."""
        return self._product(
            lambda each: each.generator.mirrored_paths(
                each.noise.alone() if alone else each.noise, last_year, paths
            )
        )

    def central(self, last_year: int) -> Floats:
        """The median rates, as one path."""
        return self._product(
            lambda each: np.exp(
                each.generator.log_rate[:, : last_year - each.generator.first_year + 1, None], dtype=float
            )
        )

    def without_basis_risk(self) -> "PathSource":
        return (
            replace(self, generator=replace(self.generator, sd=0 * self.generator.sd))
            if self.reference
            else self
        )

    def _product(self, made: Callable[["PathSource"], Floats]) -> Floats:
        rates = made(self)
        if self.reference:
            followed = made(self.reference)
            years = min(rates.shape[1], followed.shape[1])
            rates[:, -years:] *= followed[:, -years:]
        return rates


@dataclass(frozen=True)
class Future:
    """`years` begin after the earliest end of any population's data, and the last `horizon` follow the latest."""

    ages: Ints
    years: Ints
    horizon: int
    pandemics: Pandemics | None

    def paths(self, source: PathSource, last_seen: int, numbers: range) -> Floats:
        """Rates (age, year, path), which are NaN up to the population's own last year of data."""
        made = source.paths(int(self.years[-1]), numbers)
        if self.pandemics:
            self.pandemics.strike(
                made[:, -self.horizon :], (source.reference or source).noise, self.ages, numbers
            )
        if (early := self.years.size - made.shape[1]) > 0:
            made = np.concatenate([np.empty((len(made), early, len(numbers)), np.float32), made], axis=1)
        rates = made[:, -self.years.size :]
        rates[:, self.years <= last_seen] = np.nan
        return rates

    @property
    def about(self) -> dict[str, str]:
        return {"shocks": str(self.pandemics or "none")}
