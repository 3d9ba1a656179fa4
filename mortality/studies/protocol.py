"""What a study is: trials on the user's data, and tables that set our figures beside the paper's."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from mortality.studies.trials import Design, Result, Results


@dataclass(frozen=True)
class Table:
    """`name` is the file's. A column of the paper's figures follows ours, and ends in `_paper`."""

    name: str
    title: str
    rows: Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Inputs:
    data: xr.Dataset
    runs: int
    pandemic: Path | None


class Protocol:
    """The constructor checks the data and adds the trials; it fits nothing."""

    citation: ClassVar[str]
    departures: ClassVar[tuple[str, ...]]
    # The default number of runs of each network; None for a study that takes no such number.
    runs: ClassVar[int | None] = None
    needs_pandemic: ClassVar[bool] = False

    @classmethod
    def sources(cls, given: Sequence[Path]) -> list[Path]:
        """What to read, for the paths that the user gave."""
        return list(given)

    def __init__(self, inputs: Inputs, design: Design) -> None:
        raise NotImplementedError

    def tables(self, results: Results) -> Iterator[Table]:
        raise NotImplementedError


def beside(columns: Iterable[str], ours: Iterable[Any], paper: Iterable[Any]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for column, our, their in zip(columns, ours, paper, strict=True):
        cells |= {column: our, f"{column}_paper": their}
    return cells


class Remarks:
    """Counts the fits behind a row that are missing from it, or have a caveat."""

    def __init__(self, *results: Result) -> None:
        self._fits, self._states = 0, Counter[str]()
        for result in results:
            self.add(result)

    def add(self, result: Result) -> Result:
        self._fits += len(result.keys)
        self._states.update(state for _, state, _ in result.remarks)
        return result

    def __str__(self) -> str:
        words = {"failed": "failed", "skipped": "skipped", "ok": "with a caveat"}
        found = [(self._states[state], word) for state, word in words.items() if self._states[state]]
        return "; ".join(f"{count} of {self._fits} fits {word}" for count, word in found)
