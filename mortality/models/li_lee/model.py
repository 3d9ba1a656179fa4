"""y = A_x + B_x K_t + alpha_x + beta_x kappa_t, by Poisson likelihood (Li and Lee, 2005; the Dutch table AG2020).

A, B and K are fitted to a pool's summed deaths. The rest is fitted to each country, with the pool's rates as an offset.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mortality.arrays import Floats, Ints
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.forecasting.timeseries import MAX_PERSISTENCE
from mortality.model_api.base import Model
from mortality.models.apc import diagnostics
from mortality.models.apc.fitter import fit_terms
from mortality.models.apc.likelihood import Poisson
from mortality.models.apc.member import uncounted_end
from mortality.models.apc.specification import Specification
from mortality.models.li_lee import dynamics
from mortality.models.li_lee.dynamics import Departure, Walk
from mortality.models.li_lee.pool import Pool, counted_years, pools
from mortality.models.regional import on_ages
from mortality.panel.population import Population, pooled_once


@dataclass(frozen=True)
class _Factor:
    """a_x + b_x k_t."""

    years: Ints
    a: Floats
    b: Floats
    k: Floats
    caveat: str


class LiLee(Model):
    """The Dutch and Belgian societies' Li-Lee: a pool's trend, and the country's stationary departure from it."""

    name = "li_lee"
    scope = "all"
    needs_counts = True
    min_years = 10
    cost = 0.01

    pool: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="the pool's countries; if not given, the societies' 14 for those 14, else the run's pool",
    )
    pool_first_year: int = Field(1970, description="the pool's first year")
    pool_last_year: int | None = Field(None, description="its last; K goes on from there by its mean step")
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
    def _start(self) -> int:
        return self.first_year or self.pool_first_year

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or uncounted_end(population):
            return reason
        if (
            np.diff(population.years[counted_years(population, self._start)]) == 1
        ).sum() < self.min_years - 1:
            option = "first_year" if self.first_year else "pool_first_year"
            return f"needs {self.min_years} consecutive years of counts from its {option}, {self._start}"
        return None

    def group_obstacle(self, group: Sequence[Population]) -> str | None:
        span = self.pool_first_year, self.pool_last_year
        usable = {p.key for p in group if not p.is_portfolio and counted_years(p, *span).any()}
        for sex in sorted({p.sex for p in group}):
            if lacking := [name for name in self.pool or () if (name, sex) not in usable]:
                return (
                    f"its option pool names {', '.join(lacking)}, but the run has no or too few years of {sex} deaths "
                    "and exposures for that: check the codes, and add them to --pool"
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
            walks = dynamics.walks({sex: (each.years, each.k) for sex, each in common.items()})
            for sexes in self._fitted_together(followers):
                own = {sex: self._own_factor(p, common[sex], walks[sex]) for sex, p in sexes.items()}
                departures = dynamics.departures({s: (each.years, each.k) for s, each in own.items()}, walks)
                for sex, p in sexes.items():
                    estimates[p.key] = _estimate(
                        p, by_sex[sex], common[sex], own[sex], walks[sex], departures[sex]
                    )
        return GroupEstimate([estimates[population.key] for population in group])

    def _fitted_together(self, followers: Sequence[Population]) -> Sequence[Mapping[str, Population]]:
        """A country's women and men, if they have the same years. Their total has no shocks besides theirs."""
        sets: dict[object, dict[str, Population]] = defaultdict(dict)
        for p in followers:
            sets[p.country, p.sex == "total", *p.years[counted_years(p, self._start)]][p.sex] = p
        return list(sets.values())

    def _own_factor(self, population: Population, common: _Factor, walk: Walk) -> _Factor:
        own, ages = population.in_years(counted_years(population, self._start)), population.has_age
        offset = common.a[:, None] + np.outer(common.b, walk.at(own.years))
        factor = _lee_carter(own.at_ages(ages), offset[ages])
        return replace(factor, a=on_ages(factor.a, ages), b=on_ages(factor.b, ages))


def _lee_carter(population: Population, offset: Floats | float) -> _Factor:
    spec, counts = Specification(), Poisson.of(population)
    data = Poisson(counts.deaths, counts.exposure * np.exp(offset))
    solution, borrowed = fit_terms(spec, data, population.years)
    terms = spec.normalised(solution.terms)
    caveat = diagnostics.caveat(
        population, data, terms, offset + spec.predictor(terms), solution, borrowed, ()
    )
    return _Factor(population.years, terms.a, terms.b[:, 0], terms.k[:, 0], caveat)


def _estimate(
    population: Population, pool: Pool, common: _Factor, own: _Factor, walk: Walk, departure: Departure
) -> Estimate:
    level = (common.a + own.a)[:, None]

    def project(horizon: int) -> Projection:
        moves = dynamics.project(common.b, own.b, walk, departure, population.last_year, horizon)
        return replace(moves, log_rate=level + moves.log_rate)

    log_fitted = np.full(population.rate.shape, np.nan)
    fitted = level + np.outer(common.b, walk.at(own.years)) + np.outer(own.b, own.k)
    log_fitted[:, np.isin(population.years, own.years)] = fitted
    by_age, years = partial(Parameter, ("age",)), np.union1d(common.years, own.years)
    members = {"pool_member": [member.country for member in pool.members]}
    parameters = {
        "Ax": by_age(common.a, "mean log death rate of the pool"),
        "Bx": by_age(common.b, "sensitivity to the common index"),
        "Kt": Parameter(("year",), walk.at(years), "common period index", coords={"year": years}),
        "ax": by_age(own.a, "mean departure from the pool's log death rate"),
        "bx": by_age(own.b, "sensitivity to the period index"),
        "kt": Parameter(("year",), own.k, "period index", coords={"year": own.years}),
        "drift": Parameter((), walk.theta, "mean step of the common index", "1/year"),
        "ar_constant": Parameter((), departure.c, "constant of the period index's AR(1)"),
        "ar_coefficient": Parameter((), departure.phi, "coefficient of the period index's AR(1)"),
        "pool_share": Parameter(
            ("pool_member",), pool.shares, "share of the pool's exposure", coords=members
        ),
    }
    caveats = [
        *pool.caveats(population),
        common.caveat and f"in its pool, {common.caveat}",
        own.caveat,
        f"its departure from the pool fades slowly, if at all, so the AR(1) coefficient is held at {departure.phi}"
        * bool(abs(departure.phi) == MAX_PERSISTENCE),
    ]
    return Estimate(log_fitted, parameters, project, joined_caveats(caveats))
