"""A background process that never outlives the one that started it, even if that one is killed."""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import psutil

from mortality_cluster.errors import ClusterError

START_SECONDS = 600
_ENTRY = f"from {__name__} import _enter; _enter()"


class Child:
    """Calls `main(folder, **arguments)` of a module in a new process, whose output goes to a log.

    `folder` is scratch space, which goes when the child does. `label` names the child in errors.
    """

    def __init__(self, label: str, module: str, env: Mapping[str, str], **arguments: Any) -> None:
        self._label, self._folder = label, Path(tempfile.mkdtemp(prefix="mortality-"))
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _ENTRY, module, str(self._folder), json.dumps(arguments)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                # The same packages as here, whatever lies in the working folder.
                env={**env, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"},
                start_new_session=True,
            )

    def announcement(self) -> dict[str, Any]:
        """Wait for what the child passes to `announce`."""
        path, deadline = self._folder / "announcement", time.monotonic() + START_SECONDS
        while not path.exists():
            self.check(deadline)
            time.sleep(0.02)
        return json.loads(path.read_text())

    def check(self, deadline: float = float("inf")) -> None:
        """Raise, with the end of the log, if the child has ended or the deadline for its start has passed."""
        if self._process.poll() is None and time.monotonic() < deadline:
            return
        what = "did not start in time" if self._process.poll() is None else "stopped"
        log = (self._folder / "log").read_text(errors="replace").splitlines()[-15:]
        raise ClusterError("\n".join([f"{self._label} {what}.", *log]))

    def ask_to_stop(self, seconds: float) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _kill_family(self._process.pid)
        self._process.communicate()
        shutil.rmtree(self._folder, ignore_errors=True)


def announce(folder: Path, **facts: object) -> None:
    draft = folder / "draft"
    draft.write_text(json.dumps(facts))
    draft.replace(folder / "announcement")


@contextmanager
def loading() -> Iterator[None]:
    """Import without garbage collection: large packages make none, and scanning them slows every start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _kill_family(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError, psutil.NoSuchProcess):
        if sys.platform == "win32":
            head = psutil.Process(leader)
            for process in [*head.children(recursive=True), head]:
                process.kill()
        else:
            os.killpg(leader, signal.SIGKILL)


def _follow_parent(folder: Path) -> None:
    os.read(0, 1)  # returns when the system closes the parent's end of the pipe
    shutil.rmtree(folder, ignore_errors=True)
    _kill_family(os.getpid())


def _enter() -> None:
    threading.Thread(target=_follow_parent, args=(Path(sys.argv[2]),), daemon=True).start()
    import_module(sys.argv[1]).main(Path(sys.argv[2]), **json.loads(sys.argv[3]))
