"""Lee-Carter by singular value decomposition: y = a_x + sum of b_x k_t (Lee and Carter, 1992).

The first index can be refitted so that each year has its observed deaths, as in the paper, or its observed
life expectancy (Lee and Miller, 2001).
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Bools, Floats
from mortality.estimates.estimate import Estimate
from mortality.lifetables.kernels import period_expectancy
from mortality.model_api.base import PopulationModel
from mortality.models.bilinear import lee_carter_estimate, normalise
from mortality.models.decomposition import FactorModel
from mortality.panel.population import Population

_NEWTON_STEPS = 60
_TOLERANCE = 1e-10


class LeeCarterSVD(FactorModel, PopulationModel):
    """Lee-Carter by singular value decomposition of the log rates."""

    name = "lc_svd"

    factors: int = Field(1, ge=1, le=3, description="number of age-period terms")
    refit: Literal["none", "deaths", "e0"] = Field(
        "none", description="refit k to each year's total deaths, or to its life expectancy at the first age"
    )

    def factor_count(self) -> int:
        return self.factors

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population):
            return reason
        if self.refit == "deaths" and not population.counted.any():
            return "refit='deaths' needs deaths and exposures; the data has rates alone"
        if self.refit == "e0":
            if (population.ages[:-1] + population.widths[:-1] != population.ages[1:]).any():
                return "refit='e0' needs a life table; the data has a gap in its ages"
            if np.isnan(_expectancy(population, np.exp(population.log_rate))).all():
                return "refit='e0' needs a life table; the data stops too young to close one"
        return None

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        fit = self.decompose(population.log_rate)
        a, b, k, caveat = fit.a, fit.b, fit.k.copy(), ""
        if self.refit != "none":
            shift, matched = matching_shift(self._ratio(population), a[:, None] + b @ k.T, b[:, :1])
            k[:, 0] += shift
            a, b, k = normalise(a, b, k)
            if missed := population.years[~matched].tolist():
                caveat = (
                    f"no k matches the observed {self.refit} in {len(missed)} of the years "
                    f"(first {missed[0]}, last {missed[-1]}); those keep the SVD's k"
                )
        return lee_carter_estimate(self, population.years, a, b, k, caveat=caveat)

    def _ratio(self, population: Population) -> Callable[[Floats], Floats]:
        """From (age, year) rates to each year's deaths or life expectancy, as a share of the observed."""
        if self.refit == "deaths":
            exposure = np.where(population.counted, population.exposure, 0.0)
            deaths = population.deaths.sum(axis=0, where=population.counted)
            return lambda rate: (exposure * rate).sum(axis=0) / np.where(deaths > 0, deaths, np.nan)
        observed = _expectancy(population, np.where(population.rate == 0, 0.0, np.exp(population.log_rate)))
        return lambda rate: _expectancy(population, rate) / observed


def _expectancy(population: Population, rate: Floats) -> Floats:
    ages = population.ages
    return period_expectancy(rate, ages, population.widths, population.sex, [ages[0]])[0]


def matching_shift(ratio: Callable[[Floats], Floats], log_fitted: Floats, b: Floats) -> tuple[Floats, Bools]:
    """The change in each year's k that makes `ratio` 1, by Newton's method, and where it was found.

    Where b changes sign, deaths have a least value over k, so there may be no solution.
    """

    def miss(shift: Floats) -> Floats:
        return np.log(ratio(np.exp(log_fitted + b * shift)))

    unit = 1 / np.abs(b).max()  # moves no log rate by more than 1
    shift, reach = np.zeros(log_fitted.shape[1]), np.full(log_fitted.shape[1], unit / 2)
    gap = miss(shift)
    for _ in range(_NEWTON_STEPS):
        if not (np.abs(gap) > _TOLERANCE).any():
            break
        slope = (miss(shift + 1e-6 * unit) - gap) / (1e-6 * unit)
        step = np.clip(np.divide(-gap, slope, np.zeros_like(gap), where=np.abs(slope) > 0), -reach, reach)
        trial = miss(shift + step)
        better = np.abs(trial) < np.abs(gap)
        shift, gap = np.where(better, shift + step, shift), np.where(better, trial, gap)
        reach = np.where(better, reach, np.abs(step) / 2)
    matched = np.abs(gap) <= _TOLERANCE
    return np.where(matched, shift, 0.0), matched
