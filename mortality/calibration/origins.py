"""The default origins of backtests."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from mortality.arrays import Ints
from mortality.errors import InputError

_STEP = 10
_LEAST_TRAINING = 5
_MOST_HELD_OUT = 5


def normal_years(panel: xr.Dataset, shock_years: Collection[int]) -> Ints:
    """The years in which any population has a rate, without the shock years."""
    years = panel["year"].values[np.isfinite(panel["rate"].values).any(axis=(0, 1, 2))]
    return years[~np.isin(years, list(shock_years))]


def default_origins(panel: xr.Dataset, shock_years: Collection[int], number: int = 3) -> list[int]:
    """Origins ten years apart, the last ten years before the latest normal year, as far as the data allows."""
    years = normal_years(panel, shock_years)
    origins = [int(years[-1]) - _STEP * back for back in range(number, 0, -1)] if years.size else []
    return [origin for origin in origins if (years <= origin).sum() >= _LEAST_TRAINING]


def portfolio_origins(
    portfolios: xr.Dataset, shock_years: Collection[int], others: Collection[int]
) -> list[int]:
    """Further origins, so that each portfolio with enough years is backtested on its last ones."""
    added: list[int] = []
    for name in portfolios["country"].values:
        years = normal_years(portfolios.sel(country=[name]), shock_years)
        spare = years.size - _LEAST_TRAINING
        if spare > 0 and not any(
            years[_LEAST_TRAINING - 1] <= origin < years[-1] for origin in (*others, *added)
        ):
            added.append(int(years[-1 - min(spare, _MOST_HELD_OUT)]))
    return added


def check_origins(panel: xr.Dataset, shock_years: Collection[int], origins: Collection[int]) -> list[int]:
    """The origins in order, each once."""
    years = normal_years(panel, shock_years)
    for origin in origins:
        if not years[0] <= origin < years[-1]:
            raise InputError(
                f"Origin {origin} is outside the data. An origin is the last training year, and needs a normal "
                f"year after it: choose from {years[0]} to {years[-1] - 1}."
            )
    return sorted(set(origins))
