"""Keeping memory small between tasks: waiting results go to disk, and freed pages go back to the system."""

import ctypes
import sys
from pathlib import Path

import psutil
from distributed.sizeof import safe_sizeof
from distributed.spill import SpillBuffer

# The bytes of waiting results that a local worker keeps in memory.
_KEPT_BYTES = 100_000_000
# A smaller process keeps its freed pages, since the next task would spend time on getting them back.
_TRIM_ABOVE_BYTES = 750_000_000


def result_store(worker_local_directory: str, kept_bytes: int = _KEPT_BYTES) -> SpillBuffer:
    """A worker's store of results, which spills those that were least recently used beyond `kept_bytes`.

    A single result above that size stays in memory. It would otherwise be read back whole by every task that takes
    a part of it. Dask passes the directory by the parameter's name.
    """

    def weight(key: object, result: object) -> int:
        size = safe_sizeof(result)
        return size if size <= kept_bytes else 0

    store = SpillBuffer(str(Path(worker_local_directory, "storage")), target=kept_bytes)
    store.weight = store.fast.weight = weight
    return store


def return_freed_memory() -> None:
    """Give a large process's free pages back. By itself, glibc returns only those at the end of its heap."""
    if sys.platform != "linux" or psutil.Process().memory_info().rss < _TRIM_ABOVE_BYTES:
        return
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # other C libraries lack it
        trim(0)
