"""The backtest coverage of joint prediction intervals, and the decomposition of the error variance.

A joint interval is for a measure of several populations, such as the gap in life expectancy between the sexes. The
leading model, `lead`, is the one whose forecast the report shows first.
"""

from dataclasses import dataclass

import numpy as np

from mortality.report.subject import ReportedRun
from mortality.scores.joint import MEASURES


@dataclass(frozen=True)
class JointTable:
    """`rows` has, for each model and measure, the coverage of the joint paths and that of independent paths.

    The leading model comes first. `shares` split its error variance by world, region, country and population.
    `gap_of_parts` is its coverage of the gaps between two parts of one whole, if any were tested.
    """

    age: int
    headings: list[str]
    rows: dict[str, list[tuple[float, float] | None]]
    shares: dict[str, float]
    gap_of_parts: float | None


def joint_table(subject: ReportedRun) -> JointTable | None:
    """Return None for a run stored without joint scores, or with backtests in under two populations."""
    if "joint_scores" not in subject.nodes:
        return None
    scores = subject.nodes["joint_scores"].compute()
    lead = subject.lead.model
    scores = scores.sel(measure=(scores["cases"] > 0).any(["model", "origin"]))
    if scores.sizes["measure"] < 2:
        return None
    coverage = scores[["coverage_95", "coverage_95_if_independent"]].weighted(scores["cases"]).mean("origin")
    cells = coverage.to_dataarray().transpose("model", "measure", ...)
    rows = {
        name: [
            None if np.isnan(joint) else (joint, independent)
            for joint, independent in cells.sel(model=name).values.tolist()
        ]
        for name in dict.fromkeys([lead, *subject.models])
    }
    shares = (
        subject.nodes["calibration"]["share"].sel(model=lead).isel(origin=-1).to_series().dropna().to_dict()
    )
    measures = scores["measure"].values.tolist()
    headings = [MEASURES[name] for name in measures]
    of_parts = dict(zip(measures, rows[lead], strict=True)).get("gap_of_parts")
    return JointTable(
        scores.attrs["age"],
        headings,
        {name: row for name, row in rows.items() if any(row)},
        shares,
        of_parts[0] if of_parts else None,
    )
