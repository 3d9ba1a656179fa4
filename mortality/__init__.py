"""Mortality forecasts for many populations at once.

`read` takes deaths and exposures from files, such as the Human Mortality Database's zip, and `experience` makes
them from records of individual people. `run` fits and backtests models, and forecasts; the recommended model is
"blend". `league` ranks the models, and `findings` lists what was assumed and what is in doubt. From a run's results,
`scenarios` simulates future rates, and `value` values a book of pensions. `model` gives a single model to fit, and
`life_table`, `cohort_life_table` and `annuity` work on any rates. `plot` has charts, and `models` the
base classes for a model of your own.

The names in `__all__` are the public interface. Every other module is internal and may change.

Examples
--------
Forecast one country with the help of all the others, and value a book. With real data, give the path of the files
in place of the simulated panel, and a code such as "SWE".

>>> import pandas as pd
>>> import mortality as mt
>>> data = mt.simulated_world(3, ages=(50, 99))
>>> results = mt.run(data, countries="AVE", pool="all", models="credibility", progress=False)
>>> book = pd.DataFrame({"population": "AVE", "sex": ["female", "male"], "age": [67, 72], "pension": [9000, 12000]})
>>> valued = mt.value(results, book, interest=0.03)
>>> bool(valued["best_estimate"] > 0)
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import mortality.models as models
    import mortality.plot as plot
    from mortality.errors import FitWarning, InputError
    from mortality.execution.all_findings import findings
    from mortality.execution.api import league, run
    from mortality.lifetables import cohort_life_table, life_table
    from mortality.model_api.contract import check_model
    from mortality.model_api.registry import model, register
    from mortality.panel.simulated import simulated_members, simulated_world
    from mortality.panel.simulated_records import simulated_records
    from mortality.reading.read import read
    from mortality.records.experience import experience
    from mortality.scenario_sets.scenarios import scenarios
    from mortality.store.results import open_results
    from mortality.valuation.annuities import annuity
    from mortality.valuation.value import value

__version__ = "1.2.0"

__all__ = [
    "FitWarning",
    "InputError",
    "annuity",
    "check_model",
    "cohort_life_table",
    "experience",
    "findings",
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
    "simulated_records",
    "simulated_world",
    "value",
]

# Loaded on first use, so that `mortality --help` does not wait for xarray.
_MODULES = {
    "FitWarning": "errors",
    "InputError": "errors",
    "annuity": "valuation.annuities",
    "cohort_life_table": "lifetables",
    "findings": "execution.all_findings",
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
    "experience": "records.experience",
    "simulated_records": "panel.simulated_records",
    "simulated_world": "panel.simulated",
    "value": "valuation.value",
}


def __getattr__(name: str) -> Any:
    if name in ("models", "plot"):
        return import_module(f"mortality.{name}")
    if name in _MODULES:
        return getattr(import_module(f"mortality.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'mortality' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
