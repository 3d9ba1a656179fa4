"""`export`, which checks the request and calls the writer for the file's ending."""

from pathlib import Path

from mortality.errors import InputError, unknown
from mortality.export.tables import TABLES, about_items
from mortality.messages.advice import option
from mortality.store.atomic import check_place, replacing
from mortality.store.results import locate_run, open_run_results
from mortality.store.selection import Names, ResultSelection

FORMATS = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".netcdf": "netcdf",
    ".xlsx": "xlsx",
    ".xml": "xtbml",
}


def export(
    dir: str | Path,
    to: str | Path,
    *,
    models: Names = None,
    countries: Names = None,
    sexes: Names = None,
    table: str | None = None,
) -> list[Path]:
    """Write the latest run of a results folder, or the run named, to the file `to`, and return its path.

    CSV and Parquet hold one `table`, by default the rates. A workbook holds every table unless one is named.
    XTbML (.xml) holds the improvements of one model and country. `dir` may be a URL, as for `open_results`.
    """
    target = Path(to).expanduser()
    form = _format(target, table)
    run = locate_run(dir)
    with open_run_results(run) as results:
        selection = ResultSelection.of(results, run.name, model=models, country=countries, sex=sexes)
        if table == "scores" and not results["scores"].sizes["origin"]:
            raise InputError(
                f"This run has no backtests, so it has no scores. Run it again with {option(origins=...)}."
            )
        _write(form, target, selection, table)
    return [target]


def _format(target: Path, table: str | None) -> str:
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file, such as {target / 'forecast.xlsx'}.")
    if target.suffix.lower() not in FORMATS:
        raise unknown("file ending", target.suffix, FORMATS)
    check_place(target)
    if table is not None and table not in TABLES:
        raise unknown("table", table, TABLES)
    form = FORMATS[target.suffix.lower()]
    if table is not None and form == "netcdf":
        raise InputError("A netCDF file holds every group. A table can be chosen for CSV, Parquet and xlsx.")
    if form == "xtbml" and table not in (None, "improvements"):
        raise InputError(
            f"An XTbML file holds the table improvements. Write {table} as CSV, Parquet or xlsx."
        )
    return form


def _write(form: str, target: Path, selection: ResultSelection, table: str | None) -> None:
    # The writers are imported here, so that only the library for this format is loaded.
    if form == "xlsx":
        from mortality.export.workbook import check_fits, write_workbook

        sheets = list(TABLES if table is None else dict.fromkeys(["about", table]))
        check_fits(selection, sheets)
        with replacing(target) as draft:
            write_workbook(draft, selection, sheets)
    elif form == "netcdf":
        from mortality.export.netcdf import write_netcdf

        with replacing(target) as draft:
            write_netcdf(draft, selection)
    elif form == "xtbml":
        from mortality.export.xtbml import improvement_scales, write_xtbml

        scales = improvement_scales(selection)
        with replacing(target) as draft:
            write_xtbml(draft, selection, scales)
    else:
        from mortality.export.flat import write_csv, write_parquet

        parts = TABLES[table or "rates"].parts(selection)
        with replacing(target) as draft:
            if form == "csv":
                write_csv(draft, parts)
            else:
                write_parquet(draft, parts, about_items(selection))
