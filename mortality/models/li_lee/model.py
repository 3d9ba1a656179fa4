"""The Li-Lee model by Poisson likelihood, as in the Dutch table AG2020."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.forecasting.timeseries import MAX_PERSISTENCE
from mortality.messages.finding import Finding
from mortality.model_api.base import Model
from mortality.models.apc import diagnostics
from mortality.models.apc.base import last_year_obstacle
from mortality.models.apc.fitter import fit_terms
from mortality.models.apc.likelihood import Poisson
from mortality.models.apc.specification import Specification
from mortality.models.li_lee import dynamics
from mortality.models.li_lee.dynamics import CommonIndex, SpecificIndex
from mortality.models.li_lee.pool import CountryPool, counted_years, pools
from mortality.models.regional import on_ages
from mortality.panel.parts import wholes_of
from mortality.panel.population import Population, pooled_once


@dataclass(frozen=True)
class _LeeCarterFit:
    """A Poisson fit of a_x + b_x k_t, to a pool or to a country's deviation from it."""

    years: Ints
    a: Floats
    b: Floats
    k: Floats
    findings: Sequence[Finding]


class LiLee(Model):
    """The Dutch and Belgian societies' Li-Lee: a pool's trend, plus a mean-reverting deviation for each country.

        y(x, t) = A_x + B_x K_t + alpha_x + beta_x kappa_t
        K_t = K_(t-1) + theta + epsilon_t
        kappa_t = c + phi kappa_(t-1) + delta_t

    y is the log death rate at age x in year t, for one country and sex. A, B and K are Poisson Lee-Carter on
    the summed deaths and exposures of a pool of countries. alpha, beta and kappa are fitted to the country's
    deaths, with the pool's rates as an offset. The two sexes' four shocks, epsilon and delta, are jointly
    normal, and the time series are estimated together by maximum likelihood. |phi| is at most 0.98, so
    that no country diverges from its pool.

    The model needs ten years of deaths and exposures. The societies' pool is Austria, Belgium, Denmark,
    Finland, France, Germany, Iceland, Ireland, Luxembourg, the Netherlands, Norway, Sweden, Switzerland and the
    United Kingdom, known by their codes in the Human Mortality Database.

    The fitted parameters are `Ax`, `Bx`, `Kt`, `ax` (alpha), `bx` (beta), `kt` (kappa), `drift` (theta),
    `ar_constant` (c), `ar_coefficient` (phi) and each country's `pool_share`.

    References
    ----------
    Li and Lee (2005). Coherent mortality forecasts for a group of populations: an extension of the
    Lee-Carter method. Demography 42, 575-594.

    The Royal Dutch Actuarial Association's Projections Life Table AG2020.
    """

    name = "li_lee"
    scope = "all"
    needs_counts = True
    min_years = 10
    cost = 0.01

    pool: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="the pool's countries; by default the societies' 14 for each of those 14, and the run's "
        "pool for any other country",
    )
    pool_first_year: int = Field(1970, description="the pool's first year")
    pool_last_year: int | None = Field(
        None, description="the pool's last year, after which its index continues by its drift"
    )
    first_year: int | None = Field(None, description="the country's first year, if later than the pool's")

    @model_validator(mode="after")
    def _years_are_in_order(self) -> Self:
        if self.first_year is not None and self.first_year < self.pool_first_year:
            raise ValueError(f"first_year is before pool_first_year, {self.pool_first_year}; lower that too")
        if (
            self.pool_last_year is not None
            and self.pool_last_year - self.pool_first_year + 1 < self.min_years
        ):
            raise ValueError(f"the pool needs {self.min_years} years, from pool_first_year to pool_last_year")
        return self

    @property
    def _country_first_year(self) -> int:
        return self.first_year or self.pool_first_year

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or last_year_obstacle(population):
            return reason
        years = population.years[counted_years(population, self._country_first_year)]
        if (np.diff(years) == 1).sum() < self.min_years - 1:
            option = "first_year" if self.first_year else "pool_first_year"
            return f"needs {self.min_years} consecutive years of counts from its {option}, {self._country_first_year}"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        span = self.pool_first_year, self.pool_last_year
        usable = {p.key for p in group if not p.is_follower and counted_years(p, *span).any()}
        for sex in sorted({p.sex for p in group}):
            # A named part is represented by its whole, if that is in the run.
            named = {name: {(code, sex) for code in (name, *wholes_of(name))} for name in self.pool or ()}
            if lacking := [name for name, keys in named.items() if not keys & usable]:
                return (
                    f"its option pool names {', '.join(lacking)}, but the run has no or too few years of {sex} deaths "
                    "and exposures for that: check the codes, and add them to the run's pool"
                )
        for by_sex, _ in pools(pooled_once(group), self.pool, *span):
            for sex, pool in by_sex.items():
                if not pool.members or pool.years.size < self.min_years:
                    return f"needs {self.min_years} of the pool's years in which half of the {sex} pool has counts"
        return None

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        estimates = {}
        for by_sex, followers in pools(group, self.pool, self.pool_first_year, self.pool_last_year):
            common = {sex: _lee_carter(pool.summed(), 0.0) for sex, pool in by_sex.items()}
            K = dynamics.fit_common({sex: (fit.years, fit.k) for sex, fit in common.items()})
            for sexes in self._fitted_together(followers):
                specific = {sex: self._specific_factor(p, common[sex], K[sex]) for sex, p in sexes.items()}
                kappa = dynamics.fit_specific({sex: (fit.years, fit.k) for sex, fit in specific.items()}, K)
                for sex, p in sexes.items():
                    estimates[p.key] = _estimate(
                        p, by_sex[sex], common[sex], specific[sex], K[sex], kappa[sex]
                    )
        return GroupEstimate([estimates[population.key] for population in group])

    def _fitted_together(self, followers: Sequence[Population]) -> Sequence[Mapping[str, Population]]:
        """The sets whose shocks are estimated jointly: a country's sexes that have the same years. A total is apart."""
        sets: dict[object, dict[str, Population]] = defaultdict(dict)
        for p in followers:
            years = tuple(p.years[counted_years(p, self._country_first_year)])
            sets[p.country, p.sex == "total", years][p.sex] = p
        return list(sets.values())

    def _specific_factor(
        self, population: Population, common: _LeeCarterFit, K: CommonIndex
    ) -> _LeeCarterFit:
        counted = population.in_years(counted_years(population, self._country_first_year))
        ages = population.has_age
        offset = common.a[:, None] + np.outer(common.b, K.at(counted.years))
        factor = _lee_carter(counted.at_ages(ages), offset[ages])
        return replace(factor, a=on_ages(factor.a, ages), b=on_ages(factor.b, ages))


