"""Jobs: the pieces of a run that go to a worker, and what a runner must offer to carry them out."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol

from threadpoolctl import threadpool_limits

from mortality.pipeline.progress import Progress
from mortality.pipeline.requests import FitRequest, fit_requests


@dataclass(frozen=True, eq=False)
class Job:
    """`work` carries all its input and touches no file. `cost` is in rough seconds.

    A fit is named for its country, its region or its pooled model; a summary for its model.
    """

    kind: Literal["fit", "summarise"]
    name: str
    cost: float
    work: Callable[[], Any]
    requests: tuple[FitRequest, ...] = ()


class Runner(Protocol):
    def slots(self) -> int:
        """How many jobs to keep submitted at once."""

    def submit(self, job: Job) -> None: ...

    def wait(self) -> tuple[Job, Any]:
        """The next job to end, with its result, or with the exception if the job itself killed its workers or
        raised. Trouble that is not the job's, such as a lost scheduler, is raised."""

    def usage(self) -> dict[str, float]:
        """Figures about the workers so far, for the manifest's timings."""


class SerialRunner:
    """Runs each job in this process."""

    def __init__(self) -> None:
        self._waiting: deque[Job] = deque()

    def slots(self) -> int:
        return 1

    def submit(self, job: Job) -> None:
        self._waiting.append(job)

    def wait(self) -> tuple[Job, Any]:
        job = self._waiting.popleft()
        try:
            with threadpool_limits(1):  # as on a worker, since more threads could change the last digits
                return job, job.work()
        except Exception as error:
            return job, error

    def usage(self) -> dict[str, float]:
        return {}


def results_of(
    runner: Runner,
    jobs: Iterable[Job],
    progress: Progress,
    later: Callable[[], Job | None] = lambda: None,
    later_cost: float = 0.0,
) -> Iterator[tuple[Job, Any]]:
    """Keep the runner fed, and yield each job as it ends, with its result or its exception.

    Once `jobs` are all submitted, `later` is asked for more, as far as the results so far allow any.
    """
    queue, running = deque(jobs), 0
    done, total = 0.0, sum(job.cost for job in queue) + later_cost
    while True:
        while running < max(runner.slots(), 1) and (job := queue.popleft() if queue else later()):
            runner.submit(job)
            running += 1
        if not running:
            return
        job, result = runner.wait()
        running -= 1
        if isinstance(result, BaseException) and len(job.requests) > 1:
            # One unit may have brought the whole job down, so each gets its own try.
            queue.extend(_fit_job(describe(request), [request]) for request in job.requests)
        else:
            yield job, result
            done += job.cost
            progress(min(done / total, 1.0) if total else 1.0, f"{job.kind} {job.name}")


def fit_jobs(requests: Iterable[FitRequest]) -> list[Job]:
    """A task costs far more than most fits, so one job takes a country or region. Slow jobs come first."""
    batches: dict[tuple[str, str], list[FitRequest]] = defaultdict(list)
    for request in requests:
        scope, first = request.unit.model.scope, request.unit.group[0]
        if scope == "all":
            batches[request.key, describe(request)].append(request)
        else:
            batches[("region", first.region) if scope == "region" else ("country", first.country)].append(
                request
            )
    return sorted((_fit_job(name, batch) for (_, name), batch in batches.items()), key=lambda job: -job.cost)


def _fit_job(name: str, requests: list[FitRequest]) -> Job:
    return Job(
        "fit",
        name,
        sum(request.cost for request in requests),
        partial(fit_requests, requests),
        tuple(requests),
    )


def describe(request: FitRequest) -> str:
    unit = request.unit
    group = "" if unit.model.scope == "all" else f" {unit.label}"
    member = f" member {unit.member + 1}" if unit.model.ensemble_size() > 1 else ""
    return f"{unit.model.name}{group} to {max(p.last_year for p in unit.group)}{member}"
