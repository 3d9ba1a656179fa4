"""The commands that come before a run: models, check and fetch."""

import json
from typing import Annotated, Any

import typer
from rich.padding import Padding
from rich.table import Table

from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.messages.rendering import STYLES, causes, full_lines
from mortality.setting_descriptions import DESCRIPTIONS
from mortality_flows.cli.flags import READING, SecretBlock, as_settings, names, with_flags
from mortality_flows.cli.terminal import complain, console, progress_bar, say

_SCOPES = {
    "population": "one population at a time",
    "country": "a country's sexes together",
    "region": "a region's countries together",
    "all": "all populations together",
}


def models(
    chosen: Annotated[list[str] | None, typer.Argument(metavar="NAME", help="Default: all.")] = None,
) -> None:
    """List the models, with their scopes and options."""
    from mortality.model_api.registry import DEFAULT_MODELS, LoadError, model_class
    from mortality.model_api.registry import names as known

    kinds = {}
    for name in chosen or known():
        try:
            kinds[name] = model_class(name)
        except LoadError as error:
            complain(f"{name}: {error}")
    for name, kind in kinds.items():
        default = "; runs by default" if name in DEFAULT_MODELS else ""
        say(f"{name} (scope {kind.scope}: {_SCOPES[kind.scope]}{default})", "bold")
        console.print(
            Padding(" ".join((kind.__doc__ or "").split("\n\n")[0].split()), (0, 0, 0, 2), expand=False)
        )
        options = Table.grid(padding=(0, 2))
        options.add_column(style="cyan", max_width=34, overflow="fold")
        for option, field in kind.model_fields.items():
            value = field.get_default(call_default_factory=True)
            shown = option if value is None else f"{option} = {json.dumps(value, default=str)}"
            options.add_row(shown, field.description or "")
        console.print(Padding(options, (0, 0, 1, 4), expand=False))
    say("Set options in the file given to --config, under [options.MODEL].")


@with_flags(READING)
def check(
    data: Annotated[list[str], typer.Argument(metavar="DATA", help="Files, folders or zips.")],
    shock_years: Annotated[
        str | None, typer.Option(metavar="YEARS|none", help=DESCRIPTIONS["shock_years"].text)
    ] = None,
    **flags: Any,
) -> None:
    """Show what was read and what is missing, and check the data as a run does.

    The exit status is 0 whenever the data can be read, whatever the checks find.
    """
    from mortality.reading.overview import print_check
    from mortality.reading.read import read
    from mortality.settings import load_settings

    shocks = load_settings(shock_years=shock_years).shock_years
    print_check(read(*data, **as_settings(flags).get("read", {})), console, shocks)


def fetch(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="hmd, jmd (Japan) or chmd (Canada).")],
    to: Annotated[str, typer.Option(metavar="DIR", help="The folder to download to.")],
    countries: Annotated[str | None, typer.Option(metavar="A,B", help="Default: all.")] = None,
    secret_block: SecretBlock = None,
    accept_older: Annotated[
        bool, typer.Option("--accept-older", help="Take the site's data even if it is older than yours.")
    ] = False,
) -> None:
    """Download a database. The HMD needs HMD_USERNAME and HMD_PASSWORD, or --secret-block."""
    from mortality.reading.fetch import NOT_FETCHED, fetch
    from mortality_flows.server import external_api, prefect_environment, using

    credentials = None
    if secret_block:
        with prefect_environment():
            if not external_api():
                raise InputError(
                    "--secret-block needs PREFECT_API_URL or PREFECT_PROFILE, for the server that holds the block."
                )
            with using(None):
                from mortality_flows.credentials import from_block

                credentials = from_block(secret_block)
    findings: list[Finding] = []
    with progress_bar("connecting") as advance:
        folder = fetch(
            source,
            to,
            countries=names(countries),
            credentials=credentials,
            progress=lambda done, total, label: advance(done / total, label),
            accept_older=accept_older,
            on_finding=findings.append,
        )
    for cause in causes(findings):
        say("\n".join(full_lines(cause)), STYLES[cause.severity])
    if missed := sum(finding.code in NOT_FETCHED for finding in findings):
        complain(f"{missed} of the populations could not be brought up to date in {folder}.")
        raise typer.Exit(1)
    say(f"Fetched. Next: mortality run {folder}")
