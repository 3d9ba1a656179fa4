"""What a finished run shows in Prefect's UI."""

import json

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from mortality.execution.run import Outcome
from mortality.messages.rendering import causes, scope_text, table

_MAX_ROWS = 500


def publish(outcome: Outcome) -> None:
    units, data = outcome.manifest["units"], outcome.manifest["data"]
    source = "simulated" if data["simulated"] else f"{data['source']} {data['vintage']}"
    about = f"Out-of-sample mean squared error of log rates, best first. Data: {source}"
    create_table_artifact(_rows(outcome.league.reset_index()), "league-table", about)
    failures = table(outcome.failures).rename(columns={"text": "reason"}).drop(columns=["severity", "code"])
    about = f"{len(failures)} fits failed. The results' findings have every reason."
    create_table_artifact(_rows(failures.head(_MAX_ROWS)), "failures", about)
    findings = [
        {
            "severity": each.severity,
            "code": each.code,
            "concerns": scope_text(each, outcome.extent),
            "text": each.text,
        }
        for each in causes(outcome.findings, outcome.extent)
    ]
    create_table_artifact(
        findings[:_MAX_ROWS], "findings", "The run's findings: errors first, and each cause once."
    )
    create_markdown_artifact(
        f"Report: `{outcome.report}`\n\nData: {source}\n\n"
        f"{units['fitted']} units fitted, {units['reused']} reused.",
        "report",
        "Where the report and the results are.",
    )


def _rows(rows: pd.DataFrame) -> list[dict[str, object]]:
    return json.loads(rows.to_json(orient="records", double_precision=5))
