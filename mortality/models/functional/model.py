"""The functional demographic model, y = a(x) + sum of b_j(x) k_tj + e_t(x) (Hyndman and Ullah, 2007).

y is the smoothed log rate, b are its principal components, and each score k is an ARIMA process.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.auto_arima import Arima, Kind, auto_arima, forecast_each
from mortality.forecasting.error import IndexTerm, Projection
from mortality.model_api.base import Model, PopulationModel
from mortality.models.bilinear import leading_factors
from mortality.models.functional.curves import smooth_curves
from mortality.panel.population import Population
from mortality.simulation.noise import FACTORS

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Components:
    """a (age), b (age, factor) of unit length, k (year, factor), and the patterns (age, factor) of e."""

    a: Floats
    b: Floats
    k: Floats
    processes: Sequence[Arima]
    residual: Floats

    @classmethod
    def of(cls, years: Ints, y: Floats, number: int, first: Kind, others: Kind) -> "Components":
        a = y.mean(axis=1)
        b, k = leading_factors(y - a[:, None], number + FACTORS)
        sign, size = np.where(b.sum(axis=0) < 0, -1, 1), k.std(axis=0)
        b, k, number = b * sign, k * sign, min(number, (size > _ROUNDING).sum())
        processes = [auto_arima(years, k[:, j], others if j else first) for j in range(number)]
        return cls(a, b[:, :number], k[:, :number], processes, (b * size)[:, number:])

    @property
    def fitted(self) -> Floats:
        return self.a[:, None] + self.b @ self.k.T

    def project(self, horizon: int) -> Projection:
        residual = IndexTerm(self.residual, np.eye(horizon))
        if not self.processes:
            return Projection(np.tile(self.a[:, None], horizon), [residual])
        k = forecast_each(self.processes, horizon)
        return Projection(self.a[:, None] + self.b @ k.mean.T, [*k.errors(self.b), residual], {"kt": k})

    def parameters(
        self, of: str, years: Ints, names: Sequence[str] = ("ax", "bx", "kt", "order")
    ) -> dict[str, Parameter]:
        orders = np.reshape([process.order for process in self.processes], (-1, 3)).astype(float)
        parameters = (
            Parameter(("age",), self.a, f"mean log {of}"),
            Parameter(("age", "factor"), self.b, f"principal component of the {of}"),
            Parameter(("year", "factor"), self.k, f"score of the {of}", coords={"year": years}),
            Parameter(("factor", "term"), orders, f"ARIMA order of the {of}", coords={"term": [*"pdq"]}),
        )
        return dict(zip(names, parameters, strict=True))


class FunctionalModel(Model):
    cost = 0.4

    components: int = Field(6, ge=1, le=12, description="principal components to keep")

    def trend(self, years: Ints, y: Floats) -> Components:
        # On few years the tests would often miss the first score's trend, and undo the improvement so far.
        return Components.of(years, y, self.components, "drifting", "any")


class FDM(FunctionalModel, PopulationModel):
    """Hyndman-Ullah: principal components of the smoothed log rates, each forecast by ARIMA."""

    name = "fdm"

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        fit = self.trend(population.years, smooth_curves(population))
        return Estimate(fit.fitted, fit.parameters("death rate", population.years), fit.project)
