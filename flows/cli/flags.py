"""The flags that several commands share. `mortality.settings` validates their values."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from mortality.errors import InputError

Flags = dict[str, Any]


def _flag(kind: Any, name: str, metavar: str | None, about: str, panel: str) -> Any:
    option = typer.Option(name, metavar=metavar, help=about, rich_help_panel=panel, show_default=False)
    return Annotated[kind | None, option]


def _group(panel: str, **flags: tuple[Any, str | None, str]) -> Flags:
    return {
        name: _flag(kind, "--" + name.replace("_", "-"), metavar, about, panel)
        for name, (kind, metavar, about) in flags.items()
    }


SETTINGS = (
    _group(
        "What to run",
        out=(str, "DIR", "The folder for runs and finished fits. Default: results."),
        config=(str, "FILE.toml", "A settings file. Flags override it."),
        models=(str, "A,B|all", "See `mortality models`. Default: the core models."),
        countries=(str, "A,B", "Default: all in the data."),
        pool=(str, "A,B|all", "The countries that pooled models learn from. Default: those being forecast."),
        reference=(list[str], "PORTFOLIO=COUNTRY", "The country that a portfolio follows. May be repeated."),
        sexes=(str, "A,B", "female, male or total. Default: female and male."),
        ages=(str, "FIRST-LAST", "Default: 0-99."),
        years=(str, "FIRST-LAST", "The years of data to use. Default: from 1950."),
        horizon=(int, "YEARS", "Years to forecast. Default: 30."),
        origins=(
            str,
            "A,B|none",
            "The last training year of each backtest. Default: three, ten years apart.",
        ),
        shock_years=(str, "YEARS|none", "Not fitted as normal years, nor scored. Default: 2020-2022."),
        impute=(str, "METHOD", "none (the default), or country_mean to replace zero and missing rates."),
        seed=(int, "N", "The seed of all random numbers. Default: 0."),
    )
    | _group(
        "Your own assumption, which no backtest tests",
        long_term_rate=(float, "RATE", "A yearly improvement for every model to converge to: 0.015 is 1.5%."),
        long_term_years=(int, "YEARS", "The years in which it is reached. Default: 20."),
        long_term_taper=(str, "FIRST-LAST", "The ages over which it falls to 0. Default: 85-110."),
    )
    | _group(
        "Annuities and life expectancy",
        annuity_age=(int, "AGE", "The age of the valued cohort. Default: 65."),
        interest=(float, "RATE", "Yearly interest. Default: 0.03, which is 3%."),
        valuation_year=(
            int,
            "YEAR",
            "When the cohort has that age. Default: the year after the data's last.",
        ),
        paths=(int, "N", "Simulated paths behind the intervals. Default: 1000."),
    )
)

CLUSTER = _group(
    "Where to run",
    workers=(int, "N", "Local workers. Default: one a core."),
    scheduler=(str, "ADDRESS", "A Dask scheduler to use in place of local workers."),
)

READING = _group(
    "Reading tables that leave something unsaid",
    column=(list[str], "ROLE=NAME", "The column of country, sex, age, year or a quantity. May be repeated."),
    quantity=(
        list[str],
        "[FILE=]QUANTITY",
        "What a file holds: deaths, exposure, rate, qx, lx, population, population_jan1 or population_dec31. "
        "May be repeated.",
    ),
    data_country=(str, "NAME", "The country or portfolio of files that name none."),
    data_sex=(str, "SEX", "The sex in files that name none."),
    data_year=(int, "YEAR", "The calendar year of tables that have none."),
    sheet=(list[str], "NAME", "A sheet, or an object of an R file, to read. May be repeated."),
    where=(list[str], "COLUMN=VALUE", "Read only these rows. May be repeated."),
    label=(
        list[str],
        "ROLE:TEXT=VALUE",
        "What a label stands for, as in sex:1=male; or =skip. May be repeated.",
    ),
    rates_per=(float, "N", "The unit of the given rates, such as 1000."),
    decimal=(str, "MARK", "The decimal mark: . or ,"),
    encoding=(str, "NAME", "The encoding of text files, such as cp1250."),
)

VALUING = _group(
    "How to value",
    interest=(
        str,
        "RATE|FILE",
        "0.03 for 3%; a file of spot rates; or EIOPA's workbook. Default: the run's.",
    ),
    curve=(str, "NAME", "In EIOPA's workbook, such as Euro or 'Sweden with VA'."),
    valuation_date=(str, "YYYY-MM-DD", "Default: 1 January of the run's valuation year."),
    frequency=(int, "N", "Payments a year. Default: 1."),
    timing=(str, "due|immediate", "In advance, the default, or in arrears."),
    model=(str, "NAME", "Default: blend."),
    paths=(int, "N", "How many futures. Default: 2000."),
    seed=(int, "N", "The same seed gives the same futures."),
) | _group(
    "How to read the book",
    dates=(str, "dmy|mdy", "The order in dates such as 03/04/1958."),
    sheet=(str, "NAME", "The members' sheet, if several could be."),
    decimal=(str, "MARK", "The decimal mark: . or ,"),
    encoding=(str, "NAME", "The encoding of a text file, such as cp1250."),
)

SecretBlock = Annotated[
    str | None, typer.Option(metavar="NAME", help="A Prefect Secret block that holds the HMD's login.")
]


def with_flags(*groups: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer these flags in place of the command's `**flags`."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for group in groups
            for name, annotation in group.items()
        ]
        command.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
        return command

    return extend


def as_settings(flags: Flags) -> Flags:
    """The flags that were given, under the names that `load_settings` knows."""
    given = {name: value for name, value in flags.items() if value is not None and value != []}
    if "reference" in given:
        given["references"] = given.pop("reference")
    read = {name.removeprefix("data_"): given.pop(name) for name in READING if name in given}
    if "column" in read:
        if bare := [text for text in read["column"] if "=" not in text]:
            raise InputError(f"--column {bare[0]} must be ROLE=NAME, as in --column deaths=claims.")
        read["columns"] = _once("--column", [text.split("=", 1) for text in read.pop("column")])
    if "where" in read:
        read["where"] = _where(read["where"])
    if "label" in read:
        read["labels"] = _labels(read.pop("label"))
    if "quantity" in read:
        pairs = [text.rsplit("=", 1) if "=" in text else ["*", text] for text in read["quantity"]]
        by_file = _once("--quantity", pairs)
        read["quantity"] = by_file["*"] if list(by_file) == ["*"] else by_file
    return given | ({"read": read} if read else {})


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def _where(texts: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text} must be COLUMN=VALUE, as in --where cause=All.")
        where.setdefault(column, []).append(value)
    return where


def _labels(texts: list[str]) -> dict[str, dict[str, str]]:
    pairs: dict[str, list[list[str]]] = {}
    for text in texts:
        role, _, pair = text.partition(":")
        if "=" not in pair:
            raise InputError(f"--label {text} must be ROLE:TEXT=VALUE, as in --label sex:1=male.")
        pairs.setdefault(role, []).append(pair.rsplit("=", 1))
    return {role: _once("--label", each) for role, each in pairs.items()}


def _once(flag: str, pairs: list[list[str]]) -> dict[str, str]:
    values: dict[str, str] = {}
    for key, value in pairs:
        if values.setdefault(key, value) != value:
            raise InputError(f"{flag} gives both {values[key]!r} and {value!r} for {key}. Give one.")
    return values
