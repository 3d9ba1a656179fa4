"""The neural-network analyzer of Hainaut (2018): an autoencoder whose latent factors are forecast."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection, SurfaceTerm
from mortality.messages.finding import Finding
from mortality.model_api.base import IndexModel, PopulationModel
from mortality.models.autoencoder.genetic import genetic_search
from mortality.models.autoencoder.network import AutoencoderNetwork
from mortality.models.decomposition import too_few_ages
from mortality.panel.population import Population

_PATHS = 500
# An age is saturated if, this many years ahead, its sensitivity to the factors is below the minimum.
_SATURATION_HORIZON = 30
_MIN_SENSITIVITY = 0.05


class Autoencoder(IndexModel, PopulationModel):
    """Hainaut's autoencoder: a small network in place of Lee-Carter's principal components.

    The vector y_t of log death rates by age in year t is encoded into latent factors k_t, and decoded again::

        k_t = phi((y_t - a) W1) W2
        y_t = a + phi(k_t W3) W4

    Here a is the mean log rate at each age, phi(z) = tanh(z / 2), and W1 to W4 are the weights of a network
    with layers of n, d and n neurons. The weights minimise the squared error of the log rates. L-BFGS finds
    them, starting from principal components or from a genetic search.

    The factors are forecast by the process that `index` names. Simulated paths are decoded, and their median
    is the central forecast. Since phi is bounded, improvement slows with the horizon. A warning names the
    ages at which the network saturates within 30 years.

    References
    ----------
    Hainaut (2018), "A Neural-Network Analyzer for Mortality Forecast".

    Examples
    --------
    >>> import mortality as mt
    >>> panel = mt.simulated_world(1, ages=(60, 89), years=(1990, 2019))
    >>> fit = mt.model("autoencoder", factors=1, iterations=100).fit(panel)
    >>> fit.parameters["kt"].dims
    ('country', 'sex', 'year', 'factor')
    """

    name = "autoencoder"
    cost = 0.3

    neurons: int = Field(3, ge=1, le=32, description="number of neurons, n, in each outer layer")
    factors: int = Field(2, ge=1, le=8, description="number of latent factors, d")
    wiring: Literal["bands", "dense"] = Field(
        "bands", description="whether each outer neuron is connected to one band of ages, or to all"
    )
    generations: int = Field(
        0,
        ge=0,
        description="generations of the genetic search (the paper has 500); 0 starts from principal components",
    )
    iterations: int = Field(1000, ge=1, description="maximum number of L-BFGS iterations")

    def obstacle(self, population: Population) -> str | None:
        return super().obstacle(population) or too_few_ages(population, self.neurons)

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        a = population.log_rate.mean(axis=1)
        x = population.log_rate.T - a
        network = AutoencoderNetwork.of_shape(a.size, self.neurons, self.factors, self.wiring == "dense")
        weights = self._train(network, x, np.random.default_rng([seed, 0]))
        years = population.years
        k = network.encode(weights, x)
        reconstructed = network.decode(weights, k)

        def project(horizon: int) -> Projection:
            index = self.forecast_index(years, k, horizon)
            paths = index.sample(_PATHS, np.random.default_rng([seed, 1]))
            median = np.empty((a.size, horizon))
            deviations = np.empty((_PATHS, a.size, horizon), np.float32)
            for h in range(horizon):
                # Antithetic paths take almost all of the Monte Carlo error out of the median.
                antithetic = 2 * index.mean[h] - paths[:, h]
                curves = network.decode(weights, np.vstack([paths[:, h], antithetic]))
                median[:, h] = np.sort(curves.T.copy())[:, _PATHS - 1 : _PATHS + 1].mean(axis=1)
                deviations[:, :, h] = curves[:_PATHS] - median[:, h]
            return Projection(a[:, None] + median, [SurfaceTerm.from_samples(deviations)], {"kt": index})

        window = slice(-(self.lookback or years.size), None)
        statistic, p_value = _jarque_bera(years[window], k[window])
        parameters = {
            "ax": Parameter(("age",), a, "mean log death rate"),
            "kt": Parameter(("year", "factor"), k, "latent factor"),
            "squared_error": Parameter(
                (), ((reconstructed - x) ** 2).sum(), "sum of squared errors of log rates"
            ),
            "jarque_bera": Parameter(("factor",), statistic, "Jarque-Bera statistic of the increments"),
            "jarque_bera_p": Parameter(("factor",), p_value, "p-value of that test of normality"),
        }
        parameters |= _weight_parameters(network, weights)
        drift = (k[-1] - k[window][0]) / (years[-1] - years[window][0])
        sensitivity = network.sensitivity(weights, k[-1] + _SATURATION_HORIZON * drift)
        findings = _saturation_findings(sensitivity, population.ages)
        return Estimate((a + reconstructed).T, parameters, project, findings=findings)

    def _train(self, network: AutoencoderNetwork, x: Floats, rng: np.random.Generator) -> Floats:
        from scipy.optimize import minimize

        if self.generations:
            start, _ = genetic_search(partial(network.losses, x=x), network.size, self.generations, rng)
        else:
            start = network.principal_start(x, rng)
        options = {"maxiter": self.iterations, "maxfun": 20 * self.iterations, "ftol": 1e-9}
        return minimize(network.loss_and_gradient, start, (x,), "L-BFGS-B", jac=True, options=options).x


def _saturation_findings(sensitivity: Floats, ages: Ints) -> list[Finding]:
    saturated = ages[sensitivity < _MIN_SENSITIVITY]
    if not saturated.size:
        return []
    text = (
        f"The network saturates within {_SATURATION_HORIZON} years at some ages. The forecast stalls there, "
        "and the model's prediction intervals are too narrow."
    )
    return [Finding.warning("network_saturation", text, detail=f"ages {saturated[0]}-{saturated[-1]}")]


def _jarque_bera(years: Ints, k: Floats) -> tuple[Floats, Floats]:
    """Test each factor's increments for normality. The statistic and p-value are NaN if they are constant."""
    from scipy.stats import jarque_bera

    elapsed = np.diff(years)[:, None]
    innovations = (np.diff(k, axis=0) - elapsed * (k[-1] - k[0]) / elapsed.sum()) / np.sqrt(elapsed)
    tests = [jarque_bera(series) if series.std() > 1e-12 else (np.nan, np.nan) for series in innovations.T]
    statistic, p_value = np.array(tests).T
    return statistic, p_value


def _weight_parameters(network: AutoencoderNetwork, weights: Floats) -> dict[str, Parameter]:
    w1, w2, w3, w4 = network.layers(weights)
    return {
        "w1": Parameter(("age", "neuron"), w1, "weight from an age to an input neuron"),
        "w2": Parameter(("neuron", "factor"), w2, "weight from an input neuron to a latent factor"),
        "w3": Parameter(("neuron", "factor"), w3.T, "weight from a latent factor to an output neuron"),
        "w4": Parameter(("age", "neuron"), w4.T, "weight from an output neuron to an age"),
    }
