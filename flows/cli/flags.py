"""The flags that several commands share. `mortality.settings` validates their values."""

import inspect
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any

import typer

from mortality.errors import InputError
from mortality.setting_descriptions import DESCRIPTIONS

Flags = dict[str, Any]

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _flag(kind: Any, name: str, metavar: str | None, about: str, panel: str) -> Any:
    option = typer.Option(name, metavar=metavar, help=about, rich_help_panel=panel, show_default=False)
    return Annotated[kind | None, option]


def flag_group(panel: str, **flags: tuple[Any, str | None, str]) -> Flags:
    return {
        name: _flag(kind, "--" + name.replace("_", "-"), metavar, about, panel)
        for name, (kind, metavar, about) in flags.items()
    }


def _settings(panel: str, **flags: tuple[Any, str]) -> Flags:
    """Flags for settings, from their types and metavars. Their help is the settings' one description."""
    return flag_group(panel, **{name: (*flag, DESCRIPTIONS[name].text) for name, flag in flags.items()})


_WHAT_TO_RUN = "What to run"
_PUBLICATION = "Publication"

SETTINGS = (
    flag_group(
        _WHAT_TO_RUN,
        config=(str, "FILE.toml", "A settings file. Flags override it."),
        reference=(list[str], "PORTFOLIO=COUNTRY", f"{DESCRIPTIONS['references'].text} May be repeated."),
        parts=(list[str], "WHOLE=A,B|all", f"{DESCRIPTIONS['parts'].text} May be repeated."),
    )
    | _settings(
        _WHAT_TO_RUN,
        out=(str, "DIR"),
        models=(str, "A,B|all"),
        countries=(str, "A,B"),
        pool=(str, "A,B|all"),
        sexes=(str, "A,B"),
        ages=(str, "FIRST-LAST"),
        years=(str, "FIRST-LAST"),
        horizon=(int, "YEARS"),
        origins=(str, "A,B|none"),
        shock_years=(str, "YEARS|none"),
        impute=(str, "METHOD"),
        seed=(int, "N"),
    )
    | _settings(
        "Your own assumption, which no backtest tests",
        long_term_rate=(float, "RATE"),
        long_term_years=(int, "YEARS"),
        long_term_taper=(str, "FIRST-LAST"),
    )
    | _settings(
        "Annuities and life expectancy",
        annuity_age=(int, "AGE"),
        interest=(float, "RATE"),
        valuation_year=(int, "YEAR"),
        paths=(int, "N"),
    )
    | {"gate": _flag(bool, "--gate/--no-gate", None, DESCRIPTIONS["gate"].text, _PUBLICATION)}
    | _settings(
        _PUBLICATION,
        max_annuity_move=(float, "SHARE"),
        max_e65_move=(float, "YEARS"),
        publish_to=(str, "URL"),
    )
)

CLUSTER = _settings("Where to run", workers=(int, "N"), scheduler=(str, "ADDRESS"))

READING = flag_group(
    "Read options, for tables that do not say what they hold",
    column=(
        list[str],
        "ROLE=NAME",
        "The column of country, sex, age, year or a quantity. May be repeated, also for one role.",
    ),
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
        by_role = _by_name(_column_pairs(read.pop("column"), "deaths=claims"))
        read["columns"] = {role: each if len(each) > 1 else each[0] for role, each in by_role.items()}
    if "where" in read:
        read["where"] = _where(read["where"])
    if "label" in read:
        read["labels"] = parse_labels(read.pop("label"))
    if "quantity" in read:
        pairs = [text.rsplit("=", 1) if "=" in text else ["*", text] for text in read["quantity"]]
        by_file = _once("--quantity", pairs)
        read["quantity"] = by_file["*"] if list(by_file) == ["*"] else by_file
    return given | ({"read": read} if read else {})


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_duration(flag: str, text: str) -> timedelta:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text.strip())
    seconds = float(found[1]) * _UNIT_SECONDS[found[2]] if found else 0
    if not 0 < seconds <= 100 * 365 * _UNIT_SECONDS["d"]:
        raise InputError(
            f"{flag} {text!r} must be a positive number with the unit s, m, h, d or w, such as 2h or 8d, "
            "and at most a century."
        )
    return timedelta(seconds=seconds)


def _where(texts: list[str]) -> dict[str, list[str]]:
    if bare := [text for text in texts if "=" not in text]:
        raise InputError(f"--where {bare[0]} must be COLUMN=VALUE, as in --where cause=All.")
    return _by_name([text.split("=", 1) for text in texts])


def _by_name(pairs: list[list[str]]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for name, value in pairs:
        values.setdefault(name, []).append(value)
    return values


def _column_pairs(texts: list[str], example: str) -> list[list[str]]:
    if bare := [text for text in texts if "=" not in text]:
        raise InputError(f"--column {bare[0]} must be ROLE=NAME, as in --column {example}.")
    return [text.split("=", 1) for text in texts]


def parse_columns(texts: list[str], example: str) -> dict[str, str]:
    """One column for each role."""
    return _once("--column", _column_pairs(texts, example))


def parse_labels(texts: list[str]) -> dict[str, dict[str, str]]:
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
