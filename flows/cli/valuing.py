"""The command that values a book. It starts no flow, so no member reaches Prefect."""

import warnings
from typing import Annotated, Any

import typer

from mortality.errors import FitWarning, InputError
from mortality.messages.attributes import attached_findings
from mortality_flows.cli.flags import flag_group, parse_columns, parse_labels, with_flags
from mortality_flows.cli.results import Results
from mortality_flows.cli.terminal import print_findings, print_table, say

VALUING = flag_group(
    "How to value",
    interest=(
        str,
        "RATE|FILE",
        "0.03 for 3%; a file with a curve; or EIOPA's workbook. Default: the run's.",
    ),
    curve=(str, "NAME", "In EIOPA's workbook, such as Euro or 'Sweden with VA'."),
    valuation_date=(str, "YYYY-MM-DD", "Default: 1 January of the run's valuation year."),
    frequency=(int, "N", "Payments a year. Default: 1."),
    timing=(str, "due|immediate", "In advance, the default, or in arrears."),
    model=(str, "NAME", "Default: blend."),
    paths=(int, "N", "The number of simulated paths. Default: 2000."),
    seed=(int, "N", "The same seed gives the same paths."),
) | flag_group(
    "How to read the book and the curve",
    column=(
        list[str],
        "ROLE=NAME",
        "The column with a role, such as pension, start_age or spot. May be repeated.",
    ),
    label=(
        list[str],
        "ROLE:TEXT=VALUE",
        "What a label stands for, as in sex:V=female; or =skip. May be repeated.",
    ),
    ignore=(list[str], "NAME", "A column that does not bear on the value. May be repeated."),
    dates=(str, "dmy|mdy", "The order in dates such as 03/04/1958."),
    sheet=(str, "NAME", "The members' sheet, if several could be."),
    decimal=(str, "MARK", "The decimal mark: . or ,"),
    encoding=(str, "NAME", "The encoding of a text file, such as cp1250."),
)


@with_flags(VALUING)
def value(
    folder: Results,
    book: Annotated[str, typer.Argument(metavar="BOOK", help="The members, as CSV, xlsx or Parquet.")],
    to: Annotated[
        str | None, typer.Option(metavar="FILE", help="An .xlsx to write, with an .html of the same name.")
    ] = None,
    **flags: Any,
) -> None:
    """Value a book of members: best estimate, cash flows, risk and capital."""
    from mortality.store.findings import stored_extent
    from mortality.store.results import open_results
    from mortality.valuation.files import output_paths
    from mortality.valuation.page import VIEW_NAMES, money
    from mortality.valuation.value import value

    given = {name: each for name, each in flags.items() if each is not None}
    if "interest" in given:
        given["interest"] = _rate_or_file(given["interest"])
    given["columns"] = parse_columns(given.pop("column", []), "pension=Amount")
    given["labels"] = parse_labels(given.pop("label", []))
    results = open_results(folder)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the findings are printed below
        valued = value(results, book, to=to, **given)
    about = valued.attrs
    members = int(valued["members"].sum())
    best = float(valued["best_estimate"])
    low, *_, high = (money(each, best) for each in valued["value_quantile"].values)
    simulated = " (simulated data)" if about["simulated"] else ""
    say(f"{members:,} members on {about['valuation_date']}, by {about['model']}, at {about['interest']}.")
    say(f"Best estimate{simulated}: {money(best, best)}. 95% prediction interval: {low} to {high}.", "bold")
    for title, name in {"Standard deviation of the value": "risk", "Capital": "capital"}.items():
        table = valued[name].to_series().rename(VIEW_NAMES).to_frame("amount")
        table["of the best estimate"] = table["amount"] / best
        print_table(title, table, {"amount": ",.0f" if best >= 1e4 else ".4g", "of the best estimate": ".1%"})
    say("")
    print_findings(attached_findings(about), stored_extent(results))
    if to:
        for path in output_paths(to):
            say(f"Wrote {path}")


def _rate_or_file(text: str) -> float | str:
    if text.endswith("%"):
        raise InputError(f"--interest is a share, such as 0.03 for 3%; got {text}.")
    try:
        return float(text)
    except ValueError:
        return text
