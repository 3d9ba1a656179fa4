"""`read`, which turns files, folders and zips into the panel. docs/data.md lists the forms that it takes."""

import os
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from mortality.errors import InputError, unknown
from mortality.messages.advice import option, read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.catalogue import Entry, catalogue
from mortality.reading.contents import Contents
from mortality.reading.errors import ReadError, Remedy, merged_error
from mortality.reading.fetch_archive import fetch_findings
from mortality.reading.files import read_file
from mortality.reading.formats.sources import Source, find_sources
from mortality.reading.formats.text import check_encoding
from mortality.reading.labels import fold
from mortality.reading.memory import InMemory, read_object
from mortality.reading.options import ReadOptions
from mortality.reading.provenance import provenance
from mortality.reading.remedies import with_advice
from mortality.reading.result.assemble import assemble
from mortality.reading.saved import is_store, panel_blocks, read_store
from mortality.reading.tables.context import YearSource, apply_options, is_called
from mortality.reading.tables.table_options import check_labels, named

PathLike = str | os.PathLike[str]


def read(
    *paths: PathLike | InMemory | Iterable[PathLike | InMemory],
    columns: Mapping[str, str | Sequence[str]] | None = None,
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
    """Read deaths, exposures and death rates from files or tables into a panel.

    These are read as they are downloaded: the Human Mortality Database (HMD) and its sister databases, Eurostat,
    the UN's World Population Prospects, CDC WONDER, the US SSA, the ONS, Statistics Canada and Destatis. In any other
    table, long or wide, the header, the labels and the number format are detected automatically. The simplest table
    has the columns country, sex, year, age, deaths and exposure. Any two of deaths, exposure and rate give the
    third, and probabilities of death (qx) or survivors (lx) are converted to central death rates.

    The options supply what a table does not state, and override what is detected from a title or a file's name.
    Start without them: an error says which are needed, and offers values only after it has tried them.

    Parameters
    ----------
    *paths : path, DataFrame, Series, Dataset, DataArray or DataTree, or a list of these
        Files, folders or zips of delimited text, workbooks (xlsx, xls, ods), Parquet or R data (rda, rds); panels
        saved as netCDF or Zarr; or stored results, which give their observed data. All are joined into one panel.
    columns : dict, optional
        Column names by role, as in ``{"deaths": "claims"}``. A role is "country", "sex", "age", "year", one of
        the quantities below, or "quantity" for a column that names each row's quantity. A list gives the names
        that one role has in different files or sheets.
    quantity : str or dict, optional
        What the numbers are: "deaths", "exposure" (person-years), "rate" (central death rate), "qx", "lx",
        "population" (mid-year), "population_jan1" or "population_dec31". A dict gives one for each file or sheet,
        as in ``{"a.csv": "deaths", "b.csv": "exposure"}``, and its key "*" stands for all others.
    country : str, optional
        The name of the population, for tables with no country column. If nothing names it, it is "unnamed".
    sex : {"female", "male", "total"}, optional
        The sex, for tables with no sex column. If nothing names it, it is "total".
    rates_per : float, optional
        The unit of the rates or of qx, such as 1000 for rates per 1,000.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,234 could be read either way.
    encoding : str, optional
        The code page of text that is neither Unicode nor Western European, such as "cp1250".
    sheet : str or list of str, optional
        The sheets of a workbook, or the objects of an R file, to read. A pattern such as "20*" is allowed.
        Defaults to every visible sheet.
    year : int, optional
        The calendar year of tables that have no years.
    where : dict, optional
        The rows to read, by the values of some columns, as in ``{"cause": "All", "region": ["North", "South"]}``.
    labels : dict, optional
        What labels and headings stand for, by role, as in ``{"sex": {"1": "male"}, "age": {"Median": "skip"}}``.
        "skip" leaves those rows or that column out.

    Returns
    -------
    xarray.Dataset
        The panel: `deaths`, `exposure` and `rate` by country, sex, age and year, with NaN where a value is
        unknown. `age` is each group's first age, and `age_width` is its width, which is infinite for an open group.
        `mortality.findings(panel)` lists what was assumed or left out, and the attribute `notes` has the same as
        text. The attributes `source`, `vintage`, `credit` and `files` identify the data, and `columns` gives the
        role of each column that was read.

    Raises
    ------
    InputError
        If a file is missing, damaged or ambiguous, holds cohort, weekly or monthly data, or gives rates that no
        human population has. The message names the file and the line, and any option that would resolve it.

    Examples
    --------
    >>> import pandas as pd
    >>> import mortality as mt
    >>> table = pd.DataFrame({"year": 2019, "age": [65, 66], "claims": [12, 15], "exposure": [1500, 1250]})
    >>> panel = mt.read(table, columns={"deaths": "claims"}, country="Plan A")
    >>> panel["rate"].sel(country="Plan A", sex="total", year=2019).values.tolist()
    [0.008, 0.012]
    >>> print(panel.attrs["notes"])
    DataFrame: No sex is named, so the table is read as the total of both sexes. Otherwise give sex="SEX".

    Read the HMD's download, or deaths and populations from two files:

    >>> panel = mt.read("hmd_statistics.zip")  # doctest: +SKIP
    >>> panel = mt.read("d.csv", "p.csv", quantity={"d.csv": "deaths", "p.csv": "population"})  # doctest: +SKIP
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
    read_with = partial(_read, *_sources(paths))
    given = options.model_dump(exclude_none=True)
    start = time.monotonic()
    try:
        return read_with(given)
    except ReadError as error:
        raise with_advice(error, given, read_with, time.monotonic() - start) from None


def _read(places: Sequence[Path], objects: Sequence[InMemory], given: Remedy) -> xr.Dataset:
    options = ReadOptions(**given)
    stores = [path for path in places if is_store(path)]
    findings: list[Finding] = []
    with ExitStack() as stack:
        sources = [source for path in places if path not in stores for source in find_sources(path, stack)]
        findings += fetch_findings(sources)
        contents = read_contents(sources, objects, options, findings)
    for path in stores:
        stored, digest = read_store(path)
        contents.append(Contents(str(path), digest, panel=stored))
    return to_panel(contents, [str(path) for path in places], findings)


def read_contents(
    sources: Sequence[Source], objects: Sequence[InMemory], options: ReadOptions, findings: list[Finding]
) -> list[Contents]:
    """The contents of the files and objects, with every table read into blocks."""
    entries = catalogue(sources, options.encoding, findings)
    is_only_input = len(entries) + len(objects) == 1
    contents = _read_files(entries, options)
    contents += [read_object(data, i + 1, options, is_only_input) for i, data in enumerate(objects)]
    _finish(contents, options, findings)
    return contents


def to_panel(contents: Sequence[Contents], paths: Sequence[str], findings: list[Finding]) -> xr.Dataset:
    """Assemble the contents into one panel, with its attributes. `paths` are named if there is no data."""
    skipped = [error for each in contents for error in each.skipped]
    contents = [each for each in contents if each.blocks or each.panel is not None]
    if not contents:
        reason = skipped[0] if skipped else "Give HMD files, or tables as CSV, xlsx or Parquet."
        remedies = skipped[0].remedies if skipped else ()
        raise ReadError(f"No mortality data in {listed(paths)}. {reason}").proposing(*remedies)
    text = "A file or sheet without a usable table is skipped."
    for error in skipped:
        findings.append(Finding.note("skipped_table", text, source=error.table, detail=error.without_name))
    findings += [finding for each in contents for finding in each.findings]
    if len(contents) == 1 and contents[0].panel is not None:
        panel = contents[0].panel
    else:
        blocks = [block for each in contents for block in each.blocks]
        for each in contents:
            if each.panel is not None:
                blocks += panel_blocks(each.name, each.panel)
        panel = assemble(blocks, findings)
    return panel.assign_attrs(provenance(contents, findings))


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
    objects = [each for each in flat if isinstance(each, InMemory)]
    flat = [each for each in flat if not isinstance(each, InMemory)]
    for path in flat:
        if not isinstance(path, str | os.PathLike) or not str(path).strip():
            raise InputError(
                f"Expected the path of a file, folder or zip, or a DataFrame or Dataset; got {str(path)[:60]!r}."
            )
    places = dict.fromkeys(Path(path).expanduser() if str(path)[:2] == "~/" else Path(path) for path in flat)
    return list(places), objects


def _read_files(entries: Sequence[Entry], options: ReadOptions) -> list[Contents]:
    """Read the files in a few threads, since unpacking and parsing release the interpreter's lock."""
    pool = ThreadPoolExecutor(min(4, os.cpu_count() or 1))
    try:
        # A thread does not inherit the context, which says whether advice names keywords or flags.
        futures = [pool.submit(copy_context().run, read_file, entry, options) for entry in entries]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def _finish(contents: Sequence[Contents], options: ReadOptions, findings: list[Finding]) -> None:
    """Apply the options to the tables and read them. One error reports all the tables that cannot be read."""
    _check_names(options, contents, findings)
    dated = any(each.blocks or any(table.header.has("year") for table in each.tables) for each in contents)
    if not (options.sheet or options.year):
        for each in contents:
            each.skip_side_tables(dated)
    tables = [table for each in contents for table in each.tables]
    apply_options(tables, options)
    if options.year and dated and not any(table.year_source is YearSource.OPTION for table in tables):
        raise InputError(
            f"{read_option(year=...)} is for tables without years, and these have their own. To read one year, give "
            f"{read_option(where={'COLUMN': 'YEAR'})}; a run takes {option(years=...)}."
        )
    tables.clear()
    for each in contents:
        each.finish(options)
    if errors := [error for each in contents for error in each.errors]:
        others = [
            {"sheet": each.readable_sheets} for each in contents if each.errors and each.readable_sheets
        ]
        raise merged_error(errors).proposing(*others)
    matched = {label for each in contents for label in each.labels}
    for role, pairs in (options.labels or {}).items():
        if unused := [text for text in pairs if (role, fold(text)) not in matched]:
            text = f"No table has a label that is given with {read_option(labels=...)}."
            findings.append(Finding.note("unused_label", text, detail=f"{role} {listed(unused)}"))


def _check_names(options: ReadOptions, contents: Sequence[Contents], findings: list[Finding]) -> None:
    """Refuse a mistyped name in an option, which would otherwise leave automatic detection in force."""
    sheets = [name for each in contents for name in each.sheets]
    for pattern in options.sheets():
        if not is_called(pattern, sheets):
            raise unknown(f"sheet (given with {read_option(sheet=...)})", pattern, sheets)
    columns = [name for each in contents for name in each.columns if name]
    tables = [name for each in contents for name in each.table_names]
    # The name may be in a table that is refused, and that error gives the true cause.
    if any(
        each.errors or (each.skipped and (each.required or not tables) and not each.tables)
        for each in contents
    ):
        return
    chosen = [name for names in options.column_names().values() for name in names]
    for keyword, names in (("columns", chosen), ("where", options.where or {})):
        for name in names:
            if not named(name, columns):
                raise unknown(f"column (given with {read_option(**{keyword: ...})})", name, columns)
    for pattern in options.quantities():
        if pattern != "*" and not is_called(pattern, tables):
            raise _no_such_table(pattern, contents, findings)


def _no_such_table(pattern: str, contents: Sequence[Contents], findings: list[Finding]) -> InputError:
    """Why the file or sheet that the option `quantity` names is not among the tables."""

    def is_meant(name: str) -> bool:
        return is_called(pattern, [name, Path(name).name, Path(name).stem])

    for each in contents:
        for error in each.skipped:
            if is_meant(each.name) or is_meant(each.sheet_of.get(error.table, "")):
                return error
    for finding in findings:
        if finding.code == "skipped_file" and is_meant(finding.source):
            return InputError(finding.message)
    files = {Path(name).name for each in contents for name in each.table_names}
    return unknown(f"file (given with {read_option(quantity=...)})", pattern, files)
