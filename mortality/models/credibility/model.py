"""The credibility model's equations, options, stored parameters and findings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding
from mortality.model_api.base import Model
from mortality.models.credibility import forecast
from mortality.models.credibility.basis import AgeBasis
from mortality.models.credibility.pool import CredibilityPool, fit_pool
from mortality.models.credibility.prior import Hyperparameters
from mortality.models.credibility.shocks import fit_with_shock_excess, shock_findings
from mortality.panel.population import Key, Population

_MIN_YEARS = 5  # of data, in the group's longest series
_OTHER_SEX = {"female": "male", "male": "female"}

# The thresholds of the findings. The drift is judged at the ages from `_OLD_AGE` on.
_SHORT_SPAN = 15
_OLD_AGE = 65
_MIN_CREDIBILITY = 0.5
_MAX_DRIFT_GAP = 0.0075  # between the historical and the long-run drift


class Credibility(Model):
    """State-space model of many populations, with a common improvement rate and mean-reverting deviations.

    The populations of each sex form a pool. The deaths of population i at age x in year t are overdispersed
    Poisson, and their log rate y has the observation and state equations::

        y_it(x) = a_i(x) + c(x) g_i(t - x) + z_i(t - x) + l_it(x) + e_it(x)
        l_it = l_i,t-1 + m + F d_i,t-1 + u_t + v_it
        d_it = F d_i,t-1 + w_it

    Here a is the age pattern, g a smooth cohort effect with the fixed loading c, and z the anomaly of a single
    year of birth. The level l has the common drift m, which is minus the improvement rate, and the
    population's deviation d from it. F multiplies d by 0.9 and, among adults, moves it up in age with the
    cohorts. The common innovation u, the population's innovations v and w, and the transitory effect e are
    independent Gaussian curves, smooth over ages. The variances of v, w and e are multiplied by the
    population's volatility s_i.

    An extended Kalman filter estimates l and d, so each year's rates have weight according to their deaths.
    It runs twice, and the first pass gives a, g, z, m and s for the second. At each age, the long-run drift
    is a credibility estimate::

        m_long = m0 + Z1 Z2 (b - m0)

    where b is the slope of the pool's mean level, with a half-life of 15 years on the weights. The prior m0
    is -2% a year up to age 80, and rises linearly to 0 at 105. The factor Z1 is low if the deaths are few,
    and Z2 if the pool is small and its drift has varied between decades.

    The forecast from the last year T leaves out z and e::

        y_i,T+h = a_i + l_iT + sum over j = 1..h of (m_j + F^j d_iT) - (1 - (1 - k)^h) gap_i + cohort term

    The drift m_j starts near that of the last few years, and converges to m_long and then to the mean of the
    sexes' m_long. The deviation d_iT gives the country's other sex a weight of 0.2. The gap is l_iT less the
    pool's mean level, and k is `convergence`. The cohort term is c g, whose yearly change is damped to 0
    between 15 and 40 years ahead.

    The forecast error is that of the filtered l and d, of the future innovations, and of the common drift, which
    may itself change. For it, s is estimated again, net of the winters that are out of step with the pool's.

    Shock years are left out of the filter. Their excess over the forecast is estimated separately: half of
    a small excess is permanent, up to 5% at age 75, and the rest falls by two thirds each year.

    The model also fits a single population, or one with a single year of data if another has five.

    Notes
    -----
    The fit's parameters are `level` (a + l in the last year), `common_pace` (m_long), `pace_credibility`
    (Z1 Z2), `own_pace` (d in the last year), `volatility` (s), `trend_volatility` (s net of winters) and
    `winter_sd`. With cohort effects, there are also `gc` (g) and `cohort_anomaly` (z); after shock years,
    `shock_excess` and `shock_lasting`. The prior variances are fixed, and are listed in
    `mortality.models.credibility.prior.Hyperparameters`.

    References
    ----------
    The model is this package's own. It builds on the Kalman filter and on credibility theory.
    """

    name = "credibility"
    scope = "all"
    min_years = 1
    cost = 0.02
    ungroups = True
    reads_shocks = True
    suits_few_deaths = True

    cohort: bool = Field(True, description="whether to estimate and forecast cohort effects")
    convergence: float = Field(
        Hyperparameters.convergence,
        ge=0,
        le=0.2,
        description="share of a population's gap to the pool's mean log rate that closes each year, up to "
        "age 80; it rises to 8.5 times that at 100",
    )

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        longest = max(population.years.size for population in group)
        if longest < _MIN_YEARS:
            shocks = ", besides its shock years" if any(p.in_shocks for p in group) else ""
            return f"needs {_MIN_YEARS} years of data in some population; the longest has {longest}{shocks}"
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        basis = AgeBasis(group[0].ages, Hyperparameters(convergence=self.convergence))
        fit = partial(_fit_normal_years, basis=basis, with_cohorts=self.cohort and group[0].single_ages)
        estimates = [
            replace(estimate, findings=[*estimate.findings, *shock_findings(population)])
            for estimate, population in zip(fit_with_shock_excess(group, fit, basis), group, strict=True)
        ]
        return GroupEstimate(estimates)


def _fit_normal_years(group: Sequence[Population], basis: AgeBasis, with_cohorts: bool) -> list[Estimate]:
    by_sex = defaultdict(list)
    for population in group:
        by_sex[population.sex].append(population)
    pools = [fit_pool(members, basis, with_cohorts) for members in by_sex.values()]
    spans = [np.ptp(pool.years) + 1e-9 for pool in pools]
    joint_drift = np.average([pool.drift.long_run for pool in pools], axis=0, weights=spans)
    positions = {member.key: (pool, i) for pool in pools for i, member in enumerate(pool.members)}
    return [
        _member_estimate(*positions[population.key], _initial_deviation(population, positions), joint_drift)
        for population in group
    ]


def _initial_deviation(population: Population, positions: dict[Key, tuple[CredibilityPool, int]]) -> Floats:
    """The deviation d that the forecast starts from. It is shrunk toward the other sex's of the same year."""
    pool, i = positions[population.key]
    deviation = pool.last_deviation(i)
    other_sex = population.country, _OTHER_SEX.get(population.sex, "")
    if other_sex not in positions:
        return deviation
    other_pool, j = positions[other_sex]
    ends_together = other_pool.members[j].last_year == population.last_year
    weight = pool.basis.prior.other_sex_weight if ends_together else 0.0
    return deviation + weight * (other_pool.last_deviation(j) - deviation)


