"""`read`: from files, folders and zips to the panel. docs/data.md lists the forms that it takes."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from mortality.errors import InputError, unknown
from mortality.reading.blocks import listed
from mortality.reading.catalogue import Entry, catalogue
from mortality.reading.files import Contents, read_file
from mortality.reading.formats.sources import find_sources
from mortality.reading.formats.text import check_encoding
from mortality.reading.memory import InMemory, read_object
from mortality.reading.options import ReadOptions
from mortality.reading.places import Database
from mortality.reading.result.assemble import assemble
from mortality.reading.saved import is_store, panel_blocks, read_store
from mortality.reading.tables.context import is_called
from mortality.reading.tables.header import check_chosen

PathLike = str | os.PathLike[str]


def read(
    *paths: PathLike | InMemory | Iterable[PathLike | InMemory],
    columns: Mapping[str, str] | None = None,
    quantity: str | Mapping[str, str] | None = None,
    country: str | None = None,
    sex: str | None = None,
    rates_per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read files, folders and zips into a Dataset of deaths, exposure and rate by country, sex, age, year.

    Takes the Human Mortality Database and its sisters, long or wide tables (CSV, xlsx, Parquet), CDC WONDER
    exports, and saved panels; and from memory, a DataFrame, a Dataset or stored results.
    Any two of the three quantities give the third. `attrs["notes"]` says what was
    assumed or left out. A file that is damaged or ambiguous raises `InputError`.

    The options are for what the files do not say:

    columns     names by role: country, sex, age, year or a quantity, as in {"deaths": "claims"}
    quantity    deaths, exposure, rate, qx, population, population_jan1 or population_dec31;
                or one for each file or sheet, as in {"a.csv": "deaths", "b.csv": "exposure"}
    country     the name of the population
    sex         female, male or total
    rates_per   the unit of the rates, such as 1000
    decimal     "." or ","
    encoding    a code page other than cp1252
    """
    options = _options(
        columns=columns,
        quantity=quantity,
        country=country,
        sex=sex,
        rates_per=rates_per,
        decimal=decimal,
        encoding=encoding,
    )
    places, objects = _sources(paths)
    stores = [path for path in places if is_store(path)]
    notes: list[str] = []
    with ExitStack() as stack:
        sources = [source for path in places if path not in stores for source in find_sources(path, stack)]
        entries = catalogue(sources, options.encoding, notes)
        alone = len(entries) + len(objects) == 1
        contents = _read_files(entries, options, alone)
    contents += [read_object(data, i + 1, options, alone) for i, data in enumerate(objects)]
    for path in stores:
        stored, digest = read_store(path)
        contents.append(Contents(str(path), digest, panel=stored))
    passed_over = [error for each in contents for error in each.passed_over]
    contents = [each for each in contents if each.blocks or each.panel is not None]
    if not contents:
        raise InputError(
            f"No mortality data in {listed([str(path) for path in places])}. "
            + str(passed_over[0] if passed_over else "Give HMD files, or tables as CSV, xlsx or Parquet.")
        )
    _check_options_used(options, contents)
    notes += [f"Passed over: {error}" for error in passed_over]
    notes += [note for each in contents for note in each.notes]
    if len(contents) == 1 and contents[0].panel is not None:
        panel = contents[0].panel
    else:
        blocks = [block for each in contents for block in each.blocks]
        blocks += [
            b for each in contents if each.panel is not None for b in panel_blocks(each.name, each.panel)
        ]
        panel = assemble(blocks, notes)
    return panel.assign_attrs(_provenance(contents, notes))


def _options(**given: Any) -> ReadOptions:
    if isinstance(given["quantity"], Mapping):
        given["quantity"] = {str(name): quantity for name, quantity in given["quantity"].items()}
    try:
        options = ReadOptions(**given)
    except ValidationError as error:
        problems = error.errors()
        problem = next((each for each in problems if isinstance(each["input"], str)), problems[0])
        raise InputError(
            f"Option {problem['loc'][0]}: {problem['input']!r} is wrong. {problem['msg']}."
        ) from None
    if options.encoding is not None:
        check_encoding(options.encoding)
    return options


def _sources(given: Sequence[Any]) -> tuple[list[Path], list[InMemory]]:
    flat = []
    for each in given:
        is_list = isinstance(each, Iterable) and not isinstance(
            each, str | bytes | np.ndarray | Mapping | InMemory
        )
        flat += list(each) if is_list else [each]
    if not flat:
        raise InputError("Name at least one file, folder or zip to read.")
    objects, flat = ([each for each in flat if isinstance(each, InMemory) == kind] for kind in (True, False))
    for path in flat:
        if not isinstance(path, str | os.PathLike) or not str(path).strip():
            raise InputError(
                f"Expected the path of a file, folder or zip, or a DataFrame or Dataset; got {str(path)[:60]!r}."
            )
    places = dict.fromkeys(Path(path).expanduser() if str(path)[:2] == "~/" else Path(path) for path in flat)
    return list(places), objects


def _read_files(entries: Sequence[Entry], options: ReadOptions, alone: bool) -> list[Contents]:
    """Unpacking and parsing release the interpreter's lock, so a few threads help."""
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        return list(pool.map(lambda entry: read_file(entry, options, alone), entries))
    finally:
        pool.shutdown(cancel_futures=True)


def _check_options_used(options: ReadOptions, contents: Sequence[Contents]) -> None:
    """A mistyped name must not leave the reader to its own guess."""
    columns = (name for each in contents for name in each.columns)
    check_chosen(options.chosen_columns(), columns)
    tables = [name for each in contents for name in each.tables]
    for pattern in options.quantity if isinstance(options.quantity, dict) else ():
        if pattern != "*" and not is_called(pattern, tables):
            raise unknown("file (given with --quantity)", pattern, {Path(name).name for name in tables})


def _provenance(contents: Sequence[Contents], notes: list[str]) -> dict[str, str | int]:
    origins = list(dict.fromkeys(block.origin for each in contents for block in each.blocks))
    saved = [each.panel.attrs | {"name": each.name} for each in contents if each.panel is not None]
    dates: dict[Database, set[str]] = defaultdict(set)
    for origin in origins:
        if origin.database:
            dates[origin.database] |= {origin.modified} - {""}
    own = list(
        dict.fromkeys(Path(each.name).name for each in contents for b in each.blocks if not b.origin.database)
    )
    vintages = [
        (f"{database.name} " if len(dates) > 1 else "")
        + (f"last modified {max(days)}" + (f" (oldest file {min(days)})" if len(days) > 1 else ""))
        for database, days in dates.items()
        if days
    ]
    sources = [*(database.name for database in dates), listed(own, 3)]
    if len(dates) > 1:
        notes.append(f"The populations come from different databases: {listed(sources[:-1])}.")

    def joined(separator: str, ours: Iterable[str], key: str) -> str:
        return separator.join(dict.fromkeys(filter(None, [*ours, *(attrs[key] for attrs in saved)])))

    return {
        "source": joined("; ", sources + [Path(a["name"]).name for a in saved if not a["source"]], "source"),
        "vintage": joined("; ", vintages, "vintage"),
        "credit": joined(" ", (database.credit for database in dates), "credit"),
        "notes": joined("\n", (" ".join(note.split()) for note in notes), "notes"),
        "files": json.dumps([{"name": each.name, "sha256": each.sha256} for each in contents]),
        "simulated": int(any(attrs["simulated"] for attrs in saved)),
    }
