"""Carrying out a plan: fit what is not finished, summarise each model, store, report and publish."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mortality.errors import InputError
from mortality.execution.cache import Cache
from mortality.execution.graph import run_graph
from mortality.execution.jobs import Job, Runner, SerialRunner, run_jobs
from mortality.execution.progress import Progress
from mortality.execution.storing import ResultCollector
from mortality.messages.finding import Finding
from mortality.messages.rendering import Extent
from mortality.outputs.manifest import manifest
from mortality.planning.plan import Plan
from mortality.planning.records import Records
from mortality.report import write_report
from mortality.scores.league import league_table
from mortality.store.findings import stored_extent, stored_findings
from mortality.store.folder import MANIFEST, REPORT, STORE, ResultsFolder, tree_digest
from mortality.store.results import is_intact, open_results, read_manifest


@dataclass(frozen=True)
class Outcome:
    """A finished run: its folder, and what its caller shows of it."""

    folder: Path
    league: pd.DataFrame
    findings: list[Finding]
    extent: Extent
    manifest: dict[str, Any]

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def failures(self) -> list[Finding]:
        return _failures(self.findings)

    @property
    def failure_message(self) -> str | None:
        return f"{len(self.failures)} fits failed; the rest is stored." if self.failures else None


@contextmanager
def open_run(plan: Plan, on_wait: Callable[[], None] = lambda: None) -> Iterator["Run"]:
    """Hold the results folder for this plan. `on_wait` is called if another run holds it first."""
    folder = ResultsFolder(plan.settings.out)
    with folder.locked(on_wait):
        yield Run(plan, folder)


class Run:
    """`unchanged` says that the latest run already has these results: then `execute` needs no runner."""

    def __init__(self, plan: Plan, folder: ResultsFolder) -> None:
        self.plan = plan
        self._folder = folder
        self._started = time.perf_counter()
        self._cache = Cache(folder, plan.requests)
        self._previous = folder.latest()
        self._to_fit = [key for key in plan.requests if plan.settings.fresh or not self._cache.has(key)]
        self.unchanged = not self._to_fit and self._same_as_previous()

    @property
    def max_parallel_jobs(self) -> int:
        """More workers than this would have nothing to do."""
        return sum(job.kind in ("fit", "summarise") for job in self._jobs)

    def execute(
        self, runner: Runner | None = None, progress: Progress = lambda *_: None, report: bool = True
    ) -> Outcome:
        with self._folder.writing():
            draft = self._folder.begin()
        waited = time.perf_counter()
        if self.unchanged and self._previous:
            with self._folder.writing():
                shutil.copytree(self._previous / STORE, draft / STORE, copy_function=_link_or_copy)
            digest = read_manifest(self._previous)["store_sha256"]  # it was checked a moment ago
        else:
            self._compute(draft / STORE, runner or SerialRunner(), progress)
            digest = tree_digest(draft / STORE)
        timings = {"start": waited - self._started, "compute": time.perf_counter() - waited}
        timings |= runner.usage() if runner else {}
        with self._folder.writing():
            return self._finish(draft, digest, timings, report)

    def _same_as_previous(self) -> bool:
        if self._previous is None:
            return False
        try:
            earlier = read_manifest(self._previous)
        except InputError:  # a damaged run is no reason to refuse a new one
            return False
        same = earlier["signature"] == self.plan.signature and not earlier["failed_fits"]
        return same and is_intact(self._previous)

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

    def _finish(self, draft: Path, digest: str, timings: dict[str, float], report: bool) -> Outcome:
        fitted = len(self._to_fit)
        record = manifest(
            self.plan,
            id=draft.name,
            previous=self._previous.name if self._previous else None,
            units={
                "fitted": fitted,
                "reused": len(self.plan.requests) - fitted,
                "failed": len(self._cache.failed),
            },
            store_sha256=digest,
        )
        _write_json(draft / MANIFEST, record)
        with open_results(draft, verify=False) as results:
            league = league_table(results)
            findings = stored_findings(results)
            extent = stored_extent(results)
            seconds = results["status"]["seconds"].sum(["origin", "country", "sex"]).to_series()
        started = time.perf_counter()
        if report:
            write_report(draft, self._previous)
        timings |= {"report": time.perf_counter() - started, "total": time.perf_counter() - self._started}
        record |= {
            "failed_fits": len(_failures(findings)),
            "timings": {name: round(value, 2) for name, value in timings.items()},
            "fitting_seconds": {name: round(float(value), 2) for name, value in seconds.items()},
        }
        _write_json(draft / MANIFEST, record)
        return Outcome(self._folder.publish(draft), league, findings, extent, record)


def _failures(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.code == "fit_failed"]


def _link_or_copy(source: str, target: str) -> None:
    """Finished runs never change, so two can share their files where the file system allows it."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _write_json(path: Path, record: dict[str, Any]) -> None:
    path.write_text(json.dumps(record, indent=1, ensure_ascii=False), encoding="utf-8")
