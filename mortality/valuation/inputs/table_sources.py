"""What base tables and improvement scales share: their read options, their record, and their assignment to sexes."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.messages.advice import option, read_option
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.reading.labels import parse_sex
from mortality.reading.vocabulary import column_meaning, role_of
from mortality.reading.xtbml import XtbmlDocument, XtbmlTable

TableSource: TypeAlias = str | Path | pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
Table = TypeVar("Table")

_MAX_TABLES_LISTED = 10


def sources_by_sex(argument: str, given: object) -> dict[str, Any] | None:
    """The argument's value for each of `SEXES` that it names, or None if it is one value for all."""
    if not isinstance(given, Mapping) or isinstance(given, xr.Dataset):
        return None
    by_sex = {}
    for name, each in given.items():
        if (sex := parse_sex(str(name))) is None:
            raise unknown(
                f"sex (given with {option(**{argument: ...})})", str(name), ["female", "male", "both"]
            )
        if sex in by_sex:
            raise InputError(f"{option(**{argument: ...})} names the sex {sex} twice.")
        by_sex[sex] = each
    if not by_sex:
        raise InputError(f"{option(**{argument: ...})} is empty.")
    return by_sex


def all_sources(given: object) -> list[object]:
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset):
        return list(given.values())
    return [given]


def for_each_sex(
    argument: str, given: object, read: Callable[[Any], Mapping[str, Table]], findings: list[Finding]
) -> dict[int, Table]:
    """The table of each sex, by its index in `SEXES`. `read` gives a source's tables by the sex that they state.

    A table that states one sex serves the other only if the user gives it for both.
    """
    sources = sources_by_sex(argument, given)
    if sources is None:
        chosen = dict(read(given))
        if set(chosen) == {"total"}:
            chosen = dict.fromkeys(SEXES, chosen["total"])
            if not isinstance(given, Real):
                text = "The table does not name just one sex, and is used for both."
                findings.append(Finding.note("table_for_both_sexes", text, source=source_name(given)))
    else:
        chosen = {}
        for sex, source in sources.items():
            is_shared = sex == "total" or sum(_is_same(source, other) for other in sources.values()) > 1
            chosen[sex] = _table_of_sex(argument, sex, source, read(source), is_shared)
        if "total" in chosen:
            chosen = dict.fromkeys(SEXES, chosen["total"]) | chosen
    return {SEXES.index(sex): table for sex, table in chosen.items()}


def _is_same(source: object, other: object) -> bool:
    return source is other or (isinstance(source, str | Path) and str(source) == str(other))


def _table_of_sex(
    argument: str, sex: str, source: object, found: Mapping[str, Table], is_shared: bool
) -> Table:
    if sex in found:
        return found[sex]
    if len(found) == 1 and (is_shared or "total" in found):
        return next(iter(found.values()))
    name = source_name(source)
    if len(found) > 1:
        raise InputError(
            f"{name} has tables for {' and '.join(found)}, and none for {sex}. "
            f"Give it without a sex, as in {option(**{argument: name})}."
        )
    raise InputError(
        f"{name} is a table for {next(iter(found))}s, but {option(**{argument: ...})} gives it for {sex}s. "
        f"The sexes may be swapped. To use it for everyone, give {option(**{argument: {'both': name}})}."
    )


def with_age_index(source: TableSource) -> TableSource:
    """The source with its index named "age", if that index has no name and no column holds the ages."""
    if not isinstance(source, pd.Series | pd.DataFrame) or source.index.names != [None]:
        return source
    if isinstance(source, pd.DataFrame) and not all(map(_heads_rates, source.columns)):
        return source
    if source.index.equals(pd.RangeIndex(len(source))):
        raise InputError(
            f"The {source_name(source)} has no ages. If its index, which counts from 0, holds them, "
            'name it with rename_axis("age").'
        )
    return source.rename_axis("age")


def _heads_rates(title: object) -> bool:
    meaning = column_meaning(str(title))
    return meaning is not None and role_of(str(title)) is None


def source_name(source: object) -> str:
    return str(source) if isinstance(source, str | Path) else type(source).__name__


def described_source(source: object, title: str = "") -> str:
    """The file's name and the start of its SHA-256, by which an auditor can identify it."""
    if not isinstance(source, str | Path):
        return f"a {type(source).__name__}"
    path = Path(source).expanduser()
    record = path.name
    if path.is_file():
        with path.open("rb") as file:
            record += f", SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"
    return f"{title} ({record})" if title else record


def checked_read_options(argument: str, given: object, valid: Collection[str]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict of read options; got {given!r}.")
    for name in given:
        if name not in valid:
            raise unknown(f"option in {argument}", str(name), valid)
    per = given.get("rates_per")
    if per is not None and not (isinstance(per, Real) and 0 < float(per) < float("inf")):
        raise InputError(f"{read_option(rates_per=per)} must be a positive number, such as 100 for percent.")
    return {name: each for name, each in given.items() if each is not None}


def chosen_tables(
    document: XtbmlDocument, candidates: list[XtbmlTable], options: Mapping[str, Any]
) -> dict[str, XtbmlTable]:
    """The document's table for each sex. The option `sheet` numbers the tables, from 1."""
    if unused := [name for name in options if name not in ("sheet", "rates_per")]:
        raise InputError(
            f"{document.name} is XTbML, to which {read_option(**{unused[0]: options[unused[0]]})} does not apply."
        )
    numbered = {
        str(number): table
        for number, table in enumerate(document.tables, 1)
        if any(table is each for each in candidates)
    }
    if sheets := as_texts(options.get("sheet", [])):
        for sheet in sheets:
            if sheet not in numbered:
                raise unknown(f"table of {document.name}", sheet, numbered)
        candidates = [numbered[sheet] for sheet in sheets]
    by_sex = {table.sex: table for table in candidates}
    if len(by_sex) < len(candidates):
        lines = [f"  {number}: {table.description[:200]}" for number, table in numbered.items()]
        advice = f"Choose by number, as in {read_option(sheet=next(iter(numbered)))}:"
        raise InputError(
            "\n".join([f"{document.name} has several tables. {advice}", *lines[:_MAX_TABLES_LISTED]])
        )
    return by_sex


def as_texts(given: object) -> list[str]:
    """An option that may be one value or a list, as a list of texts."""
    return [str(each) for each in given] if isinstance(given, list | tuple) else [str(given)]
