"""Robust Lee-Carter, by probabilistic principal component analysis with Student's t (t-PPCA)."""

from mortality.estimates.estimate import Estimate
from mortality.model_api.base import PopulationModel
from mortality.models.bilinear import lee_carter_estimate
from mortality.models.decomposition import RobustFactorModel
from mortality.panel.population import Population


class LeeCarterTPPCA(RobustFactorModel, PopulationModel):
    """Robust Lee-Carter, which gives outlying years such as pandemics less weight.

        y_t ~ t_nu(a, b b' + s2 I)

    y_t is the vector of log death rates by age in year t. It is multivariate t with nu degrees of freedom,
    location a, loadings b and noise variance s2: probabilistic principal components (t-PPCA), fitted by the
    EM algorithm. The period index k_t is the projection of y_t - a on b, and the fitted log rate is
    a_x + b_x k_t. By default k is forecast as a random walk with drift.

    The weights protect a and b only. A pandemic in the first or last year still moves the drift of k, so
    name it in `shock_years`. The fitted parameters are `ax`, `bx`, `kt`, each year's `weight`,
    `degrees_of_freedom` and `converged`.

    References
    ----------
    Archambeau et al. (2006), for t-PPCA.

    Lee and Carter (1992). Modeling and forecasting US mortality. JASA 87, 659-671.
    """

    name = "lc_tppca"
    cost = 0.012

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        fit = self.decompose(population.log_rate)
        return lee_carter_estimate(self, population.years, fit.a, fit.b, fit.k, fit.diagnostics, fit.findings)
