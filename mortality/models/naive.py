"""The no-change forecast, a benchmark for the other models."""

import numpy as np

from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import PopulationModel
from mortality.panel.population import Population


class Naive(PopulationModel):
    """The latest rates, held constant: the benchmark that every model should beat.

        y(x, T + h) = y(x, T)

    y is the log death rate at age x, T the last year of data and h the horizon. Nothing is estimated, and
    the parameter `ax` holds y(x, T). Prediction intervals come from the population's past volatility.

    References
    ----------
    None: this is the no-change forecast, the mean of a random walk without drift.
    """

    name = "naive"
    min_years = 3

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        latest = population.log_rate[:, -1]

        def project(horizon: int) -> Projection:
            return Projection(np.tile(latest[:, None], horizon))

        parameters = {"ax": Parameter(("age",), latest, "latest log death rate")}
        return Estimate(population.log_rate, parameters, project)
