"""Lee-Carter by singular value decomposition, with an optional second-stage refit of the period index.

`population.counted` marks the cells that have deaths and exposures, and not a rate alone.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Bools, Floats, Ints
from mortality.estimates.estimate import Estimate
from mortality.lifetables.kernels import period_expectancy
from mortality.messages.finding import Finding
from mortality.messages.lists import spans
from mortality.model_api.base import PopulationModel
from mortality.models.bilinear import lee_carter_estimate, normalise
from mortality.models.decomposition import FactorModel
from mortality.panel.population import Population

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-10
_DIFFERENCE_STEP = 1e-6


class LeeCarterSVD(FactorModel, PopulationModel):
    """Lee-Carter by singular value decomposition of the log rates.

        y(x, t) = a_x + sum over factors of b_x k_t

    y is the log death rate at age x in year t, a its mean over the years, k a period index and b each age's
    sensitivity to it. b and k are the leading singular vectors of y - a, scaled so that b sums to 1 and k
    to 0. By default k is forecast as a random walk with drift.

    With `refit`, the first index is then adjusted so that each year has its observed deaths (Lee and Carter)
    or life expectancy (Lee and Miller). The fitted parameters are `ax`, `bx` and `kt`.

    References
    ----------
    Lee and Carter (1992). Modeling and forecasting US mortality. JASA 87, 659-671.

    Lee and Miller (2001), for the refit to life expectancy.
    """

    name = "lc_svd"

    factors: int = Field(1, ge=1, le=3, description="number of age-period terms")
    refit: Literal["none", "deaths", "e0"] = Field(
        "none",
        description="refit the first index to each year's deaths, or to its life expectancy at the first age",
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
        a, b, k = fit.a, fit.b, fit.k.copy()
        findings = []
        if self.refit != "none":
            ratio = self._fitted_to_observed(population)
            shift, matched = matching_shift(ratio, a[:, None] + b @ k.T, b[:, :1])
            k[:, 0] += shift
            a, b, k = normalise(a, b, k)
            if not matched.all():
                findings.append(_unmatched_refit(self.refit, population.years[~matched]))
        return lee_carter_estimate(self, population.years, a, b, k, findings=findings)

    def _fitted_to_observed(self, population: Population) -> Callable[[Floats], Floats]:
        """A function from (age, year) rates to each year's deaths or life expectancy, over the observed value."""
        if self.refit == "deaths":
            exposure = np.where(population.counted, population.exposure, 0.0)
            deaths = population.deaths.sum(axis=0, where=population.counted)
            return lambda rate: (exposure * rate).sum(axis=0) / np.where(deaths > 0, deaths, np.nan)
        observed = _expectancy(population, np.where(population.rate == 0, 0.0, np.exp(population.log_rate)))
        return lambda rate: _expectancy(population, rate) / observed


def _unmatched_refit(target: str, years: Ints) -> Finding:
    return Finding.warning(
        "unmatched_refit",
        "In some years no period index matches the observed value that the option refit names, so those years "
        "keep the index from the singular value decomposition.",
        detail=f"{target} in {spans(years.tolist())}",
    )


def _expectancy(population: Population, rate: Floats) -> Floats:
    ages = population.ages
    return period_expectancy(rate, ages, population.widths, population.sex, [ages[0]])[0]


def matching_shift(ratio: Callable[[Floats], Floats], log_fitted: Floats, b: Floats) -> tuple[Floats, Bools]:
    """Solve `ratio` = 1 by Newton's method. Returns each year's shift in k, and whether it is a solution.

    Where b changes sign, the expected deaths have a minimum over k, so there may be no solution.
    """

    def log_ratio(shift: Floats) -> Floats:
        return np.log(ratio(np.exp(log_fitted + b * shift)))

    unit = 1 / np.abs(b).max()  # a shift of this size moves no log rate by more than 1
    shift = np.zeros(log_fitted.shape[1])
    max_step = np.full(log_fitted.shape[1], unit / 2)
    gap = log_ratio(shift)
    for _ in range(_MAX_ITERATIONS):
        if not (np.abs(gap) > _TOLERANCE).any():
            break
        slope = (log_ratio(shift + _DIFFERENCE_STEP * unit) - gap) / (_DIFFERENCE_STEP * unit)
        step = np.divide(-gap, slope, np.zeros_like(gap), where=np.abs(slope) > 0)
        step = np.clip(step, -max_step, max_step)
        trial = log_ratio(shift + step)
        better = np.abs(trial) < np.abs(gap)
        shift = np.where(better, shift + step, shift)
        gap = np.where(better, trial, gap)
        max_step = np.where(better, max_step, np.abs(step) / 2)
    matched = np.abs(gap) <= _TOLERANCE
    return np.where(matched, shift, 0.0), matched
