"""Models that split log rates into a + b k, by least squares or by the robust t-PPCA."""

from dataclasses import dataclass, field

from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.estimate import Parameter
from mortality.model_api.base import IndexModel
from mortality.models.bilinear import leading_factors, normalise
from mortality.models.tppca import fit_tppca
from mortality.panel.population import Population


@dataclass(frozen=True)
class Decomposition:
    """a (age), b (age, factor) and k (year, factor), with what the estimator has to say about its fit."""

    a: Floats
    b: Floats
    k: Floats
    diagnostics: dict[str, Parameter] = field(default_factory=dict)
    caveat: str = ""


class FactorModel(IndexModel):
    """A model built on the singular value decomposition."""

    def factor_count(self) -> int:
        return 1

    def decompose(self, y: Floats) -> Decomposition:
        """Split an (age, year) matrix, with sum b = 1 and sum k = 0."""
        a = y.mean(axis=1)
        return Decomposition(*normalise(a, *leading_factors(y - a[:, None], self.factor_count())))

    def obstacle(self, population: Population) -> str | None:
        return super().obstacle(population) or too_few_ages(population, self.factor_count())


class RobustFactorModel(FactorModel):
    """The same model with t-PPCA in place of each decomposition, so that unusual years count for less."""

    degrees_of_freedom: float | None = Field(
        None, gt=0, le=1e8, description="of the t distribution; estimated if not given"
    )

    def decompose(self, y: Floats) -> Decomposition:
        fit = fit_tppca(y, self.factor_count(), self.degrees_of_freedom)
        diagnostics = {
            "weight": Parameter(("year",), fit.weight, "weight of the year in the robust fit"),
            "degrees_of_freedom": Parameter((), fit.nu, "degrees of freedom of the t distribution"),
            "converged": Parameter((), float(fit.converged), "1 if the EM algorithm converged"),
        }
        caveat = "" if fit.converged else f"t-PPCA did not converge in {fit.log_likelihood.size} iterations"
        k = (y - fit.a[:, None]).T @ fit.axes
        return Decomposition(*normalise(fit.a, fit.axes, k), diagnostics, caveat)

    def obstacle(self, population: Population) -> str | None:
        # The noise is measured in the directions that the factors leave free.
        return super().obstacle(population) or too_few_ages(population, self.factor_count() + 1)


def too_few_ages(population: Population, least: int) -> str | None:
    return f"needs {least} ages; has {population.ages.size}" if population.ages.size < least else None
