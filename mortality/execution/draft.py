"""A run while it is written: its store, the gate's decision, its report, and its move among the finished runs."""

import json
import os
import shutil
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mortality.execution.outcome import Outcome
from mortality.publication.decision import decide
from mortality.report import write_report
from mortality.store.folder import MANIFEST, STORE, ResultsFolder, combined_digest, file_checksums
from mortality.store.history import StoredRun, Trigger
from mortality.store.results import open_results


class Draft:
    """Write or share the `store`, and then call `judge` and `finish`. The results folder must be locked throughout.

    `started` is the reading of `time.perf_counter` from which the manifest's timings count.
    """

    def __init__(self, folder: ResultsFolder, started: float) -> None:
        self._folder = folder
        self._started = started
        self._previous = folder.latest()
        with folder.writing():
            self._path = folder.begin()
        self._begun = time.perf_counter()
        self._checksums: Mapping[str, str] | None = None
        self._record: dict[str, Any] = {}
        self._fitting_seconds: dict[str, float] = {}
        self.store = self._path / STORE
        self.timings = {"start": self._begun - started}

    def share_store(self, run: StoredRun) -> None:
        """Take the store of a finished run, which the caller has found intact."""
        with self._folder.writing():
            shutil.copytree(run.folder / STORE, self.store, copy_function=_link_or_copy)
        self._checksums = run.manifest["store_files"]

    def judge(
        self,
        manifest: Mapping[str, Any],
        history: Sequence[StoredRun],
        trigger: Trigger,
        rolled_back: str | None = None,
    ) -> Outcome:
        """Complete the manifest with the store's checksums and the decision to publish or hold the run."""
        checksums = self._checksums or file_checksums(self.store)
        self.timings["compute"] = time.perf_counter() - self._begun
        self._record = {
            **manifest,
            "id": self._path.name,
            "previous": self._previous.name if self._previous else None,
            "store_sha256": combined_digest(checksums),
            "store_files": checksums,
        }
        self._write_manifest()
        with open_results(self._path, verify=False) as results:
            outcome = Outcome.of_results(results, self._folder.runs / self._path.name, self._record)
            status = results["status"].dataset
            self._fitting_seconds = status["seconds"].sum(["origin", "country", "sex"]).to_series().to_dict()
            self._record["failed_fits"] = int((status["state"] == "failed").sum())
            started = time.perf_counter()
            self._record["publication"] = decide(results, self._record, history, trigger, rolled_back)
        self.timings["gate"] = time.perf_counter() - started
        return outcome

    def finish(self, outcome: Outcome, report: bool) -> Outcome:
        """Add the run to the folder, as the latest if it is published. `outcome` is the result of `judge`."""
        self._write_manifest()
        started = time.perf_counter()
        with self._folder.writing():
            if report:
                write_report(self._path, self._previous)
            ended = time.perf_counter()
            self.timings |= {"report": ended - started, "total": ended - self._started}
            self._record["timings"] = _rounded(self.timings)
            self._record["fitting_seconds"] = _rounded(self._fitting_seconds)
            self._write_manifest()
            run = self._folder.add(self._path)
            if self._record["publication"]["state"] == "published":
                self._folder.point_at(run)
        return replace(outcome, manifest=self._record)

    def _write_manifest(self) -> None:
        with self._folder.writing():
            text = json.dumps(self._record, indent=1, ensure_ascii=False)
            (self._path / MANIFEST).write_text(text, encoding="utf-8")


def _rounded(seconds: Mapping[str, float]) -> dict[str, float]:
    return {name: round(float(value), 2) for name, value in seconds.items()}


def _link_or_copy(source: str, target: str) -> None:
    """Finished runs never change, so two can share their files where the file system allows it."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
