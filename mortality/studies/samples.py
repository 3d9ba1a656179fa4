"""The part of the user's data that a paper used, or an error that says what is missing.

The pool is the set of countries that two of the studies fit together. Their codes are the Human Mortality
Database's.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.messages.lists import spans
from mortality.panel.zeros import impute_country_mean

# The countries with ten years of data before 2000 (Richman and Wüthrich, Table 7, less CHL, DEUTNP and HRV).
POOL = (
    *("AUS", "AUT", "BEL", "BGR", "BLR", "CAN", "CHE", "CZE", "DNK", "ESP", "EST", "FIN", "FRATNP"),
    *("GBRTENW", "GBR_NIR", "GBR_SCO", "GRC", "HUN", "IRL", "ISL", "ISR", "ITA", "JPN", "LTU", "LUX", "LVA"),
    *("NLD", "NOR", "NZL_NM", "POL", "PRT", "RUS", "SVK", "SVN", "SWE", "TWN", "UKR", "USA"),
)
# The last training year and the last test year of the two pooled backtests.
POOL_SPLITS = ((1990, 1999), (1999, 2016))

Span = tuple[int, int]


def pooled_sample(data: xr.Dataset, last_age: int) -> xr.Dataset:
    """Both sexes of the pool, in the years of 1950-2016 that each has, with the papers' rule for zeros."""
    panel = cut(data, POOL, ["female", "male"], (0, last_age), (1950, 2016))
    for first, last in ((1950, 1990), (1991, 1999), (2000, 2016)):
        has_data = panel["rate"].sel(year=slice(first, last)).notnull().any(["age", "year"]).all("sex")
        if lacking := panel["country"].values[~has_data.values].tolist():
            raise InputError(
                f"This study needs female and male rates within {first}-{last}, and the data has none for "
                f"{', '.join(lacking)}."
            )
    return impute_country_mean(panel)


def national_sample(data: xr.Dataset, country: str, ages: Span, years: Span) -> xr.Dataset:
    """One country's total population, with a positive rate in every cell."""
    panel = cut(data, [country], ["total"], ages, years)
    positive = panel["rate"].squeeze(["country", "sex"]) > 0
    if lacking := panel["year"].values[~positive.any("age").values].tolist():
        raise InputError(
            f"This study needs {country} in {years[0]}-{years[1]}, and the data lacks {spans(lacking)}."
        )
    if not positive.all():
        age, year = np.argwhere(~positive.values)[0] + [ages[0], years[0]]
        raise InputError(f"This study needs positive rates, and {country} has none at age {age} in {year}.")
    return panel


def require_labels(data: xr.Dataset, dim: str, wanted: Sequence[str]) -> None:
    if lacking := [label for label in wanted if label not in data[dim].values]:
        raise InputError(
            f"The data lacks the {dim} {', '.join(lacking)}, which this study needs. "
            "Give it the Human Mortality Database's bulk download."
        )


def cut(data: xr.Dataset, countries: Sequence[str], sexes: list[str], ages: Span, years: Span) -> xr.Dataset:
    require_labels(data, "country", countries)
    require_labels(data, "sex", sexes)
    wanted = np.arange(ages[0], ages[1] + 1)
    if lacking := np.setdiff1d(wanted, data["age"].values[data["age_width"].values == 1]).tolist():
        raise InputError(
            f"This study needs the single ages {ages[0]}-{ages[1]}, and the data lacks {spans(lacking)}."
        )
    panel = data.sel(country=list(countries), sex=sexes, age=wanted)
    return panel.reindex(year=np.arange(years[0], years[1] + 1))
