"""Preparing a study, carrying out its fits, and writing its tables."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from mortality import __version__
from mortality.errors import InputError, unknown
from mortality.execution.cache import Cache
from mortality.execution.fit_jobs import batches, fit_job, step_with_data, unit_result
from mortality.execution.jobs import Job, Runner, SerialRunner, run_jobs
from mortality.execution.progress import Progress
from mortality.fitting.unit_results import gather
from mortality.planning.records import SHARED, Records
from mortality.planning.requests import FitRequest
from mortality.reading.read import read
from mortality.store.atomic import refuse_finished_run, replacing
from mortality.store.folder import ResultsFolder
from mortality.studies.pandemic import FILE_NAME, find_pandemic
from mortality.studies.protocol import Inputs, Protocol
from mortality.studies.trials import Design, Result, Trial

STUDIES = {
    "richman-wuthrich": "richman_wuthrich:RichmanWuthrich",
    "wu-kpca": "wu_kpca:WuKPCA",
    "hainaut": "hainaut:Hainaut",
    "t-ppca": "t_ppca:InsertedPandemics",
    "milliman": "milliman:Milliman",
    "ag2020": "ag2020:AG2020",
    "park": "park:Park",
}

_REMARKS = ("fit", "origin", "country", "sex", "state", "reason")


def prepare(
    name: str,
    data: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    runs: int | None = None,
    pandemic: str | Path | None = None,
    seed: int = 0,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> "Study":
    """Read and check everything, and write nothing. `options` go over the protocol's, by model name."""
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    module, _, attribute = STUDIES[name].partition(":")
    kind: type[Protocol] = getattr(import_module(f"mortality.studies.{module}"), attribute)
    if runs is not None and kind.runs is None:
        raise InputError(f"The study {name} repeats no network, so it takes no --runs.")
    if pandemic is not None and not kind.needs_pandemic:
        raise InputError(f"The study {name} inserts no pandemic, so it takes no --pandemic.")
    if (runs is not None and runs < 1) or seed < 0:
        raise InputError("--runs must be 1 or more, and --seed 0 or more.")
    folder = ResultsFolder(out)
    if not next(path for path in (folder.root, *folder.root.parents) if path.exists()).is_dir():
        raise InputError(f"--out {out} is a file, or lies under one. Name a folder.")
    refuse_finished_run(folder.root)
    paths = [Path(path).expanduser() for path in ([data] if isinstance(data, str | Path) else data)]
    deaths = find_pandemic(pandemic, paths) if kind.needs_pandemic else None
    panel = read([path for path in kind.sources(paths) if path != deaths and path.name != FILE_NAME])
    inputs, design = Inputs(panel, runs or kind.runs or 1, deaths), Design(seed, options or {})
    about = {
        "study": kind.citation,
        "departures": kind.departures,
        "data": {key: panel.attrs[key] for key in ("source", "vintage", "credit", "simulated")},
        "files": json.loads(panel.attrs["files"]),
        "runs": kind.runs and inputs.runs,
        "seed": seed,
        "options": design.options,
        "mortality_version": __version__,
    }
    return Study(name, kind(inputs, design), design.trials, folder, about)


@dataclass
class Study:
    """After `execute`, `failures` lists the fits that broke, and `files` what was written."""

    name: str
    protocol: Protocol
    trials: list[Trial]
    folder: ResultsFolder
    about: dict[str, Any]
    failures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_REMARKS))
    files: list[Path] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """What to show beside the tables."""
        data = self.about["data"]
        origin = f"Data: {', '.join(filter(None, [data['source'], data['vintage']]))}. {data['credit']}"
        return [self.about["study"], origin.strip(), *self.about["departures"]]

    @property
    def _requests(self) -> dict[str, FitRequest]:
        return {request.key: request for trial in self.trials for request in trial.requests}

    def to_fit(self) -> list[FitRequest]:
        """The units that are not finished yet. With none, `execute` needs no runner."""
        cache = Cache(self.folder, self._requests)
        return [request for key, request in self._requests.items() if not cache.has(key)]

    def execute(
        self, runner: Runner | None = None, progress: Progress = lambda *_: None
    ) -> dict[str, pd.DataFrame]:
        """The tables by title. Any fits that failed, were skipped or have a caveat make a last one."""
        remarks: dict[Trial, list[tuple[Any, ...]]] = {}

        def result(trial: Trial) -> Result:
            units = [unit_result(records, request.key, request.keys) for request in trial.requests]
            found = Result(trial.split, gather(trial.split.everyone, units, trial.problems))
            remarks[trial] = [(trial.label, trial.split.origin, *key, *rest) for key, *rest in found.remarks]
            return found

        with self.folder.locked():
            records = self._fit(runner or SerialRunner(), progress)
            tables = {(t.name, t.title): pd.DataFrame(t.rows) for t in self.protocol.tables(result)}
            for trial in self.trials:
                if trial not in remarks:
                    result(trial)
            listed = pd.DataFrame([row for trial in self.trials for row in remarks[trial]], columns=_REMARKS)
            listed = listed.sort_values(
                "state", key=lambda state: state != "failed", kind="stable", ignore_index=True
            )
            tables["remarks", "Fits that failed, were skipped or have a caveat"] = listed
            self.failures = listed[listed["state"] == "failed"]
            texts = {f"{name}.csv": table.to_csv(index=False) for (name, _), table in tables.items()}
            titles = {f"{self.name}-{name}.csv": title for name, title in tables}
            self._write(texts | {"about.json": json.dumps(self.about | {"tables": titles}, indent=1)})
        return {title: table for (_, title), table in tables.items() if len(table)}

    def _fit(self, runner: Runner, progress: Progress) -> Records:
        """The records of every unit."""
        cache, records, by_model = Cache(self.folder, self._requests), Records(), defaultdict(list)
        for key, request in self._requests.items():
            if cache.has(key):
                records.update(cache.get((key, each) for each in (SHARED, *request.keys)))
            else:
                by_model[request.unit.model.name].append(request)
        jobs = [
            fit_job(name, batch, [step_with_data(request) for request in batch])
            for name, requests in by_model.items()
            for batch in batches(requests)
        ]

        def keep(job: Job, fitted: Records) -> None:
            records.update(fitted)
            with self.folder.writing():
                cache.keep(fitted)

        run_jobs(runner, sorted(jobs, key=lambda job: -job.cost), keep, progress)
        return records

    def _write(self, texts: Mapping[str, str]) -> None:
        self.files = [self.folder.root / f"{self.name}-{name}" for name in texts]
        for path, text in zip(self.files, texts.values(), strict=True):
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8", newline="")
