"""Submitting a graph of tasks to Dask, and collecting the results. Dask schedules and retries the tasks."""

import threading
import time
from asyncio import CancelledError
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from mortality_cluster.attempts import attempt_records, clear_records
from mortality_cluster.errors import ClusterError
from mortality_cluster.memory import return_freed_memory
from mortality_cluster.on_worker import perform
from mortality_cluster.pickled import Pickled
from mortality_cluster.software import Software
from mortality_cluster.workers import Workers

_POLL_SECONDS = 0.02
# The scheduler stores each task's payload, so submission pauses while unfinished tasks hold this many bytes.
_MAX_PENDING_BYTES = 300_000_000
_MAX_RETRIES_WITHOUT_PROGRESS = 5


@dataclass(frozen=True, eq=False)
class Task:
    """A node of the graph. `pack()` returns the pickled `work(attempt, inputs)`.

    The inputs are the results of the tasks in `needs`. `group` names the task on the dashboard. The result is
    fetched from the workers only if it is `wanted`.
    """

    group: str
    pack: Callable[[], Pickled]
    needs: Sequence["Task"] = ()
    wanted: bool = True


class Graph:
    """Runs `tasks`, which are in order of priority, each after the tasks that it needs.

    If `software` is given, a worker with other versions refuses them.
    """

    def __init__(
        self, client: Client, tasks: Sequence[Task], workers: Workers, software: Software | None = None
    ) -> None:
        self._client = client
        self._workers = workers
        self._software = software
        self._id = uuid4().hex
        self._ranks = {task: rank for rank, task in enumerate(tasks)}
        self._unsent = deque(tasks)
        # A future is released once its task, and every task that needs it, has finished.
        self._reference_counts = Counter(each for task in tasks for each in (task, *task.needs))
        self._futures: dict[Task, Future] = {}
        self._unfinished: dict[Task, int] = {}  # the bytes of each submitted task's payload
        self._retries: dict[Task, Counter[str]] = defaultdict(Counter)  # by the state of the attempt records
        # The workers' time by group. It is filled in after the last result.
        self.busy_seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def results(self) -> Iterator[Iterator[tuple[Task, Any]]]:
        """Iterate over the tasks as they end, each with its result if wanted. Leaving early cancels the rest."""
        try:
            yield self._results()
        finally:
            for future in self._futures.values():
                future.release()
            if self._client.status == "running":
                with suppress(OSError):  # the scheduler has gone, and the records with it
                    clear_records(self._client, self._id)

    def _results(self) -> Iterator[tuple[Task, Any]]:
        while self._unsent or self._unfinished:
            pending_bytes = sum(self._unfinished.values())
            while self._unsent and pending_bytes < _MAX_PENDING_BYTES:
                task = self._unsent.popleft()
                self._unfinished[task] = self._submit(task)
                pending_bytes += self._unfinished[task]
            self._workers.check()
            self._resubmit_failed()
            finished = [task for task in self._unfinished if self._futures[task].status == "finished"]
            for task in finished:
                for result in self._fetched(task) if task.wanted else [None]:
                    self._finish(task)
                    yield task, result
            if finished:
                return_freed_memory()
            else:
                time.sleep(_POLL_SECONDS)
        records = attempt_records(self._client, self._id)
        for task, rank in self._ranks.items():
            self.busy_seconds[task.group] += records[str(rank)]["seconds"]

    def _submit(self, task: Task) -> int:
        """Submit the task, and any that it needs which have been released. Returns the bytes of its payload."""
        for need in task.needs:
            if need not in self._futures:
                self._submit(need)
        rank = self._ranks[task]
        work = task.pack()
        self._futures[task] = self._client.submit(
            perform,
            Pickled.of((self._id, str(rank), self._software)),
            work,
            *(self._futures[need] for need in task.needs),
            # Dask names a group for the key's text up to the first hyphen.
            key=f"{task.group.replace('-', ' ')}-{uuid4().hex}",
            priority=-rank,
        )
        return work.size

    def _finish(self, task: Task) -> None:
        del self._unfinished[task]
        for each in (task, *task.needs):
            self._reference_counts[each] -= 1
            if not self._reference_counts[each]:
                self._futures.pop(each).release()

    def _fetched(self, task: Task) -> list[Any]:
        """A list of the one result, or an empty list if the result was lost and Dask failed to recompute it."""
        future = self._futures[task]
        found: list[Any] = []

        def fetch() -> None:
            try:
                found.append(future.result())
            except BaseException as error:
                found.append(error)

        # In a thread, since the fetch waits for ever if the last worker dies with the result.
        fetching = threading.Thread(target=fetch, daemon=True)
        fetching.start()
        while fetching.is_alive():
            fetching.join(_POLL_SECONDS)
            self._workers.check()
        if isinstance(found[0], BaseException):
            self._raise_unless_killed(found[0])
            return []
        return found

    def _resubmit_failed(self) -> None:
        """Resubmit the tasks that Dask has given up on, for as long as the attempt records keep changing.

        After a few worker deaths Dask fails every task that was queued there. `Attempt` isolates the cause.
        """
        failed = [task for task, future in self._futures.items() if future.status in ("error", "cancelled")]
        for task in failed:
            try:
                self._futures[task].result()
            except (Exception, CancelledError) as error:
                self._raise_unless_killed(error)
        state = repr(attempt_records(self._client, self._id)) if failed else ""
        for task in sorted(failed, key=self._ranks.__getitem__):
            self._retries[task][state] += 1
            if self._retries[task][state] > _MAX_RETRIES_WITHOUT_PROGRESS:
                raise ClusterError(
                    f"Workers keep dying as they receive '{task.group}', perhaps from lack of memory. "
                    "Finished fits are kept."
                )
            self._submit(task)

    def _raise_unless_killed(self, error: BaseException) -> None:
        if isinstance(error, ClusterError):
            raise error
        if not isinstance(error, KilledWorker):
            self._workers.check(now=True)  # a lost scheduler or an unusable worker is the likeliest cause
            raise ClusterError(f"The Dask cluster failed: {type(error).__name__}: {error}") from error
