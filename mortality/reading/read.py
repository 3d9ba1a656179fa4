"""`read`: from files, folders and zips to the panel. docs/data.md lists the forms that it takes."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from mortality.errors import InputError, unknown
from mortality.messages.lists import listed
from mortality.reading.catalogue import Entry, catalogue
from mortality.reading.contents import Contents
from mortality.reading.files import read_file
from mortality.reading.formats.sources import find_sources
from mortality.reading.formats.text import check_encoding
from mortality.reading.labels import fold
from mortality.reading.memory import InMemory, read_object
from mortality.reading.options import ReadOptions
from mortality.reading.provenance import merged, provenance
from mortality.reading.result.assemble import assemble
from mortality.reading.saved import is_store, panel_blocks, read_store
from mortality.reading.tables.context import apply_controls, is_called
from mortality.reading.tables.controls import check_labels, named

PathLike = str | os.PathLike[str]
SHOWN_ERRORS = 6


def read(
    *paths: PathLike | InMemory | Iterable[PathLike | InMemory],
    columns: Mapping[str, str] | None = None,
    quantity: str | Mapping[str, str] | None = None,
    country: str | None = None,
    sex: str | None = None,
    rates_per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
    year: int | None = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, Mapping[Any, Any]] | None = None,
) -> xr.Dataset:
    """Read files, folders and zips into a Dataset of deaths, exposure and rate by country, sex, age, year.

    Takes the Human Mortality Database and its sisters, the downloads of several statistical offices, long or
    wide tables (text, workbooks, Parquet), R's files, and saved panels; and from memory, a DataFrame, a Dataset
    or stored results. Any two of the three quantities give the third. `attrs["notes"]` says what was
    assumed or left out. A file that is damaged or ambiguous raises `InputError`.

    The options are for what the files do not say, and go over what is guessed from a title or a name:

    columns     names by role: country, sex, age, year or a quantity, as in {"deaths": "claims"}
    quantity    deaths, exposure, rate, qx, lx, population, population_jan1 or population_dec31;
                or one for each file or sheet, as in {"a.csv": "deaths", "b.csv": "exposure"}
    country     the name of the population
    sex         female, male or total
    rates_per   the unit of the rates, such as 1000
    decimal     "." or ","
    encoding    a code page other than cp1252
    sheet       the sheets of a workbook, or the objects of an R file, to read
    year        the calendar year of a table that has none
    where       the rows to read, as in {"cause": "All", "region": ["North", "South"]}
    labels      what labels and headings stand for, as in {"sex": {"1": "male"}, "age": {"Median": "skip"}}
    """
    options = _options(
        columns=columns,
        quantity=quantity,
        country=country,
        sex=sex,
        rates_per=rates_per,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        year=year,
        where=where,
        labels=labels,
    )
    places, objects = _sources(paths)
    stores = [path for path in places if is_store(path)]
    notes: list[str] = []
    with ExitStack() as stack:
        sources = [source for path in places if path not in stores for source in find_sources(path, stack)]
        entries = catalogue(sources, options.encoding, notes)
        alone = len(entries) + len(objects) == 1
        contents = _read_files(entries, options)
    contents += [read_object(data, i + 1, options, alone) for i, data in enumerate(objects)]
    _finish(contents, options, notes)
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
    return panel.assign_attrs(provenance(contents, notes))


def _options(**given: Any) -> ReadOptions:
    if isinstance(given["quantity"], Mapping):
        given["quantity"] = {str(name): quantity for name, quantity in given["quantity"].items()}
    if isinstance(given["where"], Mapping):
        given["where"] = {
            name: np.ravel(np.array(values, object)).astype(str).tolist()
            for name, values in given["where"].items()
        }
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
    check_labels(options)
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


def _read_files(entries: Sequence[Entry], options: ReadOptions) -> list[Contents]:
    """Unpacking and parsing release the interpreter's lock, so a few threads help."""
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        return list(pool.map(lambda entry: read_file(entry, options), entries))
    finally:
        pool.shutdown(cancel_futures=True)


def _finish(contents: Sequence[Contents], options: ReadOptions, notes: list[str]) -> None:
    """Read the tables under the controls, and raise one error for all that cannot be."""
    _check_names(options, contents)
    dated = any(each.blocks or any(table.header.has("year") for table in each.tables) for each in contents)
    for each in contents if not (options.sheet or options.year) else ():
        each.leave_side_tables(dated)
    tables = [table for each in contents for table in each.tables]
    apply_controls(tables, options)
    if options.year and dated and not any(table.year_from == "--data-year" for table in tables):
        raise InputError(
            "--data-year is for tables without years, and these have their own. To read one year, give "
            "--where COLUMN=YEAR; a run takes --years."
        )
    tables.clear()
    for each in contents:
        each.finish(options)
    if errors := [str(error) for each in contents for error in each.errors]:
        names = {text.partition(": ")[0] for text in errors}
        found = merged(errors, names)
        raise InputError(
            "\n".join(found[:SHOWN_ERRORS])
            + (f"\nAnd {len(found) - SHOWN_ERRORS:,} more." if found[SHOWN_ERRORS:] else "")
        )
    met = {label for each in contents for label in each.labels}
    for role, pairs in (options.labels or {}).items():
        if idle := [text for text in pairs if (role, fold(text)) not in met]:
            notes.append(f"No table has the {role} {listed(idle)}, which --label names.")


def _check_names(options: ReadOptions, contents: Sequence[Contents]) -> None:
    """A mistyped name must not leave the reader to its own guess."""
    sheets = [name for each in contents for name in each.sheets]
    for pattern in options.sheets():
        if not is_called(pattern, sheets):
            raise unknown("sheet (given with --sheet)", pattern, sheets)
    columns = [name for each in contents for name in each.columns if name]
    tables = [name for each in contents for name in each.table_names]
    if not tables and any(each.errors or each.passed_over for each in contents):  # those come first
        return
    for option, names in (("column", options.chosen_columns().values()), ("where", options.where or {})):
        for name in names:
            if not named(name, columns):
                raise unknown(f"column (given with --{option})", name, columns)
    for pattern in options.quantities():
        if pattern != "*" and not is_called(pattern, tables):
            raise unknown("file (given with --quantity)", pattern, {Path(name).name for name in tables})
