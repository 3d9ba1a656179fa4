"""Handing work to idle workers, one piece each, and trying again elsewhere when a worker dies.

Left to itself, Dask queues tasks on busy workers. A short one can then wait behind a long one while another
worker idles, and one that only waited shares the blame when its neighbour kills the worker.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from distributed import Client, Future, KilledWorker

from mortality_cluster.connection import patience
from mortality_cluster.errors import ClusterError, WorkerDied

Work = TypeVar("Work")

TRIES = 3
_POLL_SECONDS = 0.25


@dataclass(eq=False)
class _Attempt(Generic[Work]):
    work: Work
    deaths: int = 0
    future: Future | None = None


class Dispatcher(Generic[Work]):
    """`launch(work, worker)` submits to that worker alone.

    `admit(workers)` vets workers before their first work and returns those that answered. `on_lost(future)`
    is told of each attempt that died with its worker.
    """

    def __init__(
        self,
        client: Client,
        launch: Callable[[Work, str], Future],
        admit: Callable[[list[str]], list[str]] = lambda workers: workers,
        on_lost: Callable[[Future], None] = lambda future: None,
    ) -> None:
        self._client, self._launch, self._admit, self._on_lost = client, launch, admit, on_lost
        self._waiting: deque[_Attempt[Work]] = deque()
        self._running: dict[str, _Attempt[Work]] = {}
        self._ended: queue.SimpleQueue[tuple[str, _Attempt[Work], Any]] = queue.SimpleQueue()
        self._given_up: deque[Work] = deque()
        self._last_staffed = time.monotonic()
        self.workers: list[str] = []
        self.most_workers = 0
        self._muster()

    def submit(self, work: Work) -> None:
        self._waiting.append(_Attempt(work))
        self._hand_out()

    def wait(self) -> tuple[Work, Any]:
        """The next work to end, with its result or `WorkerDied`. Any other trouble is raised."""
        while not self._given_up:
            try:
                worker, attempt, result = self._ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._muster()
                continue
            if self._running.get(worker) is not attempt:  # already written off
                continue
            if isinstance(result, KilledWorker):
                self._write_off(worker)
                continue
            self._release(worker)
            self._muster()
            if isinstance(result, BaseException):
                raise ClusterError(f"The Dask cluster failed: {type(result).__name__}: {result}") from result
            return attempt.work, result
        return self._given_up.popleft(), WorkerDied(
            f"each of the {TRIES} workers that took this work died, perhaps for want of memory"
        )

    def _muster(self) -> None:
        """Notice workers that came or went, and give the idle ones work."""
        try:
            present = self._client.nthreads()
        except Exception as error:  # a closed client raises a bare Exception
            raise ClusterError(
                f"Lost the Dask scheduler: {error}. Finished fits are kept; run again once it is back."
            ) from error
        for worker in [worker for worker in self._running if worker not in present]:
            self._write_off(worker)
        new = [worker for worker in present if worker not in self.workers]
        self.workers = [worker for worker in self.workers if worker in present]
        self.workers += self._admit(new) if new else []
        self.most_workers = max(self.most_workers, len(self.workers))
        if self.workers:
            self._last_staffed = time.monotonic()
        elif (waited := time.monotonic() - self._last_staffed) > 4 * patience():
            raise ClusterError(
                f"The Dask cluster has had no worker for {waited:.0f} s. Finished fits are kept; "
                "start workers and run again."
            )
        self._hand_out()

    def _hand_out(self) -> None:
        for worker in self.workers:
            if self._waiting and worker not in self._running:
                attempt = self._running[worker] = self._waiting.popleft()
                future = attempt.future = self._launch(attempt.work, worker)
                # In a thread, since the fetch never ends if the worker dies with the result.
                threading.Thread(target=self._fetch, args=(worker, attempt, future), daemon=True).start()

    def _fetch(self, worker: str, attempt: _Attempt[Work], future: Future) -> None:
        try:
            result = future.result()
        except BaseException as error:  # raised again by `wait`
            result = error
        self._ended.put((worker, attempt, result))

    def _release(self, worker: str) -> _Attempt[Work]:
        attempt = self._running.pop(worker)
        assert attempt.future is not None
        attempt.future.release()
        return attempt

    def _write_off(self, worker: str) -> None:
        attempt = self._running.pop(worker)
        assert attempt.future is not None
        attempt.future.cancel()
        self._on_lost(attempt.future)
        if attempt.deaths + 1 < TRIES:
            self._waiting.appendleft(_Attempt(attempt.work, attempt.deaths + 1))
        else:
            self._given_up.append(attempt.work)