def _lee_carter(population: Population, offset: Floats | float) -> _LeeCarterFit:
    spec = Specification()
    counts = Poisson.of(population)
    data = Poisson(counts.deaths, counts.exposure * np.exp(offset))
    solution, pseudo_deaths = fit_terms(spec, data, population.years)
    terms = spec.normalised(solution.terms)
    y = offset + spec.predictor(terms)
    findings = diagnostics.findings(population, data, terms, y, solution, pseudo_deaths)
    return _LeeCarterFit(population.years, terms.a, terms.b[:, 0], terms.k[:, 0], findings)


def _estimate(
    population: Population,
    pool: CountryPool,
    common: _LeeCarterFit,
    specific: _LeeCarterFit,
    K: CommonIndex,
    kappa: SpecificIndex,
) -> Estimate:
    level = (common.a + specific.a)[:, None]

    def project(horizon: int) -> Projection:
        period_terms = dynamics.project(common.b, specific.b, K, kappa, population.last_year, horizon)
        return replace(period_terms, log_rate=level + period_terms.log_rate)

    log_fitted = np.full(population.rate.shape, np.nan)
    fitted = level + np.outer(common.b, K.at(specific.years)) + np.outer(specific.b, specific.k)
    log_fitted[:, np.isin(population.years, specific.years)] = fitted
    by_age = partial(Parameter, ("age",))
    years = np.union1d(common.years, specific.years)
    members = {"pool_member": [member.country for member in pool.members]}
    parameters = {
        "Ax": by_age(common.a, "mean log death rate of the pool"),
        "Bx": by_age(common.b, "sensitivity to the common index"),
        "Kt": Parameter(("year",), K.at(years), "common period index", coords={"year": years}),
        "ax": by_age(specific.a, "mean difference from the pool's log death rate"),
        "bx": by_age(specific.b, "sensitivity to the period index"),
        "kt": Parameter(("year",), specific.k, "period index", coords={"year": specific.years}),
        "drift": Parameter((), K.theta, "mean step of the common index", "1/year"),
        "ar_constant": Parameter((), kappa.c, "constant of the period index's AR(1)"),
        "ar_coefficient": Parameter((), kappa.phi, "coefficient of the period index's AR(1)"),
        "pool_share": Parameter(
            ("pool_member",), pool.shares, "share of the pool's exposure", coords=members
        ),
    }
    findings = [
        *pool.findings(population),
        *(finding.inherited_from("its pool") for finding in common.findings),
        *specific.findings,
    ]
    if abs(kappa.phi) == MAX_PERSISTENCE:
        text = (
            "The population's deviation from its pool reverts slowly, if at all, so the AR(1) coefficient is held at "
            "its bound."
        )
        findings.append(Finding.warning("persistent_deviation", text, detail=f"held at {kappa.phi}"))
    return Estimate(log_fitted, parameters, project, findings=findings)
