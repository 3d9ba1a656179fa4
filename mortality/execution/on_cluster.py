"""A run's jobs on a Dask cluster. Only this module of the library knows Dask, and none knows Prefect.

A job is a list of steps, each a function from a dictionary of data and results, its records, to another (see
`jobs`). To vet a worker is to check that it has the same software as this process.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from distributed import Client

from mortality.errors import InputError
from mortality.estimates.failures import failure_reason
from mortality.execution.jobs import Job, Step, carry_out
from mortality.planning.records import Records
from mortality_cluster.attempts import Attempt
from mortality_cluster.connection import connected, without_graph_size_warning
from mortality_cluster.errors import SetupError
from mortality_cluster.graph import Graph, Task
from mortality_cluster.local import start_cluster
from mortality_cluster.on_worker import until_cancelled
from mortality_cluster.pickled import Pickled
from mortality_cluster.software import Software
from mortality_cluster.workers import Workers, some_workers

# What must be the same on every worker, since fits are cached under this process's versions.
_PACKAGES = (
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

Work = Callable[[Attempt, Sequence[Records]], Records]


def our_software(*more: str) -> Software:
    return Software.here("mortality", "mortality.fingerprint:identity", (*_PACKAGES, *more))


@contextmanager
def runner_on(scheduler: Any, workers: int | None) -> Iterator["DaskRunner"]:
    """A runner on a client, on the scheduler at an address, or else on that many local workers."""
    if not isinstance(scheduler, str | Client | None):
        raise InputError(f"scheduler must be an address or a Dask Client; got {type(scheduler).__name__}.")
    with ExitStack() as stack:
        software = None
        if scheduler is None:
            local = stack.enter_context(start_cluster(workers, worker_imports=["mortality.execution.graph"]))
            client = stack.enter_context(connected(local.announcement()["scheduler"]))
        else:
            stack.enter_context(without_graph_size_warning())
            try:
                client = (
                    scheduler if isinstance(scheduler, Client) else stack.enter_context(connected(scheduler))
                )
                vet(client, software := our_software())
            except SetupError as error:
                raise InputError(str(error)) from error
        yield DaskRunner(client, software)


def vet(client: Client, software: Software) -> None:
    software.vet_scheduler(client)
    with some_workers(client) as workers:
        software.vet_workers(client, workers)


class DaskRunner:
    """`software` is what the workers must have; those of a cluster just started for this run need no check."""

    def __init__(self, client: Client, software: Software | None) -> None:
        self._client = client
        self._software = software
        self._workers = Workers(client, self._admit)
        self._usage: dict[str, float] = defaultdict(float)

    def results(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Records | None], None, None]:
        tasks: dict[Job, Task] = {}
        for job in jobs:
            needs = [tasks[need] for need in job.needs]
            tasks[job] = Task(f"{job.kind} {job.name}", partial(self._pack, job), needs, job.wanted)
        graph = Graph(self._client, [*tasks.values()], self._workers, self._software)
        job_of = {task: job for job, task in tasks.items()}
        with graph.results() as results:
            yield from ((job_of[task], result) for task, result in results)
        self._usage["jobs"] += len(jobs)
        for group, seconds in graph.busy_seconds.items():
            self._usage["worker_busy"] += seconds
            self._usage[f"busy: {group}"] += seconds

    def usage(self) -> dict[str, float]:
        return {"workers": self._workers.peak_count, **self._usage}

    def _pack(self, job: Job) -> Pickled:
        return Pickled.of(self._work(job))

    def _work(self, job: Job) -> Work:
        # A user's model may hold anything, or fail to load on a worker, so the steps are pickled apart
        # from the functions that record their failure.
        try:
            runs = Pickled.of([step.run for step in job.steps])
        except Exception as error:
            runs = Pickled.of(
                [
                    partial(_record_failure, step.fail, failure_reason(error))
                    for step in job.steps
                    if step.fail
                ]
            )
        return partial(_on_worker, runs, [step.fail for step in job.steps], job.carries())

    def _admit(self, workers: list[str]) -> list[str]:
        return self._software.vet_workers(self._client, workers) if self._software else workers


def _record_failure(fail: Callable[[Records, str], Records], reason: str, records: Records) -> Records:
    return fail(records, reason)


def _on_worker(
    runs: Pickled, fails: Sequence[Any], carried: Records, attempt: Attempt, inputs: Sequence[Records]
) -> Records:
    unpacked = cache(runs.value)
    steps = [
        Step(partial(lambda i, records: unpacked()[i](records), i), fail) for i, fail in enumerate(fails)
    ]
    with until_cancelled():
        return carry_out(steps, [carried, *inputs], attempt.step)
