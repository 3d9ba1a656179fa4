"""The `mortality` command. Each subcommand imports what it needs when it runs, so that help is instant."""

import io
import sys
from typing import Annotated

import typer

from mortality import __version__
from mortality.errors import InputError, StorageError
from mortality.messages.advice import advising
from mortality_cluster.errors import ClusterError, SetupError
from mortality_flows.cli import computing, inspecting, publishing, records, results, valuing
from mortality_flows.cli.terminal import complain, say

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for command in (
    *(computing.run, inspecting.check, inspecting.models, results.report, results.export, results.scenarios),
    *(records.experience, valuing.value, inspecting.fetch, computing.serve, publishing.status),
    *(publishing.promote, results.prune, computing.reproduce),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"mortality {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Mortality forecasts for many populations, compared out of sample."""


def main() -> None:
    """Exit status: 0 complete; 2 bad input or usage, with nothing changed; 1 failed fits, or broke; 3 held."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # names come from files, in letters that a terminal may lack
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with advising("shell"):
            app(prog_name="mortality")
    except (InputError, StorageError, ClusterError) as error:
        complain(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError | SetupError) else 1)
