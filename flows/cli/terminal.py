"""What the commands print. Nothing is read as markup, since names come from users and their files."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from mortality.execution import progress
from mortality.messages.finding import Finding
from mortality.messages.rendering import STYLES, Extent, causes, line
from mortality_flows import account

if TYPE_CHECKING:
    import pandas as pd

    from mortality.execution.outcome import Outcome

console = Console(markup=False, highlight=False, emoji=False)
_errors = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(text: str, style: str | None = None) -> None:
    """Print without hard line breaks, so that a path or an address can be copied."""
    console.print(text, style=style, soft_wrap=True)


def complain(text: str) -> None:
    _errors.print(text, style="red", soft_wrap=True)


def print_findings(findings: Iterable[Finding], extent: Extent) -> None:
    for cause in causes(findings, extent):
        say(line(cause, extent), STYLES[cause.severity])


def progress_bar(first: str) -> AbstractContextManager[progress.Progress]:
    return progress.progress_bar(first, console)


def print_table(title: str, table: "pd.DataFrame", formats: dict[str, str] | None = None) -> None:
    import pandas as pd

    def cell(column: Any, value: Any) -> str:
        if isinstance(value, float):
            return "-" if pd.isna(value) else format(value, (formats or {}).get(column, ".4g"))
        return str(value)

    unlabelled = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    table = table.reset_index(drop=unlabelled)
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, kind in table.dtypes.items():
        heading = " ".join(map(str, column)) if isinstance(column, tuple) else str(column)
        shown.add_column(
            heading, justify="right" if kind.kind in "iuf" else "left", overflow="fold", max_width=50
        )
    for row in table.itertuples(index=False):
        shown.add_row(*map(cell, table.columns, row))
    say(f"\n{title}", "bold")
    # At its full width, since a narrow terminal would break numbers across lines.
    shown.width = console.measure(shown, options=console.options.update_width(1000)).maximum
    console.print(shown, crop=False)


def print_outcome(outcome: "Outcome") -> None:
    if len(outcome.league):
        print_table(*account.league(outcome))
    say("")
    for severity, text in account.closing_lines(outcome):
        say(text, STYLES[severity])
