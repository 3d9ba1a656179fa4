"""The functional demographic model, y = a(x) + sum of b_j(x) k_tj + e_t(x) (Hyndman and Ullah, 2007).

y is the smoothed log rate, b are its principal components, and each score k is an ARIMA process. The
product-ratio method (Hyndman, Booth and Yasmeen, 2013) fits one such model to the geometric mean of the sexes'
rates, and one with stationary scores to each sex's ratio to it. So the sexes cannot drift apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.core.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.auto_arima import Arima, Kind, auto_arima, forecast_each
from mortality.forecasting.error import IndexTerm, Projection
from mortality.forecasting.noise import FACTORS
from mortality.modelling.base import Model, PopulationModel
from mortality.models.bilinear import leading_factors
from mortality.models.functional.curves import smooth_curves
from mortality.models.sexes import SexesModel, sexes_caveat
from mortality.panel.population import Population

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

    def project(self, horizon: int, name: str = "kt") -> Projection:
        residual = IndexTerm(self.residual, np.eye(horizon))
        if not self.processes:
            return Projection(np.tile(self.a[:, None], horizon), [residual])
        k = forecast_each(self.processes, horizon)
        return Projection(self.a[:, None] + self.b @ k.mean.T, [*k.errors(self.b), residual], {name: k})

    def parameters(self, of: str, names: Sequence[str] = ("ax", "bx", "kt", "order")) -> dict[str, Parameter]:
        orders = np.reshape([process.order for process in self.processes], (-1, 3)).astype(float)
        parameters = (
            Parameter(("age",), self.a, f"mean log {of}"),
            Parameter(("age", "factor"), self.b, f"principal component of the {of}"),
            Parameter(("year", "factor"), self.k, f"score of the {of}"),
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
        return Estimate(fit.fitted, fit.parameters("death rate"), fit.project)


class ProductRatio(FunctionalModel, SexesModel):
    """Hyndman-Booth-Yasmeen: functional models of the sexes' mean and of their ratios, which keeps them together."""

    name = "product_ratio"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        years, curves = group[0].years, np.stack([smooth_curves(sex) for sex in group])
        mean = curves[[sex.pooled for sex in group]].mean(axis=0)
        product = self.trend(years, mean)
        caveat = sexes_caveat(group, alone="there is no ratio, and this is the forecast of fdm")
        ratios = (Components.of(years, y - mean, self.components, "stationary", "stationary") for y in curves)
        return GroupEstimate([_times(product, ratio, caveat) for ratio in ratios])


def _times(product: Components, ratio: Components, caveat: str) -> Estimate:
    def project(horizon: int) -> Projection:
        shared, own = product.project(horizon, "Kt"), ratio.project(horizon)
        errors, indexes = [*shared.errors, *own.errors], {**shared.indexes, **own.indexes}
        return Projection(shared.log_rate + own.log_rate, errors, indexes)

    parameters = product.parameters("product", ("Ax", "Bx", "Kt", "common_order")) | ratio.parameters("ratio")
    return Estimate(product.fitted + ratio.fitted, parameters, project, caveat)
