"""The commands that work on stored results: report, export, scenarios and prune."""

import re
import warnings
from typing import Annotated

import typer
from rich.filesize import decimal

from mortality.errors import FitWarning, InputError
from mortality.messages.attributes import attached_findings
from mortality_flows.cli.flags import names
from mortality_flows.cli.terminal import print_findings, say

Results = Annotated[
    str, typer.Argument(metavar="DIR", help="A results folder, one run's folder, or the URL of either.")
]
LocalResults = Annotated[str, typer.Argument(metavar="DIR", help="A results folder, or one run's folder.")]
Choice = Annotated[str | None, typer.Option(metavar="A,B", help="Default: all in the run.")]


def report(folder: LocalResults) -> None:
    """Draw a run's report again, from its stored results."""
    from mortality.report import redraw

    say(f"Report: {redraw(folder)}")


def export(
    folder: Results,
    to: Annotated[str, typer.Option(metavar="FILE", help="Ending in .xlsx, .csv, .parquet, .nc or .xml.")],
    models: Choice = None,
    countries: Choice = None,
    sexes: Choice = None,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write this table alone, such as q or findings.")
    ] = None,
) -> None:
    """Write results as Excel, CSV, Parquet or netCDF, or improvements as XTbML."""
    from mortality.export import export

    chosen = {"models": names(models), "countries": names(countries), "sexes": names(sexes)}
    for path in export(folder, to, **chosen, table=table):
        say(f"Wrote {path}")


def scenarios(
    folder: Results,
    to: Annotated[str, typer.Option(metavar="FILE", help="Ending in .parquet, .nc or .zarr.")],
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Default: blend.")] = None,
    countries: Choice = None,
    sexes: Choice = None,
    ages: Annotated[str | None, typer.Option(metavar="FIRST-LAST", help="Default: all in the run.")] = None,
    horizon: Annotated[
        int, typer.Option(metavar="YEARS", help="Years after the data's last; at most 120.")
    ] = 50,
    paths: Annotated[int, typer.Option(metavar="N", help="The number of simulated paths.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same paths.")] = 0,
    shocks: Annotated[bool, typer.Option("--shocks", help="Add pandemics.")] = False,
    shock_chance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The yearly probability of a pandemic. Default: historical."),
    ] = None,
    shock_size: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="A pandemic's mean rise in a year's deaths. Default: historical."),
    ] = None,
) -> None:
    """Write simulated paths of death rates, joint for all populations, with no refit."""
    from mortality.scenario_sets.files import write_scenarios
    from mortality.scenario_sets.scenarios import scenarios
    from mortality.settings import load_settings
    from mortality.store.findings import stored_extent
    from mortality.store.results import open_results

    results = open_results(folder)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the findings are printed below
        rates = scenarios(
            results,
            model,
            countries=countries,
            sexes=sexes,
            horizon=horizon,
            paths=paths,
            seed=seed,
            shocks=shocks,
            shock_chance=shock_chance,
            shock_size=shock_size,
        )
    if ages is not None:
        rates = rates.sel(age=slice(*load_settings(ages=ages).ages))
        if not rates.size:
            raise InputError(f"The run has no age group that starts within {ages}.")
    sizes = ", ".join(f"{dim} {size:,}" for dim, size in rates.sizes.items())
    say(f"Scenarios of {rates.attrs['model']}: {sizes}; about {decimal(rates.nbytes)}.")
    say(rates.attrs["shocks"] if shocks else "They hold no new pandemic; see --shocks.")
    if assumed := rates.attrs.get("assumed"):
        say(f"They assume {assumed}, which no backtest has tested.", "yellow")
    print_findings(attached_findings(rates.attrs), stored_extent(results))
    say(f"Wrote {write_scenarios(rates, to)}")


def prune(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")],
    keep: Annotated[
        int | None, typer.Option(metavar="N", help="Keep the N newest runs. Default: all.")
    ] = None,
    max_size: Annotated[
        str | None, typer.Option(metavar="SIZE", help="A bound on runs and finished fits, such as 20GB.")
    ] = None,
) -> None:
    """Remove old runs, and finished fits that no kept run used. The latest, the last refresh and held runs stay."""
    from mortality.store.prune import prune

    bound = None if max_size is None else _bytes(max_size)
    pruned = prune(folder, keep, bound, lambda: say(f"Waiting for a run in {folder} to end."))
    say(
        f"Removed {len(pruned.runs)} runs and {pruned.fits:,} finished fits: "
        f"{decimal(pruned.before)} before, {decimal(pruned.after)} now."
    )
    if bound is not None and pruned.after > bound:
        say(f"The runs that always stay exceed {max_size}.", "yellow")
    if keep is None and bound is None:
        say("To remove old runs too, give --keep or --max-size.")


def _bytes(size: str) -> int:
    from pydantic import ByteSize, TypeAdapter

    # A bare 20 is far more likely a forgotten unit than a wish for 20 bytes.
    if not re.fullmatch(r"\d+(\.\d+)? ?([kmgt]i?)?b", size, re.IGNORECASE):
        raise InputError(f"--max-size {size} is not a size with a unit, such as 500MB or 20GB.")
    return TypeAdapter(ByteSize).validate_python(size)
