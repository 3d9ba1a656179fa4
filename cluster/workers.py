"""Watching a cluster's workers come and go."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from uuid import uuid4

from distributed import Client

from mortality_cluster.connection import patience
from mortality_cluster.errors import ClusterError, SetupError

_EVERY_SECONDS = 0.25


@contextmanager
def some_workers(client: Client) -> Iterator[list[str]]:
    """Wait for a first worker. A small task meanwhile makes an adaptive cluster start one."""
    deadline, address = time.monotonic() + patience(), client.scheduler_info()["address"]
    lure = client.submit(int, key=f"wait for a worker-{uuid4().hex}")
    try:
        while not (workers := list(client.nthreads())):
            if time.monotonic() > deadline:
                raise SetupError(
                    f"The Dask scheduler at {address} has no workers. Start some with "
                    f"`dask worker {address} --nworkers N --nthreads 1 --memory-limit 0`. If it adapts, but needs "
                    f"over {patience():.0f} s to start one, raise DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT."
                )
            time.sleep(_EVERY_SECONDS)
        yield workers
    finally:
        lure.release()


class Workers:
    """`admit(workers)` vets those that are new, and returns the ones that answered. `most` is the largest count."""

    def __init__(self, client: Client, admit: Callable[[list[str]], list[str]] = list) -> None:
        self._client, self._admit, self._admitted = client, admit, set[str]()
        self._last_checked, self._last_present, self.most = 0.0, time.monotonic(), 0

    def check(self, now: bool = False) -> None:
        """Raise if the scheduler is lost, a worker is unfit, or there has been none for too long."""
        if not now and time.monotonic() < self._last_checked + _EVERY_SECONDS:
            return
        try:
            present = self._client.nthreads()
        except Exception as error:  # a closed client raises a bare Exception
            raise ClusterError(
                f"Lost the Dask scheduler: {error}. Finished fits are kept; run again once it is back."
            ) from error
        if new := [worker for worker in present if worker not in self._admitted]:
            self._admitted.update(self._admit(new))
        self._last_checked, self.most = time.monotonic(), max(self.most, len(present))
        if present:
            self._last_present = self._last_checked
        elif (waited := self._last_checked - self._last_present) > 4 * patience():
            raise ClusterError(
                f"The Dask cluster has had no worker for {waited:.0f} s. Finished fits are kept; "
                "start workers and run again."
            )
