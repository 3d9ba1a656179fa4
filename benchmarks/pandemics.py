"""The pandemics in the HMD, measured: the source of the figures in mortality/simulation/pandemics.py."""

import numpy as np
import xarray as xr

import mortality as mt
from benchmarks.harness import real_zip
from mortality.panel.parts import counted_once
from mortality.simulation.pandemics import BANDS, Pandemics

# The influenza of 2009 left no mark on the rates.
EPISODES = (range(1918, 1921), range(1957, 1959), range(1968, 1971), range(2020, 2023))
SINCE = 1900
_NEUTRAL = ("CHE", "DNK", "ESP", "ISL", "NLD", "NOR", "SWE")  # in the others, 1918 holds a war too


def excess(counts: xr.Dataset, years: range) -> np.ndarray:
    """(country, band, year) deaths above a log-linear trend, as a share of it; NaN without data.

    The trend runs through the five years on each side, or for the latest episode the ten before.
    """
    after = range(years.stop, years.stop + 5) if years.stop + 5 <= counts["year"][-1] else range(0)
    around = [*range(years.start - 10 + len(after), years.start), *after]
    weight = counts["exposure"].sel(year=around).mean("year", skipna=False)
    standard = (counts["deaths"] / counts["exposure"].clip(min=1) * weight).sel(year=[*around, *years])
    y = np.log(np.add.reduceat(standard.transpose("country", "age", "year").values, BANDS, axis=1) + 0.5)
    line = np.vander(years, 2) @ np.linalg.pinv(np.vander(around, 2))
    return np.expm1(y[..., len(around) :] - y[..., : len(around)] @ line.T)


def _spread(values: np.ndarray) -> float:
    """The sigma of the lognormal distribution with the values' mean and variance."""
    return np.sqrt(np.log1p(np.nanvar(values, ddof=1) / np.nanmean(values) ** 2))


def measure(panel: xr.Dataset) -> Pandemics:
    # Germany and the United Kingdom are represented by their parts, which differ in their pandemics.
    codes = set(panel["country"].values) - {"DEUTNP", "GBR_NP"}
    countries = sorted(country for country, _ in counted_once([(code, "") for code in codes]))
    counts = panel[["deaths", "exposure"]].sel(country=countries, sex=["female", "male"], age=slice(0, 99))
    counts = counts.sum("sex", skipna=False)
    today = np.add.reduceat(counts["deaths"].sel(year=2019).sum("country").values, BANDS)
    today /= today.sum()
    cells = [
        excess(counts.sel(country=list(_NEUTRAL)) if years.start < 1920 else counts, years)
        for years in EPISODES
    ]
    # A year of fewer deaths than the trend holds no pandemic.
    by_year = [np.maximum(np.nanmean(each, axis=0), 0) for each in cells]
    totals = np.array([each.sum(axis=1) for each in by_year])
    sizes = totals @ today
    peaks = np.array([(today @ each).max() for each in by_year])
    by_country = cells[-1][..., :2].sum(axis=2) @ today  # few have reported its third year
    return Pandemics(
        chance=len(EPISODES) / (int(counts["year"][-1]) - SINCE + 1),
        size=peaks.mean(),
        memory=1 - peaks.sum() / sizes.sum(),
        size_spread=_spread(sizes),
        country_spread=_spread(by_country),
        pattern=tuple(totals.sum(axis=0) / sizes.sum()),
    )


if __name__ == "__main__":
    for name, value in vars(measure(mt.read(real_zip()))).items():
        print(f"{name:16}{np.round(value, 3)}")
