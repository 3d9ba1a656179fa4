"""What a study is: trials on the user's data, and tables that set our figures beside the paper's.

A trial is one model fitted to one training period. A finding is a note, warning or error for the user; each row of
a table counts those on its fits, in the column `remarks`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from mortality.messages.finding import SEVERITIES
from mortality.studies.trials import Design, ResultLookup, TrialResult

_OUTCOMES = {
    "failed": "failed",
    "skipped": "skipped",
    "error": "with an error",
    "warning": "with a warning",
    "note": "with a note",
}


@dataclass(frozen=True)
class StudyTable:
    """One table of a study. `name` names its file. Each of our columns is followed by the paper's, in `_paper`."""

    name: str
    title: str
    rows: Sequence[dict[str, Any]]


@dataclass(frozen=True)
class StudyInputs:
    data: xr.Dataset
    runs: int
    pandemic: Path | None


class Protocol:
    """The base of a study's protocol. The constructor checks the data and adds the trials; it fits nothing."""

    citation: ClassVar[str]
    deviations_from_paper: ClassVar[tuple[str, ...]]
    # The default number of runs of each network; None for a study that takes no such number.
    runs: ClassVar[int | None] = None
    needs_pandemic: ClassVar[bool] = False

    @classmethod
    def sources(cls, given: Sequence[Path]) -> list[Path]:
        """The files to read, for the paths that the user gave."""
        return list(given)

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        raise NotImplementedError

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        raise NotImplementedError


def paired_columns(columns: Iterable[str], ours: Iterable[Any], paper: Iterable[Any]) -> dict[str, Any]:
    """Our figures and the paper's, as pairs of columns."""
    cells: dict[str, Any] = {}
    for column, our, their in zip(columns, ours, paper, strict=True):
        cells |= {column: our, f"{column}_paper": their}
    return cells


class FindingCounts:
    """Counts the fits behind a row that failed, were skipped or have findings. A fit counts once, by the worst."""

    def __init__(self, *results: TrialResult) -> None:
        self._fits = 0
        self._outcomes = Counter[str]()
        for result in results:
            self.add(result)

    def add(self, result: TrialResult) -> TrialResult:
        self._fits += len(result.keys)
        for key, findings in result.findings.items():
            state = result.fitted.state(key)
            worst = min((finding.severity for finding in findings), key=SEVERITIES.index)
            self._outcomes[worst if state == "ok" else state] += 1
        return result

    def __str__(self) -> str:
        return "; ".join(
            f"{self._outcomes[outcome]} of {self._fits} fits {words}"
            for outcome, words in _OUTCOMES.items()
            if self._outcomes[outcome]
        )
