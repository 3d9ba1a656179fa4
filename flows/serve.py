"""`mortality serve`: a Prefect server, a persistent Dask cluster, and the runner of the deployments."""

import asyncio
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import UUID

from filelock import FileLock, Timeout

from mortality import __version__
from mortality.errors import InputError, unknown
from mortality.planning.lineup import chosen_models
from mortality.planning.plan import make_plan
from mortality.reading.fetch import SOURCES, Credentials
from mortality.settings import Settings
from mortality.store.folder import ResultsFolder
from mortality_cluster.child import Child
from mortality_flows.on_demand import checked_services, locate, start_workers
from mortality_flows.server import external_api, start_server, using
from mortality_flows.service import Service

_POLL_SECONDS = 2


def serve(service: Service, cron: str, host: str, ports: tuple[int, int], say: Callable[[str], None]) -> None:
    """Serve the deployments until Ctrl-C or SIGTERM. `ports` are those of Prefect and of Dask's dashboard."""
    settings = _checked_settings(service, host)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with checked_services(settings.scheduler, console_level="INFO"), ExitStack() as stack:
        _check_cron(cron)
        home = stack.enter_context(_locked_service_folder(ResultsFolder(settings.out)))
        server = local = None
        if not external_api():
            server = stack.enter_context(start_server(home, host, ports[0], vacuum=bool(service.keep)))
            stack.callback(server.ask_to_stop, 5)
        if not settings.scheduler:
            local = stack.enter_context(
                start_workers(settings.workers, f"{host}:{ports[1]}", log=home / "logs" / "dask.log")
            )
        address, dashboard = locate(local, settings.scheduler)
        api = stack.enter_context(using(server))
        if settings.scheduler:
            _vet_reach(address)
        service.model_copy(update={"flags": {**service.flags, "scheduler": address}}).hand_down()
        on_data = "" if settings.data else " on a simulated world"
        lines = [
            f"Prefect UI: {api.removesuffix('/api')}",
            f"Prefect API: {api}",
            f"Dask scheduler: {address}",
            f"Dask dashboard: {dashboard}",
            f"Serving forecast/refresh ({cron}, UTC), forecast/rerun and forecast/what-if{on_data}. Ctrl-C stops.",
        ]
        children = [child for child in (server, local) if child]
        asyncio.run(_serve_deployments(cron, children, lambda: say("\n".join(lines))))


async def _serve_deployments(cron: str, children: list[Child], on_ready: Callable[[], None]) -> None:
    from prefect import flow
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from mortality_flows.deployments import refresh, rerun, what_if

    # One run at a time: the others wait as scheduled runs.
    runner = Runner("mortality", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1)
    bodies: list[tuple[Callable[..., object], str | None]] = [(refresh, cron), (rerun, None), (what_if, None)]
    for body, schedule in bodies:
        deployment = await runner.aadd_flow(
            flow(name="forecast", version=__version__, persist_result=False)(body),
            name=body.__name__.replace("_", "-"),
            cron=schedule,
            description=str(body.__doc__).splitlines()[0],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        await _close_abandoned(deployment)
    serving = asyncio.create_task(runner.start())
    while not runner.last_polled and not serving.done():
        await asyncio.sleep(0.05)
    signal.signal(signal.SIGINT, runner.handle_sigterm)  # only a runner that has started stops cleanly
    on_ready()
    while not (await asyncio.wait([serving], timeout=1))[0]:
        for child in children:
            child.check()
    serving.result()


async def _close_abandoned(deployment: UUID) -> None:
    """Mark as crashed any run that a killed service left unfinished, or it would show as running for ever."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Crashed

    unfinished = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
    abandoned = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, "state": unfinished})
    async with get_client() as client:
        for run in await client.read_flow_runs(flow_run_filter=abandoned):
            await client.set_flow_run_state(run.id, Crashed(message="The service was killed."), force=True)


def _checked_settings(service: Service, host: str) -> Settings:
    """Validate the service's options before anything starts, and return its settings."""
    if service.source and service.source not in SOURCES:
        raise unknown("source", service.source, SOURCES)
    if service.secret_block and not service.source:
        raise InputError("--secret-block holds the login for --fetch, which was not given.")
    if service.source and SOURCES[service.source].needs_login and not service.secret_block:
        Credentials.from_environment()
    try:
        socket.create_server((host, 0)).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on --host {host}: {error}. Give an IPv4 address of this machine."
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
