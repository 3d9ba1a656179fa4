"""Two rules for replacing zero and missing rates, which have no logarithm."""

import numpy as np
import xarray as xr
from scipy.ndimage import correlate1d

from mortality.arrays import Floats, Ints
from mortality.panel.parts import NO_PARTS, WholeOf, counted_once


def filled_log_rate(rate: Floats, exposure: Floats, years: Ints) -> Floats:
    """Return the (age, year) log rates of one population, all finite.

    A zero counts as half a death, or as the rate of the cells around it if that is lower: in a tiny
    population, half a death is many times the true rate. Without exposures, the smallest positive rate at
    that age stands for one death. A missing cell is interpolated over the years at its age.
    """
    if (rate > 0).all():
        return np.log(rate)
    if not (rate > 0).any():
        raise ValueError("every rate is zero or missing")
    one_death = np.where(
        exposure > 0,
        1 / np.where(exposure > 0, exposure, 1.0),
        np.where(rate > 0, rate, np.inf).min(axis=1, keepdims=True),
    )
    filled = np.log(np.where(rate == 0, np.minimum(one_death / 2, local_rate(rate, exposure)), rate))
    _interpolate_rows(filled, years)
    _interpolate_rows(filled.T, np.arange(rate.shape[0]))
    return filled


def local_rate(rate: Floats, exposure: Floats) -> Floats:
    """Return the mean rate within five years of each cell, widening the window until three cells have deaths."""
    known = np.isfinite(rate)
    weight = np.where(known, exposure if (exposure[known] > 0).all() else 1.0, 0.0)
    layers = np.where(known, rate, 0.0) * weight, weight, (rate > 0).astype(float)
    local = np.full(rate.shape, np.nan)
    ages, years = 0, 5
    enough = min(3, (rate > 0).sum())
    while np.isnan(local).any():
        total, size, with_deaths = (_box_sum(cells, ages, years) for cells in layers)
        found = np.isnan(local) & (with_deaths >= enough)
        local[found] = total[found] / size[found]
        ages, years = 2 * ages + 1, 2 * years
    return local


def impute_country_mean(panel: xr.Dataset, whole_of: WholeOf = NO_PARTS) -> xr.Dataset:
    """Replace each zero or missing rate by the mean of the countries' positive rates.

    This is the rule of the papers that `mortality.studies` replicates. The mean is for the same sex, age
    and year, so no later data is used. Years that a population lacks altogether stay missing, and deaths
    are not changed.
    """
    rate = panel["rate"].values.copy()
    countries = panel["country"].values
    for by_country in rate.swapaxes(0, 1):
        has_year = np.isfinite(by_country).any(axis=1)
        for t in np.flatnonzero(has_year.any(axis=0)):
            present = np.flatnonzero(has_year[:, t])
            counted = counted_once([(countries[i], "") for i in present], whole_of)
            donors = by_country[sorted(present, key=lambda i: countries[i]), :, t]
            donors = donors[[(code, "") in counted for code in sorted(countries[present])]]
            number = (donors > 0).sum(axis=0)
            mean = np.where(donors > 0, donors, 0.0).sum(axis=0) / np.maximum(number, 1)
            cells = by_country[present, :, t]
            by_country[present, :, t] = np.where((cells > 0) | (number == 0), cells, mean)
    return panel.assign(rate=panel["rate"].copy(data=rate))


def _box_sum(cells: Floats, ages: int, years: int) -> Floats:
    over_ages = correlate1d(cells, np.ones(2 * ages + 1), axis=0, mode="constant")
    return correlate1d(over_ages, np.ones(2 * years + 1), axis=1, mode="constant")


def _interpolate_rows(values: Floats, positions: Ints) -> None:
    known = np.isfinite(values)
    for i in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        values[i] = np.interp(positions, positions[known[i]], values[i, known[i]])
