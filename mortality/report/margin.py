"""Whether one model's lead is statistically significant, by a bootstrap over countries.

`cases` holds backtest scores, with a column for each model and a row for each origin, country and sex.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

from mortality.arrays import Floats

MIN_COUNTRIES = 5
_DRAWS = 2000


def margin_intervals(cases: pd.DataFrame, leader: str, target: float | None = None) -> Floats | None:
    """(model, 2): a 95% confidence interval for the gap between each column's mean and the leader's.

    The errors of a country's sexes and origins are correlated, so countries are resampled as blocks. With a
    `target`, a mean counts by its distance from it. Returns None if there are too few countries.
    """
    by_country = cases.groupby(level="country")
    totals = by_country.sum().to_numpy()
    sizes = by_country.size().to_numpy()
    if sizes.size < MIN_COUNTRIES:
        return None
    times = _times_drawn(sizes.size)
    loss = np.abs(times @ totals / (times @ sizes)[:, None] - (target or 0.0))
    return np.quantile(loss - loss[:, [cases.columns.get_loc(leader)]], [0.025, 0.975], axis=0).T


@lru_cache(maxsize=4)
def _times_drawn(countries: int) -> Floats:
    """(draw, country): the bootstrap counts, seeded so that a redrawn report is the same."""
    equal = np.full(countries, 1 / countries)
    return np.random.default_rng(0).multinomial(countries, equal, _DRAWS).astype(float)
