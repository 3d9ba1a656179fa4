"""What a finished run shows in Prefect's UI."""

import json
from collections.abc import Iterable

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from mortality.execution.outcome import Outcome
from mortality.messages.finding import Finding
from mortality.messages.rendering import Extent, causes, scope_text, table

_MAX_ROWS = 500


def create_artifacts(outcome: Outcome, report_url: str | None = None) -> None:
    publication = outcome.manifest["publication"]
    # The UI shows the newest artifact of each key, which must not be that of a what-if.
    prefix = "what-if-" if publication["state"] == "what-if" else ""
    units, data = outcome.manifest["units"], outcome.manifest["data"]
    source = "simulated" if data["simulated"] else f"{data['source']} {data['vintage']}"
    about = f"Out-of-sample mean squared error of log rates, best first. Data: {source}"
    create_table_artifact(_rows(outcome.league.reset_index()), f"{prefix}league-table", about)
    failures = table(outcome.failures).rename(columns={"text": "reason"}).drop(columns=["severity", "code"])
    about = f"{len(failures)} fits failed. The results' findings have every reason."
    create_table_artifact(_rows(failures.head(_MAX_ROWS)), f"{prefix}failures", about)
    about = "The run's findings: errors first, and each cause once."
    create_table_artifact(_cause_rows(outcome.findings, outcome.extent), f"{prefix}findings", about)
    if outcome.hold_finding:
        create_table_artifact(
            _cause_rows(outcome.hold_reasons, outcome.extent), "held", outcome.hold_finding.text
        )
    if publication.get("moves") or outcome.hold_finding:
        about = (
            "The largest moves since the run published before. A change and its limit are shares for the annuity "
            "factor, and years for life expectancy."
        )
        create_table_artifact(_rows(pd.DataFrame(publication["moves"])), "what-moved", about)
    link = f"[Open the report]({report_url})\n\n" if report_url else ""
    create_markdown_artifact(
        f"{link}Report: `{outcome.report}`\n\nState: {publication['state']}\n\nData: {source}\n\n"
        f"{units['fitted']} units fitted, {units['reused']} reused.",
        f"{prefix}report",
        "Where the report and the results are.",
    )


def _cause_rows(findings: Iterable[Finding], extent: Extent) -> list[dict[str, str]]:
    return [
        {
            "severity": cause.severity,
            "code": cause.code,
            "concerns": scope_text(cause, extent),
            "text": cause.text,
        }
        for cause in causes(findings, extent)[:_MAX_ROWS]
    ]


def _rows(rows: pd.DataFrame) -> list[dict[str, object]]:
    return json.loads(rows.to_json(orient="records", double_precision=5))
