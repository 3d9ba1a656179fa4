"""Imported by local workers as they start, while the Prefect server does."""

from importlib import import_module

from cluster.child import loading

with loading():
    for module in (
        "prefect_dask",
        "flows.tasks",
        "mortality.pipeline.summary",
        "mortality.pipeline.requests",
    ):
        import_module(module)
