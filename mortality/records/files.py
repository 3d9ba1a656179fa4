"""Writing the panel of some records, in a form that `read` takes back with nothing lost."""

from pathlib import Path

import pyarrow as pa
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.reading.experience_table import experience_table
from mortality.store.atomic import check_place, replacing

_ENDINGS = (".csv", ".nc", ".parquet", ".xlsx")


def output_path(to: str | Path, records: object) -> Path:
    """The file to write, which is checked before the records are read."""
    path = Path(to).expanduser()
    check_place(path)
    if path.suffix.lower() not in _ENDINGS:
        raise unknown("file ending", path.suffix, _ENDINGS)
    is_input = isinstance(records, str | Path) and Path(records).expanduser().resolve() == path.resolve()
    if is_input or path.is_dir():
        raise InputError(f"{path} is a folder, or the file of the records. Write to another name.")
    return path


def write_panel(panel: xr.Dataset, path: Path) -> None:
    ending = path.suffix.lower()
    with replacing(path) as draft:
        if ending == ".nc":
            panel.to_netcdf(draft, engine="h5netcdf")
        elif ending == ".csv":
            experience_table(panel).to_csv(draft, index=False)
        elif ending == ".parquet":
            experience_table(panel).to_parquet(draft, index=False)
        else:
            _write_workbook(panel, draft)


def _write_workbook(panel: xr.Dataset, path: Path) -> None:
    # Imported here, so that other formats do not load xlsxwriter.
    from mortality.export.workbook import MAX_ROWS, write_sheets

    if (rows := panel["deaths"].size) > MAX_ROWS:
        raise InputError(
            f"The panel has {rows:,} cells, and an Excel sheet holds {MAX_ROWS:,} rows. Write a CSV."
        )
    write_sheets(path, {"experience": [pa.Table.from_pandas(experience_table(panel))]})
