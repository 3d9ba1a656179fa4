"""The public functions, classes and methods, by the dotted names under which they can be imported."""

import inspect
from importlib import import_module

from mortality.model_api.registry import REGISTRY

METHODS = {
    "mortality.models.Model": ["fit", "estimate", "covers", "obstacle"],
    "mortality.models.PopulationModel": ["estimate_one"],
    "mortality.models.IndexModel": ["forecast_index"],
    "mortality.model_api.fit.Fit": ["forecast", "forecast_indexes", "simulate"],
}


def public_names():
    names = [
        f"{module.__name__}.{name}"
        for module in map(import_module, ("mortality", "mortality.models", "mortality.plot"))
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]
    methods = [f"{owner}.{name}" for owner, own in METHODS.items() for name in own]
    models = [reference.replace(":", ".") for reference in REGISTRY.values()]
    return [*names, "mortality.model_api.fit.Fit", *methods, *models]
