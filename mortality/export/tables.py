"""The tables of an export. The length of each is known before any forecast is loaded."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from mortality.export.improvements import improvements
from mortality.export.probabilities import probabilities, table_ages
from mortality.messages import rendering
from mortality.messages.finding import Finding
from mortality.scores.plausibility import RULE
from mortality.store.findings import stored_extent
from mortality.store.schema import NODES
from mortality.store.selection import ResultSelection

_KEY_DIMS = ("model", "country", "sex")
_FLAGS = ("state", "calibrated", "implausible", "reason")
# The coordinates that get a column beside their dimension's.
_COMPANIONS = {"country": ["country_name"], "age": ["age_width"]}

Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class ResultTable:
    """A table of stored arrays. `rows` marks the cells that get a row, and its dimensions set their order."""

    rows: Callable[[ResultSelection], xr.DataArray]
    columns: Callable[[ResultSelection], Columns]

    def length(self, selection: ResultSelection) -> int:
        return sum(int(self.rows(block).sum()) for block in selection.blocks())

    def parts(self, selection: ResultSelection) -> Iterator[pa.Table]:
        findings = selection.findings()
        for block in selection.blocks():
            rows = self.rows(block)
            columns: Columns = {}
            for dim in map(str, rows.dims):
                columns |= {name: rows[name] for name in (dim, *_COMPANIONS.get(dim, []))}
            columns |= self.columns(block) | _flags(block, rows, findings)
            cells = dict(zip(rows.dims, np.nonzero(rows.values), strict=True))
            yield pa.table({name: _column(values, cells) for name, values in columns.items()})


@dataclass(frozen=True)
class ListTable:
    """A table of text that is small enough to build in one part."""

    build: Callable[[ResultSelection], pa.Table]

    def length(self, selection: ResultSelection) -> int:
        return self.build(selection).num_rows

    def parts(self, selection: ResultSelection) -> Iterator[pa.Table]:
        yield self.build(selection)


def about_items(selection: ResultSelection) -> list[tuple[str, str]]:
    """The source of the numbers, the terms on which they were computed, and the findings on them."""
    results = selection.results
    attrs = results.attrs
    items = []
    if attrs["simulated"]:
        items.append(("warning", "The data is simulated. No figure describes real people."))
    items += [(name, str(attrs[name])) for name in ("source", "credit", "vintage", "last_year")]
    items += [
        ("shock_years", attrs["shock_years"] or "none"),
        ("run", selection.run),
        ("mortality_version", attrs["mortality_version"]),
    ]
    items += [(str(name), str(value)) for name, value in results["forecast"].attrs.items()]
    items += [
        ("annuity", "1 at the start of each year lived, from annuity_age on 1 January of valuation_year"),
        ("rate", "the median forecast of the central death rate; quantiles leave out Poisson noise"),
        ("calibrated", NODES["status"]["calibrated"].long_name),
        ("implausible", RULE),
        ("assumed", NODES["status"]["assumed"].long_name),
        ("improvement", "1 - m(t) / m(t - 1) of the median rates; improvement_q is the same of q"),
        ("severity", "error (do not use the row), warning (it may be off) or empty; see the table findings"),
    ]
    models = json.loads(attrs["models"])
    items += [(f"model {name}", json.dumps(models[name])) for name in selection.chosen["model"]]
    items += [("finding", line) for line in rendering.lines(selection.findings(), stored_extent(results))]
    return items


def findings_table(findings: Iterable[Finding]) -> pa.Table:
    # The types are fixed, since pandas may give large strings, which the CSV writer would not escape.
    schema = pa.schema((name, pa.int64() if name == "origin" else pa.string()) for name in rendering.COLUMNS)
    return pa.Table.from_pandas(rendering.table(findings), schema, preserve_index=False)


def _about(selection: ResultSelection) -> pa.Table:
    return pa.table(list(zip(*about_items(selection), strict=True)), names=["item", "value"])


def _column(values: xr.DataArray, cells: dict) -> pa.Array:
    """The value for each row. `cells` holds the rows' positions along each dimension."""
    index = np.arange(values.size).reshape(values.shape)[tuple(cells[dim] for dim in values.dims)]
    flat = values.values.ravel()
    if flat.dtype.kind in "OUT":
        array = pa.array(flat.tolist(), pa.string(), from_pandas=True)
    else:
        array = pa.array(flat, from_pandas=True)
    return array.take(np.broadcast_to(index, cells["model"].shape))


