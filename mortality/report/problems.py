"""Fits that failed, were skipped, look implausible or carry a caveat, grouped for reading."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mortality.report.subject import ReportedRun
from mortality.scores.plausibility import RULE

KINDS = ("failed", "implausible", "skipped", "caveat")

Cause = TypeVar("Cause")
Who = TypeVar("Who")


@dataclass(frozen=True)
class Problem:
    """Fits with one cause. `origin` is None for the real forecast; `populations` are (country, sex)."""

    origin: int | None
    reason: str
    models: list[str]
    populations: tuple[tuple[int, int], ...]

    @property
    def fits(self) -> int:
        return len(self.models) * len(self.populations)


def find_problems(subject: ReportedRun) -> dict[str, list[Problem]]:
    """By kind, with the real forecast first. Models that share a cause and its populations share an entry."""
    state, reason, implausible = (subject.status[name].values for name in ("state", "reason", "implausible"))
    masks = {
        "failed": state == "failed",
        "implausible": implausible,
        "skipped": state == "skipped",
        "caveat": (state == "ok") & (reason != ""),
    }
    origins = [*subject.origins, None]
    problems = {}
    for kind in KINDS:
        found = grouped(
            ((o, RULE if kind == "implausible" else str(reason[m, o, i, j])), subject.models[m], (i, j))
            for m, o, i, j in np.argwhere(masks[kind] & subject.present).tolist()
        )
        problems[kind] = [
            Problem(origins[o], cause, models, populations)
            for (o, cause), models, populations in sorted(
                found, key=lambda each: (-each[0][0], -len(each[2]))
            )
        ]
    return problems


def grouped(findings: Iterable[tuple[Cause, str, Who]]) -> list[tuple[Cause, list[str], tuple[Who, ...]]]:
    """From (cause, model, population): each cause, with the models that have it in just the same populations."""
    places: dict[tuple[Cause, str], dict[Who, None]] = defaultdict(dict)
    for cause, model, population in findings:
        places[cause, model][population] = None
    models = defaultdict(list)
    for (cause, model), populations in places.items():
        models[cause, tuple(populations)].append(model)
    return [(cause, names, populations) for (cause, populations), names in models.items()]
