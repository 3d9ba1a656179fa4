"""Quantiles of life expectancies and annuities under Gaussian log rates, without simulation.

Let the log rates have mean m and covariance C, and let a measure e have the gradient g at m. The change that is most
likely to move e by one standard deviation is u = C g / sqrt(g' C g). The quantile at z standard deviations is

    e(m + z u + (diag C - u^2) / 2)

where the last term is the mean effect on the rates of the variance that u leaves out. The gradient is found from
life tables, in the directions of a few sums of log rates over blocks of ages.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES
from mortality.lifetables.sensitivity import cohort_sensitivity, period_sensitivity
from mortality.simulation.covariance import covariance_with_sums
from mortality.simulation.future import PathSource
from mortality.simulation.terms import TINY

# The first ages of the blocks. Life tables are closed from the slope above age 80, so those blocks are short.
_BLOCK_AGES = (0, 15, 40, 65, 80, 85, 92)
_COHORT_BLOCK_YEARS = 8
_COHORT_BLOCKS = 5
_STEP = 0.25  # of the finite differences, in standard deviations
# A sum whose variance is this small a share of the largest adds no direction to those of the other sums.
_MIN_EIGENVALUE = 1e-4
# The lognormal mean overstates the effect of a larger variance than this on a quantile.
_MAX_REMAINING_VARIANCE = 1.0

# From (age, year, table) rates to (measure, year, table) values. A cohort's measures have a single year.
Measure = Callable[[Floats], Floats]


@dataclass(frozen=True)
class LogRates:
    """The distribution of log rates, as far as life tables depend on it.

    `median` and `variance` are (age, year). `directions` are (age, year, direction): the effects of independent
    standard normal variables that together explain the sums over the blocks of ages.
    """

    median: Floats
    variance: Floats
    directions: Floats

    @classmethod
    def by_period(cls, source: PathSource, years: range, ages: Ints, at_ages: Sequence[int]) -> "LogRates":
        """The distribution in each of the `years` apart, for period life expectancy at `at_ages`."""
        rate = source.central(years[-1])[..., 0]
        weights = period_sensitivity(rate, ages, int(ages[0]))
        block = np.searchsorted(sorted({*_BLOCK_AGES, *at_ages}), ages, side="right")
        in_block = block[:, None] == np.unique(block)
        return cls._of(source, years, weights[..., None] * in_block[:, None], across_years=False)

    @classmethod
    def by_cohort(cls, source: PathSource, years: range, ages: Ints, age: int) -> "LogRates":
        """The joint distribution over the `years`, for the cohort aged `age` in the first of them."""
        rate = source.central(years[-1])[..., 0]
        since_start = np.arange(rate.shape[1]) - (rate.shape[1] - len(years))
        along_cohort = np.zeros(rate.shape)
        along_cohort[:, since_start >= 0] = cohort_sensitivity(rate[:, since_start >= 0], ages, age)
        block = np.minimum(since_start // _COHORT_BLOCK_YEARS, _COHORT_BLOCKS - 1)
        weights = along_cohort[..., None] * (block[:, None] == np.arange(_COHORT_BLOCKS))
        # Beyond the last age, the cohort's rates are extrapolated from the slope of each year's old ages.
        beyond = age + since_start > ages[np.isfinite(rate[:, -1])].max(initial=0)
        at_old_ages = period_sensitivity(rate, ages, _BLOCK_AGES[-3]) * along_cohort.sum(axis=0) * beyond
        return cls._of(source, years, np.dstack([weights, at_old_ages]), across_years=True)

    @classmethod
    def _of(cls, source: PathSource, years: range, weights: Floats, across_years: bool) -> "LogRates":
        axes = (0, 1) if across_years else (0,)
        weights = (weights / np.maximum(weights.sum(axis=axes, keepdims=True), TINY)).astype(np.float32)
        with_sums = covariance_with_sums(source, weights, across_years).swapaxes(0, 1)
        of_sums = (weights.transpose(1, 2, 0) @ with_sums).astype(float)
        if across_years:
            of_sums = of_sums.sum(axis=0, keepdims=True)
        values, vectors = np.linalg.eigh(of_sums)
        used = values > _MIN_EIGENVALUE * values[:, -1:] + TINY
        whitening = vectors * (used / np.sqrt(np.where(used, values, 1.0)))[:, None]
        directions = (with_sums @ whitening.astype(np.float32)).swapaxes(0, 1)
        kept = slice(-len(years), None)
        median = np.log(source.central(years[-1])[:, kept, 0]).astype(np.float32)
        return cls(median, source.variance(years[-1])[:, kept], directions[:, kept])

    @classmethod
    def side_by_side(cls, parts: Sequence["LogRates"]) -> "LogRates":
        """Join distributions `by_period` along their years, since many life tables at once are far quicker."""
        return cls(
            np.hstack([part.median for part in parts]),
            np.hstack([part.variance for part in parts]),
            np.hstack([part.directions for part in parts]),
        )

    def quantiles(self, measure: Measure) -> Floats:
        """Return the measures' `QUANTILES`, as (measure, year, quantile)."""
        median = self.median[..., None]
        steps = np.concatenate([np.zeros_like(median), _STEP * self.directions], axis=2)
        stepped = measure(np.exp(median + steps))
        gradient = stepped[..., 1:] - stepped[..., :1]
        unit = np.nan_to_num(gradient / np.maximum(np.linalg.norm(gradient, axis=2, keepdims=True), TINY))
        z = ndtri(QUANTILES).astype(np.float32)
        tables = []
        for each in unit:
            u = np.vecdot(self.directions, each)[..., None]
            remaining = np.clip(self.variance[..., None] - u**2, 0.0, _MAX_REMAINING_VARIANCE)
            tables.append(median + remaining / 2 + u * z)
        values = measure(np.exp(np.concatenate(tables, axis=2)))
        own_tables = [np.split(each, len(unit), axis=1)[i] for i, each in enumerate(values)]
        return np.sort(own_tables, axis=2)
