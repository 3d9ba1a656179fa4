"""Work and results that are pickled once, and then travel as opaque bytes."""

import os
import pickle
import time
from functools import cache
from typing import Any, SupportsIndex

from distributed.protocol.pickle import dumps
from threadpoolctl import threadpool_limits

from mortality_cluster.local import ONE_THREAD


class Pickled:
    """Prefect and Dask look inside every collection they are handed, to find futures and to hash it.

    This gives them nothing to look at, and the scheduler passes it on without unpacking it.
    """

    __slots__ = ("_content",)

    def __init__(self, content: Any) -> None:
        self._content = content

    @classmethod
    def of(cls, value: Any) -> "Pickled":
        return cls(dumps(value, protocol=5))

    def copy(self) -> "Pickled":
        """Another holder of the same bytes."""
        return Pickled(self._content)

    def take(self) -> Any:
        """The value. The holder is left empty, so that a lingering reference to it holds no memory."""
        content, self._content = self._content, b""
        return pickle.loads(content)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[type, tuple[Any]]:
        # Dask sends a PickleBuffer as it is, without a copy.
        return Pickled, (pickle.PickleBuffer(self._content) if int(protocol) >= 5 else bytes(self._content),)

    def __sizeof__(self) -> int:
        return memoryview(self._content).nbytes


def carry_out(name: str, work: Pickled) -> tuple[Pickled, float]:
    """The work's result, and the seconds that it kept the worker busy."""
    started = time.perf_counter()
    _hold_to_one_thread()
    return Pickled.of(work.take()()), time.perf_counter() - started


@cache
def _hold_to_one_thread() -> None:
    """More threads would fight the other workers, and could change the last digits of a sum."""
    os.environ.update(ONE_THREAD)  # for libraries yet to load
    threadpool_limits(1)
