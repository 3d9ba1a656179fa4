"""Whether the populations' paths held together in the backtests, and how far they share their errors."""

from dataclasses import dataclass

import numpy as np

from mortality.report.subject import ReportedRun
from mortality.scores.joint import MEASURES


@dataclass(frozen=True)
class JointTable:
    """`rows` has for each model, the report's first, each measure's coverage and that of independent paths.

    `shares` are the parts of the first model's error.
    """

    age: int
    headings: list[str]
    rows: dict[str, list[tuple[float, float] | None]]
    shares: dict[str, float]


def joint_table(subject: ReportedRun) -> JointTable | None:
    """None for a run of format 1, or one without two populations whose life expectancy was tested."""
    if "joint_scores" not in subject.nodes:
        return None
    scores, lead = subject.nodes["joint_scores"].compute(), subject.lead.model
    scores = scores.sel(measure=(scores["cases"] > 0).any(["model", "origin"]))
    if scores.sizes["measure"] < 2:
        return None
    held = scores[["coverage_95", "coverage_95_if_independent"]].weighted(scores["cases"]).mean("origin")
    cells = held.to_dataarray().transpose("model", "measure", ...)
    rows = {
        name: [
            None if np.isnan(joint) else (joint, apart)
            for joint, apart in cells.sel(model=name).values.tolist()
        ]
        for name in dict.fromkeys([lead, *subject.models])
    }
    shares = (
        subject.nodes["calibration"]["share"].sel(model=lead).isel(origin=-1).to_series().dropna().to_dict()
    )
    headings = [MEASURES[name] for name in scores["measure"].values.tolist()]
    return JointTable(
        scores.attrs["age"], headings, {name: row for name, row in rows.items() if any(row)}, shares
    )
