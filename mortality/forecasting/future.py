"""Populations' paths on one calendar. A fit's `simulate` and a run's scenarios are both made here."""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.noise import Noise
from mortality.forecasting.pandemics import Pandemics
from mortality.forecasting.paths import PathGenerator


@dataclass(frozen=True)
class Future:
    """`years` begin after the earliest end of any population's data, and the last `horizon` follow the latest."""

    ages: Ints
    years: Ints
    horizon: int
    pandemics: Pandemics | None

    def paths(self, generator: PathGenerator, noise: Noise, last_seen: int, numbers: range) -> Floats:
        """Rates (age, year, path), which are NaN up to the population's own last year of data."""
        made = generator.paths(noise, int(self.years[-1]), numbers)
        if self.pandemics:
            self.pandemics.strike(made[:, -self.horizon :], noise, self.ages, numbers)
        if (early := self.years.size - made.shape[1]) > 0:
            made = np.concatenate([np.empty((len(made), early, len(numbers)), np.float32), made], axis=1)
        rates = made[:, -self.years.size :]
        rates[:, self.years <= last_seen] = np.nan
        return rates

    @property
    def about(self) -> dict[str, str]:
        return {"shocks": str(self.pandemics or "none")}
