"""A run inside a flow run that Prefect started, which has a log and a final state in place of a terminal."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from prefect import State, get_run_logger
from prefect.states import Completed, Failed

from mortality.errors import InputError, StorageError
from mortality.execution.jobs import Runner
from mortality.execution.run import Run, open_run
from mortality.messages.rendering import causes, line, of_the_forecast
from mortality.planning.plan import make_plan
from mortality.settings import Settings
from mortality.store.folder import ResultsFolder
from mortality_cluster.errors import ClusterError
from mortality_flows.artifacts import publish
from mortality_flows.on_demand import locate, start_workers
from mortality_flows.runner import dask_runner
from mortality_flows.vetting import vet_cluster

_LOG_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "note": logging.INFO}


def without_traceback(body: Callable[[], State]) -> State:
    """Our own errors say all that is needed, so they end the flow run without a traceback."""
    try:
        return body()
    except (InputError, StorageError, ClusterError) as error:
        return Failed(message=str(error), data=error)


def run_in_flow(settings: Settings, skip_unchanged: bool) -> State:
    log = get_run_logger()
    plan = make_plan(settings)
    with open_run(plan, lambda: log.info("Waiting for another run in %s to end.", settings.out)) as run:
        if run.unchanged and skip_unchanged:
            message = "The data and the settings are those of the latest run."
            return Completed(
                name="Unchanged", message=message, data=str(ResultsFolder(settings.out).latest())
            )
        with _runner(run) as runner:
            outcome = run.execute(runner)
    publish(outcome)
    for cause in causes(of_the_forecast(outcome.findings, outcome.extent), outcome.extent):
        log.log(_LOG_LEVELS[cause.severity], line(cause, outcome.extent))
    log.info("Report: %s", outcome.report)
    if outcome.failure_message:
        return Failed(message=outcome.failure_message)
    return Completed(message=str(outcome.report), data=str(outcome.folder))


@contextmanager
def _runner(run: Run) -> Iterator[Runner | None]:
    if run.unchanged:
        yield None
        return
    with ExitStack() as stack:
        local, settings = None, run.plan.settings
        if settings.scheduler:
            vet_cluster(settings.scheduler)
        else:
            local = stack.enter_context(start_workers(settings.workers, max_workers=run.max_parallel_jobs))
        address, dashboard = locate(local, settings.scheduler)
        get_run_logger().info("Dask dashboard: %s", dashboard)
        yield stack.enter_context(dask_runner(address, local=bool(local)))
