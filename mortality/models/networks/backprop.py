"""Lee-Carter and its two regional extensions, fitted by back-propagation (Richman and Wüthrich, 2018).

Each parameter is an embedding of an age or a year, and RMSProp minimises the squared error of the log rates.

A population that is not `pooled`, such as a pension fund or one that overlaps others, has little weight in
training.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.messages.finding import Finding
from mortality.models.acf import ACF, CommonFactor
from mortality.models.bilinear import leading_factors, lee_carter_estimate, normalise
from mortality.models.cae import CAE
from mortality.models.decomposition import Decomposition, FactorModel
from mortality.models.networks.rmsprop import BilinearTerm, train
from mortality.models.regional import regional_curve
from mortality.panel.population import Population, on_calendar

# The weight of a population outside the pool. RMSProp normalises each parameter's gradient, so the population's
# specific terms are still fitted in full, while it barely affects the common ones.
_UNPOOLED_WEIGHT = 1e-3
# A trend common to all members would fit equally well in their specific terms. This penalty keeps it in B K.
_SPECIFIC_RIDGE = 0.1


@dataclass(frozen=True)
class TrainingTable:
    """Log rates and their weights, (population, age, year); both are 0 in the cells without data."""

    years: Ints
    y: Floats
    weight: Floats

    @classmethod
    def of(cls, group: Sequence[Population], weights: Sequence[float]) -> "TrainingTable":
        years, y = on_calendar(group, [np.where(np.isfinite(p.rate), p.log_rate, np.nan) for p in group])
        return cls(years, np.nan_to_num(y), np.isfinite(y) * np.array(weights)[:, None, None])

    def level(self, explained: Floats | float = 0.0) -> Floats:
        """Each population's weighted mean over the years of y - `explained`, by age."""
        return (self.weight * (self.y - explained)).sum(axis=2) / np.maximum(self.weight.sum(axis=2), 1e-12)

    def starting_index(self, factors: int) -> Floats:
        """Starting values of k: a falling line, and a parabola for a second factor, centred for each population."""
        present = self.weight.sum(axis=1)[:, :, None] > 0
        time = np.interp(self.years, self.years[[0, -1]], [1.0, -1.0])
        shapes = time[:, None] ** np.arange(1, factors + 1)
        return shapes - (present * shapes).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)


class Backprop(FactorModel):
    """A factor model that is trained by RMSProp."""

    cost = 0.03

    epochs: int = Field(500, ge=1, description="number of RMSProp steps, each on all the data")

    def _estimate(
        self, member: Population, years: Ints, a: Floats, b: Floats, k: Floats, findings: Sequence[Finding]
    ) -> Estimate:
        a, b, k = normalise(a, b, k[np.searchsorted(years, member.years)])
        return lee_carter_estimate(self, member.years, a, b, k, findings=findings)


class LeeCarterBackprop(Backprop):
    """Lee-Carter, with its parameters as embeddings trained by back-propagation.

        y(x, t) = a_x + b_x k_t

    y is the log death rate at age x in year t, a its level, k the period index and b each age's sensitivity
    to it. All populations are trained at once, but share no parameters. Full-batch RMSProp minimises the
    squared error of y, and missing cells have no weight. The start is fixed, so the seed has no effect, and on
    complete data the fit converges to `lc_svd`. By default k is forecast as a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`.

    References
    ----------
    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.

    Lee and Carter (1992). Modeling and forecasting US mortality. JASA 87, 659-671.
    """

    name = "lc_backprop"
    scope = "all"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        table = TrainingTable.of(group, [1.0] * len(group))
        a = table.level()
        term = BilinearTerm(np.zeros((*a.shape, 1)), table.starting_index(1))
        findings = train(table.y, table.weight, a, [term], self.epochs)
        return GroupEstimate(
            [
                self._estimate(p, table.years, a[i], term.b[i], term.k[i], findings)
                for i, p in enumerate(group)
            ]
        )


class CAEBackprop(Backprop, CAE):
    """Common age effect model, trained by back-propagation.

        y_i(x, t) = a_x^i + sum over factors of b_x k_t^i

    y_i is the log death rate of country i at age x in year t. The age pattern b of a region and sex, and each
    country's level a^i and period indexes k^i, are trained together: full-batch RMSProp minimises the squared
    error of y, and missing cells have no weight. By default k^i is forecast as a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`.

    References
    ----------
    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.

    Kleinow (2015). A common age effect model for the mortality of multiple populations. Insurance:
    Mathematics and Economics 63, 147-152.
    """

    name = "cae_backprop"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        table = TrainingTable.of(group, _pool_weights(group))
        a = table.level()
        term = BilinearTerm(np.zeros((1, a.shape[1], self.factors)), table.starting_index(self.factors))
        findings = train(table.y, table.weight, a, [term], self.epochs)
        # Two factors are identified only up to a linear map, so they are made orthogonal, the larger first.
        used = term.k[table.weight.any(axis=1)]
        b, _ = leading_factors(term.b[0] @ used.T, self.factors)
        k = term.k @ term.b[0].T @ b
        return GroupEstimate(
            [self._estimate(p, table.years, a[i], b, k[i], findings) for i, p in enumerate(group)]
        )


class ACFBackprop(Backprop, ACF):
    """Li-Lee augmented common factor model, trained by back-propagation.

        y_i(x, t) = a_x^i + B_x K_t + b_x^i k_t^i

    y_i is the log death rate of country i at age x in year t. The common factor B K of a region and sex starts
    from that of `acf`. Full-batch RMSProp then trains it together with each country's level a^i and specific
    factor b^i k^i, on the squared error of y plus a ridge penalty on the specific factors. Given B and K, each
    country's terms are then solved exactly. By default K is forecast as a random walk with drift, and k^i as
    an AR(1).

    The fitted parameters are `Bx`, `Kt`, `ax`, `bx` and `kt`.

    References
    ----------
    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.

    Li and Lee (2005). Coherent mortality forecasts for a group of populations: an extension of the
    Lee-Carter method. Demography 42, 575-594.
    """

    name = "acf_backprop"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        curve = regional_curve(group)
        start = self.decompose(curve.log_rate)
        table = TrainingTable.of(group, _pool_weights(group))
        # RMSProp's steps have one size for all parameters, so K starts at unit scale.
        size = start.k.std() or 1.0
        index = np.interp(table.years, curve.years, start.k[:, 0] / size)
        shared = BilinearTerm(start.b[None] * size, index[None, :, None])
        a = table.level(shared.surface())
        specific = BilinearTerm(np.zeros((*a.shape, 1)), table.starting_index(1), _SPECIFIC_RIDGE)
        findings = train(table.y, table.weight, a, [shared, specific], self.epochs)
        k = shared.k[0, np.searchsorted(table.years, curve.years)]
        fit = Decomposition(*normalise(start.a, shared.b[0], k), findings=findings)
        common = CommonFactor(curve, fit, self.forecast_index)
        # Given B and K, each member's specific term has an exact solution, free of the penalty.
        return GroupEstimate([self.estimate_member(member, common) for member in group])


def _pool_weights(group: Sequence[Population]) -> list[float]:
    return [1.0 if member.pooled else _UNPOOLED_WEIGHT for member in group]
