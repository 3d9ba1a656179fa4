"""Jobs: the pieces of a run that go to a worker, and what a runner must offer to carry them out.

Jobs pass data and results to each other as records, which are the entries of a dictionary (see `planning.records`).
The driver is the process that started the run.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from typing import Literal, Protocol

from threadpoolctl import threadpool_limits

from mortality.estimates.failures import failure_reason
from mortality.execution.progress import Progress
from mortality.planning.records import Records


@dataclass(frozen=True)
class Step:
    """One computation, from records to records. It reads and writes no file.

    If `run` raises an exception, `fail(records, reason)` gives the result instead. Without `fail`, the run ends.
    """

    run: Callable[[Records], Records]
    fail: Callable[[Records, str], Records] | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """The steps that one Dask task carries out.

    The steps get the records of the jobs that it `needs`, and those that it `carries` from the driver. `name` is
    the model's, and `part` distinguishes the model's jobs of one kind. `cost` is the rough time in seconds. Only
    a `wanted` result is returned to the driver.
    """

    kind: Literal["load", "fit", "split", "sample", "learn", "summarise"]
    name: str
    part: str
    steps: Sequence[Step]
    needs: Sequence["Job"] = ()
    carries: Callable[[], Records] = Records
    cost: float = 0.0
    wanted: bool = True

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.kind, self.name, self.part]))


class Runner(Protocol):
    def results(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Records | None], None, None]:
        """Each job as it ends, with its result if wanted. `jobs` are in order of priority, each after its needs."""

    def usage(self) -> dict[str, float]:
        """Figures about the workers, for the manifest's timings."""


class SerialRunner:
    """Runs each job in this process."""

    def results(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Records | None], None, None]:
        dependents = Counter(need for job in jobs for need in job.needs)
        held: dict[Job, Records] = {}
        for job in jobs:
            with threadpool_limits(1):  # as on a worker, since more threads could change the last digits
                held[job] = carry_out(job.steps, [job.carries(), *(held[need] for need in job.needs)])
            yield job, held[job] if job.wanted else None
            dependents.subtract(job.needs)
            for each in (job, *job.needs):
                if not dependents[each]:
                    del held[each]

    def usage(self) -> dict[str, float]:
        return {}


def carry_out(
    steps: Sequence[Step],
    inputs: Iterable[Records],
    guard: Callable[[int, int], AbstractContextManager[None]] = lambda position, steps: nullcontext(),
) -> Records:
    """Run the steps on the merged inputs. `guard` is a context around each step, which may make it fail."""
    records, result = Records(), Records()
    for each in inputs:
        records.update(each)
    for position, step in enumerate(steps):
        try:
            with guard(position, len(steps)):
                result.update(step.run(records))
        except Exception as error:
            if step.fail is None:
                raise
            result.update(step.fail(records, failure_reason(error)))
    return result


def run_jobs(
    runner: Runner, jobs: Sequence[Job], keep: Callable[[Job, Records], None], progress: Progress
) -> None:
    total = sum(job.cost for job in jobs)
    done = 0.0
    with closing(runner.results(jobs)) as results:
        for job, result in results:
            if result is not None:
                keep(job, result)
            done += job.cost
            progress(min(done / total, 1.0) if total else 1.0, job.label)
