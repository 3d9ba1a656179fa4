"""A valuation as a workbook and a page. They hold totals, and no member's row."""

from pathlib import Path

import pyarrow as pa
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.store.atomic import check_place, replacing
from mortality.valuation.summary import SOURCES

_ENDINGS = (".xlsx", ".html")


def output_paths(to: str | Path, *inputs: object) -> tuple[Path, Path]:
    """The workbook's and the page's."""
    target = Path(to).expanduser()
    if target.suffix.lower() not in _ENDINGS:
        raise unknown("file ending", target.suffix, _ENDINGS)
    workbook, page = (
        target if target.suffix.lower() == each else target.with_suffix(each) for each in _ENDINGS
    )
    given = [
        path for each in inputs if isinstance(each, str | Path) and (path := Path(each).expanduser()).exists()
    ]
    for path in (workbook, page):
        check_place(path)
        if path.is_dir() or (path.exists() and any(map(path.samefile, given))):
            raise InputError(f"{path} is a folder, or one of the inputs. Write to another name.")
    return workbook, page


def write_valuation(valued: xr.Dataset, workbook: Path, page: Path) -> None:
    """The writers' libraries load only here."""
    from mortality.export.workbook import write_sheets
    from mortality.valuation.page import render

    with replacing(workbook) as workbook_draft, replacing(page) as page_draft:
        write_sheets(workbook_draft, {name: [pa.table(columns)] for name, columns in _sheets(valued).items()})
        page_draft.write_text(render(valued), encoding="utf-8", newline="\n")


def _sheets(valued: xr.Dataset) -> dict[str, dict[str, object]]:
    def columns(*names: str) -> dict[str, object]:
        return {name: valued[name].values for name in names}

    quantiles = [f"{100 * each:g}%" for each in valued["quantile"].values]
    figures = {"best estimate": valued["best_estimate"], "mean of the paths": valued["value"].mean()}
    figures |= {
        f"value at {name}": each for name, each in zip(quantiles, valued["value_quantile"], strict=True)
    }
    about = [(name, line) for name, text in valued.attrs.items() for line in str(text).splitlines()]
    return {
        "summary": {"item": list(figures), "amount": [float(each) for each in figures.values()]},
        "capital": columns("view", "capital", "capital_error", "rests_on"),
        "risk": {
            "source": list(SOURCES),
            "standard_deviation": valued["risk"].values,
            "meaning": list(SOURCES.values()),
        },
        "cash_flows": columns("year", "cash_flow")
        | dict(zip(quantiles, valued["cash_flow_quantile"].values.T, strict=True)),
        "populations": columns("population", "members", "pension")
        | {"best_estimate": valued["population_estimate"].values},
        "paths": columns("path", "value") | dict(zip(SOURCES, valued["deviation"].values, strict=True)),
        "about": {"item": [name for name, _ in about], "value": [line for _, line in about]},
    }
