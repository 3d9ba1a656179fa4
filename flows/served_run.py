"""One run of a deployment, in the process that Prefect's runner starts for it."""

import multiprocessing
import os
import threading
from typing import Any

from prefect import State, get_run_logger

from mortality.messages.advice import advising
from mortality.messages.finding import Finding
from mortality.messages.rendering import causes, full_lines
from mortality.reading.fetch import fetch
from mortality.store.history import Trigger
from mortality.store.prune import prune
from mortality_flows.alerts import announce_refresh
from mortality_flows.credentials import from_block
from mortality_flows.flow_run import run_in_flow, without_traceback
from mortality_flows.service import Service


def served_run(changes: dict[str, Any], trigger: Trigger) -> State:
    threading.Thread(target=_follow_service, daemon=True).start()
    if trigger == "refresh":
        announce_refresh()
    return without_traceback(lambda: _run(Service.inherited(), changes, trigger))


def _run(service: Service, changes: dict[str, Any], trigger: Trigger) -> State:
    settings = service.settings(**changes)
    if service.source and (trigger == "refresh" or not service.download(settings).exists()):
        get_run_logger().info("Fetching %s.", service.source)
        _fetch(service, service.source)
    state = run_in_flow(settings, trigger, service.links)
    if service.keep and (removed := prune(settings.out, service.keep).runs):
        get_run_logger().info("Removed the old runs %s.", ", ".join(removed))
    return state


def _fetch(service: Service, source: str) -> None:
    settings = service.settings()
    countries = None
    # Beside other data, the chosen countries need not all be the site's.
    if settings.countries and len(settings.data) == 1 and settings.pool != ["all"]:
        countries = [*settings.countries, *(settings.pool or ())]
    credentials = from_block(service.secret_block) if service.secret_block else None
    findings: list[Finding] = []
    with advising("shell"):  # the remedies are flags of `mortality fetch`
        folder = service.download(settings).parent
        fetch(source, folder, countries=countries, credentials=credentials, on_finding=findings.append)
    logger = get_run_logger()
    for cause in causes(findings):
        log = logger.info if cause.severity == "note" else logger.warning
        log("\n".join(full_lines(cause)))


def _follow_service() -> None:
    """If the service is killed, this process must not live on and hold the results folder."""
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
