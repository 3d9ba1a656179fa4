"""The base classes of the family: their options, and the steps from a population to an estimate.

`population.counted` marks the cells that have deaths and exposures, and not a rate alone.
"""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import IndexForecast, Projection, scaled
from mortality.model_api.base import IndexModel, PopulationModel
from mortality.models.apc import bootstrap, diagnostics
from mortality.models.apc.cohort import cohort_effect, cohort_projection
from mortality.models.apc.fitter import fit_terms, with_dispersion
from mortality.models.apc.likelihood import Binomial, Counts, Likelihood, Poisson, log_rate_of
from mortality.models.apc.newton import Solution
from mortality.models.apc.specification import Cohorts, PredictorTerms, Specification
from mortality.models.bilinear import lee_carter_parameters
from mortality.panel.population import Population

_MIN_COHORTS = 5

CohortTrend = Literal["shrunk", "zero", "free"]


def cohort_trend_option(default: CohortTrend) -> Any:
    about = "whether the cohort effect's trend is free, zero, or zero with the effect also shrunk toward 0"
    return Field(default, description=about)


class FamilyModel(IndexModel, PopulationModel):
    """A model of the family. A subclass gives its specification and its likelihood."""

    min_ages: ClassVar[int] = 1

    def specification(self, population: Population) -> Specification:
        raise NotImplementedError

    def likelihood(self, population: Population) -> Likelihood:
        raise NotImplementedError

    def obstacle(self, population: Population) -> str | None:
        if population.ages.size < self.min_ages:
            return f"needs {self.min_ages} ages; has {population.ages.size}"
        return super().obstacle(population)

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        spec = self.specification(population)
        data = self.likelihood(population)
        years = population.years
        if spec.shrunk:
            spec = with_dispersion(spec, data, years)
        if spec.cohorts:
            data = data.only(spec.cohorts.included)
        solution, pseudo_deaths = fit_terms(spec, data, years)
        refits = self._refits(spec, data, years, solution.terms, seed)
        terms = self._identified(spec, population, solution.terms)
        samples = [self._identified(spec, population, refit.terms) for refit in refits]
        y, parameters = self._fitted(spec, population, terms)
        parameters |= diagnostics.parameters(spec, data, solution, y, pseudo_deaths)
        findings = diagnostics.findings(population, data, terms, y, solution, pseudo_deaths, refits)

        def project(horizon: int) -> Projection:
            def central(terms: PredictorTerms) -> Projection:
                return _in_log_rates(data, self._projection(spec, population.ages, years, horizon, terms))

            return bootstrap.with_parameter_error(central, terms, samples)

        return Estimate(log_rate_of(data, y), parameters, project, findings=findings)

    def _refits(
        self, spec: Specification, data: Likelihood, years: Ints, terms: PredictorTerms, seed: int
    ) -> list[Solution]:
        return []

    def _identified(
        self, spec: Specification, population: Population, terms: PredictorTerms
    ) -> PredictorTerms:
        """The same fit under the constraints in which it is reported and forecast."""
        return spec.normalised(terms)

    def _fitted(
        self, spec: Specification, population: Population, terms: PredictorTerms
    ) -> tuple[Floats, dict[str, Parameter]]:
        """The fitted predictor (age, year), and the parameters to report."""
        parameters = lee_carter_parameters(terms.a, terms.b, terms.k)
        if not terms.a.any():
            del parameters["ax"]
        elif not spec.free_a:
            parameters["ax"] = replace(
                parameters["ax"], long_name="age pattern taken out of the cohort effect"
            )
        return terms.a[:, None] + np.dot(terms.b, terms.k.T), parameters

    def _projection(
        self, spec: Specification, ages: Ints, years: Ints, horizon: int, terms: PredictorTerms
    ) -> Projection:
        index = self.forecast_index(years, terms.k, horizon)
        return Projection(terms.a[:, None] + terms.b @ index.mean.T, index.errors(terms.b), {"kt": index})


class CountModel(FamilyModel):
    """A model of death counts, which are Poisson under the log link and binomial under the logit link."""

    needs_counts = True

    link: Literal["log", "logit"] = Field(
        "log", description="model the log rate with Poisson deaths, or the logit of q with binomial deaths"
    )
    bootstrap: int = Field(
        0, ge=0, description="number of refits to simulated deaths, which add parameter uncertainty"
    )

    def likelihood(self, population: Population) -> Counts:
        return (Binomial if self.link == "logit" else Poisson).of(population)

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population) or last_year_obstacle(population):
            return reason
        return super().obstacle(_in_counted_years(population))

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        counted = _in_counted_years(population)
        estimate = super().estimate_one(counted, seed)
        if counted is population:
            return estimate
        log_fitted = np.full(population.rate.shape, np.nan)
        log_fitted[:, np.isin(population.years, counted.years)] = estimate.log_fitted
        parameters = {
            name: replace(p, coords={"year": counted.years, **p.coords})
            for name, p in estimate.parameters.items()
        }
        return replace(estimate, log_fitted=log_fitted, parameters=parameters)

    def _refits(
        self, spec: Specification, data: Likelihood, years: Ints, terms: PredictorTerms, seed: int
    ) -> list[Solution]:
        assert isinstance(data, Counts)
        return bootstrap.refits(spec, data, years, terms, self.bootstrap, seed)

    def _fitted(
        self, spec: Specification, population: Population, terms: PredictorTerms
    ) -> tuple[Floats, dict[str, Parameter]]:
        y, parameters = super()._fitted(spec, population, terms)
        if self.link == "logit" and spec.free_a:
            parameters["ax"] = replace(parameters["ax"], long_name="mean logit of the death probability")
        return y, parameters


