"""A run inside a flow run that Prefect started, which has a log and a final state in place of a terminal."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from prefect import State, get_run_logger
from prefect.settings import PREFECT_API_URL
from prefect.states import Completed, Failed

from mortality.errors import InputError, StorageError
from mortality.execution.jobs import Runner
from mortality.execution.outcome import Outcome
from mortality.execution.run import Run, open_run
from mortality.messages.finding import Finding
from mortality.planning.plan import make_plan
from mortality.settings import Settings
from mortality.store.folder import ResultsFolder
from mortality.store.freshness import record_good_refresh, start_record
from mortality.store.history import Trigger
from mortality_cluster.errors import ClusterError
from mortality_flows import account
from mortality_flows.alerts import announce_publication
from mortality_flows.artifacts import create_artifacts
from mortality_flows.links import Links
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


def run_in_flow(settings: Settings, trigger: Trigger, links: Links | None = None) -> State:
    """The gate is on unless the settings turn it off. A refresh does nothing if its results are stored already.

    `links` are the addresses of the service, if one started this run.
    """
    log = get_run_logger()
    plan = make_plan(settings.model_copy(update={"gate": settings.gate is not False}))
    log.info(account.introduction(plan))
    folder = ResultsFolder(settings.out)
    with open_run(
        plan, lambda: log.info("Waiting for another run in %s to end.", settings.out), trigger
    ) as run:
        if trigger == "refresh":
            start_record(folder)
        if trigger == "refresh" and run.unchanged:
            if not (copy_failure := run.copy_latest()):
                record_good_refresh(folder)
            return _unchanged(
                settings, "The data and the settings are those of the latest run.", copy_failure
            )
        if trigger == "refresh" and run.rolled_back:
            return _unchanged(
                settings,
                f"The data and the settings are those of {run.rolled_back}, which was rolled back.",
                run.copy_latest(),
            )
        with _runner(run) as runner:
            outcome = run.execute(runner)
        published = outcome.folder == folder.latest()
        if trigger == "refresh" and published and not outcome.copy_failure:
            record_good_refresh(folder)
    if trigger == "refresh" and run.held and outcome.folder == run.held.folder:
        log.warning(outcome.hold_message)
        return _unchanged(
            settings,
            f"The data and the settings are those of {run.held.id}, which is still held.",
            outcome.copy_failure,
        )
    url = links.report(outcome.folder.name) if links else None
    if published:
        announce_publication(outcome, url or str(outcome.report))
    create_artifacts(outcome, url)
    _log(outcome)
    return final_state(outcome, url)


def final_state(outcome: Outcome, report_url: str | None = None) -> State:
    """A held run's state has the type Failed, so that it is not shown as a success nor taken for one by a caller."""
    link = f"\nReport: {report_url}" if report_url else ""
    if outcome.hold_message:
        return Failed(name="Held", message=outcome.hold_message + link)
    if outcome.failure_message:
        return Failed(message=outcome.failure_message + link)
    return Completed(message=str(outcome.report), data=str(outcome.folder))


def _unchanged(settings: Settings, message: str, copy_failure: Finding | None) -> State:
    if copy_failure:
        get_run_logger().error(copy_failure.text)
        return Failed(message=f"{message} {copy_failure.text}")
    latest = ResultsFolder(settings.out).latest()
    if latest is None:
        return Failed(name="Unchanged", message=f"{message} No run has been published.")
    return Completed(name="Unchanged", message=message, data=str(latest))


def _log(outcome: Outcome) -> None:
    log = get_run_logger()
    if len(outcome.league):
        title, table, formats = account.league(outcome)
        formatters = {heading: f"{{:{each}}}".format for heading, each in formats.items()}
        log.info("%s\n%s", title, table.to_string(formatters=formatters, na_rep="-"))
    for severity, text in account.closing_lines(outcome):
        log.log(_LOG_LEVELS[severity], text)


@contextmanager
def _runner(run: Run) -> Iterator[Runner | None]:
    if not run.needs_runner:
        yield None
        return
    settings = run.plan.settings
    with ExitStack() as stack:
        local = None
        if settings.scheduler:
            vet_cluster(settings.scheduler)
        else:
            local = stack.enter_context(start_workers(settings.workers, max_workers=run.max_parallel_jobs))
        address, dashboard = locate(local, settings.scheduler)
        get_run_logger().info("Dask dashboard: %s", dashboard)
        yield stack.enter_context(
            dask_runner(address, local=bool(local), temporary_server=not PREFECT_API_URL.value())
        )
