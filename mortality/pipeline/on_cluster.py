"""A run's jobs on a Dask cluster. Only this module of the library knows Dask, and none knows Prefect."""

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from distributed import Client, Future

from mortality.errors import InputError
from mortality.pipeline.jobs import Job
from mortality_cluster.connection import connected, quiet_about_size, require_workers
from mortality_cluster.dispatch import Dispatcher
from mortality_cluster.errors import SetupError, WorkerDied
from mortality_cluster.local import start_cluster
from mortality_cluster.pickled import Pickled, carry_out
from mortality_cluster.software import Software

# What must be the same on every worker, since fits are cached under this process's versions.
PACKAGES = (
    "distributed",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "scikit-learn",
    "statsmodels",
    "torch",
    "pydantic",
)
SOFTWARE = Software("mortality", "mortality.fingerprint:identity", PACKAGES)


@contextmanager
def runner_on(scheduler: Any, workers: int | None) -> Iterator["DaskRunner"]:
    """On a client, on the scheduler at an address, or else on that many local workers."""
    with ExitStack() as stack:
        if scheduler is None:
            local = stack.enter_context(start_cluster(workers, worker_imports=["mortality.pipeline.summary"]))
            yield DaskRunner(stack.enter_context(connected(local.announcement()["scheduler"])), workers or 0)
            return
        if not isinstance(scheduler, str | Client):
            raise InputError(
                f"scheduler must be an address or a Dask Client; got {type(scheduler).__name__}."
            )
        stack.enter_context(quiet_about_size())
        try:
            client = scheduler if isinstance(scheduler, Client) else stack.enter_context(connected(scheduler))
            SOFTWARE.vet_scheduler(client)
            require_workers(client)
            runner = DaskRunner(client, 0)
        except SetupError as error:
            raise InputError(str(error)) from error
        yield runner


class DaskRunner:
    """`starting` is the size of a cluster just started for this run. Any other's workers are vetted."""

    def __init__(self, client: Client, starting: int) -> None:
        self._client, self._starting, self._busy, self._jobs = client, starting, 0.0, 0
        self._unsendable: deque[tuple[Job, Exception]] = deque()
        self._packed: dict[Job, Pickled] = {}
        self._dispatcher = Dispatcher(client, self._launch, list if starting else self._admit, self._on_lost)

    def slots(self) -> int:
        # The one to spare starts as soon as a worker is free, while the last result is being written.
        return max(self._dispatcher.most_workers, self._starting) + 1

    def submit(self, job: Job) -> None:
        try:
            self._packed[job] = Pickled.of(job.work)
        except Exception as error:  # a user's model may hold anything
            self._unsendable.append((job, error))
        else:
            self._dispatcher.submit(job)

    def wait(self) -> tuple[Job, Any]:
        if self._unsendable:
            return self._unsendable.popleft()
        job, answer = self._dispatcher.wait()
        del self._packed[job]
        self._jobs += 1
        if isinstance(answer, WorkerDied) or isinstance(answer := self._unwrapped(answer), BaseException):
            return job, answer
        self._busy += answer[1]
        return job, answer[0].take()

    def usage(self) -> dict[str, float]:
        return {"workers": self._dispatcher.most_workers, "worker_busy": self._busy, "jobs": self._jobs}

    def _launch(self, job: Job, worker: str) -> Future:
        # Dask's dashboard names a task group for the key's text up to the first hyphen.
        group = f"{job.kind} {job.name}".replace("-", " ")
        return self._submit(job, self._packed[job].copy(), key=f"{group}-{uuid4().hex}", workers=[worker])

    def _submit(self, job: Job, work: Pickled, **placing: Any) -> Future:
        return self._client.submit(partial(_or_error, carry_out), job.name, work, **placing)

    def _unwrapped(self, answer: Any) -> Any:
        return answer

    def _admit(self, workers: list[str]) -> list[str]:
        return SOFTWARE.vet_workers(self._client, workers)

    def _on_lost(self, future: Future) -> None:
        """A worker died during this attempt."""


def _or_error(function: Any, *arguments: Any) -> Any:
    """The job's own error is a result. One that Dask raises is then the cluster's."""
    try:
        return function(*arguments)
    except Exception as error:
        return error
