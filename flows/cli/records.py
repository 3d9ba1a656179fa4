"""The command that turns records of people into a panel. It starts no flow, so no record reaches Prefect."""

import warnings
from typing import Annotated, Any

import typer

from mortality.errors import FitWarning
from mortality.messages.attributes import attached_findings
from mortality.messages.rendering import Extent
from mortality_flows.cli.flags import flag_group, parse_columns, parse_labels, with_flags
from mortality_flows.cli.terminal import print_findings, print_table, say

TABULATING = flag_group(
    "What to tabulate",
    start=(str, "YYYY-MM-DD", "The first day of the study. Default: the first entry."),
    end=(str, "YYYY-MM-DD", "The first day after the study. Default: the last exit."),
    country=(str, "NAME", "The population's name. Default: FUND."),
    by=(str, "NAME", "A column of groups, each of which becomes a population."),
    amounts=(str, "NAME", "A column of amounts, such as pensions, to weight by."),
) | flag_group(
    "How to read the records",
    column=(
        list[str],
        "ROLE=NAME",
        "The column of id, sex, date_of_birth, entry, exit, died, date_of_death or entry_age. May be repeated.",
    ),
    label=(
        list[str],
        "ROLE:TEXT=VALUE",
        "A label's meaning, as in died:1=dead or sex:2=female. May be repeated.",
    ),
    sex=(str, "SEX", "The sex of records that have no such column."),
    ignore=(list[str], "NAME", "A column that must not be given a role. May be repeated."),
    dates=(str, "dmy|mdy", "The order of day and month, if no date shows it."),
    sheet=(str, "NAME", "The sheet of the records, if several could be."),
    decimal=(str, "MARK", "The decimal mark: . or ,"),
    encoding=(str, "NAME", "The encoding of a text file, such as cp1250."),
)


@with_flags(TABULATING)
def experience(
    records: Annotated[
        str,
        typer.Argument(metavar="RECORDS", help="A row for each person or spell, as CSV, xlsx or Parquet."),
    ],
    to: Annotated[
        str | None, typer.Option(metavar="FILE", help="A .csv, .xlsx, .parquet or .nc to write, for `run`.")
    ] = None,
    **flags: Any,
) -> None:
    """Turn records of individual people into deaths and exposures by sex, age and year."""
    from mortality.records.experience import experience

    given = {name: each for name, each in flags.items() if each is not None}
    given["columns"] = parse_columns(given.pop("column", []), "entry=Joined")
    given["labels"] = parse_labels(given.pop("label", []))
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the findings are printed below
        panel = experience(records, to=to, **given)
    say(panel.attrs["columns"])
    counts = panel[["deaths", "exposure"]].reset_coords(drop=True)
    weighted = f", weighted by {given['amounts']}" if "amounts" in given else ""
    ages, years = (f"{panel[dim].values[0]}-{panel[dim].values[-1]}" for dim in ("age", "year"))
    title = f"Deaths and person-years at ages {ages} in {years}{weighted}"
    print_table(title, counts.sum(["age", "year"]).to_dataframe(), {"deaths": ",.0f", "exposure": ",.1f"})
    say("")
    populations = [(country, sex) for country in panel["country"].values for sex in panel["sex"].values]
    print_findings(attached_findings(panel.attrs), Extent(populations=populations))
    say(f"Wrote {to}" if to else "Nothing was written. To keep the panel for a run, give --to FILE.")
