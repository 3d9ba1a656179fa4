"""One typed settings object for the command line, the TOML file and Prefect's run parameters."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from mortality.constants import PANDEMIC_YEARS
from mortality.errors import InputError, unknown, validation_message
from mortality.messages.advice import in_shell, option
from mortality.model_api.loading import resolved_reference
from mortality.model_api.registry import DEFAULT_MODELS
from mortality.panel.declared_parts import parsed_parts
from mortality.reading.options import ReadOptions
from mortality.setting_descriptions import DATA_DESCRIPTION, DESCRIPTIONS
from mortality.store.urls import checked_target, is_url, refuse_url

_SPAN = re.compile(r"(\d{1,4})(?:\s*(-)\s*(\d{1,4})?)?")
# Stands for the end of a range that has none, as in "1950-".
_NO_LAST = 9999
GATE_LIMITS = ("max_annuity_move", "max_e65_move")


def _setting(name: str, default: Any, **limits: Any) -> Any:
    return Field(default, description=DESCRIPTIONS[name].text, **limits)


class Settings(BaseModel):
    """What to run. Lists and ranges may also be given as text, as on the command line."""

    # A URL that is refused may hold a password, which pydantic's errors would quote.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)

    data: list[str] = Field([], description=DATA_DESCRIPTION)
    out: str = _setting("out", "results", min_length=1)
    models: list[str] = _setting("models", list(DEFAULT_MODELS), min_length=1)
    countries: list[str] | None = _setting("countries", None, min_length=1)
    pool: list[str] | None = _setting("pool", None, min_length=1)
    references: dict[str, str] = _setting("references", {})
    parts: dict[str, list[str]] = _setting("parts", {})
    sexes: list[str] | None = _setting("sexes", None, min_length=1)
    ages: tuple[int, int] = _setting("ages", (0, 99))
    years: tuple[int, int] = _setting("years", (1950, _NO_LAST))
    horizon: int = _setting("horizon", 30, ge=1, le=150)
    origins: list[int] | None = _setting("origins", None)
    shock_years: list[int] = _setting("shock_years", list(PANDEMIC_YEARS))
    impute: Literal["none", "country_mean"] = _setting("impute", "none")
    annuity_age: int = _setting("annuity_age", 65, ge=0, le=109)
    interest: float = _setting("interest", 0.03, gt=-0.2, lt=0.5)
    valuation_year: int | None = _setting("valuation_year", None)
    long_term_rate: float | None = _setting("long_term_rate", None)
    long_term_years: int | None = _setting("long_term_years", None)
    long_term_taper: tuple[int, int] | None = _setting("long_term_taper", None)
    paths: int = _setting("paths", 1000, ge=100, le=20_000)
    seed: int = _setting("seed", 0, ge=0)
    gate: bool | None = _setting("gate", None)
    max_annuity_move: float = _setting("max_annuity_move", 0.05, gt=0, le=1)
    max_e65_move: float = _setting("max_e65_move", 0.8, gt=0)
    publish_to: str | None = _setting("publish_to", None, min_length=1)
    workers: int | None = _setting("workers", None, ge=1)
    scheduler: str | None = _setting("scheduler", None)
    fresh: bool = _setting("fresh", False)
    options: dict[str, dict[str, Any]] = _setting("options", {})
    regions: dict[str, list[str]] = _setting("regions", {})
    read: ReadOptions = _setting("read", ReadOptions())

    @field_validator("data", "out", mode="before")
    @classmethod
    def _paths(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name == "out":
            return str(Path(value).expanduser()) if value and isinstance(value, str | os.PathLike) else value
        if isinstance(value, str | os.PathLike):
            value = [value]
        if isinstance(value, Iterable) and not isinstance(value, Mapping | bytes):
            return [os.fspath(each) if isinstance(each, os.PathLike) else each for each in value]
        return value

    @field_validator("out")
    @classmethod
    def _local(cls, value: str) -> str:
        refuse_url(value)
        return value

    @field_validator("publish_to", mode="before")
    @classmethod
    def _target(cls, value: Any) -> Any:
        return checked_target(str(value)) if value and isinstance(value, str | os.PathLike) else value

    @field_validator("models", "countries", "pool", "sexes", mode="before")
    @classmethod
    def _names(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [name.strip() for name in value.split(",") if name.strip()]
        return value

    @field_validator("references", mode="before")
    @classmethod
    def _pairs(cls, value: Any) -> Any:
        if not isinstance(value, str | list):
            return value
        texts = value.split(",") if isinstance(value, str) else value
        pairs = {tuple(name.strip() for name in str(text).rsplit("=", 1)) for text in texts}
        if any(len(pair) < 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
            raise ValueError("expected one PORTFOLIO=COUNTRY for each portfolio, as in FUND=GBR_NP")
        return {pair[0]: pair[1] for pair in sorted(pairs)}

    @field_validator("parts", mode="before")
    @classmethod
    def _parts(cls, value: Any) -> Any:
        return parsed_parts(value)

    @field_validator("ages", "years", "long_term_taper", mode="before")
    @classmethod
    def _range(cls, value: Any) -> Any:
        return _span(value) if isinstance(value, str) else value

    @field_validator("ages", "years")
    @classmethod
    def _in_order(cls, value: tuple[int, int]) -> tuple[int, int]:
        if not 0 <= value[0] <= value[1]:
            raise ValueError("the first must not be negative, nor after the last")
        return value

    @field_validator("origins", "shock_years", mode="before")
    @classmethod
    def _year_list(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.strip().lower() == "none":
            return []
        spans = [_span(part) for part in value.split(",")]
        return [year for first, last in spans for year in range(first, last + 1)]

    @field_validator("regions")
    @classmethod
    def _one_region_each(cls, value: dict[str, list[str]]) -> dict[str, list[str]]:
        members = [country for countries in value.values() for country in set(countries)]
        if twice := sorted({country for country in members if members.count(country) > 1}):
            raise ValueError(f"{twice[0]} is in two regions")
        return value


def load_settings(config: str | Path | None = None, /, **given: Any) -> Settings:
    """Settings from a TOML file, if any, overridden by those `given` that are not None."""
    values = _read_toml(Path(config)) if config is not None else {}
    given = {name: value for name, value in given.items() if value is not None}
    if isinstance(values.get("read"), Mapping) and isinstance(given.get("read"), Mapping):
        given["read"] = {**values["read"], **given["read"]}
    values |= given
    for name in values:
        if name in ReadOptions.model_fields:
            raise InputError(f"Unknown setting {name!r}. {_read_option_hint(name)}")
        if name not in Settings.model_fields:
            raise unknown("setting", name, Settings.model_fields)
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(part for part in first["loc"] if isinstance(part, str))
        is_flag = in_shell() and name in given and name in DESCRIPTIONS
        setting = option(**{name: first["input"]}) if is_flag else f"Setting {name} = {first['input']!r}"
        if name in ("out", "publish_to") and first["type"] != "string_too_short":
            setting = f"Setting {name}"  # the value may hold a password
        description = f" {DESCRIPTIONS[name].text}" if name in DESCRIPTIONS else ""
        raise InputError(f"{setting}: {validation_message(first)}.{description}") from None


def _read_option_hint(name: str) -> str:
    similar = get_close_matches(name, Settings.model_fields, n=1, cutoff=0.75)
    hint = f"Did you mean {similar[0]}? " if similar else ""
    return f"{hint}To say how a table is read, give {name} under the setting read."


def _read_toml(path: Path) -> dict[str, Any]:
    """Paths and modules in the file are relative to the file, so that it works from any folder."""
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read the settings file {path} as UTF-8 TOML: {error}") from None

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(each) for each in value]
        is_path = isinstance(value, str) and not is_url(value)
        return str(path.parent / Path(value).expanduser()) if is_path else value

    if isinstance(values.get("options"), dict):
        for options in values["options"].values():
            if isinstance(options, dict) and isinstance(options.get("model"), str):
                options["model"] = resolved_reference(options["model"], path.parent)
    if values.get("publish_to"):  # an empty one is refused later, and must not become the file's folder
        values["publish_to"] = anchored(values["publish_to"])
    return values | {name: anchored(values[name]) for name in ("data", "out") if name in values}


def _span(text: str) -> tuple[int, int]:
    match = _SPAN.fullmatch(text.strip())
    if not match:
        raise ValueError("expected a number, or a range such as 1950-2019")
    first = int(match[1])
    last = int(match[3] or (_NO_LAST if match[2] else first))
    if first > last:
        raise ValueError("the first must not be after the last")
    return first, last
