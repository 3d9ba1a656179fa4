"""Giving Dask a graph of tasks, and collecting the results. Dask places, orders, steals and repeats them."""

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

from mortality_cluster.attempts import forget, notes_of
from mortality_cluster.errors import ClusterError
from mortality_cluster.on_worker import perform
from mortality_cluster.pickled import Pickled
from mortality_cluster.software import Software
from mortality_cluster.workers import Workers

_POLL_SECONDS = 0.02
# The scheduler keeps what a task carries, so later tasks are held back while unfinished ones carry this much.
_MOST_CARRIED = 300_000_000
_MOST_FRUITLESS = 5


@dataclass(frozen=True, eq=False)
class Task:
    """`pack()` gives `work(attempt, inputs)`, whose inputs are the results of `needs`.

    `group` names it on the dashboard. Only a `wanted` result leaves the workers.
    """

    group: str
    pack: Callable[[], Pickled]
    needs: Sequence["Task"] = ()
    wanted: bool = True


class Graph:
    """`tasks` are in order of priority, each after those it needs. Only a worker with `software` runs them."""

    def __init__(
        self, client: Client, tasks: Sequence[Task], workers: Workers, software: Software | None = None
    ) -> None:
        self._client, self._workers, self._software, self._id = client, workers, software, uuid4().hex
        self._ranks, self._unsent = {task: rank for rank, task in enumerate(tasks)}, deque(tasks)
        self._users = Counter(each for task in tasks for each in (task, *task.needs))
        self._futures: dict[Task, Future] = {}
        self._unfinished: dict[Task, int] = {}
        self._setbacks: dict[Task, Counter[str]] = defaultdict(Counter)
        # By group, once the results have all been taken.
        self.busy_seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def results(self) -> Iterator[Iterator[tuple[Task, Any]]]:
        """Each task as it ends, with its result if that is wanted. Leaving early cancels the rest."""
        try:
            yield self._results()
        finally:
            for future in self._futures.values():
                future.release()
            if self._client.status == "running":
                with suppress(OSError):  # the scheduler has gone, and the notes with it
                    forget(self._client, self._id)

    def _results(self) -> Iterator[tuple[Task, Any]]:
        while self._unsent or self._unfinished:
            carried = sum(self._unfinished.values())
            while self._unsent and carried < _MOST_CARRIED:
                task = self._unsent.popleft()
                self._unfinished[task] = self._submit(task)
                carried += self._unfinished[task]
            self._workers.check()
            self._mend()
            finished = [task for task in self._unfinished if self._futures[task].status == "finished"]
            for task in finished:
                for result in self._fetched(task) if task.wanted else [None]:
                    self._finish(task)
                    yield task, result
            if not finished:
                time.sleep(_POLL_SECONDS)
        notes = notes_of(self._client, self._id)
        for task, rank in self._ranks.items():
            self.busy_seconds[task.group] += notes[str(rank)]["seconds"]

    def _submit(self, task: Task) -> int:
        """Returns the bytes that it carries."""
        for need in task.needs:
            if need not in self._futures:
                self._submit(need)
        rank, work = self._ranks[task], task.pack()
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
            self._users[each] -= 1
            if not self._users[each]:
                self._futures.pop(each).release()

    def _fetched(self, task: Task) -> list[Any]:
        """The result; or nothing, if it was lost and Dask failed to make it again."""
        future, found = self._futures[task], list[Any]()

        def fetch() -> None:
            try:
                found.append(future.result())
            except BaseException as error:
                found.append(error)

        # In a thread, since the fetch waits for ever if the last worker dies with the result.
        (fetching := threading.Thread(target=fetch, daemon=True)).start()
        while fetching.is_alive():
            fetching.join(_POLL_SECONDS)
            self._workers.check()
        if isinstance(found[0], BaseException):
            self._raise_unless_killed(found[0])
            return []
        return found

    def _mend(self) -> None:
        """After a few deaths Dask gives up on every task that was near them. `Attempt` knows which is guilty,
        so they all get another try, for as long as that leads anywhere."""
        broken = [task for task, future in self._futures.items() if future.status in ("error", "cancelled")]
        for task in broken:
            try:
                self._futures[task].result()
            except (Exception, CancelledError) as error:
                self._raise_unless_killed(error)
        state = repr(notes_of(self._client, self._id)) if broken else ""
        for task in sorted(broken, key=self._ranks.__getitem__):
            self._setbacks[task][state] += 1
            if self._setbacks[task][state] > _MOST_FRUITLESS:
                raise ClusterError(
                    f"Workers keep dying as they receive '{task.group}', perhaps for want of memory. "
                    "Finished fits are kept."
                )
            self._submit(task)

    def _raise_unless_killed(self, error: BaseException) -> None:
        if isinstance(error, ClusterError):
            raise error
        if not isinstance(error, KilledWorker):
            self._workers.check(now=True)  # a lost scheduler or an unfit worker is the likeliest cause
            raise ClusterError(f"The Dask cluster failed: {type(error).__name__}: {error}") from error
