"""The members of the age-period-cohort family. y is the log death rate at age x in year t, or the logit of q."""

from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Bools, Floats, Ints
from mortality.model_api.base import Model
from mortality.models.apc.likelihood import Gaussian
from mortality.models.apc.member import CohortMember, CohortTrend, CountMember, Member, cohort_trend_option
from mortality.models.apc.specification import Specification, Terms, without_cohort_trend
from mortality.panel.population import Population
from mortality.panel.zeros import local_rate


class LeeCarterPoisson(CountMember):
    """Lee-Carter by Poisson maximum likelihood.

    y = a_x + b_x k_t (Brouhns, Denuit and Vermunt, 2002).
    """

    name = "lc_poisson"
    cost = 0.002

    def specification(self, population: Population) -> Specification:
        return Specification()


class LeeCarterGaussian(Member):
    """Lee-Carter by weighted Gaussian likelihood on the log rates.

    y = a_x + b_x k_t (Wilmoth, 1993).
    """

    name = "lc_gaussian"
    cost = 0.003

    weights: Literal["deaths", "equal"] = Field(
        "deaths", description="weight each cell by its expected deaths, or all alike"
    )

    def specification(self, population: Population) -> Specification:
        return Specification()

    def likelihood(self, population: Population) -> Gaussian:
        # Weighting by the observed deaths would favour the cells that are high by chance.
        expected = population.effective_exposure * local_rate(population.rate, population.exposure)
        return Gaussian(population.log_rate, expected, self.weights == "deaths")


class APC(CohortMember):
    """The age-period-cohort model.

    y = a_x + k_t + g_(t-x) (Cairns et al., 2009).
    """

    name = "apc"
    cost = 0.006

    def specification(self, population: Population) -> Specification:
        basis = np.ones((population.ages.size, 1))
        return self.with_cohorts(Specification(basis, trend_degree=1), population)


class RenshawHaberman(CohortMember):
    """Lee-Carter with a cohort effect.

    y = a_x + b_x k_t + c_x g_(t-x) (Renshaw and Haberman, 2006). A smooth g can almost replace
    b_x k_t, and the two then part in the forecast; so by default g has no trend (Hunt and Villegas,
    2015) and is shrunk toward 0.
    """

    name = "rh"
    cost = 0.012

    cohort_trend: CohortTrend = cohort_trend_option("shrunk")
    cohort_loading: Literal["fixed", "free"] = Field("fixed", description="c_x is 1, or is estimated")

    def specification(self, population: Population) -> Specification:
        spec = Specification(
            free_c=self.cohort_loading == "free", trend_degree=int(self.cohort_trend != "free")
        )
        return self.with_cohorts(spec, population)


class _FromAge(Model):
    min_age: int = Field(50, ge=0, description="the youngest age that the model covers")

    def covers(self, ages: Ints) -> Bools:
        return ages >= self.min_age


class CBD(_FromAge, CountMember):
    """Cairns-Blake-Dowd: log rates are a straight line in age, for older ages.

    y = k1_t + (x - mean x) k2_t (Cairns, Blake and Dowd, 2006).
    """

    name = "cbd"
    min_ages = 2
    cost = 0.002

    def specification(self, population: Population) -> Specification:
        return Specification(_powers_of_age(population)[:, :2], free_a=False)


class M7(_FromAge, CohortMember):
    """Cairns-Blake-Dowd with curvature and a cohort effect, for older ages.

    y = k1_t + (x - mean x) k2_t + ((x - mean x)^2 - var x) k3_t + g_(t-x) (Cairns et al., 2009).
    """

    name = "m7"
    cost = 0.01

    def specification(self, population: Population) -> Specification:
        spec = Specification(_powers_of_age(population), free_a=False, trend_degree=2)
        return self.with_cohorts(spec, population)

    def _identified(self, spec: Specification, population: Population, terms: Terms) -> Terms:
        # M7 draws a fixed cubic in age as a cubic g that curved period indexes offset. A random walk
        # does not carry those curves on, which wrecks the forecast; so the cubic goes into an a_x.
        assert spec.cohorts
        if self.cohort_trend == "free":
            return terms
        return without_cohort_trend(terms, spec.cohorts, population.years - population.ages[:, None], 3)


class Plat(_FromAge, CohortMember):
    """Plat's model: an age pattern, three period indexes and a cohort effect, for adult ages.

    y = a_x + k1_t + (mean x - x) k2_t + max(mean x - x, 0) k3_t + g_(t-x) (Plat, 2009).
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
    """1, the centred age and its square, at each group's middle. An open group takes the previous width."""
    widths = population.widths
    x = population.ages + np.where(np.isfinite(widths), widths, widths[-2]) / 2
    x = x - x.mean()
    return np.column_stack([np.ones(x.size), x, x**2 - x.var()])
