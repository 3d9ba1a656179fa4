"""Lee-Carter with a rotating age pattern of improvement (Li, Lee and Gerland, 2013), as the UN uses it.

The unrotated model is y = a_x + b_x k_t, where the sexes share b. From its last fitted year T, the forecast is
y_T + B_x(t) K(t). B turns from b to an ultimate pattern as life expectancy at birth goes from 80 to 102, and K
gives each year the unrotated model's life expectancy. So improvement moves from the young to the old.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.estimate import GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import JumpOff
from mortality.lifetables.closing import SPARSE_AGE
from mortality.lifetables.kernels import period_expectancy
from mortality.model_api.base import IndexModel
from mortality.models.bilinear import leading_factors, lee_carter_estimate
from mortality.models.lc_svd import matching_shift
from mortality.panel.population import Population

_E0_SPAN = 80, 102
_OLD, _JOIN_UNTIL = 65, 70


class LeeCarterRotated(IndexModel):
    """Li-Lee-Gerland: Lee-Carter whose improvement turns toward the old as life expectancy rises."""

    name = "lc_rotated"
    scope = "country"
    min_years = 10  # with fewer, b is mostly the noise of the childhood ages
    needs_birth = True
    cost = 0.05

    jump_off: JumpOff = Field("smoothed", description=IndexModel.model_fields["jump_off"].description)

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population):
            return reason
        ages, widths = population.ages, population.widths
        joined = (ages[:-1] + widths[:-1] == ages[1:]).all()
        if not joined or np.isnan(_e0(population, np.exp(population.log_rate))).any():
            return "needs life expectancy at birth; the data has a gap in its ages, or stops too young"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        for sex in group[1:]:
            if (odd := np.setxor1d(group[0].years, sex.years)).size:
                return f"fits the sexes together, so needs the same years of each; one lacks {odd[-1]}"
        if _mean_over(group[0], _shared_b(group), _OLD, _JOIN_UNTIL) <= 0:
            return (
                "rates at 65-69 have moved against those at other ages, so there is no pattern to rotate to"
            )
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        b = _shared_b(group)
        ultimate = _ultimate_b(group[0], b)
        extra = {"ultimate_bx": Parameter(("age",), ultimate[:, 0], "sensitivity after the rotation")}
        caveat = _caveat(group)
        plain = {}
        for sex in group:
            a = sex.log_rate.mean(axis=1)
            k = (sex.log_rate.T - a) @ b / (b.T @ b)
            plain[sex] = lee_carter_estimate(self, sex.years, a, b, k, extra, caveat)

        def project(sex: Population, horizon: int) -> Projection:
            unrotated = {each: plain[each].project(horizon) for each in group}
            e0 = {each: _e0(each, np.exp(unrotated[each].log_rate)) for each in group}
            weight = _ultimate_weight(np.mean([e0[each] for each in group if each.pooled], axis=0))
            start, turned = plain[sex].log_fitted[:, -1:], b + weight * (ultimate - b)
            guess = start + turned * (unrotated[sex].log_rate - start).sum(axis=0)
            shift, matched = matching_shift(lambda rate: _e0(sex, rate) / e0[sex], guess, turned)
            if not matched.all():
                year = sex.last_year + 1 + np.argmin(matched)
                raise ValueError(f"no rotated rates have the unrotated life expectancy of {year}")
            return replace(unrotated[sex], log_rate=guess + turned * shift)

        return GroupEstimate([replace(plain[sex], project=partial(project, sex)) for sex in group])


def _caveat(group: Sequence[Population]) -> str:
    if len(group) == 1:
        return "with no other sex to fit beside it, its own b and life expectancy set the rotation"
    ages = group[0].ages
    odd = ages[~np.all([sex.has_age for sex in group], axis=0) & (ages < SPARSE_AGE)]
    if odd.size:
        return f"one sex lacks {odd.size} of the ages, from {odd[0]}; its nearest rates were extended to them"
    return ""


def _shared_b(group: Sequence[Population]) -> Floats:
    """(age, 1), by least squares over the sexes, with sum b = 1."""
    centred = [sex.log_rate - sex.log_rate.mean(axis=1, keepdims=True) for sex in group if sex.pooled]
    b, _ = leading_factors(np.hstack(centred), 1)
    return b / b.sum()


def _ultimate_b(population: Population, b: Floats) -> Floats:
    """Flat to 64, with the older ages scaled to join it. As it sums to 1, the flat part's own level drops out."""
    older = np.maximum(b, 0) / _mean_over(population, b, _OLD, _JOIN_UNTIL)
    shape = np.where(population.ages[:, None] < _OLD, 1.0, older)
    return shape / shape.sum()


def _ultimate_weight(e0: Floats) -> Floats:
    w = np.interp(e0, _E0_SPAN, [0.0, 1.0])
    return np.sqrt((1 + np.sin(np.pi * (w - 0.5))) / 2)


def _mean_over(population: Population, b: Floats, first: int, stop: int) -> float:
    """Over those years of age, whatever their groups."""
    return float(b[np.searchsorted(population.ages, np.arange(first, stop), side="right") - 1].mean())


def _e0(population: Population, rate: Floats) -> Floats:
    own = np.where(population.has_age[:, None], rate, np.nan)
    return period_expectancy(own, population.ages, population.widths, population.sex, [0])[0]
