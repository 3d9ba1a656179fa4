"""The common age effect model: y = a_x^i + sum of b_x k_t^i (Kleinow, 2015).

As in Richman and Wüthrich (2018), b comes from the region's curve, and each member's k by least squares.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.models.bilinear import lee_carter_estimate
from mortality.models.decomposition import Decomposition, FactorModel, RobustFactorModel
from mortality.models.regional import RegionalCurve, on_ages, regional_curve
from mortality.panel.population import Population


class CAE(FactorModel):
    """Common age effect: the region's age pattern of change, with each country's own period index."""

    name = "cae"
    scope = "region"

    factors: int = Field(1, ge=1, le=2, description="number of age-period terms")

    def factor_count(self) -> int:
        return self.factors

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        curve = regional_curve(group)
        common = self.decompose(curve.log_rate)
        return GroupEstimate([self._estimate_member(member, curve, common) for member in group])

    def _estimate_member(self, member: Population, curve: RegionalCurve, common: Decomposition) -> Estimate:
        y, b = member.log_rate[member.has_age], common.b[member.has_age]
        own = self._own_level(y)
        k = np.linalg.lstsq(b, y - own.a[:, None], rcond=None)[0].T
        a = on_ages(own.a + b @ k.mean(axis=0), member.has_age)
        diagnostics = own.diagnostics | curve.diagnostics(common)
        caveat = joined_caveats([curve.caveat, common.caveat, own.caveat])
        return lee_carter_estimate(self, member.years, a, common.b, k - k.mean(axis=0), diagnostics, caveat)

    def _own_level(self, y: Floats) -> Decomposition:
        """A fit of the member alone, of which only a is used. The plain mean needs no factors."""
        return Decomposition(y.mean(axis=1), np.empty((y.shape[0], 0)), np.empty((y.shape[1], 0)))


class CAETPPCA(RobustFactorModel, CAE):
    """Common age effect by t-PPCA, which gives unusual years less weight."""

    name = "cae_tppca"
    cost = 0.015

    def _own_level(self, y: Floats) -> Decomposition:
        return self.decompose(y)
