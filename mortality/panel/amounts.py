"""Deaths and exposure that are weighted by amounts, such as pensions, and the counts that have the same precision.

If life i has the amount w(i) and the exposure t(i) in a cell with the death rate m, the amounts that end by death
have the mean m * sum(w t) and the variance m * sum(w^2 t). The dispersion, their variance over their mean, is
sum(w^2 t) / sum(w t). Deaths and exposure divided by it are effective counts: they have the same rate, and the
variance of Poisson counts.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One population's dispersion by (age, year). It has its own labels, so any part of the population can share it."""

    ages: Ints
    years: Ints
    values: Floats

    def at(self, ages: Ints, years: Ints) -> Floats:
        return self.values[np.ix_(np.searchsorted(self.ages, ages), np.searchsorted(self.years, years))]


def known_dispersion(ages: Ints, years: Ints, exposure: Floats, squared_amounts: Floats) -> Dispersion | None:
    """The dispersion, or None if the population is not weighted. A cell without exposure gets that of all cells."""
    known = (exposure > 0) & (squared_amounts > 0)
    if not known.any():
        return None
    values = np.full(exposure.shape, squared_amounts[known].sum() / exposure[known].sum())
    values[known] = squared_amounts[known] / exposure[known]
    return Dispersion(ages, years, values)
