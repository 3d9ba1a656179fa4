"""Survival through one age group, from its central death rate m.

A schedule is a set of rates by age. A row is one age group's rates in every schedule: an array of at least
one dimension. Each formula keeps the row's precision, is continuous in m, and leaves some survivors at any
rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints

# Andreev and Kingkade (2015): a_0 = intercept + slope * m_0 below each limit, and a constant above.
INFANT_RULE = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), 0.31411),
    "male": ((0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), 0.29915),
}
# Deaths in a group such as 0-4 are mostly of infants, so ax is about this share of the width.
EARLY_CHILDHOOD_SHARE = 0.2
# An open group's rate is about that of five years past its first age, as if it were this wide.
OPEN_SPAN = 10.0
TINY = 1e-30


@dataclass(frozen=True)
class Schedules:
    """Death rates by age group, youngest first, for any number of populations, years and paths."""

    rows: Sequence[Floats]
    ages: Ints
    widths: Floats

    def survive(self, i: int, sex: str) -> tuple[Floats, Floats]:
        """Return the probability of surviving group i, and the expected years lived in it by one who enters it."""
        m = self.rows[i]
        width = float(self.widths[i])
        if np.isinf(width):
            return m * 0, 1 / np.where(m > 0, m, np.nan)
        if self.ages[i] == 0:
            return survive_by_share(m, infant_share(m, sex) if width == 1 else EARLY_CHILDHOOD_SHARE, width)
        if width == 1:
            return survive_by_share(m)
        # Reed and Merrell's formula, with the schedule's own slope in place of their constant.
        z = np.maximum(width * m, TINY)
        tilt = np.clip(self._slope(i) * (width / 12), -1 / 6, 1 / 6)
        hazard = z * (1 + tilt * np.minimum(z, 2))
        return np.exp(-hazard), -np.expm1(-hazard) / z * width

    def with_next(self, i: int, change: Callable[[Floats], Floats]) -> "Schedules":
        """Return group i and the next group, which its formulas need, with `change` applied to both rows."""
        pair = slice(i, i + 2)
        return Schedules([change(row) for row in self.rows[pair]], self.ages[pair], self.widths[pair])

    def hazard_share(self, i: int, age: int) -> Floats:
        """Return the share of closed group i's cumulative hazard that falls between `age` and `age` + 1."""
        slope = self._slope(i)
        width = int(self.widths[i])
        offset = age - int(self.ages[i])
        return 1 / sum((np.exp(slope * (k - offset)) for k in range(width)), np.zeros_like(slope))

    def _slope(self, i: int) -> Floats:
        """Approximate the slope of log m from group i to the next, in a form that is bounded at zero rates."""
        m = self.rows[i]
        if i + 1 == len(self.rows):
            return np.zeros_like(m)
        following = self.rows[i + 1]
        span = float(self.widths[i + 1])
        distance = (float(self.widths[i]) + (OPEN_SPAN if np.isinf(span) else span)) / 2
        return np.nan_to_num((following - m) / (following + m + TINY)) * (2 / distance)


def survive_by_share(m: Floats, share: Floats | float = 0.5, width: float = 1.0) -> tuple[Floats, Floats]:
    """Return the survival probability and the years lived, where ax is `share` of the group's width.

    A fixed ax would leave no survivors at high rates (m = 2 for a single age), so the excess of width * m
    over 1 acts as a constant force of mortality.
    """
    high = m > 1 / width
    any_high = high.any()
    capped = np.minimum(m, 1 / width) if any_high else m
    lived = capped * (1 - share)
    lived += 1 / width
    np.divide(1, lived, out=lived)
    alive = capped * lived
    np.subtract(1, alive, out=alive)
    if any_high:
        alive *= np.exp((capped - m) * width)
        np.divide(1 - alive, m, out=lived, where=high)
    return alive, lived


def infant_share(m: Floats, sex: str) -> Floats:
    """Return a_0 by Andreev and Kingkade's rule. For both sexes together, it is the mean of the two rules."""
    if sex == "total":
        return (infant_share(m, "female") + infant_share(m, "male")) / 2
    (low, a_low, b_low), (middle, a_middle, b_middle), high = INFANT_RULE[sex]
    return np.where(m < low, a_low + b_low * m, np.where(m < middle, a_middle + b_middle * m, high))
