"""One typed settings object for the command line, the TOML file and Prefect's run parameters."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from mortality.constants import PANDEMIC_YEARS
from mortality.errors import InputError, unknown
from mortality.model_api.loading import beside
from mortality.model_api.registry import DEFAULT_MODELS
from mortality.reading.options import ReadOptions

_SPAN = re.compile(r"(\d{1,4})(?:\s*(-)\s*(\d{1,4})?)?")


class Settings(BaseModel):
    """What to run. Lists and ranges may also be given as text, as on the command line."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    data: list[str] = Field([], description="Files, folders or zips. With none, a simulated world is used.")
    out: str = Field("results", min_length=1, description="The folder for runs and finished fits.")
    models: list[str] = Field(list(DEFAULT_MODELS), min_length=1, description="Model names, or 'all'.")
    countries: list[str] | None = Field(None, min_length=1, description="Default: all in the data.")
    pool: list[str] | None = Field(
        None,
        min_length=1,
        description="Countries that pooled models learn from, or 'all'. Default: those forecast.",
    )
    references: dict[str, str] = Field({}, description="For each portfolio, the country that it follows.")
    sexes: list[str] | None = Field(
        None, min_length=1, description="Default: female and male, or total where that is all there is."
    )
    ages: tuple[int, int] = Field((0, 99), description="First and last age.")
    years: tuple[int, int] = Field((1950, 9999), description="First and last year of data to use.")
    horizon: int = Field(30, ge=1, le=150, description="Years to forecast beyond the data's last.")
    origins: list[int] | None = Field(
        None,
        description="Last training year of each backtest; empty for none. Default: three, ten years apart.",
    )
    shock_years: list[int] = Field(
        list(PANDEMIC_YEARS), description="Years that are not fitted as normal, nor scored."
    )
    impute: Literal["none", "country_mean"] = Field(
        "none", description="'country_mean' replaces zero and missing rates, in test years too, as papers do."
    )
    annuity_age: int = Field(65, ge=0, le=109, description="Age for cohort life expectancy and the annuity.")
    interest: float = Field(0.03, gt=-0.2, lt=0.5, description="Yearly interest for the annuity: 0.03 is 3%.")
    valuation_year: int | None = Field(
        None,
        description="The year in which the cohort has that age. Default: the year after the data's last.",
    )
    long_term_rate: float | None = Field(
        None,
        description="A yearly improvement for every model to converge to: 0.015 is 1.5%. Never backtested.",
    )
    long_term_years: int | None = Field(None, description="Years in which that rate is reached. Default: 20.")
    long_term_taper: tuple[int, int] | None = Field(
        None, description="The ages over which that rate falls to 0. Default: 85-110."
    )
    paths: int = Field(1000, ge=100, le=20_000, description="Paths behind the intervals of life measures.")
    seed: int = Field(0, ge=0, description="Seed of all random numbers.")
    workers: int | None = Field(None, ge=1, description="Local workers. Default: one a core.")
    scheduler: str | None = Field(None, description="Address of a Dask scheduler to use instead.")
    fresh: bool = Field(False, description="Refit everything, reusing no finished fit.")
    options: dict[str, dict[str, Any]] = Field(
        {},
        description="Options by model. A new name has a 'model' key: a model's name, or 'module:Class'.",
    )
    regions: dict[str, list[str]] = Field({}, description="Countries by region, over the default regions.")
    read: ReadOptions = Field(ReadOptions(), description="How to read tables that leave something unsaid.")

    @field_validator("data", "out", mode="before")
    @classmethod
    def _paths(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | Path):
            return str(value and Path(value).expanduser()) if info.field_name == "out" else [str(value)]
        return [str(v) if isinstance(v, Path) else v for v in value] if isinstance(value, list) else value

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
        if name not in Settings.model_fields:
            raise unknown("setting", name, Settings.model_fields)
    try:
        return Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(part for part in problem["loc"] if isinstance(part, str))
        reason = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"Setting {name} = {problem['input']!r}: {reason}.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    """Paths and modules in the file are relative to the file, so that it works from any folder."""
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read the settings file {path} as UTF-8 TOML: {error}") from None

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(each) for each in value]
        return str(path.parent / Path(value).expanduser()) if isinstance(value, str) else value

    for own in values["options"].values() if isinstance(values.get("options"), dict) else ():
        if isinstance(own, dict) and isinstance(own.get("model"), str):
            own["model"] = beside(own["model"], path.parent)
    return values | {name: anchored(values[name]) for name in ("data", "out") if name in values}


def _span(text: str) -> tuple[int, int]:
    match = _SPAN.fullmatch(text.strip())
    if not match:
        raise ValueError("expected a number, or a range such as 1950-2019")
    first, last = int(match[1]), int(match[3] or (9999 if match[2] else match[1]))
    if first > last:
        raise ValueError("the first must not be after the last")
    return first, last
