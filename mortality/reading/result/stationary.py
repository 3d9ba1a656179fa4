"""A life table's d and L look like deaths and exposure, but count nobody."""

import numpy as np

from mortality.arrays import Floats

RADIX = 100_000
_FEWEST_AGES = 10


def is_life_table(deaths: Floats, exposure: Floats, widths: Floats, *, derived: bool) -> bool:
    """Whether, in the last year with counts, the exposures are the years lived by a round radix less the deaths.

    An exposure that is `derived` from the deaths has their rounding, so only the usual radix is trusted then.
    """
    counted = np.isfinite(deaths + exposure) & np.isfinite(widths)[:, None]
    years = np.flatnonzero(counted.sum(axis=0) >= _FEWEST_AGES)
    if not years.size:
        return False
    ages = counted[:, years[-1]]
    died, lived = deaths[ages, years[-1]], exposure[ages, years[-1]] / widths[ages]
    radix = RADIX if derived else 10 ** np.round(np.log10(max(lived[0], 1)))
    after = radix - np.cumsum(died)
    # Each rounded d may add to the error in the survivors.
    slack = radix * 1e-5 * (1 + np.sqrt(np.arange(died.size)))
    if derived:
        slack += np.abs(after) * (0.005 + 0.6 / np.maximum(died, 0.5))
    within = (lived > after - slack) & (lived < after + died + slack)
    return bool(died.sum() > 5 * np.median(slack) and within.all())


def radix_column(deaths: Floats) -> str | None:
    """Which of a life table's columns these (age, year) deaths are in every year, if any."""
    columns = [found for year in deaths.T if (found := year[np.isfinite(year)]).size >= 2 * _FEWEST_AGES]
    if columns and all(abs(column.sum() - RADIX) <= 20 for column in columns):
        return "d"
    if columns and all(0.8 * RADIX < c[0] <= RADIX and (np.diff(c[1:]) < 0).mean() > 0.8 for c in columns):
        return "survivors or years lived"
    return None
