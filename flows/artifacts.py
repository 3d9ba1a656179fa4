"""What a finished run shows in Prefect's UI."""

import json

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from mortality.execution.run import Outcome

_MOST_ROWS = 500


def publish(outcome: Outcome) -> None:
    units, data = outcome.manifest["units"], outcome.manifest["data"]
    source = "simulated" if data["simulated"] else f"{data['source']} {data['vintage']}"
    about = f"Out-of-sample mean squared error of log rates, best first. Data: {source}"
    create_table_artifact(_rows(outcome.league.reset_index()), "league-table", about)
    about = f"{len(outcome.failures)} fits failed. The results' status node has every reason."
    create_table_artifact(_rows(outcome.failures.head(_MOST_ROWS)), "failures", about)
    create_markdown_artifact(
        f"Report: `{outcome.report}`\n\nData: {source}\n\n"
        f"{units['fitted']} units fitted, {units['reused']} reused.",
        "report",
        "Where the report and the results are.",
    )


def _rows(table: pd.DataFrame) -> list[dict[str, object]]:
    return json.loads(table.to_json(orient="records", double_precision=5))
