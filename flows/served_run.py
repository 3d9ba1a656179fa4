"""One run of a deployment, in the process that Prefect's runner starts for it."""

import multiprocessing
import os
import threading
from typing import Any

from prefect import State, get_run_logger
from prefect.states import Completed, Failed

from mortality.errors import InputError, StorageError
from mortality.pipeline.plan import make_plan
from mortality.pipeline.run import open_run
from mortality.reading.fetch import fetch
from mortality_cluster.errors import ClusterError
from mortality_flows.artifacts import publish
from mortality_flows.credentials import from_block
from mortality_flows.runner import dask_runner
from mortality_flows.service import Service
from mortality_flows.vetting import vet_cluster


def served_run(changes: dict[str, Any], scheduled: bool) -> State:
    threading.Thread(target=_follow_service, daemon=True).start()
    try:
        return _run(Service.inherited(), changes, scheduled)
    except (InputError, StorageError, ClusterError) as error:
        return Failed(message=str(error))


def _run(service: Service, changes: dict[str, Any], scheduled: bool) -> State:
    log, settings = get_run_logger(), service.settings(**changes)
    if service.source and (scheduled or not service.download(settings).exists()):
        log.info("Fetching %s.", service.source)
        _fetch(service, service.source)
    plan = make_plan(settings)
    for note in ["The data is simulated."] * plan.simulated + plan.notes:
        log.info(note)
    with open_run(plan, lambda: log.info("Waiting for another run in %s to end.", settings.out)) as run:
        if run.unchanged and scheduled:
            return Completed(
                name="Unchanged", message="The data and the settings are those of the latest run."
            )
        if run.unchanged:
            outcome = run.execute()
        else:
            vet_cluster(str(settings.scheduler))
            with dask_runner(str(settings.scheduler)) as runner:
                outcome = run.execute(runner)
    publish(outcome)
    for remark in outcome.remarks:
        log.warning(remark)
    log.info("Report: %s", outcome.report)
    return Failed(message=outcome.problem) if outcome.problem else Completed(message=str(outcome.report))


def _fetch(service: Service, source: str) -> None:
    settings = service.settings()
    # Beside other data, the chosen countries need not all be the site's.
    countries = settings.countries if len(settings.data) == 1 else None
    credentials = from_block(service.secret_block) if service.secret_block else None
    fetch(source, service.download(settings).parent, countries=countries, credentials=credentials)


def _follow_service() -> None:
    """If the service is killed, this process must not live on and hold the results folder."""
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
