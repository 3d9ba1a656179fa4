"""The common age effect model (Kleinow, 2015), by SVD or by t-PPCA."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.models.bilinear import lee_carter_estimate
from mortality.models.decomposition import Decomposition, FactorModel, RobustFactorModel
from mortality.models.regional import RegionalCurve, on_ages, regional_curve
from mortality.panel.population import Population


class CAE(FactorModel):
    """Common age effect: one age pattern of improvement for a region, with a period index for each country.

        y_i(x, t) = a_x^i + sum over factors of b_x k_t^i

    y_i is the log death rate of country i at age x in year t, and a^i its mean over the years. Each region and
    sex is fitted together. As in Richman and Wüthrich, b comes from the singular value decomposition of the
    log of the region's mean rates; Kleinow uses common principal components. Each country's period indexes
    k^i are then fitted by least squares, and by default forecast as a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`.

    References
    ----------
    Kleinow (2015). A common age effect model for the mortality of multiple populations. Insurance:
    Mathematics and Economics 63, 147-152.

    Richman and Wüthrich (2018). A neural network extension of the Lee-Carter model to multiple
    populations.
    """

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
        y = member.log_rate[member.has_age]
        b = common.b[member.has_age]
        level = self._fit_level(y)
        k = np.linalg.lstsq(b, y - level.a[:, None], rcond=None)[0].T
        a = on_ages(level.a + b @ k.mean(axis=0), member.has_age)
        diagnostics = level.diagnostics | curve.diagnostics(common)
        findings = [*curve.member_findings(common), *level.findings]
        return lee_carter_estimate(self, member.years, a, common.b, k - k.mean(axis=0), diagnostics, findings)

    def _fit_level(self, y: Floats) -> Decomposition:
        """A fit to the member alone, of which only a is used. The least-squares a needs no factors."""
        return Decomposition(y.mean(axis=1), np.empty((y.shape[0], 0)), np.empty((y.shape[1], 0)))


class CAETPPCA(RobustFactorModel, CAE):
    """Robust common age effect model, which gives outlying years less weight.

        y_i(x, t) = a_x^i + sum over factors of b_x k_t^i

    y_i is the log death rate of country i at age x in year t. The model is `cae`, with probabilistic principal
    components under Student's t (t-PPCA) in place of least squares for the region's age pattern b and for
    each country's level a^i. The period indexes k^i are fitted by least squares, and by default forecast as
    a random walk with drift.

    The fitted parameters are `ax`, `bx` and `kt`; the country's `weight` by year, `degrees_of_freedom` and
    `converged`; and the region's three, with the prefix `common_`.

    References
    ----------
    Kleinow (2015). A common age effect model for the mortality of multiple populations. Insurance:
    Mathematics and Economics 63, 147-152.

    Archambeau et al. (2006), for t-PPCA.
    """

    name = "cae_tppca"
    cost = 0.015

    def _fit_level(self, y: Floats) -> Decomposition:
        return self.decompose(y)
