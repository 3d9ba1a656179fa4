"""Copying the latest run to `publish_to`, which is laid out as a results folder."""

import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.store.folder import (
    CHECKSUMS,
    LATEST,
    MANIFEST,
    REPORT,
    RUNS,
    STORE,
    ResultsFolder,
    combined_digest,
    file_checksums,
)
from mortality.store.history import read_history, read_promotions
from mortality.store.remote import FsspecFolder, describe
from mortality.store.results import read_manifest
from mortality.store.urls import checked_target, without_secrets

_PARALLEL_WRITES = 8


def copy_latest(
    folder: ResultsFolder, url: str | None, on_wait: Callable[[], None] = lambda: None
) -> Finding | None:
    """Take the folder's lock, and copy its latest run to `url`, if one is given. A failure is returned."""
    if url is None:
        return None
    with folder.locked(on_wait):
        return copy_while_locked(folder, url)


def copy_while_locked(folder: ResultsFolder, url: str | None) -> Finding | None:
    """As `copy_latest`, for a caller that holds the lock, which keeps the run from being replaced or pruned."""
    run = folder.latest()
    if url is None or run is None:
        return None
    try:
        target = FsspecFolder(checked_target(url))
        if (target.read(LATEST) or b"").strip() != run.name.encode():
            _copy(run, target)
    except Exception as error:  # each file system raises the errors of its own library
        return Finding.error(
            "copy_failed",
            f"The latest run, {run.name}, could not be copied to {without_secrets(url)}: {describe(error)}. "
            "Readers there still get the earlier run, if there is one. The next run or refresh tries again.",
        )
    return None


def recorded_target(folder: ResultsFolder) -> str | None:
    """The `publish_to` of the latest run, or of the run that its promotion replaced. The newer run decides."""
    history = read_history(folder)
    names: set[str | None] = {run.id for run in history if run.state == "latest"}
    names |= {each.replaced for each in read_promotions(folder)[-1:] if each.run in names}
    targets = (run.settings.get("publish_to") for run in reversed(history) if run.id in names)
    return next(filter(None, targets), None)


def _copy(run: Path, target: FsspecFolder) -> None:
    """The manifest follows the run's other files, and marks it as complete. The pointer comes last."""
    checksums = file_checksums(run / STORE)
    manifest = read_manifest(run)
    if combined_digest(checksums) != manifest["store_sha256"]:
        raise InputError(f"{run / STORE} is damaged: its files differ from those written")

    def send(name: str) -> None:
        target.write(f"{RUNS}/{run.name}/{name}", (run / name).read_bytes())

    if "store_files" not in manifest:
        target.write(f"{RUNS}/{run.name}/{CHECKSUMS}", json.dumps(checksums).encode())
    with ThreadPoolExecutor(_PARALLEL_WRITES if target.is_object_store else 1) as pool:
        list(pool.map(send, [f"{STORE}/{name}" for name in checksums]))
    if (run / REPORT).is_file():
        send(REPORT)
    send(MANIFEST)
    target.write(LATEST, f"{run.name}\n".encode())
