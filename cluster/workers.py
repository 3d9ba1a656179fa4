"""Waiting for a cluster's workers, and monitoring them during a run."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from uuid import uuid4

from distributed import Client

from mortality_cluster.connection import connect_timeout
from mortality_cluster.errors import ClusterError, SetupError

_POLL_SECONDS = 0.25


@contextmanager
def some_workers(client: Client) -> Iterator[list[str]]:
    """Wait for a first worker. A small task meanwhile makes an adaptive cluster start one."""
    deadline = time.monotonic() + connect_timeout()
    address = client.scheduler_info()["address"]
    placeholder = client.submit(int, key=f"wait for a worker-{uuid4().hex}")
    try:
        while not (workers := list(client.nthreads())):
            if time.monotonic() > deadline:
                raise SetupError(
                    f"The Dask scheduler at {address} has no workers. Start some with "
                    f"`dask worker {address} --nworkers N --nthreads 1 --memory-limit 0`. If the cluster is "
                    f"adaptive, but needs over {connect_timeout():.0f} s to start one, raise "
                    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT."
                )
            time.sleep(_POLL_SECONDS)
        yield workers
    finally:
        placeholder.release()


class Workers:
    """Monitors a cluster's workers. `peak_count` is the largest number that have been present at once.

    `admit(workers)` checks new workers, and returns those that answered. The others are checked again later.
    """

    def __init__(self, client: Client, admit: Callable[[list[str]], list[str]] = list) -> None:
        self._client = client
        self._admit = admit
        self._admitted: set[str] = set()
        self._last_checked = 0.0
        self._last_present = time.monotonic()
        self.peak_count = 0

    def check(self, now: bool = False) -> None:
        """Raise if the scheduler is lost, a worker is unusable, or there has been none for too long."""
        if not now and time.monotonic() < self._last_checked + _POLL_SECONDS:
            return
        try:
            present = self._client.nthreads()
        except Exception as error:  # a closed client raises a bare Exception
            raise ClusterError(
                f"Lost the Dask scheduler: {error}. Finished fits are kept; run again once it is back."
            ) from error
        if new := [worker for worker in present if worker not in self._admitted]:
            self._admitted.update(self._admit(new))
        self._last_checked = time.monotonic()
        self.peak_count = max(self.peak_count, len(present))
        if present:
            self._last_present = self._last_checked
        elif (waited := self._last_checked - self._last_present) > 4 * connect_timeout():
            raise ClusterError(
                f"The Dask cluster has had no worker for {waited:.0f} s. Finished fits are kept; "
                "start workers and run again."
            )
