"""Log rates with known factors, for the tests of the models that should find them."""

import numpy as np

from mortality.panel.dataset import make_panel

AGES = np.arange(60, 90)
YEARS = np.arange(1970, 2010)
A = -10.0 + 0.09 * AGES
B = np.linspace(3.0, 1.0, AGES.size) / (2 * AGES.size)
# A second age pattern, at right angles to the first.
C = np.cos(np.linspace(0.0, 5.0, AGES.size)) + 0.3
C = C - B * (B @ C) / (B @ B)


def walk(seed, drift=-0.5, sigma=0.4):
    k = np.cumsum(np.random.default_rng(seed).normal(drift, sigma, YEARS.size))
    return k - k.mean()


def noise(seed, size):
    return np.random.default_rng([seed, 1]).normal(0.0, size, (AGES.size, YEARS.size))


def lee_carter(k):
    return A[:, None] + np.outer(B, k)


def during(y, first, last):
    return np.where((first <= YEARS) & (last >= YEARS), y, np.nan)


def panel_of(**log_rates):
    """A panel of women's rates alone, with a country for each (age, year) array."""
    rate = np.exp(np.stack(list(log_rates.values())))[:, None]
    cells = {"rate": rate, "deaths": np.full_like(rate, np.nan), "exposure": np.full_like(rate, np.nan)}
    widths = np.ones(AGES.size)
    return make_panel(
        cells, countries=list(log_rates), sexes=["female"], ages=AGES, widths=widths, years=YEARS
    )


def women(result, country="X"):
    return result.sel(country=country, sex="female")
