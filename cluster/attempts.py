"""A record of each task's attempts, kept in the scheduler's metadata.

When a worker dies, Dask counts the death against every task that was queued on it. So a task records that it
is running, and one that restarts and finds that record knows that it was running when the worker died.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client

from mortality_cluster.errors import WorkerDied

TRIES = 3
_METADATA_KEY = "mortality"
_ANY_STEP = "task"  # recorded as running unless the steps are being tracked one by one
_DIED = f"each of the {TRIES} workers that took this work died, perhaps from lack of memory"


class Attempt:
    """One attempt at a task.

    `number` counts the attempts from 0. `follows_death` is true if the worker died during the previous one.
    """

    def __init__(self, client: Client, run: str, task: str) -> None:
        self._client = client
        self._keys = [_METADATA_KEY, run, task]
        self.id = f"{run} {task}"
        empty = {"number": -1, "running": "", "deaths": {}, "seconds": 0.0}
        self._record = client.get_metadata(self._keys, empty)
        self.number = self._record["number"] + 1
        interrupted = self._record["running"]
        self.follows_death = bool(interrupted)
        if interrupted:
            self._record["deaths"][interrupted] = self._deaths(interrupted) + 1
        if self._deaths(_ANY_STEP) >= 2 * TRIES:
            raise WorkerDied(_DIED)
        self._write(number=self.number, running=_ANY_STEP)

    @contextmanager
    def step(self, position: int, steps: int) -> Iterator[None]:
        """Enclose one of the task's `steps`, so that a step that kills its workers can be isolated.

        Once the task has killed `TRIES` workers, deaths are counted by step. A step that kills `TRIES` more, or
        is the only one, raises `WorkerDied` instead of running.
        """
        if self._deaths(_ANY_STEP) < TRIES:
            yield
            return
        if steps == 1 or self._deaths(str(position)) >= TRIES:
            raise WorkerDied(_DIED)
        self._write(running=str(position))
        try:
            yield
        finally:
            self._write(running=_ANY_STEP)

    def end(self, seconds: float) -> None:
        self._write(running="", seconds=self._record["seconds"] + seconds)

    def _deaths(self, step: str) -> int:
        return self._record["deaths"].get(step, 0)

    def _write(self, **changes: Any) -> None:
        self._record |= changes
        self._client.set_metadata(self._keys, self._record)


def attempt_records(client: Client, run: str) -> dict[str, dict[str, Any]]:
    """The run's records by task. Each has the `seconds` for which the task has kept workers busy."""
    return client.get_metadata([_METADATA_KEY, run], {})


def clear_records(client: Client, run: str) -> None:
    client.set_metadata([_METADATA_KEY, run], {})
