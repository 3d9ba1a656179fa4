"""A valuation as a workbook and a page. They hold totals. Members' values, if asked for, go in the workbook alone."""

from pathlib import Path

import pyarrow as pa
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.messages import rendering
from mortality.messages.advice import option
from mortality.messages.attributes import attached_findings
from mortality.store.atomic import check_place, replacing
from mortality.valuation.audit import STEPS, STRESSES
from mortality.valuation.summary import SOURCES

_ENDINGS = (".xlsx", ".html")


def output_paths(to: str | Path, *inputs: object) -> tuple[Path, Path]:
    """The paths of the workbook and the page, neither of which may overwrite an input."""
    target = Path(to).expanduser()
    if target.suffix.lower() not in _ENDINGS:
        raise unknown("file ending", target.suffix, _ENDINGS)
    workbook, page = (
        target if target.suffix.lower() == each else target.with_suffix(each) for each in _ENDINGS
    )
    input_paths = [Path(each).expanduser() for each in inputs if isinstance(each, str | Path)]
    existing = [path for path in input_paths if path.exists()]
    for path in (workbook, page):
        check_place(path)
        if path.is_dir() or (path.exists() and any(map(path.samefile, existing))):
            raise InputError(f"{path} is a folder, or one of the inputs. Write to another name.")
    return workbook, page


def require_room_for_members(count: int) -> None:
    from mortality.export.workbook import MAX_ROWS

    if count > MAX_ROWS:
        raise InputError(
            f"The book has {count:,} members, and an Excel sheet holds {MAX_ROWS:,}. Value it in parts, or leave "
            f"out {option(per_member=True)}. In Python, the result holds any number without a workbook."
        )


def write_valuation(valued: xr.Dataset, extent: rendering.Extent, workbook: Path, page: Path) -> None:
    # Imported here, so that a valuation without files does not load xlsxwriter and plotly.
    from mortality.export.tables import findings_table
    from mortality.export.workbook import write_sheets
    from mortality.valuation.page import render

    sheets = {name: [pa.table(columns)] for name, columns in _sheets(valued, extent).items()}
    sheets["findings"] = [findings_table(attached_findings(valued.attrs))]
    with replacing(workbook) as workbook_draft, replacing(page) as page_draft:
        write_sheets(workbook_draft, sheets)
        page_draft.write_text(render(valued, extent), encoding="utf-8", newline="\n")


def _sheets(valued: xr.Dataset, extent: rendering.Extent) -> dict[str, dict[str, object]]:
    def columns(*names: str) -> dict[str, object]:
        return {name: valued[name].values for name in names}

    quantiles = [f"{100 * each:g}%" for each in valued["quantile"].values]
    cash_flow_quantiles = dict(zip(quantiles, valued["cash_flow_quantile"].values.T, strict=True))
    return {
        "summary": _summary_sheet(valued, quantiles, extent),
        "capital": columns("view", "capital", "capital_error", "rests_on"),
        "risk": {
            "source": list(SOURCES),
            "standard_deviation": valued["risk"].values,
            "meaning": list(SOURCES.values()),
        },
        "cash_flows": columns("year", "cash_flow") | cash_flow_quantiles,
        "populations": columns("population", "members", "pension")
        | {"best_estimate": valued["population_estimate"].values},
        **_audit_sheets(valued),
        "paths": columns("path", "value") | dict(zip(SOURCES, valued["deviation"].values, strict=True)),
        "about": _about_sheet(valued),
    }


def _audit_sheets(valued: xr.Dataset) -> dict[str, dict[str, object]]:
    def columns(**names: str) -> dict[str, object]:
        present = {
            heading: valued[name].values for heading, name in names.items() if name in valued.variables
        }
        return {heading: pa.array(values, from_pandas=True) for heading, values in present.items()}

    sheets = {
        "sensitivities": columns(stress="stress", change="sensitivity")
        | {
            "best_estimate": (valued["best_estimate"] + valued["sensitivity"]).values,
            "meaning": list(STRESSES.values()),
        }
    }
    if "step" in valued.dims:
        sheets["steps"] = columns(step="step", amount="step_amount") | {
            "best_estimate": valued["step_amount"].values.cumsum(),
            "meaning": list(STEPS.values()),
        }
    if "group" in valued.dims:
        sheets["groups"] = columns(
            group="group", members="group_members", pension="group_pension", best_estimate="group_estimate"
        )
    if "member" in valued.dims:
        sheets["members"] = columns(
            line="line",
            id="id",
            group="member_group",
            age="member_age",
            pension="member_pension",
            annuity_factor="annuity_factor",
            best_estimate="member_value",
        )
    return sheets


def _summary_sheet(valued: xr.Dataset, quantiles: list[str], extent: rendering.Extent) -> dict[str, object]:
    amounts: dict[str, float | None] = {
        "best estimate": float(valued["best_estimate"]),
        "mean of the paths": float(valued["value"].mean()),
    }
    for name, amount in zip(quantiles, valued["value_quantile"].values, strict=True):
        amounts[f"value at {name}"] = float(amount)
    # Errors go beneath the figures, so that other workbooks can link to fixed cells.
    errors = [each for each in attached_findings(valued.attrs) if each.severity == "error"]
    amounts |= dict.fromkeys(rendering.lines(errors, extent))
    return {"item": list(amounts), "amount": list(amounts.values())}


def _about_sheet(valued: xr.Dataset) -> dict[str, object]:
    attrs = {name: str(text) for name, text in valued.attrs.items() if name != "findings"}
    rows = [(name, line) for name, text in attrs.items() for line in text.splitlines()]
    return {"item": [name for name, _ in rows], "value": [line for _, line in rows]}
