"""A background process that never outlives its parent, even if the parent is killed."""

import gc
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any, BinaryIO, Self

import psutil

from mortality_cluster.errors import ClusterError

START_SECONDS = 600
LOG_BYTES, OLD_LOGS = 5_000_000, 3
_LOG, _ANNOUNCEMENT = "log", "announcement"  # files in the scratch folder
_ENTRY = f"from {__name__} import _enter; _enter()"


class Child:
    """Calls `main(folder, **arguments)` of a module in a new process, whose output goes to a log.

    `folder` is scratch space, which is deleted when the child ends. `label` names the child in errors. The log is
    in that folder too, unless `log` names a lasting file, which is then rotated.
    """

    def __init__(
        self, label: str, module: str, env: Mapping[str, str], log: Path | None = None, **arguments: Any
    ) -> None:
        self._label = label
        self._folder = Path(tempfile.mkdtemp(prefix="mortality-"))
        self._log = log or self._folder / _LOG
        self._copying: threading.Thread | None = None
        with self._output(rotated=log is not None) as output:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _ENTRY, module, str(self._folder), json.dumps(arguments)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                # The child imports the parent's packages, whatever is in the working folder.
                env={**env, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"},
                start_new_session=True,
            )

    def _output(self, rotated: bool) -> BinaryIO:
        if not rotated:
            return self._log.open("wb")
        self._log.parent.mkdir(exist_ok=True)
        handler = RotatingFileHandler(self._log, maxBytes=LOG_BYTES, backupCount=OLD_LOGS, encoding="utf-8")
        reading, writing = os.pipe()
        self._copying = threading.Thread(target=_copy_lines, args=(reading, handler), daemon=True)
        self._copying.start()
        return os.fdopen(writing, "wb")

    def _await_log(self) -> None:
        if self._copying:
            self._copying.join(timeout=1)  # the child's own children may hold the pipe open

    def announcement(self) -> dict[str, Any]:
        """Wait until the child has called `announce`, and return the values that it passed."""
        path = self._folder / _ANNOUNCEMENT
        deadline = time.monotonic() + START_SECONDS
        while not path.exists():
            self.check(deadline)
            time.sleep(0.02)
        return json.loads(path.read_text())

    def check(self, deadline: float = float("inf")) -> None:
        """Raise, with the end of the log, if the child has ended or the deadline for its start has passed."""
        if self._process.poll() is None and time.monotonic() < deadline:
            return
        outcome = "did not start in time" if self._process.poll() is None else "stopped"
        self._await_log()
        log = self._log.read_text(errors="replace").splitlines()[-15:]
        raise ClusterError("\n".join([f"{self._label} {outcome}.", *log]))

    def ask_to_stop(self, seconds: float) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _kill_process_tree(self._process.pid)
        self._process.communicate()
        self._await_log()
        shutil.rmtree(self._folder, ignore_errors=True)


def announce(folder: Path, **values: object) -> None:
    """In the child, pass values such as its address to the parent. The file appears atomically."""
    draft = folder / "draft"
    draft.write_text(json.dumps(values))
    draft.replace(folder / _ANNOUNCEMENT)


@contextmanager
def loading() -> Iterator[None]:
    """Import without garbage collection: imports leave little garbage, and scanning for it slows every start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _copy_lines(pipe: int, handler: logging.Handler) -> None:
    with os.fdopen(pipe, errors="replace") as lines, closing(handler):
        for line in lines:
            handler.handle(logging.makeLogRecord({"msg": line.rstrip("\n")}))


def _kill_process_tree(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError, psutil.NoSuchProcess):
        if sys.platform == "win32":
            root = psutil.Process(leader)
            for process in [*root.children(recursive=True), root]:
                process.kill()
        else:
            os.killpg(leader, signal.SIGKILL)


def _exit_with_parent(folder: Path) -> None:
    os.read(0, 1)  # returns when the system closes the parent's end of the pipe
    shutil.rmtree(folder, ignore_errors=True)
    _kill_process_tree(os.getpid())


def _enter() -> None:
    threading.Thread(target=_exit_with_parent, args=(Path(sys.argv[2]),), daemon=True).start()
    import_module(sys.argv[1]).main(Path(sys.argv[2]), **json.loads(sys.argv[3]))
