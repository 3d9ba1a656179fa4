"""The functional demographic model (Hyndman and Ullah, 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.auto_arima import Arima, SeriesKind, auto_arima, forecast_each
from mortality.forecasting.error import IndexTerm, Projection
from mortality.model_api.base import Model, PopulationModel
from mortality.models.bilinear import leading_factors
from mortality.models.functional.curves import smooth_curves
from mortality.panel.population import Population
from mortality.simulation.noise import FACTORS

# A score with a smaller standard deviation is rounding error.
_MIN_SCORE_SD = 1e-9


@dataclass(frozen=True)
class Components:
    """A principal component decomposition y = a + b k + e, with an ARIMA process for each score k.

    a is by age, b is (age, factor) with unit columns, and k is (year, factor). `residual` (age, factor) holds
    the leading components of e, each scaled by its score's standard deviation.
    """

    a: Floats
    b: Floats
    k: Floats
    processes: Sequence[Arima]
    residual: Floats

    @classmethod
    def of(cls, years: Ints, y: Floats, number: int, first: SeriesKind, others: SeriesKind) -> "Components":
        a = y.mean(axis=1)
        b, k = leading_factors(y - a[:, None], number + FACTORS)
        score_sd = k.std(axis=0)
        sign = np.where(b.sum(axis=0) < 0, -1, 1)
        b, k = b * sign, k * sign
        number = min(number, (score_sd > _MIN_SCORE_SD).sum())
        processes = [auto_arima(years, k[:, j], others if j else first) for j in range(number)]
        return cls(a, b[:, :number], k[:, :number], processes, (b * score_sd)[:, number:])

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
        self, quantity: str, years: Ints, names: Sequence[str] = ("ax", "bx", "kt", "order")
    ) -> dict[str, Parameter]:
        orders = np.reshape([process.order for process in self.processes], (-1, 3)).astype(float)
        parameters = (
            Parameter(("age",), self.a, f"mean log {quantity}"),
            Parameter(("age", "factor"), self.b, f"principal component of the {quantity}"),
            Parameter(("year", "factor"), self.k, f"score of the {quantity}", coords={"year": years}),
            Parameter(
                ("factor", "term"), orders, f"ARIMA order of the {quantity}", coords={"term": ["p", "d", "q"]}
            ),
        )
        return dict(zip(names, parameters, strict=True))


class FunctionalModel(Model):
    """A model built on the principal components of smoothed log rates."""

    cost = 0.4

    components: int = Field(6, ge=1, le=12, description="number of principal components to keep")

    def decompose(self, years: Ints, y: Floats) -> Components:
        # The first score always has a drift. On a short series the unit-root test would often miss it, and a
        # stationary forecast would reverse the past improvement.
        return Components.of(years, y, self.components, "drifting", "any")


class FDM(FunctionalModel, PopulationModel):
    """Hyndman-Ullah: principal components of the smoothed log rates, each forecast by ARIMA.

        y_t(x) = a(x) + sum over j of b_j(x) k_tj + e_t(x)

    y_t is year t's curve of log death rates over age x, smoothed by a penalised spline that increases from
    age 65. a is the mean curve, b_j are the principal components, k_j their scores, and e is the residual.
    Each score is forecast by an ARIMA process, chosen by the KPSS test and AICc. The first score always has
    one difference and a drift. Unlike the paper's, the components are not robust ones.

    All ages have equal weight, so in a small population the noise at childhood ages can move the forecast at
    old ages. For annuities, fit from age 50. The fitted parameters are `ax`, `bx`, `kt` and each score's ARIMA
    `order`.

    References
    ----------
    Hyndman and Ullah (2007).
    """

    name = "fdm"

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        fit = self.decompose(population.years, smooth_curves(population))
        return Estimate(fit.fitted, fit.parameters("death rate", population.years), fit.project)