class CohortModel(CountModel):
    """A model of death counts with a cohort effect, which is forecast as ARIMA(1,1,0)."""

    needs_single_ages = True
    min_ages = 5

    clip: int = Field(3, ge=0, description="give no weight to cohorts observed in this many cells or fewer")
    cohort_trend: CohortTrend = cohort_trend_option("zero")

    @property
    def _cohort_drifts(self) -> bool:
        return self.cohort_trend == "free"

    def with_cohorts(self, spec: Specification, population: Population) -> Specification:
        return replace(spec, cohorts=self._cohorts(population), shrunk=self.cohort_trend == "shrunk")

    def _cohorts(self, population: Population) -> Cohorts:
        return Cohorts.of(population.ages, population.years, population.counted, self.clip)

    def obstacle(self, population: Population) -> str | None:
        if reason := super().obstacle(population):
            return reason
        population = _in_counted_years(population)
        if (np.diff(population.years) == 1).sum() < 2:
            return "follows cohorts, so needs consecutive years"
        birth = _birth_years(population.ages, population.years)
        cells = np.unique(birth[population.counted], return_counts=True)[1]
        if (cells > self.clip).sum() < _MIN_COHORTS or min(birth.shape) < self.clip + 2:
            return f"has too few ages or years for clip={self.clip}; lower it"
        included = self._cohorts(population).included
        if not (included.any(axis=0).all() and included.any(axis=1).all()):
            return f"has an age or a year in which clip={self.clip} leaves no cohort; lower it"
        return None

    def _fitted(
        self, spec: Specification, population: Population, terms: PredictorTerms
    ) -> tuple[Floats, dict[str, Parameter]]:
        assert spec.cohorts
        y, parameters = super()._fitted(spec, population, terms)
        birth = _birth_years(population.ages, population.years)
        born = np.arange(birth.min(), birth.max() + 1)
        g = cohort_effect(spec.cohorts.born, terms.g, born, self._cohort_drifts)[0]
        parameters["gc"] = Parameter(("cohort",), g, "cohort effect", coords={"cohort": born})
        if spec.free_c:
            parameters["cx"] = Parameter(("age",), terms.c, "sensitivity to the cohort effect")
        return y + terms.c[:, None] * g[birth - born[0]], parameters

    def _projection(
        self, spec: Specification, ages: Ints, years: Ints, horizon: int, terms: PredictorTerms
    ) -> Projection:
        assert spec.cohorts
        period = super()._projection(spec, ages, years, horizon, terms)
        birth = _birth_years(ages, years[-1] + np.arange(1, horizon + 1))
        effect, error = cohort_projection(spec.cohorts.born, terms.g, terms.c, birth, self._cohort_drifts)
        # The forecast index gc is that of the cohort that reaches the first age in each forecast year.
        new, root, row = cohort_effect(spec.cohorts.born, terms.g, birth[0], self._cohort_drifts)
        indexes = {**period.indexes, "gc": IndexForecast(new[:, None], [(np.ones((1, 1)), root[row])])}
        return Projection(period.log_rate + effect, [*period.errors, error], indexes)


def last_year_obstacle(population: Population) -> str | None:
    """The reason why a model of counts has no jump-off year, or None if the last year has counts."""
    if population.counted[:, -1].any():
        return None
    return f"needs deaths and exposures in its last year; {population.last_year} has none at its ages"


def _in_log_rates(data: Likelihood, predicted: Projection) -> Projection:
    """Convert a projection of the predictor to log rates.

    Logit errors are scaled by the delta method: by 1 - m / 2, at the first forecast year's rate m.
    """
    if not isinstance(data, Binomial):
        return predicted
    log_rate = log_rate_of(data, predicted.log_rate)
    slope = 1 - np.exp(log_rate[:, 0]) / 2
    return replace(predicted, log_rate=log_rate, errors=[scaled(term, slope) for term in predicted.errors])


def _birth_years(ages: Ints, years: Ints) -> Ints:
    return years - ages[:, None]


def _in_counted_years(population: Population) -> Population:
    """The population without the years that have rates alone, which a model of counts cannot use."""
    keep = np.asarray(population.counted.any(axis=0))
    if keep.all():
        return population
    return population.in_years(keep)
