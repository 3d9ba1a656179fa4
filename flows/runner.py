"""The library's jobs as Prefect tasks on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from distributed import Future
from prefect import get_run_logger
from prefect.client.orchestration import get_client
from prefect.context import SettingsContext, get_settings_context
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.states import Crashed
from prefect_dask import PrefectDaskClient

from mortality.pipeline.jobs import Job
from mortality.pipeline.on_cluster import DaskRunner
from mortality_cluster.connection import connected
from mortality_cluster.pickled import Pickled
from mortality_flows.tasks import TASKS, flush_on_worker
from mortality_flows.vetting import vet_workers


@contextmanager
def dask_runner(address: str, starting: int = 0) -> Iterator["PrefectRunner"]:
    """For use inside a flow. `starting` is the size of a cluster just started for this run, if it is one."""
    settings = _LocalSettings(**dict(get_settings_context())) if starting else nullcontext()
    with settings, connected(address, PrefectDaskClient) as client:
        yield PrefectRunner(client, starting)
        client.run(flush_on_worker, on_error="ignore")


class _LocalSettings(SettingsContext):
    """Workers that share our environment get Prefect's settings ready-made. Building them anew for each task
    takes longer than most countries' fits."""

    def serialize(self, include_secrets: bool = True) -> dict[str, Any]:
        return {"profile": self.profile, "settings": self.settings}


class PrefectRunner(DaskRunner):
    def _submit(self, job: Job, work: Pickled, **placing: Any) -> Future:
        parameters = {"name": job.name, "work": work}
        return self._client.submit(TASKS[job.kind], parameters=parameters, return_type="state", **placing)

    def _unwrapped(self, answer: Any) -> Any:
        return answer.result(raise_on_failure=False)

    def _admit(self, workers: list[str]) -> list[str]:
        return vet_workers(self._client, workers)

    def _on_lost(self, future: Future) -> None:
        """A dead worker cannot report, so its task run would show as running for ever."""
        get_run_logger().warning("A worker died during %s.", str(future.key).rpartition("-")[0])
        # The worker may have died before Prefect heard of the task run.
        with get_client(sync_client=True) as client, suppress(ObjectNotFound, PrefectHTTPStatusError):
            run_id = future.task_run_id  # type: ignore[attr-defined]
            client.set_task_run_state(run_id, Crashed(message="Its Dask worker died."), force=True)
