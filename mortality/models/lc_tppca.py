"""Robust Lee-Carter: each year's log rates are t_nu(a, b b' + s2 I), and k is their projection on b."""

from mortality.estimates.estimate import Estimate
from mortality.model_api.base import PopulationModel
from mortality.models.bilinear import lee_carter_estimate
from mortality.models.decomposition import RobustFactorModel
from mortality.panel.population import Population


class LeeCarterTPPCA(RobustFactorModel, PopulationModel):
    """Lee-Carter by t-PPCA, which gives unusual years such as pandemics less weight."""

    name = "lc_tppca"
    cost = 0.012

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        fit = self.decompose(population.log_rate)
        return lee_carter_estimate(self, population.years, fit.a, fit.b, fit.k, fit.diagnostics, fit.caveat)
