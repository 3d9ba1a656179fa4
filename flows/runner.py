"""The library's jobs as Prefect tasks on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from hashlib import sha256

from distributed import Client
from prefect.context import get_run_context, get_settings_context, serialize_context
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_KEY, PREFECT_API_URL, temporary_settings

from mortality.execution.jobs import Job
from mortality.execution.on_cluster import DaskRunner, Work
from mortality_cluster.connection import connected
from mortality_cluster.workers import some_workers
from mortality_flows.tasks import TASKS, as_task_run, flush_on_worker, report_to
from mortality_flows.vetting import required_software, vet_reach


@contextmanager
def dask_runner(address: str, local: bool, temporary_server: bool) -> Iterator["PrefectRunner"]:
    """Connect a runner, inside a flow. `local` is true if this run started the cluster, which then needs no checks.

    The run waits for the workers' records only if the workers or the server end with it.
    """
    # Where Prefect started a temporary server by itself, each worker would start another.
    api = PREFECT_API_URL.value() or str(get_run_context().client.api_url)
    with temporary_settings({PREFECT_API_URL: api}), connected(address) as client:
        if not local:
            server = sha256(f"{api} {PREFECT_API_AUTH_STRING.value()} {PREFECT_API_KEY.value()}".encode())
            with some_workers(client) as workers:
                checked = required_software().vet_workers(client, workers)
                client.run(report_to, server.hexdigest(), workers=checked, on_error="ignore")
        yield PrefectRunner(client, local)
        if local or temporary_server:
            client.run(flush_on_worker, on_error="ignore")


class PrefectRunner(DaskRunner):
    """A Dask runner that reports its jobs to Prefect as task runs of the current flow."""

    def __init__(self, client: Client, local: bool) -> None:
        super().__init__(client, None if local else required_software())
        self._context = serialize_context()
        if local:
            # The settings travel as objects, since rebuilding them for each task takes longer than many fits.
            current = get_settings_context()
            self._context["settings_context"] = {"profile": current.profile, "settings": current.settings}

    def _work(self, job: Job) -> Work:
        work = super()._work(job)
        return partial(as_task_run, self._context, job.kind, job.label, work) if job.kind in TASKS else work

    def _admit(self, workers: list[str]) -> list[str]:
        return vet_reach(self._client, super()._admit(workers)) if self._software else workers
