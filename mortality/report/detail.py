"""How many ages and years the page keeps, so that a large run still gives a file that opens.

The leading model, `lead`, is the one whose forecast the report shows first.
"""

from dataclasses import dataclass

import numpy as np

from mortality.arrays import Ints
from mortality.report.subject import ReportedRun

_COARSEST_STEPS = (5, 10, 20)
# The maximum of populations times models, and the step in age for the lead, the other models and the backtests.
_LEVELS = ((200, (1, 1, 1)), (1200, (1, 1, 10)), (3500, (1, 5, 20)), (np.inf, _COARSEST_STEPS))
_MAX_POPULATIONS_IN_FULL = 300
_FEW_AGES = 25
_COARSE_YEAR_STEP = 5


@dataclass(frozen=True)
class Detail:
    """The positions of the ages kept, each a subset of the one before. Observed rates use those of `lead`.

    `gap_years` are the forecast years in which the gaps of parts to their wholes are kept.
    """

    lead: Ints
    others: Ints
    backtest: Ints
    gap_years: Ints
    note: str


def choose_detail(subject: ReportedRun) -> Detail:
    populations = int(subject.present.sum())
    ages = subject.ages
    steps = next(steps for limit, steps in _LEVELS if populations * len(subject.models) <= limit)
    years = subject.forecast["year"].values
    if populations > _MAX_POPULATIONS_IN_FULL:
        steps = _COARSEST_STEPS
        first = subject.results.attrs["last_year"] + 1
        years = years[(years == first) | ((years[-1] - years) % _COARSE_YEAR_STEP == 0)]
    always = np.isin(ages, [*subject.at_ages, ages[-1]]) | (ages.size <= _FEW_AGES)
    lead, others, backtest = (np.flatnonzero(always | (ages % step == 0)) for step in steps)
    parts = (
        (f"the observed rates and those of {subject.lead.model}", lead, True),
        ("the other models' rates", others, len(subject.models) > 1),
        ("backtested rates", backtest, bool(subject.origins)),
    )
    thinned = [
        f"{what} at every {step}th age"
        for (what, kept, shown), step in zip(parts, steps, strict=True)
        if shown and kept.size < ages.size
    ]
    note = f"To keep the file small, it holds {'; '.join(thinned)}. Scores and life expectancy use all ages."
    return Detail(lead, others, backtest, years, note if thinned else "")