def _flags(block: ResultSelection, rows: xr.DataArray, findings: Sequence[Finding]) -> Columns:
    """The last columns of every row. A row without an origin belongs to the forecast, and not a backtest."""
    status = block.node("status")
    status = status.assign(severity=_worst_severity(status["state"], findings))
    status = status.sel(origin=rows["origin"]) if "origin" in rows.dims else status.isel(origin=-1)
    return {name: status[name] for name in _FLAGS} | {
        "simulated": xr.DataArray(bool(block.results.attrs["simulated"])),
        "last_year": block.last_year(),
        "assumed": status.get("assumed", xr.DataArray(False)),  # format 1 had no assumptions
        "severity": status["severity"],
    }


def _worst_severity(like: xr.DataArray, findings: Sequence[Finding]) -> xr.DataArray:
    """By model, origin, country and sex: "error", "warning", or "" where only notes apply."""
    positions = {
        str(dim): {label: i for i, label in enumerate(like[dim].values.tolist())} for dim in like.dims
    }
    worst = np.full(like.shape, "", object)
    for severity in ("warning", "error"):  # in this order, so that errors overwrite warnings
        for finding in findings:
            if finding.severity == severity and (scope := _scope_index(finding, positions)):
                worst[scope] = severity
    return xr.DataArray(worst, like.coords, like.dims)


def _scope_index(finding: Finding, positions: dict[str, dict]) -> tuple[int | slice, ...] | None:
    """The index of the cells that the finding applies to, or None if it applies to none of them."""
    index: list[int | slice] = []
    for dim, position in positions.items():
        label = getattr(finding, dim)
        if label in ("", None):
            index.append(slice(None))
        elif label in position:
            index.append(position[label])
        else:
            return None
    return tuple(index)


def _observed(block: ResultSelection) -> xr.DataArray:
    return block.node("observed")["rate"].notnull()


def _ordered(rows: xr.DataArray, block: ResultSelection, *dims: str) -> xr.DataArray:
    return rows.expand_dims(model=block.chosen["model"]).transpose(*_KEY_DIMS, *dims)


def _populations(block: ResultSelection) -> xr.DataArray:
    """Every population with data has its rows, so that a failed fit shows as empty cells."""
    return _ordered(_observed(block).any(["age", "year"]), block)


def _forecast_cells(block: ResultSelection) -> xr.DataArray:
    ahead = block.node("forecast")["year"] > block.last_year()
    return _ordered(_observed(block).any("year") & ahead, block, "age", "year")


def _populations_by(
    dim: str, labels: Callable[[ResultSelection], xr.DataArray]
) -> Callable[[ResultSelection], xr.DataArray]:
    return lambda block: _populations(block) & xr.ones_like(labels(block)[dim], dtype=bool)


def _with_quantiles(*names: str) -> Callable[[ResultSelection], Columns]:
    def columns(block: ResultSelection) -> Columns:
        forecast = block.node("forecast")
        result = {}
        for name in names:
            bounds = forecast[f"{name}_quantile"].load()
            if "at_age" in bounds.dims:
                bounds = bounds.rename(at_age="age").reindex(age=forecast["age"].values)
            result[name] = forecast[name]
            result |= {f"{name}_{level:g}": bounds.sel(quantile=level) for level in bounds["quantile"].values}
        return result

    return columns


def _q_by_year(block: ResultSelection) -> Columns:
    table = probabilities(block.node("forecast")["rate"])
    by_year = {str(year): table["qx"].sel(year=year) for year in table["year"].values}
    return {"modelled": table["modelled"].any("year")} | by_year


def _annuities(block: ResultSelection) -> Columns:
    terms = {str(name): xr.DataArray(value) for name, value in block.results["forecast"].attrs.items()}
    return terms | _with_quantiles("annuity_factor", "cohort_life_expectancy")(block)


def _scores(block: ResultSelection) -> Columns:
    scores = block.node("scores")
    return {name: scores[name] for name in NODES["scores"] if name in scores}


TABLES: dict[str, ResultTable | ListTable] = {
    "about": ListTable(_about),
    "rates": ResultTable(_forecast_cells, _with_quantiles("rate")),
    "q": ResultTable(
        _populations_by("age", lambda block: table_ages(block.node("forecast")["rate"])["age"]), _q_by_year
    ),
    "improvements": ResultTable(_forecast_cells, improvements),
    "life_expectancy": ResultTable(_forecast_cells, _with_quantiles("life_expectancy")),
    "annuities": ResultTable(_populations, _annuities),
    "scores": ResultTable(_populations_by("origin", lambda block: block.node("scores")["origin"]), _scores),
    "status": ResultTable(
        _populations_by("origin", lambda block: block.node("status")["origin"]), lambda _: {}
    ),
    "findings": ListTable(lambda selection: findings_table(selection.findings())),
}
