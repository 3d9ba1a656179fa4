"""Credibility: y = age pattern + the population's level + cohort effect, improving at a common pace.

A Kalman filter follows each population's level, and its departure from the common pace, as smooth curves
over ages. It believes each year's data as far as the deaths allow, and weighs a population in the common
shock by how steady it has been. The forecast is

    y(x, T + h) = level + common improvement + the fading departure - a slowly closing gap + cohort effect

and, after shock years, what they leave behind.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import Model
from mortality.models.credibility import outlook
from mortality.models.credibility.pool import Pool, fit_pool
from mortality.models.credibility.prior import AgeBasis, Constants
from mortality.models.credibility.shocks import with_aftermath, with_unread_shocks
from mortality.panel.population import Population

_LEAST_SPAN, _SHORT_SPAN = 5, 15
_UNUSUAL_PACE = 0.0075
_OTHER_SEX = {"female": "male", "male": "female"}


class Credibility(Model):
    """Each population's denoised level, improving at the pooled pace and its own fading departure from it."""

    name = "credibility"
    scope = "all"
    min_years = 1
    cost = 0.02
    ungroups = reads_shocks = suits_few_deaths = True

    cohort: bool = Field(True, description="follow the effects of generations")
    convergence: float = Field(
        Constants.convergence, ge=0, le=0.2, description="share of the gap to the pool that closes each year"
    )

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        longest = max(population.years.size for population in group)
        if longest < _LEAST_SPAN:
            shocks = ", besides its shock years" if any(p.in_shocks for p in group) else ""
            return f"needs {_LEAST_SPAN} years of data in some population; the longest has {longest}{shocks}"
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        return estimate_with(group, Constants(convergence=self.convergence), self.cohort)


def estimate_with(group: Sequence[Population], constants: Constants, cohort: bool) -> GroupEstimate:
    basis = AgeBasis(group[0].ages, constants)
    fit = partial(_in_normal_years, basis=basis, cohort=cohort and group[0].single_ages)
    estimates = with_aftermath(group, fit, basis)
    return GroupEstimate([with_unread_shocks(each, p) for each, p in zip(estimates, group, strict=True)])


def _in_normal_years(group: Sequence[Population], basis: AgeBasis, cohort: bool) -> list[Estimate]:
    by_sex = defaultdict(list)
    for population in group:
        by_sex[population.sex].append(population)
    pools = [fit_pool(members, basis, cohort) for members in by_sex.values()]
    spans = [np.ptp(pool.years) + 1e-9 for pool in pools]
    joint_pace = np.average([pool.pace.lasting for pool in pools], axis=0, weights=spans)
    places = {member.key: (pool, i) for pool in pools for i, member in enumerate(pool.members)}
    estimates = []
    for population in group:
        pool, i = places[population.key]
        slope = pool.last_slope(i)
        if other := places.get((population.country, _OTHER_SEX.get(population.sex, ""))):
            same_year = other[0].members[other[1]].last_year == population.last_year
            slope = slope + same_year * basis.constants.sex_share * (other[0].last_slope(other[1]) - slope)
        estimates.append(_estimate(pool, i, slope, joint_pace))
    return estimates


def _estimate(pool: Pool, i: int, slope: Floats, joint_pace: Floats) -> Estimate:
    population, curves = pool.members[i], pool.basis.curves
    smooth = pool.pattern[i] + pool.track.level[np.searchsorted(pool.years, population.years), i] @ curves.T
    level = smooth[-1].copy()  # the rest need not outlive this call

    def project(horizon: int) -> Projection:
        change = outlook.common_change(pool, population.last_year, joint_pace, horizon)
        change += outlook.own_change(pool, i, slope, horizon)
        cohort = outlook.cohort_effect(pool, i, horizon)
        return Projection(level[:, None] + curves @ change.T + cohort, outlook.errors(pool, i, horizon))

    by_age = partial(Parameter, ("age",))
    birth = population.years - pool.basis.ages[:, None] - pool.born[0]
    parameters = {
        "level": by_age(level, "denoised log death rate in the last year, without cohort effects"),
        "common_pace": by_age(
            curves @ pool.pace.lasting, "long-run yearly change of the pool's log rate", "1/year"
        ),
        "pace_credibility": by_age(
            pool.pace.trust * pool.pace.steadiness, "weight of the pool's own past in the common pace"
        ),
        "own_pace": by_age(curves @ slope, "departure from the common pace in the last year", "1/year"),
        "volatility": Parameter((), pool.volatility[i], "variance of the population's shocks, as a multiple"),
    }
    if pool.spikes.any():
        seen = np.unique(birth)
        by_cohort = partial(Parameter, ("cohort",), coords={"cohort": pool.born[seen]})
        parameters["gc"] = by_cohort(pool.cohort[i, seen], "cohort effect")
        parameters["cohort_anomaly"] = by_cohort(
            pool.spikes[i, seen], "anomaly of a single cohort; not forecast"
        )
    log_fitted = smooth.T + pool.cohort_effect(i, population.years) + pool.spikes[i][birth]
    return Estimate(log_fitted, parameters, project, _caveat(pool))


def _caveat(pool: Pool) -> str:
    span, old = int(np.ptp(pool.years)) + 1, pool.basis.ages >= min(65, pool.basis.ages[-1])
    caveats = [f"the common pace rests on {span} years of data"] * (span < _SHORT_SPAN)
    if pool.pace.trust[old].max() < 0.5:
        caveats.append("the deaths are too few to show a pace of improvement, so most of it is assumed")
    elif abs(np.mean(pool.basis.curves[old] @ (pool.pace.past - pool.pace.lasting))) > _UNUSUAL_PACE:
        caveats.append(
            "the past pace of improvement is far from the usual one, toward which the forecast is drawn: "
            "pool more countries"
        )
    return joined_caveats(caveats)
