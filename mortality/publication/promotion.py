"""`promote`: making a stored run the latest by hand, to release a held run or to roll back."""

import getpass
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from mortality.errors import InputError, unknown
from mortality.messages.rendering import lines
from mortality.store.folder import ResultsFolder, time_stamp
from mortality.store.history import (
    Promotion,
    StoredRun,
    drop_unfinished_promotion,
    read_history,
    read_promotions,
    same_settings,
    write_promotions,
)
from mortality.store.results import open_results


def promote(path: str | Path, run: str, on_wait: Callable[[], None] = lambda: None) -> Promotion | None:
    """Record the promotion and move `latest`. The result is None if the run is the latest already.

    `run` is a run's id, the start of only one id, or the run's folder. Runs that were published after it are
    rolled back, so that a refresh neither compares with them nor publishes their results again.
    """
    folder = ResultsFolder.existing(path)
    with folder.locked(on_wait):
        drop_unfinished_promotion(folder)
        history = read_history(folder)
        chosen = _find(history, Path(run).name)
        if chosen.state == "latest":
            return None
        open_results(chosen.folder).close()  # refuses a damaged run
        latest = folder.latest()
        promotion = Promotion(
            run=chosen.id,
            stamp=time_stamp(),
            time=datetime.now(UTC).isoformat(timespec="seconds"),
            user=_user(),
            replaced=latest.name if latest else None,
            accepted=lines(chosen.reasons),
            hashes=chosen.hashes,
            withdrawn=_withdrawn(chosen, history),
        )
        write_promotions(folder, [*read_promotions(folder), promotion])
        with folder.writing():
            folder.point_at(chosen.folder)
    return promotion


def _withdrawn(chosen: StoredRun, history: list[StoredRun]) -> dict[str, list[str]]:
    """The runs that were published after the chosen one was or, if it never was, after it was made."""
    withdrawn = {}
    for run in history:
        is_later = run.published > chosen.published if chosen.published else run.id > chosen.id
        if run.is_published and is_later:
            # A run of another selection has other data in any case, so only its exact results are withdrawn.
            hashes = run.hashes if same_settings(run.settings, chosen.settings) else run.hashes[:1]
            withdrawn[run.id] = [each for each in hashes if each not in chosen.hashes]
    return withdrawn


def _find(history: list[StoredRun], name: str) -> StoredRun:
    found = [run for run in history if name and run.id.startswith(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} runs have an id that starts with {name}. Give the whole id.")
    if not found:
        raise unknown("run", name, [run.id for run in history])
    return found[0]


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
