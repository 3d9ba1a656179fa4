"""Fits that failed, were skipped, look implausible or carry a caveat, grouped for reading."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mortality.report.subject import ReportedRun
from mortality.scores.plausibility import RULE

KINDS = ("failed", "implausible", "skipped", "caveat")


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
        places = defaultdict(list)
        for m, o, i, j in np.argwhere(masks[kind] & subject.present).tolist():
            places[o, RULE if kind == "implausible" else str(reason[m, o, i, j]), m].append((i, j))
        models = defaultdict(list)
        for (o, cause, m), populations in places.items():
            models[o, cause, tuple(populations)].append(subject.models[m])
        problems[kind] = [
            Problem(origins[o], cause, models[o, cause, populations], populations)
            for o, cause, populations in sorted(models, key=lambda key: (-key[0], -len(key[2])))
        ]
    return problems
