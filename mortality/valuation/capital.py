"""Capital for longevity risk as a 99.5% value at risk, over the run-off and over one year."""

from collections.abc import Iterator

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.future import PathSource

CONFIDENCE_LEVEL = 0.995
# The next year's deaths are summarised in the four age bands that these ages divide.
_BAND_EDGES = (50, 65, 80)
_MIN_EXPECTED_DEATHS = 1.0


def value_at_risk(losses: Floats) -> tuple[float, float]:
    """The quantile of the losses, and its standard error from the order statistics around it."""
    level_error = np.sqrt(CONFIDENCE_LEVEL * (1 - CONFIDENCE_LEVEL) / losses.size)
    levels = [CONFIDENCE_LEVEL - level_error, CONFIDENCE_LEVEL, min(CONFIDENCE_LEVEL + level_error, 1.0)]
    low, quantile, high = np.quantile(losses, levels, method="median_unbiased")
    return float(quantile), float(high - low) / 2


def actual_to_expected(
    source: PathSource, year: int, ages: Ints, exposure: Floats, paths: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """For each age band, the ratio of the year's actual to expected deaths by path, with Poisson noise."""
    simulated = source.paths(year, range(paths))[:, -1]
    central = source.central(year)[:, -1, 0]
    bands = np.where(np.isfinite(central), np.searchsorted(_BAND_EDGES, ages, side="right"), -1)
    for band in range(len(_BAND_EDGES) + 1):
        inside = bands == band
        expected = exposure[inside] @ central[inside]
        if expected >= _MIN_EXPECTED_DEATHS:
            noise = rng.standard_normal(paths) / np.sqrt(expected)
            yield exposure[inside] @ simulated[inside] / expected + noise


def one_year_revision(value: Floats, regressors: list[Floats]) -> Floats:
    """The change in the best estimate after one more year of data, by least-squares Monte Carlo.

    The value in each path is regressed on what that year shows. The fitted values are then shrunk, to remove
    the sum of squares that as many irrelevant regressors would explain.
    """
    standardised = [(each - each.mean()) / each.std() for each in regressors if each.std() > 0]
    design = np.column_stack(standardised or [np.zeros_like(value)])
    centred = value - value.mean()
    fitted = design @ np.linalg.lstsq(design, centred)[0]
    if not fitted.any():
        return fitted
    terms = design.shape[1]
    overfit = terms * np.sum((centred - fitted) ** 2) / max(value.size - terms - 1, 1)
    return fitted * np.sqrt(max(1 - overfit / (fitted @ fitted), 0))
