"""Base classes of the models that decompose log rates into a + b k, by SVD or by the robust t-PPCA."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.estimate import Parameter
from mortality.messages.finding import Finding
from mortality.model_api.base import IndexModel
from mortality.models.bilinear import leading_factors, normalise
from mortality.models.convergence import not_converged
from mortality.models.tppca import fit_tppca
from mortality.panel.population import Population


@dataclass(frozen=True)
class Decomposition:
    """The fitted a (age), b (age, factor) and k (year, factor), with the fit's diagnostics and findings."""

    a: Floats
    b: Floats
    k: Floats
    diagnostics: dict[str, Parameter] = field(default_factory=dict)
    findings: Sequence[Finding] = ()


class FactorModel(IndexModel):
    """A model built on the singular value decomposition."""

    def factor_count(self) -> int:
        return 1

    def decompose(self, y: Floats) -> Decomposition:
        """Decompose an (age, year) matrix, with sum b = 1 and sum k = 0."""
        a = y.mean(axis=1)
        return Decomposition(*normalise(a, *leading_factors(y - a[:, None], self.factor_count())))

    def obstacle(self, population: Population) -> str | None:
        return super().obstacle(population) or too_few_ages(population, self.factor_count())


class RobustFactorModel(FactorModel):
    """A factor model with t-PPCA in place of each SVD, so that outlying years have less weight."""

    degrees_of_freedom: float | None = Field(
        None, gt=0, le=1e8, description="degrees of freedom of the t distribution; estimated if not given"
    )

    def decompose(self, y: Floats) -> Decomposition:
        fit = fit_tppca(y, self.factor_count(), self.degrees_of_freedom)
        diagnostics = {
            "weight": Parameter(("year",), fit.weight, "weight of the year in the robust fit"),
            "degrees_of_freedom": Parameter((), fit.nu, "degrees of freedom of the t distribution"),
            "converged": Parameter((), float(fit.converged), "1 if the EM algorithm converged"),
        }
        findings = [] if fit.converged else [not_converged("t-PPCA", fit.log_likelihood.size)]
        k = (y - fit.a[:, None]).T @ fit.axes
        return Decomposition(*normalise(fit.a, fit.axes, k), diagnostics, findings)

    def obstacle(self, population: Population) -> str | None:
        # The noise variance is estimated from the directions orthogonal to the factors, so one must remain.
        return super().obstacle(population) or too_few_ages(population, self.factor_count() + 1)


def too_few_ages(population: Population, minimum: int) -> str | None:
    return f"needs {minimum} ages; has {population.ages.size}" if population.ages.size < minimum else None
