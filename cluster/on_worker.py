"""What surrounds every task on its worker. The scheduler imports this too."""

import ctypes
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Reschedule, get_worker
from distributed.worker import thread_state
from threadpoolctl import threadpool_limits

from mortality_cluster.attempts import Attempt
from mortality_cluster.local import ONE_THREAD
from mortality_cluster.pickled import Pickled

_POLL_SECONDS = 0.2
# A model need not be safe for threads, and a death must have one suspect.
_TURN = threading.Lock()
_thread = threading.local()


class Cancelled(BaseException):
    """Not an `Exception`, so that no model or step takes it for its own failure."""


def perform(ticket: Pickled, work: Pickled, *inputs: Any) -> Any:
    """`work(attempt, inputs)`. It is not unpacked on a worker with other software, which its code could crash."""
    run, task, software = ticket.value()
    if software:
        software.require(f"Worker {get_worker().address}")
    with _TURN:
        attempt, started = Attempt(get_worker(), run, task), time.perf_counter()
        try:
            _hold_to_one_thread()
            # A worker in the scheduler's own process shares its copy of the work, which a repeat needs.
            shared = get_worker().address.startswith("inproc")
            return (work.value() if shared else work.take())(attempt, inputs)
        except Cancelled:
            raise Reschedule from None  # Dask drops the task, unless it has been asked for again
        finally:
            attempt.end(time.perf_counter() - started)


@contextmanager
def until_cancelled() -> Iterator[None]:
    """Interrupt the block once nobody wants the task. Dask itself would let it run to its end."""
    task, thread = get_worker().state.tasks[thread_state.key], threading.get_ident()
    ended, deciding = threading.Event(), threading.Lock()

    def watch() -> None:
        while not ended.wait(_POLL_SECONDS):
            with deciding:
                if task.state == "cancelled" and not ended.is_set() and not _is_importing(thread):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(thread), ctypes.py_object(Cancelled)
                    )
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with deciding:
            ended.set()


def _is_importing(thread: int) -> bool:
    """A half-imported package would spoil the worker for later runs."""
    stack = traceback.walk_stack(sys._current_frames()[thread])
    return any(frame.f_code.co_filename.startswith("<frozen importlib") for frame, _ in stack)


def _hold_to_one_thread() -> None:
    """More threads would fight the other workers, and could change the last digits of a sum."""
    if not hasattr(_thread, "limits"):
        os.environ.update(ONE_THREAD)  # for libraries yet to load
        _thread.limits = threadpool_limits(1)