def _member_estimate(pool: CredibilityPool, i: int, deviation: Floats, joint_drift: Floats) -> Estimate:
    population, offsets, functions = pool.members[i], pool.offsets, pool.basis.functions
    rows = np.searchsorted(pool.years, population.years)
    filtered = offsets.age_pattern[i] + pool.states.level[rows, i] @ functions.T
    jump_off = filtered[-1].copy()  # a view would keep the earlier years in memory

    def project(horizon: int) -> Projection:
        change = forecast.common_change(pool, population.last_year, joint_drift, horizon)
        change += forecast.specific_change(pool, i, deviation, horizon)
        log_rate = jump_off[:, None] + functions @ change.T + forecast.cohort_effect(pool, i, horizon)
        return Projection(log_rate, forecast.errors(pool, i, horizon))

    anomaly = offsets.cohort_anomaly[i][offsets.cohort_index(population.years)]
    log_fitted = filtered.T + offsets.cohort_effect(i, population.years) + anomaly
    parameters = _parameters(pool, i, jump_off, deviation)
    return Estimate(log_fitted, parameters, project, findings=_drift_findings(pool))


def _parameters(pool: CredibilityPool, i: int, jump_off: Floats, deviation: Floats) -> dict[str, Parameter]:
    drift, offsets, functions = pool.drift, pool.offsets, pool.basis.functions
    by_age = partial(Parameter, ("age",))
    parameters = {
        "level": by_age(jump_off, "filtered log death rate in the last year, without cohort effects"),
        "common_pace": by_age(
            functions @ drift.long_run,
            "long-run yearly change in the pool's log rate; negative for improvement",
            "1/year",
        ),
        "pace_credibility": by_age(
            drift.sampling_credibility * drift.stability_credibility,
            "credibility factor of the pool's experience in the long-run improvement rate",
        ),
        "own_pace": by_age(
            functions @ deviation,
            "deviation of the yearly change in the log rate from the pool's, in the last year",
            "1/year",
        ),
        "volatility": Parameter(
            (), pool.volatility[i], "variance of the population's innovations, as a multiple of the prior's"
        ),
        "trend_volatility": Parameter(
            (), pool.risk.trend_volatility[i], "that multiple net of winters, for the forecast error"
        ),
        "winter_sd": Parameter(
            (),
            np.sqrt(pool.risk.winter_variance[i]),
            "standard deviation of the effect on log rates of winters that are out of step with the pool's",
        ),
    }
    if offsets.cohort_anomaly.any():
        observed = np.unique(offsets.cohort_index(pool.members[i].years))
        by_cohort = partial(Parameter, ("cohort",), coords={"cohort": offsets.birth_years[observed]})
        parameters["gc"] = by_cohort(offsets.cohort[i, observed], "cohort effect")
        parameters["cohort_anomaly"] = by_cohort(
            offsets.cohort_anomaly[i, observed], "anomaly of a single year of birth; not forecast"
        )
    return parameters


def _drift_findings(pool: CredibilityPool) -> list[Finding]:
    basis, drift = pool.basis, pool.drift
    findings = []
    span = int(np.ptp(pool.years)) + 1
    if span < _SHORT_SPAN:
        findings.append(
            Finding.warning(
                "short_pool_history",
                f"The common improvement rate rests on under {_SHORT_SPAN} years of data.",
                detail="1 year" if span == 1 else f"{span} years",
            )
        )
    old = basis.ages >= min(_OLD_AGE, basis.ages[-1])
    if drift.sampling_credibility[old].max() < _MIN_CREDIBILITY:
        findings.append(
            Finding.warning(
                "assumed_improvement",
                "The deaths are too few to estimate an improvement rate, so most of it is assumed.",
            )
        )
    elif abs(np.mean(basis.functions[old] @ (drift.historical - drift.long_run))) > _MAX_DRIFT_GAP:
        findings.append(
            Finding.warning(
                "atypical_improvement",
                "The past improvement rate is far from the model's prior rate, toward which the forecast is "
                "shrunk. Pool more countries.",
            )
        )
    return findings
