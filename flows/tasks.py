"""Running a job as a Prefect task run, on its Dask worker."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import partial
from typing import Any
from uuid import NAMESPACE_OID, UUID, uuid5

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.states import Crashed
from prefect.task_engine import run_task_sync

from mortality_cluster.attempts import Attempt

# Prefect would search, hash and retain a task's parameters and result, so the job is passed in a context variable.
_BODY: ContextVar[Callable[[], None]] = ContextVar("body")
# On a worker, the server to which it last reported.
_servers: list[str] = []


def _job(label: str) -> None:
    _BODY.get()()


# The other kinds of job only move records, and take less time than Prefect would to report them.
TASKS = {
    kind: task(name=kind, task_run_name="{label}", cache_policy=NO_CACHE, persist_result=False)(_job)
    for kind in ("fit", "learn", "summarise")
}


def as_task_run(
    context: dict[str, Any],
    kind: str,
    label: str,
    work: Callable[..., Any],
    attempt: Attempt,
    inputs: Sequence[Any],
) -> Any:
    """Call `work(attempt, inputs)` within a task run. `context` is the flow run's serialised context."""
    pending = [partial(work, attempt, inputs)]
    results = []

    def body() -> None:
        if attempt.follows_death:
            get_run_logger().warning("A worker died during %s.", label)
            _close_lost(_run_id(attempt, attempt.number - 1))
        results.append(pending.pop()())  # popped, since Prefect's threads keep copies of this context

    _BODY.set(body)
    run_task_sync(TASKS[kind], _run_id(attempt, attempt.number), parameters={"label": label}, context=context)
    return results.pop()


def _run_id(attempt: Attempt, number: int) -> UUID:
    return uuid5(NAMESPACE_OID, f"{attempt.id} {number}")


def _close_lost(run_id: UUID) -> None:
    """Mark a dead worker's task run as crashed, or it would show as running for ever."""
    # The worker may have died before the task run was reported to Prefect.
    with get_client(sync_client=True) as client, suppress(ObjectNotFound, PrefectHTTPStatusError):
        client.set_task_run_state(run_id, Crashed(message="Its Dask worker died."), force=True)


def flush_records(seconds: float = 10) -> None:
    """Deliver the task states and logs that Prefect sends in the background, by stopping the threads that send them.

    Prefect has no public way to do so, and it never frees a stopped sender. A lasting worker must do this rarely.
    """
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for service in (EventsWorker, APILogWorker):
        service.drain_all(timeout=seconds, at_exit=False)


async def flush_on_worker(seconds: float = 10) -> None:
    await asyncio.to_thread(flush_records, seconds)  # the worker's event loop must stay free


async def report_to(server: str) -> None:
    """Drop a worker's connections to any other server than this one, such as that of a killed run."""
    if _servers != [server]:
        await flush_on_worker(0)
        _servers[:] = [server]
