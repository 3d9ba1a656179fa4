"""Mortality forecasts for many populations at once.

The names in `__all__` are the public interface. Every other module is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import mortality.models as models
    import mortality.plot as plot
    from mortality.errors import FitWarning, InputError
    from mortality.execution.api import league, run
    from mortality.lifetables import cohort_life_table, life_table
    from mortality.model_api.contract import check_model
    from mortality.model_api.registry import model, register
    from mortality.panel.simulated import simulated_members, simulated_world
    from mortality.reading.read import read
    from mortality.scenario_sets.scenarios import scenarios
    from mortality.store.results import open_results
    from mortality.valuation.annuities import annuity
    from mortality.valuation.value import value

__version__ = "1.1.0"

__all__ = [
    "FitWarning",
    "InputError",
    "annuity",
    "check_model",
    "cohort_life_table",
    "league",
    "life_table",
    "model",
    "models",
    "open_results",
    "plot",
    "read",
    "register",
    "run",
    "scenarios",
    "simulated_members",
    "simulated_world",
    "value",
]

# Loaded on first use, so that `mortality --help` does not wait for xarray.
_HOMES = {
    "FitWarning": "errors",
    "InputError": "errors",
    "annuity": "valuation.annuities",
    "cohort_life_table": "lifetables",
    "life_table": "lifetables",
    "model": "model_api.registry",
    "register": "model_api.registry",
    "check_model": "model_api.contract",
    "run": "execution.api",
    "league": "execution.api",
    "scenarios": "scenario_sets.scenarios",
    "open_results": "store.results",
    "read": "reading.read",
    "simulated_members": "panel.simulated",
    "simulated_world": "panel.simulated",
    "value": "valuation.value",
}


def __getattr__(name: str) -> Any:
    if name in ("models", "plot"):
        return import_module(f"mortality.{name}")
    if name in _HOMES:
        return getattr(import_module(f"mortality.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mortality' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
