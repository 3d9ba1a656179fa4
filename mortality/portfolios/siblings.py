"""The prior of the gaps between a whole and its parts, estimated from all those parts, which are siblings.

It maximises the marginal likelihood of their log ratios of actual to expected deaths in broad age bands, taken as
Gaussian, times a weak prior that keeps two or three siblings near the middle of each grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mortality.arrays import Floats, Ints
from mortality.portfolios.prior import RatioPrior
from mortality.portfolios.ratio import ActualAndExpected

# Each parameter's possible values. The search starts in the middle.
_GRIDS = {
    "basis_sd": (0.003, 0.005, 0.01, 0.015, 0.022, 0.03, 0.045, 0.07, 0.1, 0.15, 0.22),
    "level_multiple": (0.03, 0.06, 0.12, 0.25, 0.5, 1.0, 2.0),
    "phi": (0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95),
    "young_multiple": (1.0, 1.5, 2.0, 3.0, 4.5),
    "curve_multiple": (0.25, 0.5, 1.0, 2.0, 4.0),
    "period_sd": (0.002, 0.005, 0.01, 0.02, 0.04),
}
_FIXED = RatioPrior(detail_sd=0.03, tolerance=1e-3)
_STEP_PENALTY = 0.25  # on the log likelihood, times the square of the steps from the middle of a grid
_BAND_AGES = (0, 15, 40, 60, 72, 84)
_MAX_SIBLINGS = 16
_MIN_EXPECTED_DEATHS = 3.0

# One part's actual and expected deaths, by sex.
BySex = Mapping[str, ActualAndExpected]


def estimate_prior(ages: Ints, parts: Sequence[BySex]) -> RatioPrior:
    """Of many parts it uses a sample, spread evenly over their order by size."""
    by_size = sorted(parts, key=lambda part: sum(each.expected.sum() for each in part.values()))
    sample = [
        by_size[i] for i in np.unique(np.linspace(0, len(parts) - 1, _MAX_SIBLINGS).round().astype(int))
    ]
    sexes = sorted({sex for part in sample for sex in part})
    years = np.unique(np.concatenate([each.years for part in sample for each in part.values()]))
    first_rows = np.unique(np.searchsorted(_BAND_AGES, ages, side="right"), return_index=True)[1]
    deaths, expected = np.stack([_in_bands(part, sexes, years, first_rows) for part in sample], axis=1)
    by_age = sum(each.expected.sum(axis=1) for part in sample for each in part.values()) + 1e-12
    mean_ages = np.rint(np.add.reduceat(by_age * ages, first_rows) / np.add.reduceat(by_age, first_rows))
    sex, band, year = np.indices(deaths.shape[1:]).reshape(3, -1)
    cases = []
    for actual, mean in zip(deaths.reshape(len(sample), -1), expected.reshape(len(sample), -1), strict=True):
        if (used := np.flatnonzero(mean >= _MIN_EXPECTED_DEATHS)).size:
            crude_ratio = (actual.sum() + 1) / (mean.sum() + 1)
            cases.append((used, np.log((actual[used] + 0.5) / mean[used]), 1 / (crude_ratio * mean[used])))

    @cache
    def log_posterior(steps: tuple[int, ...]) -> float:
        prior = _at(steps)
        loadings = prior.loadings(mean_ages.astype(int), years, len(sexes), np.zeros(years.size))
        design = loadings.design(sex, band, year, prior.basis_sd or 0.0)
        covariance = design @ design.T
        total = -_STEP_PENALTY * sum(step**2 for step in steps)
        for used, log_ratio, noise in cases:
            factor = cho_factor(covariance[used][:, used] + np.diag(noise), check_finite=False)
            total -= log_ratio @ cho_solve(factor, log_ratio) / 2 + np.log(np.diag(factor[0])).sum()
        return total

    best, before = (0,) * len(_GRIDS), None
    while best != before:
        before = best
        for i, grid in enumerate(_GRIDS.values()):
            nearby = [step for step in (best[i], best[i] - 1, best[i] + 1) if abs(step) <= len(grid) // 2]
            best = max(((*best[:i], step, *best[i + 1 :]) for step in nearby), key=log_posterior)
    return _at(best)


def _at(steps: Sequence[int]) -> RatioPrior:
    values = {
        name: grid[len(grid) // 2 + step] for (name, grid), step in zip(_GRIDS.items(), steps, strict=True)
    }
    return replace(_FIXED, **values)


def _in_bands(part: BySex, sexes: Sequence[str], years: Ints, first_rows: Ints) -> Floats:
    """The actual and the expected deaths, as (2, sex, band, year)."""
    totals = np.zeros((2, len(sexes), first_rows.size, years.size))
    for sex, each in part.items():
        by_band = np.add.reduceat([each.deaths, each.expected], first_rows, axis=1)
        totals[:, sexes.index(sex)][..., np.searchsorted(years, each.years)] = by_band
    return totals
