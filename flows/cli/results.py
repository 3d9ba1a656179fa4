"""The commands that work on stored results: report, export and prune."""

import re
from typing import Annotated

import typer
from rich.filesize import decimal

from mortality.errors import InputError
from mortality_flows.cli.flags import names
from mortality_flows.cli.terminal import say

Results = Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or one run's folder.")]
Choice = Annotated[str | None, typer.Option(metavar="A,B", help="Default: all in the run.")]


def report(folder: Results) -> None:
    """Draw a run's report again, from its stored results."""
    from mortality.report import redraw

    say(f"Report: {redraw(folder)}")


def export(
    folder: Results,
    to: Annotated[str, typer.Option(metavar="FILE", help="Ending in .xlsx, .csv, .parquet or .nc.")],
    models: Choice = None,
    countries: Choice = None,
    sexes: Choice = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="Write this table alone.")] = None,
) -> None:
    """Write results as Excel, CSV, Parquet or netCDF."""
    from mortality.export import export

    chosen = {"models": names(models), "countries": names(countries), "sexes": names(sexes)}
    for path in export(folder, to, **chosen, table=table):
        say(f"Wrote {path}")


def prune(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")],
    keep: Annotated[
        int | None, typer.Option(metavar="N", help="Keep the N newest runs. Default: all.")
    ] = None,
    max_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="A bound on runs and finished fits, such as 20GB.")
    ] = None,
) -> None:
    """Remove old runs, and finished fits that no kept run used. The latest run always stays."""
    from mortality.store.prune import prune

    bound = None if max_size is None else _bytes(max_size)
    pruned = prune(folder, keep, bound, lambda: say(f"Waiting for a run in {folder} to end."))
    say(
        f"Removed {len(pruned.runs)} runs and {pruned.fits:,} finished fits: "
        f"{decimal(pruned.before)} before, {decimal(pruned.after)} now."
    )
    if bound is not None and pruned.after > bound:
        say(f"The latest run alone exceeds {max_size}, and stays.", "yellow")
    if keep is None and bound is None:
        say("To remove old runs too, give --keep or --max-size.")


def _bytes(size: str) -> int:
    from pydantic import ByteSize, TypeAdapter

    # A bare 20 is far more likely a forgotten unit than a wish for 20 bytes.
    if not re.fullmatch(r"\d+(\.\d+)? ?([kmgt]i?)?b", size, re.IGNORECASE):
        raise InputError(f"--max-size {size} is not a size with a unit, such as 500MB or 20GB.")
    return TypeAdapter(ByteSize).validate_python(size)
