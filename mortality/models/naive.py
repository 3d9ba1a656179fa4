"""The floor that every model must beat: y(x, T + h) = y(x, T)."""

import numpy as np

from mortality.estimates.estimate import Estimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import PopulationModel
from mortality.panel.population import Population


class Naive(PopulationModel):
    """The latest rates, held constant."""

    name = "naive"
    min_years = 3

    def estimate_one(self, population: Population, seed: int) -> Estimate:
        latest = population.log_rate[:, -1]

        def project(horizon: int) -> Projection:
            return Projection(np.tile(latest[:, None], horizon))

        parameters = {"ax": Parameter(("age",), latest, "latest log death rate")}
        return Estimate(population.log_rate, parameters, project)
