"""The account of a run, which the terminal and a flow run's log both give."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mortality.messages.finding import Severity
from mortality.messages.rendering import causes, line

if TYPE_CHECKING:
    import pandas as pd

    from mortality.execution.outcome import Outcome
    from mortality.planning.plan import Plan

_MAX_CAUSES = 20
# By the league's columns, their headings and formats.
_LEAGUE_COLUMNS = {
    "mean": ("mean", ".4f"),
    "median": ("median", ".4f"),
    "wins": ("wins", "d"),
    "skill": ("skill over lc_svd", "+.0%"),
    "e65_error": ("e65 error, years", ".2f"),
    "coverage_95": ("95% coverage", ".0%"),
}


def introduction(plan: "Plan") -> str:
    panel = plan.inputs.panel
    source = "A simulated world" if plan.simulated else panel.attrs.get("source") or "Data"
    spans = ", ".join(f"{dim}s {panel[dim].values[0]}-{panel[dim].values[-1]}" for dim in ("age", "year"))
    sexes = " and ".join(panel["sex"].values)
    return f"{source}: countries {panel.sizes['country']}, {sexes}, {spans}; models {len(plan.models)}."


def league(outcome: "Outcome") -> tuple[str, "pd.DataFrame", dict[str, str]]:
    """The league table's title, its columns under their headings, and each heading's format. It must have rows."""
    title = (
        f"Mean squared error of log rates in {outcome.league['cases'].iloc[0]} backtests{_simulated(outcome)}"
    )
    table = outcome.league[list(_LEAGUE_COLUMNS)].dropna(axis=1, how="all")
    headings = {name: heading for name, (heading, _) in _LEAGUE_COLUMNS.items()}
    return title, table.rename(columns=headings), dict(_LEAGUE_COLUMNS.values())


def closing_lines(outcome: "Outcome") -> Iterator[tuple[Severity, str]]:
    found = causes(outcome.main_findings, outcome.extent)
    reasons = {reason.cause for reason in outcome.hold_reasons}
    # However many causes there are, none of the gate's reasons is left out.
    shown = [each for i, each in enumerate(found) if i < _MAX_CAUSES or each.findings[0].cause in reasons]
    for cause in shown:
        yield cause.severity, line(cause, outcome.extent)
    if len(found) > len(shown):
        yield "note", f"And {len(found) - len(shown):,} more, which the report lists."
    units = outcome.manifest["units"]
    yield "note", f"{units['fitted']:,} units fitted, {units['reused']:,} reused."
    yield "note", f"Report{_simulated(outcome)}: {outcome.report}"


def _simulated(outcome: "Outcome") -> str:
    return " (simulated data)" if outcome.manifest["data"]["simulated"] else ""
