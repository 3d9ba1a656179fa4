"""The results folder. A run is built aside, and becomes the latest by one atomic step.

DIR/runs/<id>/   results.zarr, report.html, manifest.json; never changed once here
DIR/latest       the id of the latest published run
DIR/promotions.json  the runs that were made the latest by hand
DIR/cache/       finished units, by key
DIR/.mortality-draft/  the run being written; named so that it is never a folder of the user's
"""

import errno
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from mortality.errors import InputError, StorageError
from mortality.messages.advice import option
from mortality.store.urls import refuse_url

STORE, REPORT, MANIFEST = "results.zarr", "report.html", "manifest.json"
# Stands in at a URL for the entry `store_files`, which the manifests of earlier releases lack.
CHECKSUMS = "checksums.json"
RUNS, LATEST = "runs", "latest"
RUN_ID = re.compile(r"\d{8}T\d{6}-\d{3}-[0-9a-f]{4}")


class ResultsFolder:
    def __init__(self, root: str | Path) -> None:
        refuse_url(root)
        self.root = Path(root).expanduser().absolute()
        self.runs, self.cache = self.root / RUNS, self.root / "cache"
        self.partial = self.root / ".mortality-draft"
        self._pointer = self.root / LATEST

    @classmethod
    def existing(cls, path: str | Path) -> Self:
        folder = cls(path)
        if not folder.latest() and not (folder.root / ".lock").is_file():
            raise InputError(
                f"{path} is not a results folder. Name the folder that a run was given as {option(out=...)}."
            )
        return folder

    def run_folders(self) -> list[Path]:
        """The finished runs, oldest first."""
        return named(self.runs, RUN_ID)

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
        draft = self.partial / f"{time_stamp()}-{secrets.token_hex(2)}"
        draft.mkdir(parents=True)
        return draft

    def add(self, draft: Path) -> Path:
        """Flush a finished run to disk, and move it among the runs."""
        # In parallel, since the disk then commits many files at once.
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(_flush, [*draft.rglob("*"), draft]))
        self.runs.mkdir(exist_ok=True)
        run = draft.rename(self.runs / draft.name)
        _flush(self.runs)
        return run

    def point_at(self, run: Path) -> None:
        """Make the run the latest, by one atomic rename."""
        self.partial.mkdir(exist_ok=True)
        pointer = self.partial / "latest"
        pointer.write_text(run.name + "\n", encoding="utf-8")
        _flush(pointer)
        pointer.replace(self._pointer)
        _flush(self.root)

    def _clear_partial(self) -> None:
        if self.partial.exists():
            with self.writing():
                shutil.rmtree(self.partial)


def time_stamp() -> str:
    """The time in UTC to the millisecond, as it starts a run's id."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S-%f}"[:-3]


def named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    """The entries whose names are ours. Anything else in the folder is the user's."""
    return sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name) and not path.is_symlink())


def tree_digest(root: Path) -> str:
    """A hash of the names and contents of all files under `root`, apart from those that file managers add."""
    return combined_digest(file_checksums(root))


def file_checksums(root: Path) -> dict[str, str]:
    """The SHA-256 of each file that `tree_digest` covers, by its path below `root`."""
    checksums = {}
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()):
        leaf = name.rpartition("/")[2]
        if leaf not in (".DS_Store", "Thumbs.db", "desktop.ini") and not leaf.startswith("._"):
            checksums[name] = hashlib.sha256((root / name).read_bytes()).hexdigest()
    return checksums


def combined_digest(checksums: Mapping[str, str]) -> str:
    hashed = hashlib.sha256()
    for name in sorted(checksums):
        hashed.update(name.encode() + bytes.fromhex(checksums[name]))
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
