"""Swapped sexes. In nearly every population, adult men have clearly higher death rates than women."""

from collections.abc import Iterator

import numpy as np

from mortality.arrays import Floats
from mortality.checks.series import SIGNIFICANCE, Series, log_rate_ratio
from mortality.messages.finding import Finding

_ADULT_AGES = (15, 79)
_EARLIER_YEARS = 3
# In logs, the least by which the ratio of men's rates to women's must fall in a year for a swap.
_MIN_REVERSAL = 0.3
# In logs, the most by which women's adult rates may exceed men's over the last years.
_MAX_FEMALE_EXCESS = 0.25


def sex_findings(female: Series, male: Series) -> Iterator[Finding]:
    years, in_female, in_male = np.intersect1d(female.years, male.years, return_indices=True)
    ages = female.population.ages
    adult = (ages >= _ADULT_AGES[0]) & (ages <= _ADULT_AGES[1])
    women = female.deaths[adult][:, in_female], female.exposure[adult][:, in_female]
    men = male.deaths[adult][:, in_male], male.exposure[adult][:, in_male]
    gap, variance = log_rate_ratio(*men, *women)
    years, gap, variance = (each[np.isfinite(gap)] for each in (years, gap, variance))
    swapped = [t for t in range(1, years.size) if gap[t] < 0 and _reverses(gap[: t + 1], variance[: t + 1])]
    for t in swapped:
        yield _finding(
            f"in {years[t]}, men's adult rates are {np.exp(gap[t]):.2f} times women's", int(years[t])
        )
    if years.size and not swapped:
        last = slice(-_EARLIER_YEARS, None)
        pooled = np.average(gap[last], weights=1 / variance[last])
        if -pooled > max(_MAX_FEMALE_EXCESS, SIGNIFICANCE / np.sqrt((1 / variance[last]).sum())):
            yield _finding(
                f"men's adult rates are {np.exp(pooled):.2f} times women's in the last years", None
            )


def _reverses(gap: Floats, variance: Floats) -> bool:
    """Whether the last gap is far below the positive gaps of the years before it."""
    before = slice(-_EARLIER_YEARS - 1, -1)
    median_gap = np.median(gap[before])
    standard_error = np.sqrt(variance[-1] + np.mean(variance[before]) / gap[before].size)
    # After a war, men's excess ends, but it does not reverse.
    mirrored = -gap[-1] > median_gap / 3
    return bool(
        median_gap > 0
        and mirrored
        and median_gap - gap[-1] > max(_MIN_REVERSAL, SIGNIFICANCE * standard_error)
    )


def _finding(detail: str, year: int | None) -> Finding:
    text = "Women's death rates are well above men's, so the sexes are probably swapped. Check their labels."
    return Finding.error("sexes_swapped", text, detail=detail, year=year)
