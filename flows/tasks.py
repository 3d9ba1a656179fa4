"""What runs on a Dask worker. The scheduler imports this too, so it loads none of the models."""

import asyncio

from prefect import task
from prefect.cache_policies import NO_CACHE

from mortality_cluster.pickled import carry_out

# The results folder keeps finished units by content, so Prefect need neither hash nor store them.
TASKS = {
    kind: task(name=kind, task_run_name=f"{kind} {{name}}", cache_policy=NO_CACHE, persist_result=False)(
        carry_out
    )
    for kind in ("fit", "summarise")
}


def flush_records(seconds: float = 10) -> None:
    """Deliver the task states and logs that Prefect sends in the background."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for service in (EventsWorker, APILogWorker):
        service.drain_all(timeout=seconds, at_exit=False)


async def flush_on_worker(seconds: float = 10) -> None:
    await asyncio.to_thread(flush_records, seconds)  # the worker's event loop must stay free
