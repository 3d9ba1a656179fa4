"""The wrapper in which every task runs on its worker. The scheduler imports this module too."""

import ctypes
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Reschedule, get_client, get_worker
from threadpoolctl import threadpool_limits

from mortality_cluster.attempts import Attempt
from mortality_cluster.local import ONE_THREAD
from mortality_cluster.memory import return_freed_memory
from mortality_cluster.pickled import Pickled

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 30
# One task runs at a time: a model need not be thread-safe, and a worker's death must be traceable to one task.
_TASK_LOCK = threading.Lock()
_thread = threading.local()


class Cancelled(BaseException):
    """Interrupts a cancelled task. It is not an `Exception`, so that no model or step catches it as a failure."""


def perform(header: Pickled, work: Pickled, *inputs: Any) -> Any:
    """Call `work(attempt, inputs)`. `header` holds the run's id, the task's id and the required software.

    The software is checked first, since unpickling the work could crash a worker with other versions.
    """
    run, task, software = header.value()
    if software:
        software.require(f"Worker {get_worker().address}")
    with _TASK_LOCK:
        attempt = Attempt(get_client(), run, task)
        started = time.perf_counter()
        try:
            _limit_to_one_thread()
            # A worker in the scheduler's own process shares its copy of the work, which a retry needs.
            shared = get_worker().address.startswith("inproc")
            return (work.value() if shared else work.take())(attempt, inputs)
        except Cancelled:
            raise Reschedule from None  # Dask drops the task, unless it has been asked for again
        finally:
            attempt.end(time.perf_counter() - started)
            return_freed_memory()


@contextmanager
def until_cancelled() -> Iterator[None]:
    """Interrupt the block if the task is cancelled. Dask itself would let it run to its end.

    Compiled code cannot be interrupted. If the block does not end, the worker exits, provided that it has a nanny
    to restart it; otherwise one hung fit would block every later run.
    """
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]  # Dask has no public way to ask for the task's state
    thread = threading.get_ident()
    ended = threading.Event()
    interrupt_lock = threading.Lock()

    def watch() -> None:
        while not ended.wait(_POLL_SECONDS):
            with interrupt_lock:
                if task.state == "cancelled" and not ended.is_set() and not _is_importing(thread):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(Cancelled)
                    )
                    break
        if not ended.wait(_GRACE_SECONDS) and worker.nanny:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with interrupt_lock:
            ended.set()


def _is_importing(thread: int) -> bool:
    """Whether the thread is in an import. Interrupting that would break the package for later runs."""
    stack = traceback.walk_stack(sys._current_frames()[thread])
    return any(frame.f_code.co_filename.startswith("<frozen importlib") for frame, _ in stack)


def _limit_to_one_thread() -> None:
    """Limit numerical libraries to one thread. More would compete with other workers, and change rounding."""
    if not hasattr(_thread, "limits"):
        os.environ.update(ONE_THREAD)  # for libraries yet to load
        _thread.limits = threadpool_limits(1)
