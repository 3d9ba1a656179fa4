"""Checks on the arguments of `fit` and of a fit's methods."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import xarray as xr

from mortality.calibration.origins import normal_years
from mortality.constants import PANDEMIC_YEARS
from mortality.errors import InputError, require_whole, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding


def pandemic_findings(panel: xr.Dataset, shock_years: Collection[int] = ()) -> list[Finding]:
    """A warning if any of the pandemic's years are in the data and are not shock years."""
    fitted = np.intersect1d(normal_years(panel, shock_years), PANDEMIC_YEARS).tolist()
    if not fitted:
        return []
    text = (
        f"The pandemic's years ({', '.join(map(str, fitted))}) are fitted as normal ones, which can move an annuity "
        f"by several percent. To leave them out, give {option(shock_years=PANDEMIC_YEARS)}."
    )
    return [Finding.warning("pandemic_fitted_as_normal", text)]


def check_arguments(
    panel: xr.Dataset, seed: int, shock_years: Collection[int], regions: Mapping[str, Sequence[str]] | None
) -> None:
    """A mistyped year or country would otherwise match nothing, and be ignored silently."""
    require_whole("seed", seed, 0)
    if not normal_years(panel, years_of("shock_years", shock_years)).size:
        raise InputError(
            "The panel holds no rates outside the shock years. With deaths alone, add exposures."
        )
    countries = panel["country"].values.tolist()
    for region, members in (regions or {}).items():
        if isinstance(members, str):
            raise InputError(f"regions maps each region to a list of countries; {region!r} has {members!r}.")
        if missing := [name for name in members if name not in countries]:
            raise unknown("country in the regions", missing[0], countries)


def years_of(name: str, given: object) -> list[int]:
    if not isinstance(given, Collection | np.ndarray) or not all(
        isinstance(year, Integral) for year in given
    ):
        raise InputError(f"{name} must be years, such as [1999, 2009] or range(2020, 2023); got {given!r}.")
    return [int(year) for year in given]


def probabilities(quantiles: object) -> list[float]:
    levels = np.atleast_1d(np.asarray(quantiles, dtype=object)).tolist()
    if (
        not levels
        or not all(isinstance(q, Real) and 0 < float(q) < 1 for q in levels)
        or len(set(levels)) < len(levels)
    ):
        raise InputError(
            f"quantiles must be different numbers between 0 and 1, such as [0.005, 0.995]; got {quantiles!r}."
        )
    return [float(level) for level in levels]
