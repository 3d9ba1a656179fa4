"""Bounding a results folder's size. Some runs always stay, and so does anything that is not ours."""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.store.folder import ResultsFolder, named
from mortality.store.history import StoredRun, published_runs, read_history, same_settings

_UNIT_KEY = re.compile(r"[0-9a-f]{32}")


@dataclass(frozen=True)
class Pruned:
    """What was removed, and the bytes that runs and finished fits took before and after."""

    runs: list[str]
    fits: int
    before: int
    after: int


def prune(
    path: str | Path,
    keep: int | None = None,
    max_bytes: int | None = None,
    on_wait: Callable[[], None] = lambda: None,
) -> Pruned:
    """Keep the `keep` newest runs, the protected runs, and the finished fits that they or an interrupted run used.

    To meet `max_bytes`, these go next, in turn: the fits of older runs, the unprotected runs from the oldest, the
    fits of an interrupted run, and the fits of the latest.
    """
    folder = ResultsFolder.existing(path)
    if keep is not None and keep < 1:
        raise InputError(f"{option(keep=...)} must be 1 or more: the latest run is never removed.")
    with folder.locked(on_wait), folder.writing():
        history = sorted(read_history(folder), key=lambda run: run.folder == folder.latest())
        runs, fits = [run.folder for run in history], named(folder.cache, _UNIT_KEY)
        protected = _protected(history) | {folder.latest()}
        unwanted, dispensable = _ranked(history, protected, fits, keep or len(runs))
        usage = _Usage([*runs, *fits])
        before = usage.total
        removed: list[Path] = []
        for each in [*unwanted, *dispensable]:
            if len(removed) >= len(unwanted) and (max_bytes is None or usage.total <= max_bytes):
                break
            usage.drop(each)
            removed.append(each)
            if each.is_dir():
                # In one step, so that no half-deleted run is ever left among the runs.
                shutil.rmtree(each.rename(folder.partial))
            else:
                each.unlink()
    gone = [each.name for each in removed if each.parent == folder.runs]
    return Pruned(gone, len(removed) - len(gone), before, usage.total)


def _protected(history: Sequence[StoredRun]) -> set[Path | None]:
    """The runs that await a decision, and the last published runs that reruns must not displace.

    Those are the last refresh of each selection, and the last run that no deployment started on demand.
    """
    published = published_runs(history)
    last_refreshes: list[StoredRun] = []
    for run in published:
        if run.trigger == "refresh" and not any(
            same_settings(run.settings, each.settings) for each in last_refreshes
        ):
            last_refreshes.append(run)
    last_full = next((run.folder for run in published if run.trigger in ("refresh", "run")), None)
    return {last_full, *(run.folder for run in history if run.state == "held" or run in last_refreshes)}


def _ranked(
    history: Sequence[StoredRun], protected: set[Path | None], fits: list[Path], keep: int
) -> tuple[list[Path], list[Path]]:
    """What is removed in any case, and what may be removed for space, in order. `history` ends with the latest."""
    runs = [run.folder for run in history]
    old = [run for run in runs[:-keep] if run not in protected]
    kept = [run for run in runs if run not in old]
    unit_keys = {run.folder: run.manifest.get("unit_keys", ()) for run in history}
    last_user = {key: run for run in [*old, *kept] for key in unit_keys[run]}
    since = min((run.stat().st_mtime for run in runs[-keep:]), default=0.0)
    interrupted = [fit for fit in fits if fit.name not in last_user and fit.stat().st_mtime >= since]
    of_older = [fit for run in kept[:-1] for fit in fits if last_user.get(fit.name) == run]
    of_latest = [fit for run in kept[-1:] for fit in fits if last_user.get(fit.name) == run]
    spared = {*interrupted, *of_older, *of_latest}
    unprotected = [run for run in kept[:-1] if run not in protected]
    return [*old, *(fit for fit in fits if fit not in spared)], [
        *of_older,
        *unprotected,
        *interrupted,
        *of_latest,
    ]


class _Usage:
    """Runs with equal results share their files, which count once and go with the last of them."""

    def __init__(self, paths: list[Path]) -> None:
        self._files = {path: self._identities(path) for path in paths}
        self._users = Counter(file for files in self._files.values() for file in files)
        self.total = sum(size for _, size in self._users)

    def drop(self, path: Path) -> None:
        self._users.subtract(self._files[path])
        self.total -= sum(file[1] for file in self._files[path] if not self._users[file])

    @staticmethod
    def _identities(path: Path) -> set[tuple[int, int]]:
        stats = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
        return {(stat.st_ino, stat.st_size) for stat in stats}
