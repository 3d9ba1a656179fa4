"""y = alpha_x + beta_x (t - mean t) + kappa_t + gamma_(t-x): the form of the UK's CMI model (2016).

The fit minimises the Poisson deviance, weighted by year, plus a penalty on each term's differences. Its last year's
improvement has an age-period part, which converges to a long-term rate, and a cohort part, which fades.
"""

from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import linalg, sparse

from mortality.arrays import Bools, Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection
from mortality.forecasting.long_term import DEFAULT_CONVERGENCE_YEARS, converged_share
from mortality.model_api.base import PopulationModel
from mortality.models.apc.likelihood import Poisson
from mortality.models.apc.member import uncounted_end
from mortality.panel.population import Population

_AGES, _FEWEST_AGES = (20, 100), 10
# The penalties' weights, as powers of ten.
_S_ALPHA, _S_BETA, _S_GAMMA = 7, 9, 7
_STEPS, _SETTLED = 100, 1e-6


class APCI(PopulationModel):
    """Age-period-cohort-improvement: smooth improvements that converge to a long-term rate, for adult ages."""

    name = "apci"
    needs_counts = needs_single_ages = reads_shocks = True
    min_years = 10
    cost = 0.05

    window: int = Field(41, ge=min_years, description="how many of the last years are fitted")
    year_weights: dict[Annotated[int, Field(ge=1000)], Annotated[float, Field(ge=0, le=1)]] = Field(
        {}, description="weights by year, from 0 to 1; other years have 1, or 0 if they are shock years"
    )
    period_smoothing: float = Field(7.0, ge=0, le=10, description="log10 of the weight of kappa's penalty")

    @model_validator(mode="after")
    def _weights_set_the_start(self) -> Self:
        if self.year_weights and self.jump_off != "fitted":
            raise ValueError(
                f"jump_off={self.jump_off} would start from the last years whatever their year_weights"
            )
        return self

    def covers(self, ages: Ints) -> Bools:
        return (ages >= _AGES[0]) & (ages <= _AGES[1])

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or uncounted_end(population):
            return reason
        if population.ages.size < _FEWEST_AGES:
            return f"needs {_FEWEST_AGES} ages; has {population.ages.size}"
        if (years := self._weighted(population)[2].deaths.any(axis=0).sum()) < self.min_years:
            return f"needs {self.min_years} years with deaths and a weight among its last {self.window}; has {years}"
        return None

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        years, weight, data = self._weighted(population)
        ages, time = population.ages, years - years.mean()
        born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
        cohort = years - ages[:, None] - born[0]
        alpha, beta, kappa, gamma = self._terms(data, time, cohort, bool(np.isinf(population.widths[-1])))
        y = alpha[:, None] + np.outer(beta, time) + kappa + gamma[cohort]
        by_period = kappa[-2] - kappa[-1] - beta
        by_cohort = gamma[cohort[:, -2]] - gamma[cohort[:, -1]]
        # Not -beta alone, which a trend in gamma can offset at any one age.
        long_term = -np.polyfit(time, y.T, 1, w=np.sqrt(weight))[0]

        def project(horizon: int) -> Projection:
            ahead = np.arange(1, horizon + 1)
            # Each generation keeps its improvement as it ages. Those too young to have been seen have none.
            age_then = np.arange(ages.size)[:, None] - ahead
            initial = by_period[:, None] + np.where(age_then >= 0, by_cohort[np.maximum(age_then, 0)], 0.0)
            convergence = np.cumsum(
                (initial - long_term[:, None]) * converged_share(ahead, DEFAULT_CONVERGENCE_YEARS), axis=1
            )
            log_rate = y[:, -1:] - np.cumsum(initial, axis=1) + convergence
            shocked = y[:, years > population.last_year]
            return Projection(
                np.hstack([shocked, log_rate]), convergence=np.hstack([0 * shocked, convergence])
            ).until(horizon)

        by_age, by_year = partial(Parameter, ("age",)), partial(Parameter, ("year",), coords={"year": years})
        parameters = {
            "alpha": by_age(alpha, "log death rate in the middle year"),
            "beta": by_age(beta, "yearly change of the log death rate by age", "1/year"),
            "kappa": by_year(kappa, "period effect"),
            "gamma": Parameter(("cohort",), gamma, "cohort effect", coords={"cohort": born}),
            "period_improvement": by_age(by_period, "age-period improvement in the last year", "1/year"),
            "cohort_improvement": by_age(by_cohort, "cohort improvement in the last year", "1/year"),
            "mean_improvement": by_age(long_term, "mean improvement in the fitted years", "1/year"),
            "year_weight": by_year(weight, "weight of the year"),
            "deviance": Parameter((), data.evaluate(y)[0], "weighted deviance"),
        }
        log_fitted = np.where(
            population.years >= years[0], y[:, np.maximum(population.years - years[0], 0)], np.nan
        )
        return Estimate(log_fitted, parameters, project)

    def _weighted(self, population: Population) -> tuple[Ints, Floats, Poisson]:
        """Every year from the window's first with data, its weight, and the counts times that."""
        seen = population.with_shock_years()
        years = np.arange(seen.years[seen.years > seen.last_year - self.window][0], seen.last_year + 1)
        weight = np.array(
            [self.year_weights.get(year, year in population.years) for year in years.tolist()], float
        )
        weight *= np.isin(years, seen.years[seen.counted.any(axis=0)])
        counts, place = Poisson.of(seen), np.searchsorted(seen.years, years)
        return years, weight, Poisson(counts.deaths[:, place] * weight, counts.exposure[:, place] * weight)

    def _terms(self, data: Poisson, time: Floats, cohort: Ints, is_open: bool) -> list[Floats]:
        """kappa has no linear trend, and gamma no quadratic one. An open group is off the single ages' curve."""
        ages, cohorts = len(cohort), cohort.max() + 1
        x, t = (each.ravel() for each in np.indices(cohort.shape))
        by_age, by_year, by_cohort = (sparse.eye_array(n, format="csr") for n in (ages, time.size, cohorts))
        design = sparse.hstack([by_age[x], by_age[x] * time[t, None], by_year[t], by_cohort[cohort.ravel()]])
        over_ages = _differences(ages, 3)[: ages - 3 - is_open]
        roughness = linalg.block_diag(
            10 ** (_S_ALPHA / 2) * over_ages,
            10 ** (_S_BETA / 2) * over_ages,
            10 ** (self.period_smoothing / 2) * _differences(time.size, 2),
            10 ** (_S_GAMMA / 2) * _differences(cohorts, 3),
        )
        free = linalg.block_diag(np.eye(2 * ages), _without_trend(time.size, 1), _without_trend(cohorts, 2))
        terms = _penalised_fit(data, design.tocsr(), roughness, free)
        return np.split(terms, np.cumsum([ages, ages, time.size]))


def _penalised_fit(data: Poisson, design: sparse.csr_array, roughness: Floats, free: Floats) -> Floats:
    """The terms, among the combinations of `free`'s columns, with the least deviance + |roughness @ terms|^2."""
    penalty, observed = (roughness @ free).T @ (roughness @ free), data.observed
    y = np.log((data.deaths + 0.1) / np.where(observed, data.exposure, 1.0))
    for _ in range(_STEPS):
        _, score, weight = data.evaluate(y)
        information = free.T @ (design.T @ (design * weight.reshape(-1, 1))).toarray() @ free
        target = free.T @ (design.T @ (weight * y + score).ravel())
        terms = free @ linalg.cho_solve(linalg.cho_factor(information + penalty), target)
        y, before = (design @ terms).reshape(y.shape), y
        if np.abs(y - before).max() < _SETTLED:
            return terms
    raise ValueError(f"the penalised likelihood reached no maximum in {_STEPS} steps")


def _differences(size: int, order: int) -> Floats:
    return np.diff(np.eye(size), order, axis=0)


def _without_trend(size: int, degree: int) -> Floats:
    """A basis of the series that are orthogonal to the polynomials up to that degree."""
    return linalg.null_space(np.vander(np.linspace(-1, 1, size), degree + 1).T)
