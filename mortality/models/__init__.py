"""The catalogue, one file or folder a model; and what it takes to write another. See docs/own-models.md."""

from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import IndexModel, Model, PopulationModel
from mortality.panel.population import Population

__all__ = [
    "Estimate",
    "GroupEstimate",
    "IndexModel",
    "Model",
    "Parameter",
    "Population",
    "PopulationModel",
    "Projection",
]
