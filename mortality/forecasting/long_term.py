"""A long-term rate of improvement that the user assumes, and how it is told."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints

USUAL_YEARS = 20


@dataclass(frozen=True)
class LongTerm:
    """`rate` is reached `years` after the data's last year. It falls in a line to 0 between the ages of `taper`."""

    rate: float
    years: int
    taper: tuple[int, int]

    def __str__(self) -> str:
        return (
            f"a long-term rate of {100 * self.rate:g}% a year, reached in {self.years} years and tapered to 0 "
            f"over ages {self.taper[0]}-{self.taper[1]}"
        )

    def change(self, ages: Floats) -> Floats:
        """The yearly change of the log rate, in the long term."""
        return np.log1p(-np.interp(ages, self.taper, [self.rate, 0.0]))


def converged_share(ahead: Ints, years: int) -> Floats:
    """How much of the way to its long-term rate an improvement has gone, so many years after the data's last."""
    u = np.clip(ahead / years, 0, 1)
    return 3 * u**2 - 2 * u**3


def disclosures(assumed: Mapping[str, LongTerm]) -> list[str]:
    """What to tell a reader of these models' results."""
    return [
        f"Assumed in {', '.join(name for name, own in assumed.items() if own == each)}: {each}. No backtest has "
        "tested that. Scores, and the width of the intervals, are those of the model without it."
        for each in dict.fromkeys(assumed.values())
    ]
