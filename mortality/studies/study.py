"""Preparing a study, carrying out its fits, and writing its tables.

A study reruns a published paper on the user's data. Its protocol lists the trials, each one model fitted to one
training period, and makes the tables. A trial has one or more units, which are the fits to single groups of
populations. A finding is a note, warning or error for the user.
"""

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
from mortality.messages.advice import option
from mortality.messages.finding import SEVERITIES
from mortality.planning.records import SHARED, Records
from mortality.planning.requests import FitRequest
from mortality.reading.read import read
from mortality.store.atomic import refuse_finished_run, replacing
from mortality.store.folder import ResultsFolder
from mortality.studies.pandemic import FILE_NAME, find_pandemic
from mortality.studies.protocol import Protocol, StudyInputs
from mortality.studies.trials import Design, StudyTrial, TrialResult

STUDIES = {
    "richman-wuthrich": "richman_wuthrich:RichmanWuthrich",
    "wu-kpca": "wu_kpca:WuKPCA",
    "hainaut": "hainaut:Hainaut",
    "t-ppca": "t_ppca:InsertedPandemics",
    "milliman": "milliman:Milliman",
    "ag2020": "ag2020:AG2020",
    "park": "park:Park",
}

_FINDING_COLUMNS = ("fit", "origin", "country", "sex", "state", "reason", "severity", "code")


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
    """Read and check a study's data, and plan its fits. Nothing is fitted or written until `Study.execute`.

    Parameters
    ----------
    name
        One of `STUDIES`.
    data
        The Human Mortality Database's files, folder or zip, and any other file that the study needs.
    out
        The folder for the tables and the finished fits.
    runs
        The number of runs of each network, in a study that repeats them. Defaults to the study's number.
    pandemic
        A CSV of a pandemic's deaths by age group, in a study that inserts one. Defaults to a file beside the data.
    seed
        The seed of all random numbers.
    options
        Options by model name, which override the protocol's.

    Returns
    -------
    Study
        The study, ready to execute.

    Raises
    ------
    InputError
        If the data lacks what the study needs, or an argument does not apply to it.
    """
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    module, _, attribute = STUDIES[name].partition(":")
    protocol: type[Protocol] = getattr(import_module(f"mortality.studies.{module}"), attribute)
    if runs is not None and protocol.runs is None:
        raise InputError(f"The study {name} repeats no network, so it takes no {option(runs=...)}.")
    if pandemic is not None and not protocol.needs_pandemic:
        raise InputError(f"The study {name} inserts no pandemic, so it takes no {option(pandemic=...)}.")
    if runs is not None and runs < 1:
        raise InputError(f"The number of runs must be 1 or more; got {option(runs=runs)}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more; got {seed}.")
    folder = ResultsFolder(out)
    if not next(path for path in (folder.root, *folder.root.parents) if path.exists()).is_dir():
        raise InputError(f"{option(out=str(out))} is a file, or lies under one. Name a folder.")
    refuse_finished_run(folder.root)
    paths = [Path(path).expanduser() for path in ([data] if isinstance(data, str | Path) else data)]
    deaths = find_pandemic(pandemic, paths) if protocol.needs_pandemic else None
    panel = read([path for path in protocol.sources(paths) if path != deaths and path.name != FILE_NAME])
    inputs = StudyInputs(panel, runs or protocol.runs or 1, deaths)
    design = Design(seed, options or {})
    about = {
        "study": protocol.citation,
        "departures": protocol.deviations_from_paper,
        "data": {key: panel.attrs[key] for key in ("source", "vintage", "credit", "simulated")},
        "files": json.loads(panel.attrs["files"]),
        "runs": protocol.runs and inputs.runs,
        "seed": seed,
        "options": design.options,
        "mortality_version": __version__,
    }
    return Study(name, protocol(inputs, design), design.trials, folder, about)


@dataclass
class Study:
    """A prepared study. After `execute`, `failures` lists the fits that failed, and `files` the files written."""

    name: str
    protocol: Protocol
    trials: list[StudyTrial]
    folder: ResultsFolder
    about: dict[str, Any]
    failures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_FINDING_COLUMNS))
    files: list[Path] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """The citation, the data's source and the differences from the paper, to show beside the tables."""
        data = self.about["data"]
        origin = f"Data: {', '.join(filter(None, [data['source'], data['vintage']]))}. {data['credit']}"
        return [self.about["study"], origin.strip(), *self.about["departures"]]

    @property
    def _requests(self) -> dict[str, FitRequest]:
        return {request.key: request for trial in self.trials for request in trial.requests}

    def to_fit(self) -> list[FitRequest]:
        """The fits that are not cached yet. With none, `execute` needs no runner."""
        cache = Cache(self.folder, self._requests)
        return [request for key, request in self._requests.items() if not cache.has(key)]

    def execute(
        self, runner: Runner | None = None, progress: Progress = lambda *_: None
    ) -> dict[str, pd.DataFrame]:
        """Fit, write the tables, and return them by title. The last table lists the findings, if there are any."""
        finding_rows: dict[StudyTrial, list[tuple[Any, ...]]] = {}

        def result(trial: StudyTrial) -> TrialResult:
            units = [unit_result(records, request.key, request.keys) for request in trial.requests]
            found = TrialResult(trial.split, gather(trial.split.training_data, units, trial.unfitted))
            finding_rows[trial] = _finding_rows(trial, found)
            return found

        with self.folder.locked():
            records = self._fit(runner or SerialRunner(), progress)
            tables = {(t.name, t.title): pd.DataFrame(t.rows) for t in self.protocol.tables(result)}
            for trial in self.trials:
                if trial not in finding_rows:
                    result(trial)
            listed = _worst_first([row for trial in self.trials for row in finding_rows[trial]])
            tables["remarks", "Fits that failed, were skipped or have other findings"] = listed
            self.failures = listed[listed["state"] == "failed"]
            texts = {f"{name}.csv": table.to_csv(index=False) for (name, _), table in tables.items()}
            titles = {f"{self.name}-{name}.csv": title for name, title in tables}
            self._write(texts | {"about.json": json.dumps(self.about | {"tables": titles}, indent=1)})
        return {title: table for (_, title), table in tables.items() if len(table)}

    def _fit(self, runner: Runner, progress: Progress) -> Records:
        """Make the fits that are not cached, and return the encoded results of all."""
        cache = Cache(self.folder, self._requests)
        records = Records()
        by_model = defaultdict(list)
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


def _finding_rows(trial: StudyTrial, result: TrialResult) -> list[tuple[Any, ...]]:
    """A row of `_FINDING_COLUMNS` for each finding."""
    fit = trial.label, trial.split.origin
    return [
        (*fit, *key, result.fitted.state(key), finding.message, finding.severity, finding.code)
        for key, findings in result.findings.items()
        for finding in findings
    ]


def _worst_first(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    """The findings, with the failed fits first, and then by severity."""
    table = pd.DataFrame(rows, columns=_FINDING_COLUMNS)
    rank = table["severity"].map(SEVERITIES.index).where(table["state"] != "failed", -1)
    return table.loc[rank.sort_values(kind="stable").index].reset_index(drop=True)
