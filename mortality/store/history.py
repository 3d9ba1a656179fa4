"""The runs of a results folder and their states, from their manifests and the record of promotions.

A promotion is recorded before `latest` moves. If the process is killed between the two, `latest` still names the
run that the record says was replaced. Such a last record is ignored, and the next writer removes it.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from mortality.errors import InputError
from mortality.messages.finding import Finding, from_rows
from mortality.store.atomic import replacing
from mortality.store.folder import ResultsFolder
from mortality.store.results import is_intact, read_manifest

# What started a run: a scheduled refresh or the flow `forecast`; a deployment on demand; or Python or the shell.
Trigger = Literal["refresh", "rerun", "what-if", "run"]
State = Literal["latest", "published", "held", "superseded", "rolled back", "what-if", "damaged"]

PROMOTIONS = "promotions.json"
# The settings that choose the populations of a run.
_SELECTION = ("countries", "sexes", "ages")
# Stamps start with a digit, so this sorts after every one, whatever the clock has done.
_AFTER_ANY_STAMP = "latest"


@dataclass(frozen=True)
class Promotion:
    """One use of `promote`.

    Attributes
    ----------
    stamp
        The time, in the form of a run's id, so that the two sort together.
    replaced
        The run that was the latest until then.
    accepted
        The reasons for which the gate had held the run, as text.
    hashes
        The run's signature, and the hash of its data.
    withdrawn
        For each run that was rolled back, by its id, the hashes by which the same results are recognised later,
        also after that run is pruned.
    """

    run: str
    stamp: str
    time: str
    user: str
    replaced: str | None
    accepted: list[str]
    hashes: list[str]
    withdrawn: dict[str, list[str]]


@dataclass(frozen=True)
class StoredRun:
    """`published` is when the run last became the latest, in the form of an id. It is empty if it never did."""

    folder: Path
    manifest: Mapping[str, Any]
    state: State
    published: str = ""

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.manifest.get("settings", {})

    @property
    def publication(self) -> Mapping[str, Any]:
        """What was decided when the run was made. A run by a release before 1.2 has no such record."""
        return self.manifest.get("publication", {})

    @property
    def trigger(self) -> Trigger:
        return self.publication.get("trigger", "run")

    @property
    def reasons(self) -> list[Finding]:
        """Why the gate held the run, if it did."""
        return from_rows(self.publication.get("reasons", []))

    @property
    def hashes(self) -> list[str]:
        """The run's signature and, unless a release before 1.2 made it, the hash of its data."""
        return list(filter(None, [self.manifest["signature"], self.manifest["data"].get("sha256")]))

    @property
    def is_published(self) -> bool:
        return self.state in ("latest", "published")

    def is_whole(self) -> bool:
        """Whether no fit failed, and the store's files are as they were written."""
        return not self.manifest["failed_fits"] and is_intact(self.folder)


def same_settings(
    one: Mapping[str, Any], other: Mapping[str, Any], names: Sequence[str] = _SELECTION
) -> bool:
    """Whether two manifests' settings agree on `names`. One that an earlier release lacked counts as not set."""

    def value(settings: Mapping[str, Any], name: str) -> Any:
        given = settings.get(name)
        if isinstance(given, list):
            return sorted(set(given))
        return None if given == {} else given

    return all(value(one, name) == value(other, name) for name in names)


def read_history(folder: ResultsFolder) -> list[StoredRun]:
    """The folder's runs, oldest first."""
    runs = {path.name: _as_made(path) for path in folder.run_folders()}
    for promotion in read_promotions(folder):
        for name in promotion.withdrawn.keys() & runs.keys():
            runs[name] = replace(runs[name], state="rolled back")
        if promotion.run in runs and runs[promotion.run].state != "damaged":
            runs[promotion.run] = replace(runs[promotion.run], state="published", published=promotion.stamp)
    latest = folder.latest()
    if latest and latest.name in runs and runs[latest.name].state != "damaged":
        runs[latest.name] = replace(runs[latest.name], state="latest", published=_AFTER_ANY_STAMP)
    return [replace(run, state="superseded") if _is_superseded(run, runs) else run for run in runs.values()]


def latest_run(history: Sequence[StoredRun]) -> StoredRun | None:
    return next((run for run in history if run.state == "latest"), None)


def published_runs(history: Sequence[StoredRun]) -> list[StoredRun]:
    """The runs that are or were the latest and were not rolled back, most recently published first."""
    return sorted((run for run in history if run.is_published), key=lambda run: run.published, reverse=True)


def read_promotions(folder: ResultsFolder) -> list[Promotion]:
    promotions = _recorded(folder)
    latest = folder.latest()
    if promotions and promotions[-1].replaced == (latest.name if latest else None):
        return promotions[:-1]
    return promotions


def write_promotions(folder: ResultsFolder, promotions: Sequence[Promotion]) -> None:
    with replacing(folder.root / PROMOTIONS) as draft:
        draft.write_text(json.dumps([asdict(each) for each in promotions], indent=1), encoding="utf-8")


def drop_unfinished_promotion(folder: ResultsFolder) -> None:
    """Call this with the folder's lock, before `latest` moves again."""
    if (finished := read_promotions(folder)) != _recorded(folder):
        write_promotions(folder, finished)


def _recorded(folder: ResultsFolder) -> list[Promotion]:
    path = folder.root / PROMOTIONS
    if not path.exists():
        return []
    try:
        return [Promotion(**each) for each in json.loads(path.read_text(encoding="utf-8"))]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Restore it, or remove it to forget the promotions."
        ) from error


def _as_made(path: Path) -> StoredRun:
    try:
        manifest = read_manifest(path)
    except InputError:  # a damaged run must not stop a new one, nor the freeing of space
        return StoredRun(path, {}, "damaged")
    state = manifest.get("publication", {}).get("state", "published")
    return StoredRun(path, manifest, state, path.name if state == "published" else "")


def _is_superseded(run: StoredRun, runs: Mapping[str, StoredRun]) -> bool:
    """A held run awaits no decision once a newer run of its selection is published. A rerun decides nothing."""
    return run.state == "held" and any(
        other.is_published
        and other.id > run.id
        and (other.trigger not in ("rerun", "what-if") or other.trigger == run.trigger)
        and same_settings(other.settings, run.settings)
        for other in runs.values()
    )
