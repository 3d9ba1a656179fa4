"""The seven models of the age-period-cohort family."""

from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Bools, Floats, Ints
from mortality.model_api.base import Model
from mortality.models.apc.base import CohortModel, CohortTrend, CountModel, FamilyModel, cohort_trend_option
from mortality.models.apc.likelihood import Gaussian
from mortality.models.apc.specification import PredictorTerms, Specification, without_cohort_trend
from mortality.panel.population import Population
from mortality.panel.zeros import local_rate


class LeeCarterPoisson(CountModel):
    """Lee-Carter by Poisson maximum likelihood.

        y(x, t) = a_x + b_x k_t

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    a is its level, k the period index and b each age's sensitivity to it; b sums to 1 and k to 0. The
    likelihood of the deaths is maximised by Newton's method, so the model needs deaths and exposures. By
    default k is forecast as a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where an age or year has too few deaths.

    References
    ----------
    Brouhns, Denuit and Vermunt (2002). A Poisson log-bilinear regression approach to the construction of
    projected lifetables. Insurance: Mathematics and Economics 31, 373-393.
    """

    name = "lc_poisson"
    cost = 0.002

    def specification(self, population: Population) -> Specification:
        return Specification()


class LeeCarterGaussian(FamilyModel):
    """Lee-Carter by weighted Gaussian likelihood on the log rates.

        y(x, t) = a_x + b_x k_t + e(x, t)

    y is the log death rate at age x in year t, a its level, k the period index and b each age's sensitivity
    to it. The errors e are normal, by default with a variance inversely proportional to the expected deaths.
    Missing cells have no weight, and rates alone are enough. With equal weights and complete data, the fit is
    that of `lc_svd`. By default k is forecast as a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where an age or year has too few deaths.

    References
    ----------
    Wilmoth (1993).
    """

    name = "lc_gaussian"
    cost = 0.003

    weights: Literal["deaths", "equal"] = Field(
        "deaths", description="weight each cell by its expected deaths, or all cells equally"
    )

    def specification(self, population: Population) -> Specification:
        return Specification()

    def likelihood(self, population: Population) -> Gaussian:
        # Weighting by the observed deaths would favour the cells that are high through Poisson noise.
        expected = population.effective_exposure * local_rate(population.rate, population.exposure)
        return Gaussian(population.log_rate, expected, self.weights == "deaths")


class APC(CohortModel):
    """The age-period-cohort model.

        y(x, t) = a_x + k_t + g_(t-x)

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    a is the age effect, k the period effect and g the cohort effect, which is identified by having no linear
    trend. The fit is by maximum likelihood, and needs deaths and exposures by single age. By default k is
    forecast as a random walk with drift; g is forecast as ARIMA(1,1,0).

    The fitted parameters are `ax`, `kt`, `gc` and the constant `bx`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where an age, year or cohort has too few deaths.

    References
    ----------
    Cairns et al. (2009).
    """

    name = "apc"
    cost = 0.006

    def specification(self, population: Population) -> Specification:
        basis = np.ones((population.ages.size, 1))
        return self.with_cohorts(Specification(basis, trend_degree=1), population)


class RenshawHaberman(CohortModel):
    """Renshaw-Haberman: Lee-Carter with a cohort effect.

        y(x, t) = a_x + b_x k_t + c_x g_(t-x)

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    a is its level, k the period index, g the cohort effect, and b and c each age's sensitivities to them. The
    fit is by maximum likelihood, and needs deaths and exposures by single age. By default k is forecast as a
    random walk with drift; g is forecast as ARIMA(1,1,0).

    A smooth g is nearly collinear with b k in the data, but not in the forecast. So by default g has no linear
    trend (Hunt and Villegas), and a normal prior shrinks it toward 0.

    The fitted parameters are `ax`, `bx`, `kt`, `gc` and, if it is estimated, `cx`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where an age, year or cohort has too few deaths.

    References
    ----------
    Renshaw and Haberman (2006).

    Hunt and Villegas (2015), for the constraint on the cohort trend.
    """

    name = "rh"
    cost = 0.012

    cohort_trend: CohortTrend = cohort_trend_option("shrunk")
    cohort_loading: Literal["fixed", "free"] = Field(
        "fixed", description="whether the cohort effect's age loading c_x is fixed at 1 or estimated"
    )

    def specification(self, population: Population) -> Specification:
        trend_degree = 0 if self.cohort_trend == "free" else 1
        spec = Specification(free_c=self.cohort_loading == "free", trend_degree=trend_degree)
        return self.with_cohorts(spec, population)


