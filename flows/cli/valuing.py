"""The command that values a book. It starts no flow, so no member reaches Prefect."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mortality.errors import FitWarning, InputError
from mortality.messages.attributes import attached_findings
from mortality.messages.rendering import Extent
from mortality_flows.cli.flags import Flags, as_settings, flag_group, parse_columns, parse_labels, with_flags
from mortality_flows.cli.terminal import print_findings, print_table, say

if TYPE_CHECKING:
    import xarray as xr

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

BASIS = flag_group(
    "Your own basis",
    base_table=(list[str], "[SEX=]FILE", "q by age, as XTbML or any table. May be repeated, for each sex."),
    base_year=(int, "YEAR", "The calendar year of the base table's rates."),
    multiplier=(list[str], "[SEX=]FACTOR", "A factor on the base table's q, such as 0.95. Default: 1."),
    improvements=(
        list[str],
        "[SEX=]FILE|RATE",
        "An improvement scale, or one yearly rate such as 0.015. Default: the run's, with its trend risk.",
    ),
    ultimate=(bool, None, "Use the ultimate part of a select table."),
) | flag_group(
    "What to add",
    by=(list[str], "COLUMN", "Subtotals by this column of the book. May be repeated."),
    per_member=(
        bool,
        None,
        "Add each member's value and annuity factor to the workbook. They are personal data.",
    ),
)

_TABLE_OPTIONS = {
    "column": (list[str], "ROLE=NAME", "The column with a role. May be repeated."),
    "sheet": (list[str], "NAME", "A sheet, or the number of a table in an XTbML file. May be repeated."),
    "where": (list[str], "COLUMN=VALUE", "Read only these rows. May be repeated."),
    "rates_per": (float, "N", "The unit of the rates: 100 for percent, or 1000."),
    "decimal": (str, "MARK", "The decimal mark: . or ,"),
    "encoding": (str, "NAME", "The encoding of a text file."),
}
TABLE_READING = flag_group(
    "How to read the base table",
    **{f"base_{name}": flag for name, flag in _TABLE_OPTIONS.items()},
    base_quantity=(list[str], "QUANTITY", "What the numbers are: qx, rate or lx."),
    base_label=(list[str], "ROLE:TEXT=VALUE", "What a label stands for. May be repeated."),
) | flag_group("How to read the scale", **{f"scale_{name}": flag for name, flag in _TABLE_OPTIONS.items()})

_NO_RUN = "none"
_SEX = "(?i:female|male|both|total|f|m)"


@with_flags(VALUING, BASIS, TABLE_READING)
def value(
    folder: Annotated[
        str,
        typer.Argument(
            metavar="DIR",
            help="A results folder, one run's folder, or the URL of either. With --base-table and --improvements, "
            "it may be left out, or be none.",
        ),
    ],
    book: Annotated[
        str | None,
        typer.Argument(metavar="BOOK", help="The members, as CSV, xlsx or Parquet.", show_default=False),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="FILE", help="An .xlsx to write, with an .html of the same name.")
    ] = None,
    **flags: Any,
) -> None:
    """Value a book of members: best estimate, cash flows, risk and capital."""
    from mortality.store.findings import stored_extent
    from mortality.store.results import open_results
    from mortality.valuation.files import output_paths
    from mortality.valuation.value import value

    given = _arguments(flags)
    if given.get("per_member") and not to:
        raise InputError("Members' values are personal data, and are not printed. Name a workbook with --to.")
    if book is None:
        if "base_table" not in given or Path(folder).is_dir():
            raise InputError("Give a results folder and then the book, or the book alone with --base-table.")
        results, book = None, folder
    elif folder.lower() == _NO_RUN and not Path(folder).exists():
        results = None
    else:
        results = open_results(folder)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the findings are printed below
        valued = value(results, book, to=to, **given)
    _print_value(valued)
    say("")
    print_findings(attached_findings(valued.attrs), Extent() if results is None else stored_extent(results))
    if to:
        for path in output_paths(to):
            say(f"Wrote {path}")


def _arguments(flags: Flags) -> Flags:
    """The flags that were given, as the arguments of `mortality.value`."""
    given = {name: each for name, each in flags.items() if each is not None and each != []}
    if "interest" in given:
        given["interest"] = _number_or_file("--interest", given["interest"])
    given["columns"] = parse_columns(given.pop("column", []), "pension=Amount")
    given["labels"] = parse_labels(given.pop("label", []))
    for table in ("base", "scale"):
        own = {name: given.pop(name) for name in TABLE_READING if name in given and name.startswith(table)}
        if own:
            unprefixed = {name.removeprefix(f"{table}_"): each for name, each in own.items()}
            given[f"{table}_options"] = as_settings(unprefixed)["read"]
    if "base_table" in given:
        given["base_table"] = _by_sex("--base-table", given["base_table"], lambda _, text: text)
    for name in ("multiplier", "improvements"):
        if name in given:
            given[name] = _by_sex(f"--{name}", given[name], _number_or_file)
    return given


def _by_sex(flag: str, texts: list[str], parse: Callable[[str, str], object]) -> object:
    """One value for everyone, or a value for each sex from texts such as female=a.xml."""
    parts = [part for text in texts for part in re.split(f",(?={_SEX}=)", text)]
    pairs = [re.fullmatch(f"({_SEX})=(.+)", part) for part in parts]
    if pairs == [None]:
        return parse(flag, parts[0])
    by_sex = {pair[1]: parse(flag, pair[2]) for pair in pairs if pair}
    if len(by_sex) < len(parts):
        raise InputError(f"Give {flag} once, or once for each sex, as in {flag} female=A {flag} male=B.")
    return by_sex


def _number_or_file(flag: str, text: str) -> float | str:
    if text.endswith("%"):
        raise InputError(f"{flag} is a share, such as 0.03 for 3%; got {text}.")
    try:
        return float(text)
    except ValueError:
        return text


def _print_value(valued: "xr.Dataset") -> None:
    from mortality.valuation.page import STEP_NAMES, STRESS_NAMES, VIEW_NAMES, has_trend_risk, money

    about = valued.attrs
    members = int(valued["members"].sum())
    best = float(valued["best_estimate"])
    low, *_, high = (money(each, best) for each in valued["value_quantile"].values)
    source = "on your basis" if "base_table" in about else f"by {about['model']}"
    say(f"{members:,} members on {about['valuation_date']}, {source}, at {about['interest']}.")
    if "base_table" in about:
        say(f"Base table for {about['base_year']}: {about['base_table']}. Multiplier: {about['multiplier']}.")
        say(f"Improvements: {about['improvements']}.")
    simulated = " (simulated data)" if about["simulated"] else ""
    interval = "95% prediction interval" + ("" if has_trend_risk(valued) else ", without trend risk")
    say(f"Best estimate{simulated}: {money(best, best)}. {interval}: {low} to {high}.", "bold")
    tables = {
        "Standard deviation of the value": valued["risk"].to_series(),
        "Capital": valued["capital"].to_series().rename(VIEW_NAMES),
        "Sensitivities": valued["sensitivity"].to_series().rename(STRESS_NAMES),
    }
    if "step" in valued.dims:
        steps = valued["step_amount"].to_series().rename(STEP_NAMES)
        steps["The run's forecast"] = float(valued["run_estimate"])
        tables[f"From your basis to the forecast by {about['model']}"] = steps
    if "group" in valued.dims:
        tables[f"Subtotals by {about['by']}"] = valued["group_estimate"].to_series()
    for title, amounts in tables.items():
        table = amounts.to_frame("amount")
        table["of the best estimate"] = table["amount"] / best
        print_table(
            title, table, {"amount": "z,.0f" if best >= 1e4 else ".4g", "of the best estimate": "z.1%"}
        )
