"""Discounting, at a flat rate or on a curve of yearly spot rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mortality.arrays import Floats
from mortality.messages.finding import Finding


@dataclass(frozen=True)
class DiscountCurve:
    """Spot rates by maturity. A flat rate has the single maturity 0.

    The forward rate is constant between two maturities, and the last spot rate holds beyond them.
    `assumptions` records what was assumed in reading the curve.
    """

    maturities: Floats
    spot: Floats
    name: str
    assumptions: tuple[Finding, ...] = ()

    @property
    def flat(self) -> bool:
        return not self.maturities[-1]

    def factor(self, time: ArrayLike) -> Floats:
        """The discount factor for payments at these times, in years."""
        time = np.asarray(time)
        force = np.log1p(self.spot)
        interpolated = np.interp(time, np.append(0, self.maturities), np.append(0, force * self.maturities))
        return np.exp(-interpolated - force[-1] * np.maximum(time - self.maturities[-1], 0))

    def findings(self, last_payment: float) -> list[Finding]:
        """The findings on discounting payments up to `last_payment` years ahead."""
        found = list(self.assumptions)
        if not self.flat and last_payment > self.maturities[-1]:
            found.append(
                Finding.warning(
                    "short_curve",
                    "Payments beyond the end of the curve are discounted at its last spot rate.",
                    detail=f"the spot rates end at {self.maturities[-1]:g} years, with {self.spot[-1]:.3%}",
                )
            )
        return found