class _FromAge(Model):
    min_age: int = Field(50, ge=0, description="the youngest age that the model covers")

    def covers(self, ages: Ints) -> Bools:
        return ages >= self.min_age


class CBD(_FromAge, CountModel):
    """Cairns-Blake-Dowd: log rates are a straight line in age, for older ages.

        y(x, t) = k1_t + u k2_t,  with u = x - mean x

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    The paper uses the logit. k1 is each year's level and k2 its slope in age. The fit is by maximum likelihood,
    and needs deaths and exposures. By default the indexes are forecast as a bivariate random walk with drift.

    The fitted parameters are `kt` and the fixed age functions `bx`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where a year has too few deaths.

    References
    ----------
    Cairns, Blake and Dowd (2006). A two-factor model for stochastic mortality with parameter uncertainty:
    theory and calibration. Journal of Risk and Insurance 73, 687-718.
    """

    name = "cbd"
    min_ages = 2
    cost = 0.002

    def specification(self, population: Population) -> Specification:
        return Specification(_powers_of_age(population)[:, :2], free_a=False)


class M7(_FromAge, CohortModel):
    """Cairns-Blake-Dowd with curvature and a cohort effect, for older ages.

        y(x, t) = k1_t + u k2_t + (u^2 - var u) k3_t + g_(t-x),  with u = x - mean x

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    The paper uses the logit. k1, k2 and k3 are each year's level, slope and curvature in age, and g is the
    cohort effect. The fit is by maximum likelihood, and needs deaths and exposures by single age. By default
    the indexes are forecast as a multivariate random walk with drift; g is forecast as ARIMA(1,1,0).

    Unless `cohort_trend="free"`, the cubic trend of g is moved into the indexes and a static age term `ax`.
    That leaves the fit unchanged, and stabilises the forecast.

    The other fitted parameters are `kt`, `gc` and the fixed age functions `bx`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where a year or cohort has too few deaths.

    References
    ----------
    Cairns et al. (2009).
    """

    name = "m7"
    cost = 0.01

    def specification(self, population: Population) -> Specification:
        spec = Specification(_powers_of_age(population), free_a=False, trend_degree=2)
        return self.with_cohorts(spec, population)

    def _identified(
        self, spec: Specification, population: Population, terms: PredictorTerms
    ) -> PredictorTerms:
        # M7 represents a static cubic in age as a cubic g, offset by curved period indexes. A random walk
        # does not continue those curves, so the offset would fail in the forecast. The cubic goes into a_x.
        assert spec.cohorts
        if self.cohort_trend == "free":
            return terms
        return without_cohort_trend(terms, spec.cohorts, population.years - population.ages[:, None], 3)


class Plat(_FromAge, CohortModel):
    """Plat's model: an age pattern, three period indexes and a cohort effect, for adult ages.

        y(x, t) = a_x + k1_t - u k2_t + max(-u, 0) k3_t + g_(t-x),  with u = x - mean x

    y is the log death rate at age x in year t, or with `link="logit"` the logit of the death probability.
    a is the age pattern, k1 each year's level, k2 its slope in age, and k3 a further slope below the mean age.
    The cohort effect g has no quadratic trend, and by default a normal prior shrinks it toward 0. The fit is by
    maximum likelihood, and needs deaths and exposures by single age. By default the indexes are forecast as a
    multivariate random walk with drift; g is forecast as ARIMA(1,1,0).

    The fitted parameters are `ax`, `kt`, `gc` and the fixed age functions `bx`.
    The fit also reports `converged`, `iterations`, `deviance`, `aic`, `bic`, the deviance `residual`, and
    `borrowed`: the pseudo-deaths that a prior adds where an age, year or cohort has too few deaths.

    References
    ----------
    Plat (2009).
    """

    name = "plat"
    cost = 0.012

    cohort_trend: CohortTrend = cohort_trend_option("shrunk")
    min_age: int = Field(20, ge=0, description="the youngest age that the model covers")

    def specification(self, population: Population) -> Specification:
        level, slope, _ = _powers_of_age(population).T
        basis = np.column_stack([level, -slope, np.maximum(-slope, 0.0)])
        return self.with_cohorts(Specification(basis, trend_degree=2), population)


def _powers_of_age(population: Population) -> Floats:
    """The columns 1, u and u^2 - var u, for centred midpoints u. An open group takes the previous group's width."""
    widths = population.widths
    x = population.ages + np.where(np.isfinite(widths), widths, widths[-2]) / 2
    x = x - x.mean()
    return np.column_stack([np.ones(x.size), x, x**2 - x.var()])
