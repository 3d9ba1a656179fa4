"""A long-term rate of mortality improvement that the user assumes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.messages.finding import Finding

DEFAULT_CONVERGENCE_YEARS = 20


@dataclass(frozen=True)
class LongTerm:
    """`rate` is reached `years` after the data's last year. It falls linearly to 0 between the ages of `taper`."""

    rate: float
    years: int
    taper: tuple[int, int]

    def __str__(self) -> str:
        return (
            f"a long-term rate of {100 * self.rate:g}% a year, reached in {self.years} years and tapered to 0 "
            f"over ages {self.taper[0]}-{self.taper[1]}"
        )

    @property
    def finding(self) -> Finding:
        return Finding.warning(
            "long_term_rate",
            f"The forecast assumes {self}, which no backtest has tested. The scores, and the width of the "
            "prediction intervals, are those of the model without it.",
        )

    def change(self, ages: Floats) -> Floats:
        """The yearly change of the log rate in the long term."""
        return np.log1p(-np.interp(ages, self.taper, [self.rate, 0.0]))


def converged_share(ahead: Ints, years: int) -> Floats:
    """The weight of the long-term rate in the improvement rate, `ahead` years after the data's last year."""
    u = np.clip(ahead / years, 0, 1)
    return 3 * u**2 - 2 * u**3


def long_term_findings(by_model: Mapping[str, LongTerm]) -> list[Finding]:
    return [long_term.finding.scoped(model=model) for model, long_term in by_model.items()]
