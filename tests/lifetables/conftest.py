import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def rates():
    """A function that labels values by age, from age 0 by default."""

    def label(values, ages=None, widths=None):
        ages = np.arange(len(values)) if ages is None else np.asarray(ages)
        rate = xr.DataArray(np.array(values, dtype=float), {"age": ages}, "age")
        return rate if widths is None else rate.assign_coords(age_width=("age", np.array(widths, float)))

    return label


@pytest.fixture
def curve(rates):
    """An exact Kannisto schedule for ages 0 to 110."""
    return rates(1 / (1 + np.exp(1.6 - 0.12 * (np.arange(111) + 0.5 - 90))))


@pytest.fixture
def abridge(rates):
    """The central rates of a single-age table in the groups 0, 1-4, 5-9, ..., `top`+."""

    def group(table, top):
        ages = np.r_[0, 1, 5 : top + 1 : 5]
        deaths, lived = (np.add.reduceat(table[name].values, ages) for name in ("dx", "Lx"))
        return rates(deaths / lived, ages, np.r_[np.diff(ages), np.inf])

    return group


@pytest.fixture
def surface(curve):
    """Rates for ages 0-99 that fall by 1.5% a year, from 2000 to 2119."""
    years = xr.DataArray(np.arange(2000, 2120), {"year": np.arange(2000, 2120)})
    return curve[:100] * 0.985 ** (years - 2000)
