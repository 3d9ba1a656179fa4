"""The age-period-cohort-improvement model, in the form of the UK's CMI model (2016).

`population.counted` marks the cells that have deaths and exposures, and not a rate alone.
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
from mortality.models.apc.base import last_year_obstacle
from mortality.models.apc.likelihood import Poisson
from mortality.panel.population import Population

_FIRST_AGE, _LAST_AGE = 20, 100
_MIN_AGES = 10
# The smoothing parameters: log10 of each penalty's weight.
_S_ALPHA, _S_BETA, _S_GAMMA = 7, 9, 7
_MAX_ITERATIONS = 100
_TOLERANCE = 1e-6


class APCI(PopulationModel):
    """Age-period-cohort-improvement: smooth improvements that converge to a long-term rate, for adult ages.

        y(x, t) = alpha_x + beta_x (t - mean t) + kappa_t + gamma_(t-x)

    y is the log death rate at age x in year t, alpha its level, beta its yearly change, kappa a period effect
    and gamma a cohort effect. The fit minimises the Poisson deviance, weighted by year, plus penalties on the
    third differences of alpha, beta and gamma and the second differences of kappa. It needs ten years of deaths
    and exposures by single age, and covers ages 20-100.

    The last year's improvement has an age-period part and a cohort part. Over 20 years, the first converges to
    a long-term rate and the second to 0. Without `long_term_rate`, that rate is each age's mean improvement over
    the fitted years. Prediction intervals come from the population's past volatility.

    This is the form of the CMI's model, but it is not that model, and has not been compared with its output.
    The fitted parameters are `alpha`, `beta`, `kappa`, `gamma`, `period_improvement`, `cohort_improvement`,
    `mean_improvement`, `year_weight` and `deviance`.

    References
    ----------
    The UK's CMI model (2016).
    """

    name = "apci"
    needs_counts = True
    needs_single_ages = True
    reads_shocks = True
    min_years = 10
    cost = 0.05

    window: int = Field(41, ge=min_years, description="how many of the last years are fitted")
    year_weights: dict[Annotated[int, Field(ge=1000)], Annotated[float, Field(ge=0, le=1)]] = Field(
        {}, description="weights by year, from 0 to 1; other years have 1, or 0 if they are shock years"
    )
    period_smoothing: float = Field(
        7.0, ge=0, le=10, description="smoothing of the period effect, as log10 of its penalty's weight"
    )

    @model_validator(mode="after")
    def _weights_need_fitted_jump_off(self) -> Self:
        if self.year_weights and self.jump_off != "fitted":
            raise ValueError(
                f"jump_off={self.jump_off} would start from the last years whatever their year_weights"
            )
        return self

    def covers(self, ages: Ints) -> Bools:
        return (ages >= _FIRST_AGE) & (ages <= _LAST_AGE)

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or last_year_obstacle(population):
            return reason
        if population.ages.size < _MIN_AGES:
            return f"needs {_MIN_AGES} ages; has {population.ages.size}"
        _, _, data = self._weighted_data(population)
        years = data.deaths.any(axis=0).sum()
        if years < self.min_years:
            return f"needs {self.min_years} years with deaths and a weight among its last {self.window}; has {years}"
        return None

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        years, weight, data = self._weighted_data(population)
        ages = population.ages
        time = years - years.mean()
        born = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
        cohort = years - ages[:, None] - born[0]
        alpha, beta, kappa, gamma = self._fit_terms(data, time, cohort, bool(np.isinf(population.widths[-1])))
        y = alpha[:, None] + np.outer(beta, time) + kappa + gamma[cohort]
        by_period = kappa[-2] - kappa[-1] - beta
        by_cohort = gamma[cohort[:, -2]] - gamma[cohort[:, -1]]
        # The slope of the fitted log rates is used, not -beta, which a trend in gamma can offset at any one age.
        long_term = -np.polyfit(time, y.T, 1, w=np.sqrt(weight))[0]

        def project(horizon: int) -> Projection:
            ahead = np.arange(1, horizon + 1)
            # Each cohort keeps its improvement as it ages. Cohorts too young to be in the data have none.
            age_in_last_year = np.arange(ages.size)[:, None] - ahead
            of_cohort = np.where(age_in_last_year >= 0, by_cohort[np.maximum(age_in_last_year, 0)], 0.0)
            initial = by_period[:, None] + of_cohort
            convergence = np.cumsum(
                (initial - long_term[:, None]) * converged_share(ahead, DEFAULT_CONVERGENCE_YEARS), axis=1
            )
            log_rate = y[:, -1:] - np.cumsum(initial, axis=1) + convergence
            in_shock_years = y[:, years > population.last_year]
            return Projection(
                np.hstack([in_shock_years, log_rate]),
                convergence=np.hstack([0 * in_shock_years, convergence]),
            ).until(horizon)

        by_age = partial(Parameter, ("age",))
        by_year = partial(Parameter, ("year",), coords={"year": years})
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

    def _weighted_data(self, population: Population) -> tuple[Ints, Floats, Poisson]:
        """The window's years from its first with data, their weights, and the weighted deaths and exposures."""
        all_years = population.with_shock_years()
        in_window = all_years.years[all_years.years > all_years.last_year - self.window]
        years = np.arange(in_window[0], all_years.last_year + 1)
        weight = np.where(np.isin(years, population.years), 1.0, 0.0)
        for year, given in self.year_weights.items():
            weight[years == year] = given
        weight[~np.isin(years, all_years.years[all_years.counted.any(axis=0)])] = 0.0
        counts = Poisson.of(all_years)
        place = np.searchsorted(all_years.years, years)
        return years, weight, Poisson(counts.deaths[:, place] * weight, counts.exposure[:, place] * weight)

    def _fit_terms(self, data: Poisson, time: Floats, cohort: Ints, is_open: bool) -> list[Floats]:
        """Fit alpha, beta, kappa and gamma, with no linear trend in kappa and no quadratic trend in gamma.

        An open last age group is left out of the penalties over age, since it does not lie on the single ages' curve.
        """
        ages = len(cohort)
        cohorts = cohort.max() + 1
        x, t = (each.ravel() for each in np.indices(cohort.shape))
        by_age, by_year, by_cohort = (sparse.eye_array(n, format="csr") for n in (ages, time.size, cohorts))
        design = sparse.hstack([by_age[x], by_age[x] * time[t, None], by_year[t], by_cohort[cohort.ravel()]])
        over_ages = _differences(ages, 3)
        if is_open:
            over_ages = over_ages[:-1]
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
    """Minimise deviance + |roughness @ terms|^2 over the span of `free`, by iteratively reweighted least squares."""
    penalty = (roughness @ free).T @ (roughness @ free)
    y = np.log((data.deaths + 0.1) / np.where(data.observed, data.exposure, 1.0))
    for _ in range(_MAX_ITERATIONS):
        _, score, weight = data.evaluate(y)
        information = free.T @ (design.T @ (design * weight.reshape(-1, 1))).toarray() @ free
        target = free.T @ (design.T @ (weight * y + score).ravel())
        terms = free @ linalg.cho_solve(linalg.cho_factor(information + penalty), target)
        previous = y
        y = (design @ terms).reshape(y.shape)
        if np.abs(y - previous).max() < _TOLERANCE:
            return terms
    raise ValueError(f"the penalised likelihood reached no maximum in {_MAX_ITERATIONS} steps")


def _differences(size: int, order: int) -> Floats:
    return np.diff(np.eye(size), order, axis=0)


def _without_trend(size: int, degree: int) -> Floats:
    """A basis of the series that are orthogonal to the polynomials up to that degree."""
    return linalg.null_space(np.vander(np.linspace(-1, 1, size), degree + 1).T)
