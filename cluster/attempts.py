"""What a task remembers, on the scheduler, of its earlier attempts.

When a worker dies, Dask blames every task that waited on it. So a task notes what it has in hand, and one
that starts again and finds a note knows that it was the one running.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Worker
from distributed.utils import sync

from mortality_cluster.errors import WorkerDied

TRIES = 3
_TOPIC, _WHOLE = "mortality", "whole"
_DIED = f"each of the {TRIES} workers that took this work died, perhaps for want of memory"


class Attempt:
    """`number` counts the task's attempts from 0. `follows_death` says that the last one died with its worker."""

    def __init__(self, worker: Worker, run: str, task: str) -> None:
        self._worker, self._place = worker, [_TOPIC, run, task]
        self.id = f"{run} {task}"
        first = {"number": -1, "in_hand": "", "deaths": {}, "seconds": 0.0}
        self._note = sync(worker.loop, worker.scheduler.get_metadata, keys=self._place, default=first)
        self.number, self.follows_death = self._note["number"] + 1, bool(self._note["in_hand"])
        if self.follows_death:
            self._note["deaths"][self._note["in_hand"]] = self._deaths(self._note["in_hand"]) + 1
        if self._deaths(_WHOLE) >= 2 * TRIES:
            raise WorkerDied(_DIED)
        self._write(number=self.number, in_hand=_WHOLE)

    @contextmanager
    def step(self, position: int, steps: int) -> Iterator[None]:
        """Once the task has killed three workers, its steps are tried one by one. One that kills three more,
        or is the only one, raises `WorkerDied` in place of running."""
        if self._deaths(_WHOLE) < TRIES:
            yield
            return
        if steps == 1 or self._deaths(str(position)) >= TRIES:
            raise WorkerDied(_DIED)
        self._write(in_hand=str(position))
        try:
            yield
        finally:
            self._write(in_hand=_WHOLE)

    def end(self, seconds: float) -> None:
        self._write(in_hand="", seconds=self._note["seconds"] + seconds)

    def _deaths(self, what: str) -> int:
        return self._note["deaths"].get(what, 0)

    def _write(self, **changes: Any) -> None:
        self._note |= changes
        sync(self._worker.loop, self._worker.scheduler.set_metadata, keys=self._place, value=self._note)


def notes_of(client: Client, run: str) -> dict[str, dict[str, Any]]:
    """By task. Each has the `seconds` that the task has kept workers busy."""
    return client.get_metadata([_TOPIC, run], {})


def forget(client: Client, run: str) -> None:
    client.set_metadata([_TOPIC, run], {})
