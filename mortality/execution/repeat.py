"""Repeating the latest run when its inputs are unchanged, without reading the data or planning.

Any other run makes a plan. Its signature may still show that the results are those of the latest run: see `run`.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from mortality.execution.cache import has_undamaged_units
from mortality.execution.draft import Draft
from mortality.execution.outcome import Outcome
from mortality.messages.advice import advising
from mortality.model_api.base import Model
from mortality.outputs.manifest import repeated_manifest
from mortality.planning.input_hash import input_hash
from mortality.planning.lineup import chosen_models
from mortality.publication.copying import copy_while_locked
from mortality.settings import Settings
from mortality.store.folder import ResultsFolder
from mortality.store.history import StoredRun, drop_unfinished_promotion, latest_run, read_history


@advising("settings")
def repeat_latest(
    settings: Settings, given: Mapping[str, Model] | None = None, on_wait: Callable[[], None] = lambda: None
) -> Outcome | None:
    """Store a new run with the latest run's results, if these settings would give them. Otherwise return None.

    `given` takes the place of the models with those names. `on_wait` is called if another run has the lock.
    """
    folder = ResultsFolder(settings.out)
    if settings.fresh or not folder.latest():
        return None
    inputs = input_hash(settings, chosen_models(settings, given))
    # This is checked before the lock too, so that an error in changed inputs never waits for another run.
    if not inputs or not _latest_with(inputs, read_history(folder)):
        return None
    with folder.locked(on_wait):
        started = time.perf_counter()
        drop_unfinished_promotion(folder)
        history = read_history(folder)
        latest = _latest_with(inputs, history)
        if not (latest and has_undamaged_units(folder, latest.manifest["unit_keys"]) and latest.is_whole()):
            return None
        draft = Draft(folder, started)
        draft.share_store(latest)
        judged = draft.judge(repeated_manifest(latest.manifest, settings), history, "run")
        outcome = draft.finish(judged, report=True)
        return replace(outcome, copy_failure=copy_while_locked(folder, settings.publish_to))


def _latest_with(inputs: str, history: Sequence[StoredRun]) -> StoredRun | None:
    latest = latest_run(history)
    return latest if latest and latest.manifest.get("input_sha256") == inputs else None
