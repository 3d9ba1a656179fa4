"""`mortality serve`: a Prefect server, a persistent Dask cluster, the results over HTTP, and the runner."""

import asyncio
import os
import re
import signal
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from mortality.errors import InputError, unknown
from mortality.planning.lineup import chosen_models
from mortality.planning.plan import make_plan
from mortality.reading.fetch import SOURCES, Credentials
from mortality.settings import Settings
from mortality.store.folder import ResultsFolder
from mortality.store.freshness import has_record, start_record
from mortality_cluster.child import Child
from mortality_flows.links import Links
from mortality_flows.on_demand import checked_services, locate, start_workers
from mortality_flows.results_server import serving_results
from mortality_flows.server import external_api, login_pages, start_server, using, without_login
from mortality_flows.service import Service

if TYPE_CHECKING:
    from prefect.runner import Runner

_POLL_SECONDS = 2


@dataclass(frozen=True)
class Listening:
    """Where the service listens. `results_url` is where others reach the results, if that is elsewhere."""

    host: str
    port: int
    dashboard_port: int
    results_port: int
    results_url: str | None


def serve(
    service: Service,
    cron: str,
    timeout: float | None,
    notify: Sequence[str],
    where: Listening,
    say: Callable[[str], None],
) -> None:
    """Serve the deployments until Ctrl-C or SIGTERM. `timeout` is in seconds, and `notify` holds secret URLs."""
    settings = _checked_settings(service, where)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with checked_services(settings.scheduler, console_level="INFO"), ExitStack() as stack:
        # Prefect reads its environment on import, so only now.
        from prefect.runner import Runner
        from prefect.settings import PREFECT_API_AUTH_STRING

        from mortality_flows.alerts import apprise_urls
        from mortality_flows.registration import register

        _check_cron(cron)
        secret_urls = apprise_urls(notify)
        folder = ResultsFolder(settings.out)
        home = stack.enter_context(_locked_service_folder(folder))
        if not has_record(folder):
            with folder.locked(lambda: say(f"Waiting for a run in {settings.out} to end.")):
                start_record(folder)
        server = local = None
        if not external_api():
            server = stack.enter_context(
                start_server(home, where.host, where.port, vacuum=bool(service.keep))
            )
            stack.callback(server.ask_to_stop, 5)
        if not settings.scheduler:
            dashboard = f"{where.host}:{where.dashboard_port}"
            local = stack.enter_context(
                start_workers(settings.workers, dashboard, log=home / "logs" / "dask.log")
            )
        address, dashboard = locate(local, settings.scheduler)
        api = stack.enter_context(using(server))
        if settings.scheduler:
            _vet_reach(address)
        password = PREFECT_API_AUTH_STRING.value()
        results = stack.enter_context(serving_results(folder, where.host, where.results_port, password))
        links = _links(api, results, where)
        service.model_copy(
            update={"flags": {**service.flags, "scheduler": address}, "links": links}
        ).hand_down()
        # One run at a time: the others wait as scheduled runs. A pause at a stop would hide the owner's own.
        runner = Runner(
            "mortality", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1, pause_on_shutdown=False
        )
        on_data = "" if settings.data else " on a simulated world"
        lines = [
            f"Prefect UI: {links.ui}",
            f"Prefect API: {api}",
            f"Dask scheduler: {address}",
            f"Dask dashboard: {dashboard}",
            f"Results: {links.results}",
            *register(runner, cron, timeout, secret_urls, links),
            f"Serving forecast/refresh ({cron}, UTC), forecast/rerun and forecast/what-if{on_data}. Ctrl-C stops.",
        ]
        children = [child for child in (server, local) if child]
        asyncio.run(_serve_deployments(runner, children, lambda: say("\n".join(lines))))


async def _serve_deployments(runner: "Runner", children: list[Child], on_ready: Callable[[], None]) -> None:
    serving = asyncio.create_task(runner.start())
    while not runner.started and not serving.done():
        await asyncio.sleep(0.05)
    # A runner that has started stops cleanly on SIGTERM.
    signal.signal(signal.SIGINT, lambda *_: signal.raise_signal(signal.SIGTERM))
    on_ready()
    while not (await asyncio.wait([serving], timeout=1))[0]:
        for child in children:
            child.check()
    serving.result()


def _links(api: str, results: str, where: Listening) -> Links:
    from prefect.settings import PREFECT_UI_URL

    def for_others(url: str) -> str:
        return re.sub(r"//[\d.]+", f"//{socket.gethostname()}", url) if where.host == "0.0.0.0" else url

    if external_api():
        ui = PREFECT_UI_URL.value()
    else:
        ui = os.environ.get("PREFECT_UI_URL") or for_others(api.removesuffix("/api"))
    return Links(
        ui=without_login(ui).rstrip("/"),
        pages=login_pages(api),
        results=(where.results_url or for_others(results)).rstrip("/"),
    )


def _checked_settings(service: Service, where: Listening) -> Settings:
    """Validate the service's options before anything starts, and return its settings."""
    if service.source and service.source not in SOURCES:
        raise unknown("source", service.source, SOURCES)
    if service.secret_block and not service.source:
        raise InputError("--secret-block holds the login for --fetch, which was not given.")
    if service.source and SOURCES[service.source].needs_login and not service.secret_block:
        Credentials.from_environment()
    if where.results_url and not where.results_url.startswith(("http://", "https://")):
        raise InputError(f"--results-url {where.results_url} must start with http:// or https://.")
    try:
        socket.create_server((where.host, 0)).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on --host {where.host}: {error}. Give an IPv4 address of this machine."
        ) from None
    settings = service.settings()
    if service.source:  # the data may not be there yet
        chosen_models(settings)
    else:
        make_plan(settings)
    return settings


def _check_cron(cron: str) -> None:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron=cron)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a cron schedule. '0 3 * * 1' is Mondays at 03:00 UTC."
        ) from None


def _vet_reach(address: str) -> None:
    from mortality_cluster.connection import connected
    from mortality_cluster.workers import some_workers
    from mortality_flows.vetting import vet_reach

    with connected(address) as client, some_workers(client) as workers:
        vet_reach(client, workers)


@contextmanager
def _locked_service_folder(folder: ResultsFolder) -> Iterator[Path]:
    """Lock and yield the folder for Prefect's database, which two servers must not share."""
    home = folder.root / "service"
    lock = FileLock(home / ".lock")
    with folder.writing():
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another `mortality serve` already serves {folder.root}.") from None
    try:
        yield home
    finally:
        lock.release()
