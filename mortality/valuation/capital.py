"""Capital for longevity at 99.5%: over the whole run-off, and over one year."""

from collections.abc import Iterator

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.future import PathSource

LEVEL = 0.995
_NEWS_BANDS = (50, 65, 80)
_LEAST_DEATHS = 1.0


def tail(losses: Floats) -> tuple[float, float]:
    """The quantile, and its sampling error, from the order statistics around it."""
    reach = np.sqrt(LEVEL * (1 - LEVEL) / losses.size)
    low, middle, high = np.quantile(
        losses, [LEVEL - reach, LEVEL, min(LEVEL + reach, 1.0)], method="median_unbiased"
    )
    return float(middle), float(high - low) / 2


def next_data(
    source: PathSource, year: int, ages: Ints, exposure: Floats, paths: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """By path, a year's deaths in each band of ages over those forecast, with their own chance."""
    simulated, central = source.paths(year, range(paths))[:, -1], source.central(year)[:, -1, 0]
    band = np.where(np.isfinite(central), np.searchsorted(_NEWS_BANDS, ages, side="right"), -1)
    for each in range(len(_NEWS_BANDS) + 1):
        if (expected := exposure[band == each] @ central[band == each]) >= _LEAST_DEATHS:
            yield exposure[band == each] @ simulated[band == each] / expected + rng.standard_normal(
                paths
            ) / np.sqrt(expected)


def foreseen(value: Floats, news: list[Floats]) -> Floats:
    """By path, how far the news moves the expected value: its regression on the news, net of what luck explains."""
    design = np.column_stack(
        [(each - each.mean()) / each.std() for each in news if each.std() > 0] or [0 * value]
    )
    centred = value - value.mean()
    fitted = design @ np.linalg.lstsq(design, centred)[0]
    by_luck = design.shape[1] * np.sum((centred - fitted) ** 2) / max(value.size - design.shape[1] - 1, 1)
    return fitted * np.sqrt(max(1 - by_luck / (fitted @ fitted), 0)) if fitted.any() else fitted
