"""Lee-Carter and its two regional extensions, fitted by back-propagation (Richman and Wüthrich, 2018).

Each parameter is an embedding of an age or a year, and RMSProp lowers the squared error of the log rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.models.acf import ACF, CommonFactor
from mortality.models.bilinear import leading_factors, lee_carter_estimate, normalise
from mortality.models.cae import CAE
from mortality.models.decomposition import Decomposition, FactorModel
from mortality.models.networks.rmsprop import Term, descend
from mortality.models.regional import regional_curve
from mortality.panel.population import Population, on_calendar

# RMSProp sizes each step by the parameter's own gradient, so a population whose people others hold
# learns its own terms in full at this weight, and leaves the shared ones alone.
_DUPLICATE_WEIGHT = 1e-3
# A trend that all members share fits as well in their own terms. This penalty keeps it in the common one.
_OWN_RIDGE = 0.1


@dataclass(frozen=True)
class Table:
    """Log rates and their weights, (population, age, year); both are 0 in the cells without data."""

    years: Ints
    y: Floats
    weight: Floats

    @classmethod
    def of(cls, group: Sequence[Population], weights: Sequence[float]) -> "Table":
        years, y = on_calendar(group, [np.where(np.isfinite(p.rate), p.log_rate, np.nan) for p in group])
        return cls(years, np.nan_to_num(y), np.isfinite(y) * np.array(weights)[:, None, None])

    def level(self, explained: Floats | float = 0.0) -> Floats:
        """Each population's mean by age of what is not `explained`."""
        return (self.weight * (self.y - explained)).sum(axis=2) / np.maximum(self.weight.sum(axis=2), 1e-12)

    def starting_index(self, factors: int) -> Floats:
        """A falling line, and a parabola for a second factor, centred on each population's own years."""
        present = self.weight.sum(axis=1)[:, :, None] > 0
        time = np.interp(self.years, self.years[[0, -1]], [1.0, -1.0])
        shapes = time[:, None] ** np.arange(1, factors + 1)
        return shapes - (present * shapes).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)


class Backprop(FactorModel):
    cost = 0.03

    epochs: int = Field(500, ge=1, description="RMSProp steps, each on all the data")

    def _estimate(
        self, member: Population, years: Ints, a: Floats, b: Floats, k: Floats, caveat: str
    ) -> Estimate:
        a, b, k = normalise(a, b, k[np.searchsorted(years, member.years)])
        return lee_carter_estimate(self, member.years, a, b, k, caveat=caveat)


class LeeCarterBackprop(Backprop):
    """Lee-Carter as embeddings trained by RMSProp, all populations at once."""

    name = "lc_backprop"
    scope = "all"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        table = Table.of(group, [1.0] * len(group))
        a = table.level()
        term = Term(np.zeros((*a.shape, 1)), table.starting_index(1))
        caveat = descend(table.y, table.weight, a, [term], self.epochs)
        fits = enumerate(group)
        return GroupEstimate(
            [self._estimate(p, table.years, a[i], term.b[i], term.k[i], caveat) for i, p in fits]
        )


class CAEBackprop(Backprop, CAE):
    """Common age effect, with the region's b and its countries' k trained together by RMSProp."""

    name = "cae_backprop"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        table = Table.of(group, [1.0 if member.pooled else _DUPLICATE_WEIGHT for member in group])
        a = table.level()
        term = Term(np.zeros((1, a.shape[1], self.factors)), table.starting_index(self.factors))
        caveat = descend(table.y, table.weight, a, [term], self.epochs)
        # Any mix of two factors fits as well, so they are turned to be orthogonal, the larger first.
        used = term.k[table.weight.any(axis=1)]
        b, _ = leading_factors(term.b[0] @ used.T, self.factors)
        k = term.k @ term.b[0].T @ b
        return GroupEstimate(
            [self._estimate(p, table.years, a[i], b, k[i], caveat) for i, p in enumerate(group)]
        )


class ACFBackprop(Backprop, ACF):
    """Li-Lee, with the common factor trained by RMSProp together with the countries' own."""

    name = "acf_backprop"

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        curve = regional_curve(group)
        start = self.decompose(curve.log_rate)
        table = Table.of(group, [1.0 if member.pooled else _DUPLICATE_WEIGHT for member in group])
        # RMSProp's steps have one size for all parameters, so K starts at unit scale.
        size = start.k.std() or 1.0
        index = np.interp(table.years, curve.years, start.k[:, 0] / size)
        shared = Term(start.b[None] * size, index[None, :, None])
        a = table.level(shared.surface())
        own = Term(np.zeros((*a.shape, 1)), table.starting_index(1), _OWN_RIDGE)
        caveat = descend(table.y, table.weight, a, [shared, own], self.epochs)
        k = shared.k[0, np.searchsorted(table.years, curve.years)]
        fit = Decomposition(*normalise(start.a, shared.b[0], k), caveat=caveat)
        common = CommonFactor(curve, fit, self.forecast_index)
        # Given B and K, each member's own term has an exact solution, free of the penalty.
        return GroupEstimate([self.estimate_member(member, common) for member in group])
