"""Bounding a results folder's size. The latest run always stays, and so does anything that is not ours."""

import re
import shutil
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.store.folder import ResultsFolder
from mortality.store.results import read_manifest

_RUN, _KEY = re.compile(r"\d{8}T\d{6}-\d{3}-[0-9a-f]{4}"), re.compile(r"[0-9a-f]{32}")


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
    """Keep the `keep` newest runs, and the finished fits that they or an interrupted run used.

    To meet `max_bytes`, these go next, in turn: the fits of older runs, those runs from the oldest, the fits
    of an interrupted run, and the fits of the latest.
    """
    folder = ResultsFolder(path)
    if not folder.latest() and not (folder.root / ".lock").is_file():
        raise InputError(
            f"{path} is not a results folder. Name the folder that a run was given as {option(out=...)}."
        )
    if keep is not None and keep < 1:
        raise InputError(f"{option(keep=...)} must be 1 or more: the latest run is never removed.")
    with folder.locked(on_wait), folder.writing():
        runs, fits = _named(folder.runs, _RUN), _named(folder.cache, _KEY)
        runs.sort(key=lambda run: run == folder.latest())
        unwanted, dispensable = _ranked(runs, fits, keep or len(runs))
        usage = _Usage([*runs, *fits])
        before, removed = usage.total, list[Path]()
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


def _named(folder: Path, pattern: re.Pattern[str]) -> list[Path]:
    return sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name) and not path.is_symlink())


def _ranked(runs: list[Path], fits: list[Path], keep: int) -> tuple[list[Path], list[Path]]:
    """What goes in any case, and what may go for space, in order. `runs` ends with the latest."""
    old, kept = runs[:-keep], runs[-keep:]
    last_user = {key: run for run in runs for key in _unit_keys(run)}
    since = min((run.stat().st_mtime for run in kept), default=0.0)
    interrupted = [fit for fit in fits if fit.name not in last_user and fit.stat().st_mtime >= since]
    older = [fit for run in kept[:-1] for fit in fits if last_user.get(fit.name) is run]
    newest = [fit for run in kept[-1:] for fit in fits if last_user.get(fit.name) is run]
    spared = {*interrupted, *older, *newest}
    return [*old, *(fit for fit in fits if fit not in spared)], [*older, *kept[:-1], *interrupted, *newest]


def _unit_keys(run: Path) -> list[str]:
    try:
        return read_manifest(run)["unit_keys"]
    except InputError:  # a damaged run must not block the freeing of space
        return []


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
