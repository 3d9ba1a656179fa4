"""One flow run from the command line, with a Prefect server and a cluster for as long as it lasts."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from mortality_cluster.child import Child, loading
from mortality_cluster.local import start_cluster
from mortality_flows.server import external_api, prefect_environment, server_in_use, start_server, using

if TYPE_CHECKING:
    from mortality.execution.jobs import Runner

Result = TypeVar("Result")

# Prefect sends a flow and its parameters along with every task, so the work itself must stay out of both.
_BODY: ContextVar[Callable[[], Any]] = ContextVar("body")

start_workers = partial(start_cluster, worker_imports=["mortality_flows.preload"])


@contextmanager
def checked_services(scheduler: str | None, console_level: str = "CRITICAL") -> Iterator[None]:
    """Set Prefect's environment, and refuse an unusable server or cluster that the user named."""
    with prefect_environment(console_level):
        if external_api():
            with using(None):
                pass
        if scheduler:
            from mortality_flows.vetting import vet_cluster

            vet_cluster(scheduler)
        yield


def locate(local: Child | None, scheduler: str | None) -> tuple[str, str]:
    """The addresses of the scheduler and its dashboard."""
    from mortality_cluster.connection import connected

    if local:
        return local.announcement()["scheduler"], local.announcement()["dashboard"]
    with connected(str(scheduler)) as client:
        has_dashboard = "dashboard" in client.scheduler_info()["services"]
        return str(scheduler), client.dashboard_link if has_dashboard else "none"


def run_flow(
    name: str,
    settings: dict[str, Any],
    work: Callable[["Runner"], Result],
    say: Callable[[str], None],
    state_of: Callable[[Result], Any] = lambda result: None,
    max_workers: int | None = None,
) -> Result:
    """Call `work` in a flow, within `checked_services`. `state_of` may give the flow run's final state.

    `settings` has `workers` and `scheduler`, and is recorded as the flow run's parameters.
    """
    with ExitStack() as stack:
        server = None if external_api() else stack.enter_context(start_server())
        local = None
        if not settings["scheduler"]:
            local = stack.enter_context(start_workers(settings["workers"], max_workers=max_workers))
        with loading():
            from prefect import flow

            from mortality_flows.runner import dask_runner
            from mortality_flows.tasks import flush_records

        address, dashboard = locate(local, settings["scheduler"])
        say(f"Prefect: {server_in_use()}\nDask dashboard: {dashboard}")
        stack.enter_context(using(server))
        stack.callback(flush_records)
        results: list[Result] = []
        errors: list[Exception] = []

        def body() -> Any:
            try:
                with dask_runner(address, local=bool(local), temporary_server=bool(server)) as runner:
                    results.append(work(runner))
            except Exception as error:
                errors.append(error)
                raise
            return state_of(results[0])

        stack.callback(_BODY.reset, _BODY.set(body))
        as_flow = flow(name=name, description="Started from the command line.", persist_result=False)
        state = as_flow(_flow)(settings, return_state=True)
        if errors:
            raise errors[0]
        if not results:
            state.result()
        return results[0]


def _flow(settings: dict[str, Any]) -> Any:
    return _BODY.get()()
