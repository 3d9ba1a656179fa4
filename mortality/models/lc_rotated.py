"""Lee-Carter with a rotating age pattern of improvement (Li, Lee and Gerland, 2013).

Only `pooled` populations enter the common estimates. That leaves out pension funds, and populations that overlap
others.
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
from mortality.messages.finding import Finding
from mortality.model_api.base import IndexModel
from mortality.models.bilinear import leading_factors, lee_carter_estimate
from mortality.models.lc_svd import matching_shift
from mortality.panel.population import Population

# The life expectancies at birth at which the rotation starts and ends.
_E0_SPAN = 80, 102
# The ultimate pattern is flat below these ages, and continuous with the mean of b over them.
_JOIN_AGES = range(65, 70)


class LeeCarterRotated(IndexModel):
    """Li-Lee-Gerland: Lee-Carter whose improvement shifts toward old ages as life expectancy rises.

        y(x, t) = a_x + b_x k_t            up to the last year of data, T
        y(x, t) = y(x, T) + B_x(t) K(t)    after it

    y is the log death rate at age x in year t. The first line is the unrotated model, fitted by singular
    value decomposition, with b common to a country's sexes. By default k is forecast as a random walk with
    drift. B moves from b to an ultimate pattern, flat to age 64, as the sexes' mean life expectancy at birth
    rises from 80 to 102. K gives each year the unrotated forecast's life expectancy. The forecast error is
    that of the unrotated model.

    The model needs ten years of data, the same for both sexes, and ages from 0 to about 80. The UN uses this
    rotation, but takes life expectancy from a separate model, so this is not the UN's forecast. The fitted
    parameters are `ax`, `bx`, `kt` and `ultimate_bx`.

    References
    ----------
    Li, Lee and Gerland (2013).
    """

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
        contiguous = (ages[:-1] + widths[:-1] == ages[1:]).all()
        if not contiguous or np.isnan(_e0(population, np.exp(population.log_rate))).any():
            return "needs life expectancy at birth; the data has a gap in its ages, or stops too young"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        for sex in group[1:]:
            unshared = np.setxor1d(group[0].years, sex.years)
            if unshared.size:
                return f"fits the sexes together, so needs the same years of each; one lacks {unshared[-1]}"
        if _mean_at_join(group[0], _shared_b(group)) <= 0:
            return (
                "rates at 65-69 have moved against those at other ages, so there is no pattern to rotate to"
            )
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        b = _shared_b(group)
        ultimate = _ultimate_b(group[0], b)
        extra = {"ultimate_bx": Parameter(("age",), ultimate[:, 0], "sensitivity after the rotation")}
        findings = _findings(group)
        fits = {}
        for sex in group:
            a = sex.log_rate.mean(axis=1)
            k = (sex.log_rate.T - a) @ b / (b.T @ b)
            fits[sex] = lee_carter_estimate(self, sex.years, a, b, k, extra, findings)

        def project(sex: Population, horizon: int) -> Projection:
            unrotated = {each: fits[each].project(horizon) for each in group}
            e0 = {each: _e0(each, np.exp(unrotated[each].log_rate)) for each in group}
            weight = _ultimate_weight(np.mean([e0[each] for each in group if each.pooled], axis=0))
            start = fits[sex].log_fitted[:, -1:]
            B = b + weight * (ultimate - b)
            guess = start + B * (unrotated[sex].log_rate - start).sum(axis=0)
            shift, matched = matching_shift(lambda rate: _e0(sex, rate) / e0[sex], guess, B)
            if not matched.all():
                year = sex.last_year + 1 + np.argmin(matched)
                raise ValueError(f"no rotated rates have the unrotated life expectancy of {year}")
            return replace(unrotated[sex], log_rate=guess + B * shift)

        return GroupEstimate([replace(fits[sex], project=partial(project, sex)) for sex in group])


def _findings(group: Sequence[Population]) -> list[Finding]:
    if len(group) == 1:
        text = (
            "There is no other sex to fit jointly, so the rotation depends on this sex's age pattern of "
            "improvement and life expectancy alone."
        )
        return [Finding.warning("single_sex", text)]
    ages = group[0].ages
    in_every_sex = np.all([sex.has_age for sex in group], axis=0)
    missing = ages[~in_every_sex & (ages < SPARSE_AGE)]
    if missing.size:
        text = "One sex lacks some of the ages, so its nearest rates were extended to them."
        return [
            Finding.warning("unequal_ages", text, detail=f"{missing.size} of the ages, from {missing[0]}")
        ]
    return []


def _shared_b(group: Sequence[Population]) -> Floats:
    """The sexes' common b, as (age, 1), by least squares, with sum b = 1."""
    centred = [sex.log_rate - sex.log_rate.mean(axis=1, keepdims=True) for sex in group if sex.pooled]
    b, _ = leading_factors(np.hstack(centred), 1)
    return b / b.sum()


def _ultimate_b(population: Population, b: Floats) -> Floats:
    """The ultimate b: flat to age 64, and above that the positive part of b, scaled to join the flat part.

    It is normalised to sum to 1, so the level of the flat part cancels.
    """
    older = np.maximum(b, 0) / _mean_at_join(population, b)
    shape = np.where(population.ages[:, None] < _JOIN_AGES.start, 1.0, older)
    return shape / shape.sum()


def _ultimate_weight(e0: Floats) -> Floats:
    """The weight of the ultimate pattern in B, at each life expectancy."""
    w = np.interp(e0, _E0_SPAN, [0.0, 1.0])
    return np.sqrt((1 + np.sin(np.pi * (w - 0.5))) / 2)


def _mean_at_join(population: Population, b: Floats) -> float:
    """The mean of b over the single years of age in `_JOIN_AGES`, whichever age groups hold them."""
    return float(b[np.searchsorted(population.ages, _JOIN_AGES, side="right") - 1].mean())


def _e0(population: Population, rate: Floats) -> Floats:
    known = np.where(population.has_age[:, None], rate, np.nan)
    return period_expectancy(known, population.ages, population.widths, population.sex, [0])[0]
