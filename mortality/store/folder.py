"""The results folder. A run is built aside, and becomes the latest by one atomic step.

DIR/runs/<id>/   results.zarr, report.html, manifest.json; never changed once here
DIR/latest       the id of the latest complete run
DIR/cache/       finished units, by key
DIR/.mortality-draft/  the run being written; named so that it is never a folder of the user's
"""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from mortality.errors import StorageError

STORE, REPORT, MANIFEST = "results.zarr", "report.html", "manifest.json"


class ResultsFolder:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser().absolute()
        self.runs, self.cache = self.root / "runs", self.root / "cache"
        self.partial = self.root / ".mortality-draft"
        self._pointer = self.root / "latest"

    def latest(self) -> Path | None:
        if not self._pointer.is_file():
            return None
        return self.runs / Path(self._pointer.read_text(encoding="utf-8").strip()).name

    @contextmanager
    def locked(self, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Be the folder's only writer. The system frees the lock if the process is killed."""
        lock = FileLock(self.root / ".lock", thread_local=False)
        with self.writing():
            self.root.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                on_wait()
                lock.acquire()
        try:
            self._clear_partial()
            yield
        finally:
            self._clear_partial()
            lock.release()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a failed write, such as on a full disk, into an error that says what to do."""
        try:
            yield
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(
                f"Cannot write to {self.root}: {error.strerror or error}. Earlier runs are whole, and "
                "finished fits are kept. Free space (see `mortality prune`) or mend the folder, "
                "and run again."
            ) from error

    def begin(self) -> Path:
        """An empty folder for a new run. Its name is the run's id, and ids sort by time."""
        draft = self.partial / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3].replace(".", "-")
        draft = draft.with_name(f"{draft.name}-{secrets.token_hex(2)}")
        draft.mkdir(parents=True)
        return draft

    def publish(self, draft: Path) -> Path:
        """Flush the run to disk, move it among the runs, and then point `latest` at it."""
        pointer = self.partial / "latest"
        pointer.write_text(draft.name + "\n", encoding="utf-8")
        # Side by side, since the disk then commits many files at once.
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(_flush, [pointer, *draft.rglob("*"), draft]))
        self.runs.mkdir(exist_ok=True)
        run = draft.rename(self.runs / draft.name)
        _flush(self.runs)
        pointer.replace(self._pointer)
        _flush(self.root)
        return run

    def _clear_partial(self) -> None:
        if self.partial.exists():
            with self.writing():
                shutil.rmtree(self.partial)


def tree_digest(root: Path) -> str:
    """A hash of the names and contents of all files under `root`, apart from a file manager's litter."""
    hashed = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()):
        leaf = name.rpartition("/")[2]
        if leaf not in (".DS_Store", "Thumbs.db", "desktop.ini") and not leaf.startswith("._"):
            hashed.update(name.encode() + hashlib.sha256((root / name).read_bytes()).digest())
    return hashed.hexdigest()


def _flush(path: Path) -> None:
    if path.is_dir() and os.name != "posix":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot flush a folder. Its files are safe all the same.
        if not path.is_dir() or error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF):
            raise
    finally:
        os.close(descriptor)
