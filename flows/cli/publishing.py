"""The commands on which run is published: status and promote."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from mortality.messages.rendering import Extent
from mortality_flows.cli.flags import parse_duration
from mortality_flows.cli.terminal import complain, print_findings, print_table, say

if TYPE_CHECKING:
    from mortality.store.history import Promotion, StoredRun

Folder = Annotated[str, typer.Argument(metavar="DIR", help="A results folder.")]


def status(
    folder: Folder,
    max_age: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Exit with status 1 if the last good refresh is older, such as 8d."
        ),
    ] = None,
) -> None:
    """List the runs and their states, why any is held, and the promotions.

    A run is the latest; was published earlier; is held, and awaits `promote` or corrected data; was held and is
    superseded by a newer publication; was rolled back by `promote`; or is a what-if.
    """
    import pandas as pd

    from mortality.store.folder import ResultsFolder
    from mortality.store.freshness import last_good_refresh
    from mortality.store.history import read_history, read_promotions

    limit = None if max_age is None else parse_duration("--max-age", max_age)
    results = ResultsFolder.existing(folder)
    history = read_history(results)
    if history:
        print_table(f"Runs in {results.root}, oldest first", pd.DataFrame(map(_row, history)))
    if not any(run.state == "latest" for run in history):
        say(
            "No run is published." if results.latest() is None else "The latest run is missing or damaged.",
            "red",
        )
    for promotion in read_promotions(results):
        rolled_back = f", rolling back {', '.join(promotion.withdrawn)}" if promotion.withdrawn else ""
        say(f"{promotion.time}: {promotion.user} promoted {promotion.run}{rolled_back}.")
    for run in history:
        if run.state == "held":
            say(f"\n{run.id} is held, and awaits `mortality promote` or corrected data:", "bold")
            print_findings(run.reasons, Extent())
    refreshed = last_good_refresh(results)
    say(f"Last good refresh: {refreshed:%Y-%m-%d %H:%M:%S} UTC." if refreshed else "Last good refresh: none.")
    if limit and (refreshed is None or datetime.now(UTC) - refreshed > limit):
        complain(f"There has been no good refresh in the last {max_age}.")
        raise typer.Exit(1)


def promote(
    folder: Folder,
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run's id, as `status` lists them.")],
    publish_to: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Copy the run here. Default: where it or the run it replaces went."),
    ] = None,
) -> None:
    """Make a run the latest: release a held run, or roll back to an earlier one."""
    from mortality.publication.copying import copy_latest, recorded_target
    from mortality.publication.promotion import promote
    from mortality.settings import load_settings
    from mortality.store.folder import ResultsFolder

    def on_wait() -> None:
        say(f"Waiting for a run in {folder} to end.")

    target = load_settings(publish_to=publish_to).publish_to
    _print_promotion(promote(folder, run, on_wait))
    results = ResultsFolder(folder)
    target = target or recorded_target(results)
    if failure := copy_latest(results, target, on_wait):
        print_findings([failure], Extent())
        raise typer.Exit(1)
    if target:
        say(f"It is the latest run at {target} too.")


def _print_promotion(promotion: "Promotion | None") -> None:
    if promotion is None:
        say("That run is the latest already.")
        return
    say(f"{promotion.run} is now the latest run.", "bold")
    if promotion.withdrawn:
        say(f"Rolled back: {', '.join(promotion.withdrawn)}.")
    if promotion.accepted:
        say("You have accepted these, and they will not hold later runs:\n" + "\n".join(promotion.accepted))


def _row(run: "StoredRun") -> dict[str, str]:
    row = {"run": run.id, "state": run.state, "started by": "", "countries": "", "data": ""}
    if run.manifest:
        data = run.manifest["data"]
        row["started by"] = run.trigger
        row["countries"] = ", ".join(run.settings["countries"] or ["all"])
        row["data"] = "simulated" if data["simulated"] else data["vintage"] or data["source"]
        if "last_year" in data:
            row["data"] = ", ".join(filter(None, [row["data"], f"to {data['last_year']}"]))
    return row
