"""Carrying out a plan: fit what is not cached, summarise each model, store, report, and publish or hold."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mortality.execution.cache import Cache
from mortality.execution.draft import Draft
from mortality.execution.graph import run_graph
from mortality.execution.jobs import Job, Runner, SerialRunner, run_jobs
from mortality.execution.outcome import Outcome
from mortality.execution.progress import Progress
from mortality.execution.storing import ResultCollector
from mortality.messages.finding import Finding, from_rows
from mortality.outputs.manifest import manifest
from mortality.planning.plan import Plan
from mortality.planning.records import Records
from mortality.publication.copying import copy_while_locked
from mortality.publication.decision import held_already, rolled_back
from mortality.store.folder import ResultsFolder
from mortality.store.history import (
    StoredRun,
    Trigger,
    drop_unfinished_promotion,
    latest_run,
    read_history,
    read_promotions,
)
from mortality.store.results import is_intact


@contextmanager
def open_run(
    plan: Plan, on_wait: Callable[[], None] = lambda: None, trigger: Trigger = "run"
) -> Iterator["Run"]:
    """Lock the results folder for this plan. `on_wait` is called if another run has the lock."""
    folder = ResultsFolder(plan.settings.out)
    with folder.locked(on_wait):
        drop_unfinished_promotion(folder)
        yield Run(plan, folder, trigger)


class Run:
    """A plan, and what the results folder already has of it.

    Attributes
    ----------
    unchanged
        Whether the latest run has these results.
    held
        The run with these results that the gate held before, if it still awaits a decision.
    rolled_back
        The id of a run with this data or these results that was rolled back. The gate then holds the run.
    """

    def __init__(self, plan: Plan, folder: ResultsFolder, trigger: Trigger) -> None:
        self.plan = plan
        self._folder = folder
        self._trigger = trigger
        self._started = time.perf_counter()
        self._cache = Cache(folder, plan.requests)
        self._history = read_history(folder)
        self._to_fit = [key for key in plan.requests if plan.settings.fresh or not self._cache.has(key)]
        self._latest = latest_run(self._history)
        self.unchanged = not self._to_fit and self._has_these_results(self._latest)
        self.held: StoredRun | None = None
        self.rolled_back: str | None = None
        if plan.settings.gate and not self.unchanged:
            # A rerun is the owner's own choice of settings, so only its data can have been rolled back.
            hashes = [plan.data_hash] if trigger == "rerun" else [plan.data_hash, plan.signature]
            published = self._latest.hashes if self._latest else []
            self.rolled_back = rolled_back(
                [each for each in hashes if each not in published], read_promotions(folder)
            )
            if trigger in ("refresh", "run") and not plan.settings.fresh:
                as_stored = plan.settings.model_dump(mode="json")
                self.held = held_already(plan.signature, as_stored, self._history)
        # Failed fits are tried again, since their cause may have passed.
        self._repeats_held = self._has_these_results(self.held)

    @property
    def needs_runner(self) -> bool:
        return not (self.unchanged or self._repeats_held)

    @property
    def max_parallel_jobs(self) -> int:
        """More workers than this would have nothing to do."""
        return sum(job.kind in ("fit", "summarise") for job in self._jobs)

    def execute(
        self, runner: Runner | None = None, progress: Progress = lambda *_: None, report: bool = True
    ) -> Outcome:
        """Make, store and copy the run. Results that the gate has held already give that earlier run's outcome."""
        outcome = self._make(runner, progress, report)
        return replace(outcome, copy_failure=self.copy_latest())

    def copy_latest(self) -> Finding | None:
        """Bring `publish_to` up to the latest published run, which also repeats a copy that failed earlier."""
        if self._trigger == "what-if":
            return None
        return copy_while_locked(self._folder, self.plan.settings.publish_to)

    def _make(self, runner: Runner | None, progress: Progress, report: bool) -> Outcome:
        if self.held and self._repeats_held:
            return Outcome.of(self.held.folder)
        draft = Draft(self._folder, self._started)
        if self.unchanged and self._latest:
            draft.share_store(self._latest)
        else:
            self._compute(draft.store, runner or SerialRunner(), progress)
        draft.timings |= runner.usage() if runner else {}
        planned = manifest(self.plan, fitted=len(self._to_fit), failed=len(self._cache.failed))
        outcome = draft.judge(planned, self._history, self._trigger, self.rolled_back)
        if self.held and is_intact(self.held.folder) and _same_reasons(outcome.manifest, self.held.manifest):
            return Outcome.of(self.held.folder)  # the same fits failed again, so the draft is discarded
        return draft.finish(outcome, report)

    def _has_these_results(self, run: StoredRun | None) -> bool:
        return run is not None and run.manifest["signature"] == self.plan.signature and run.is_whole()

    @cached_property
    def _jobs(self) -> list[Job]:
        return run_graph(self.plan, self._cache, self._to_fit)

    def _compute(self, store: Path, runner: Runner, progress: Progress) -> None:
        with self._folder.writing():
            collector = ResultCollector(store, self.plan, self._cache, self._jobs)

        def keep(job: Job, records: Records) -> None:
            with self._folder.writing():
                collector.keep(job, records)

        run_jobs(runner, self._jobs, keep, progress)
        with self._folder.writing():
            collector.close()


def _same_reasons(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two manifests have the same reasons for a hold. The text of an exception may vary, and is ignored."""

    def reasons(manifest: Mapping[str, Any]) -> set[Finding]:
        return {replace(each, text="") for each in from_rows(manifest["publication"].get("reasons", []))}

    return reasons(one) == reasons(other)
