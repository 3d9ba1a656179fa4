"""The neural analyzer: y = a_x + decode(k_t), with k_t = encode(y_t - a) (Hainaut, 2018).

The latent factors k follow random walks, whose simulated paths are decoded into log rates.
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection, SurfaceTerm
from mortality.model_api.base import IndexModel, PopulationModel
from mortality.models.autoencoder.genetic import genetic_search
from mortality.models.autoencoder.network import Network
from mortality.models.decomposition import too_few_ages
from mortality.panel.population import Population

_PATHS = 500
_WATCHED_YEARS = 30
_LEAST_RESPONSE = 0.05


class Autoencoder(IndexModel, PopulationModel):
    """Hainaut's autoencoder: a small network in place of Lee-Carter's principal components."""

    name = "autoencoder"
    cost = 0.3

    neurons: int = Field(3, ge=1, le=32, description="n of the n-d-n network: neurons in each outer layer")
    factors: int = Field(2, ge=1, le=8, description="d of the n-d-n network: latent factors")
    wiring: Literal["bands", "dense"] = Field(
        "bands", description="each outer neuron sees one band of ages, or all ages"
    )
    generations: int = Field(
        0, ge=0, description="of the genetic search (the paper has 500); 0 starts from principal components"
    )
    iterations: int = Field(1000, ge=1, description="most steps of gradient descent (L-BFGS)")

    def obstacle(self, population: Population) -> str | None:
        return super().obstacle(population) or too_few_ages(population, self.neurons)

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        a = population.log_rate.mean(axis=1)
        x = population.log_rate.T - a
        network = Network.of_shape(a.size, self.neurons, self.factors, self.wiring == "dense")
        weights = self._train(network, x, np.random.default_rng([seed, 0]))
        k, years = network.encode(weights, x), population.years
        rebuilt = network.decode(weights, k)

        def project(horizon: int) -> Projection:
            index = self.forecast_index(years, k, horizon)
            paths = index.sample(_PATHS, np.random.default_rng([seed, 1]))
            median, deviations = np.empty((a.size, horizon)), np.empty((_PATHS, a.size, horizon), np.float32)
            for h in range(horizon):
                # Each path's mirror image takes almost all the simulation noise out of the median.
                curves = network.decode(weights, np.vstack([paths[:, h], 2 * index.mean[h] - paths[:, h]]))
                median[:, h] = np.sort(curves.T.copy())[:, _PATHS - 1 : _PATHS + 1].mean(axis=1)
                deviations[:, :, h] = curves[:_PATHS] - median[:, h]
            return Projection(a[:, None] + median, [SurfaceTerm.from_samples(deviations)], {"kt": index})

        window = slice(-(self.lookback or years.size), None)
        statistic, p_value = _jarque_bera(years[window], k[window])
        parameters = {
            "ax": Parameter(("age",), a, "mean log death rate"),
            "kt": Parameter(("year", "factor"), k, "latent factor"),
            "squared_error": Parameter((), ((rebuilt - x) ** 2).sum(), "sum of squared errors of log rates"),
            "jarque_bera": Parameter(("factor",), statistic, "Jarque-Bera statistic of the increments"),
            "jarque_bera_p": Parameter(("factor",), p_value, "p-value of the increments' normality"),
        }
        drift = (k[-1] - k[window][0]) / (years[-1] - years[window][0])
        caveat = _saturation(network.response(weights, k[-1] + _WATCHED_YEARS * drift), population.ages)
        return Estimate((a + rebuilt).T, parameters | _weight_parameters(network, weights), project, caveat)

    def _train(self, network: Network, x: Floats, rng: np.random.Generator) -> Floats:
        from scipy.optimize import minimize

        if self.generations:
            start, _ = genetic_search(partial(network.losses, x=x), network.size, self.generations, rng)
        else:
            start = network.principal_start(x, rng)
        options = {"maxiter": self.iterations, "maxfun": 20 * self.iterations, "ftol": 1e-9}
        return minimize(network.loss_and_gradient, start, (x,), "L-BFGS-B", jac=True, options=options).x


def _saturation(response: Floats, ages: Ints) -> str:
    stalled = ages[response < _LEAST_RESPONSE]
    if not stalled.size:
        return ""
    return (
        f"the network saturates within {_WATCHED_YEARS} years at ages {stalled[0]}-{stalled[-1]}, "
        "where the forecast stalls and its own intervals are too narrow"
    )


def _jarque_bera(years: Ints, k: Floats) -> tuple[Floats, Floats]:
    """Each factor's statistic and asymptotic p-value; NaN for a factor whose increments never vary."""
    from scipy.stats import jarque_bera

    elapsed = np.diff(years)[:, None]
    shocks = (np.diff(k, axis=0) - elapsed * (k[-1] - k[0]) / elapsed.sum()) / np.sqrt(elapsed)
    tests = [jarque_bera(series) if series.std() > 1e-12 else (np.nan, np.nan) for series in shocks.T]
    statistic, p_value = np.array(tests).T
    return statistic, p_value


def _weight_parameters(network: Network, weights: Floats) -> dict[str, Parameter]:
    w1, w2, w3, w4 = network.layers(weights)
    return {
        "w1": Parameter(("age", "neuron"), w1, "weight from an age to an input neuron"),
        "w2": Parameter(("neuron", "factor"), w2, "weight from an input neuron to a latent factor"),
        "w3": Parameter(("neuron", "factor"), w3.T, "weight from a latent factor to an output neuron"),
        "w4": Parameter(("age", "neuron"), w4.T, "weight from an output neuron to an age"),
    }
