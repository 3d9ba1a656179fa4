"""The origins of backtests. An origin is the last year of a backtest's training data.

A normal year is a year of data that is not a shock year, such as one of a pandemic. Only normal years are tested. A
portfolio is a population such as a pension fund, whose data is often short.
"""

from collections.abc import Collection

import numpy as np
import xarray as xr

from mortality.arrays import Ints
from mortality.errors import InputError

_YEARS_APART = 10
_MIN_TRAINING_YEARS = 5
_MAX_PORTFOLIO_TEST_YEARS = 5


def normal_years(panel: xr.Dataset, shock_years: Collection[int]) -> Ints:
    """The years in which any population has a rate, without the shock years."""
    years = panel["year"].values[np.isfinite(panel["rate"].values).any(axis=(0, 1, 2))]
    return years[~np.isin(years, list(shock_years))]


def default_origins(panel: xr.Dataset, shock_years: Collection[int], number: int = 3) -> list[int]:
    """Origins ten years apart, the last ten years before the latest normal year, as far as the data allows."""
    years = normal_years(panel, shock_years)
    if not years.size:
        return []
    origins = [int(years[-1]) - _YEARS_APART * back for back in range(number, 0, -1)]
    return [origin for origin in origins if (years <= origin).sum() >= _MIN_TRAINING_YEARS]


def portfolio_origins(
    portfolios: xr.Dataset, shock_years: Collection[int], others: Collection[int]
) -> list[int]:
    """Origins to add to `others`, so that each portfolio with enough years is backtested on its last years."""
    added: list[int] = []
    for name in portfolios["country"].values:
        years = normal_years(portfolios.sel(country=[name]), shock_years)
        test_years = min(years.size - _MIN_TRAINING_YEARS, _MAX_PORTFOLIO_TEST_YEARS)
        if test_years <= 0:
            continue
        if not any(years[_MIN_TRAINING_YEARS - 1] <= origin < years[-1] for origin in (*others, *added)):
            added.append(int(years[-1 - test_years]))
    return added


def check_origins(panel: xr.Dataset, shock_years: Collection[int], origins: Collection[int]) -> list[int]:
    """Refuse an origin outside the data, and return the origins in order, without repeats."""
    years = normal_years(panel, shock_years)
    for origin in origins:
        if not years[0] <= origin < years[-1]:
            raise InputError(
                f"Origin {origin} is outside the data. An origin is the last training year, and needs a normal "
                f"year after it: choose from {years[0]} to {years[-1] - 1}."
            )
    return sorted(set(origins))
