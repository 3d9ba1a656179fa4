"""A life table's d and L look like deaths and exposure, but count nobody."""

import numpy as np

from mortality.arrays import Floats

_FEWEST_AGES = 10


def is_life_table(deaths: Floats, exposure: Floats, widths: Floats) -> bool:
    """Whether, in the last year with counts, the exposures are the years lived by a round radix less the deaths."""
    counted = np.isfinite(deaths + exposure) & np.isfinite(widths)[:, None]
    years = np.flatnonzero(counted.sum(axis=0) >= _FEWEST_AGES)
    if not years.size:
        return False
    ages = counted[:, years[-1]]
    died, lived = deaths[ages, years[-1]], exposure[ages, years[-1]] / widths[ages]
    if lived[0] <= 0:
        return False
    radix = 10 ** np.round(np.log10(lived[0]))
    after = radix - np.cumsum(died)
    # Each rounded d may add to the error in the survivors.
    slack = radix * 1e-5 * (1 + np.sqrt(np.arange(died.size)))
    return bool(
        died.sum() > 20 * slack[-1] and ((lived > after - slack) & (lived < after + died + slack)).all()
    )
