"""Imported by local workers as they start, while the Prefect server does."""

from importlib import import_module

from mortality_cluster.child import loading

with loading():
    for module in (
        "mortality_flows.tasks",
        "mortality.execution.graph",
        "mortality.execution.on_cluster",
    ):
        import_module(module)
