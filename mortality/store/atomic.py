"""Writing a file, or a new folder, for the user, so that it is either whole or as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mortality.errors import InputError, StorageError
from mortality.store.folder import MANIFEST, STORE
from mortality.store.urls import starts_with_scheme


def refuse_finished_run(path: Path) -> None:
    for folder in (path.resolve(), *path.resolve().parents):
        if (folder / MANIFEST).is_file() and (folder / STORE).is_dir():
            raise InputError(f"{path} lies inside a finished run, which never changes. Write elsewhere.")


def check_place(path: Path) -> Path:
    """The nearest folder above `path` that exists, if anything may be written there."""
    if starts_with_scheme(path):
        raise InputError("A file cannot be written to a URL. Name a local file, and upload it afterward.")
    above = next(folder for folder in path.absolute().parents if folder.exists())
    if not above.is_dir():
        raise InputError(f"{path} lies under a file. Name a place in a folder.")
    refuse_finished_run(path)
    return above


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place if the block ends without an error."""
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            for file in filter(Path.is_file, [draft, *draft.rglob("*")]):
                with file.open("r+b") as written:
                    os.fsync(written.fileno())
            draft.replace(path)
        finally:
            if draft.is_dir():
                shutil.rmtree(draft)
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}. It is as it was.") from error
