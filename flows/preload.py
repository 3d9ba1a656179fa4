"""Imported by local workers as they start, while the Prefect server does."""

from importlib import import_module

from mortality_cluster.child import loading

with loading():
    for module in (
        "prefect_dask",
        "mortality_flows.tasks",
        "mortality.pipeline.summary",
        "mortality.pipeline.requests",
    ):
        import_module(module)
