"""The tables of an export. Each knows its length before any forecast is loaded."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import xarray as xr

from mortality.export.improvements import improvements
from mortality.export.probabilities import probabilities, table_ages
from mortality.scores.plausibility import RULE
from mortality.store.schema import NODES
from mortality.store.selection import ResultSelection

_WHO = ("model", "country", "sex")
_FLAGS = ("state", "calibrated", "implausible", "reason")

Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Table:
    """`rows` marks the cells that get a row, and its dimensions set their order."""

    rows: Callable[[ResultSelection], xr.DataArray]
    columns: Callable[[ResultSelection], Columns]

    def length(self, selection: ResultSelection) -> int:
        return sum(int(self.rows(block).sum()) for block in selection.blocks())

    def parts(self, selection: ResultSelection) -> Iterator[pa.Table]:
        for block in selection.blocks():
            rows = self.rows(block)
            columns: Columns = {}
            for dim in map(str, rows.dims):
                beside = {"country": ["country_name"], "age": ["age_width"]}.get(dim, [])
                columns |= {name: rows[name] for name in (dim, *beside)}
            columns |= self.columns(block) | _flags(block, rows)
            cells = dict(zip(rows.dims, np.nonzero(rows.values), strict=True))
            yield pa.table({name: _column(values, cells) for name, values in columns.items()})


class About:
    """Where the numbers come from, and the terms that they rest on."""

    def items(self, selection: ResultSelection) -> list[tuple[str, str]]:
        attrs, terms = selection.results.attrs, selection.results["forecast"].attrs
        models = json.loads(attrs["models"])
        warning = [("warning", "The data is simulated. No figure describes real people.")]
        return [
            *(warning if attrs["simulated"] else []),
            *((name, str(attrs[name])) for name in ("source", "credit", "vintage", "last_year")),
            ("shock_years", attrs["shock_years"] or "none"),
            ("run", selection.run),
            ("mortality_version", attrs["mortality_version"]),
            *((str(name), str(value)) for name, value in terms.items()),
            ("annuity", "1 at the start of each year lived, from annuity_age on 1 January of valuation_year"),
            ("rate", "the median forecast of the central death rate; quantiles leave out Poisson noise"),
            ("calibrated", NODES["status"]["calibrated"].long_name),
            ("implausible", RULE),
            ("assumed", NODES["status"]["assumed"].long_name),
            (
                "improvement",
                "1 - rate / the year before's, of the median rates; improvement_q is the same of q",
            ),
            *((f"model {name}", json.dumps(models[name])) for name in selection.chosen["model"]),
            *(("note", note) for note in attrs["notes"].splitlines()),
        ]

    def length(self, selection: ResultSelection) -> int:
        return len(self.items(selection))

    def parts(self, selection: ResultSelection) -> Iterator[pa.Table]:
        yield pa.table(list(zip(*self.items(selection), strict=True)), names=["item", "value"])


def _column(values: xr.DataArray, cells: dict) -> pa.Array:
    index = np.arange(values.size).reshape(values.shape)[tuple(cells[dim] for dim in values.dims)]
    flat = values.values.ravel()
    kind = pa.string() if flat.dtype.kind in "OUT" else None
    array = pa.array(flat.tolist() if kind else flat, kind, from_pandas=True)
    return array.take(np.broadcast_to(index, cells["model"].shape))


def _flags(block: ResultSelection, rows: xr.DataArray) -> Columns:
    status = block.node("status")
    status = status.sel(origin=rows["origin"]) if "origin" in rows.dims else status.isel(origin=-1)
    simulated = xr.DataArray(bool(block.results.attrs["simulated"]))
    assumed = status.get("assumed", xr.DataArray(False))  # format 1 had no assumptions
    return {name: status[name] for name in _FLAGS} | {
        "simulated": simulated,
        "last_year": block.last_year(),
        "assumed": assumed,
    }


def _observed(block: ResultSelection) -> xr.DataArray:
    return block.node("observed")["rate"].notnull()


def _ordered(rows: xr.DataArray, block: ResultSelection, *dims: str) -> xr.DataArray:
    return rows.expand_dims(model=block.chosen["model"]).transpose(*_WHO, *dims)


def _populations(block: ResultSelection) -> xr.DataArray:
    """Every population with data has its rows, so that a failed fit shows as empty cells."""
    return _ordered(_observed(block).any(["age", "year"]), block)


def _forecast_cells(block: ResultSelection) -> xr.DataArray:
    ahead = block.node("forecast")["year"] > block.last_year()
    return _ordered(_observed(block).any("year") & ahead, block, "age", "year")


def _by(
    dim: str, labels: Callable[[ResultSelection], xr.DataArray]
) -> Callable[[ResultSelection], xr.DataArray]:
    return lambda block: _populations(block) & xr.ones_like(labels(block)[dim], dtype=bool)


def _with_quantiles(*names: str) -> Callable[[ResultSelection], Columns]:
    def columns(block: ResultSelection) -> Columns:
        forecast, result = block.node("forecast"), {}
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


TABLES: dict[str, Table | About] = {
    "about": About(),
    "rates": Table(_forecast_cells, _with_quantiles("rate")),
    "q": Table(_by("age", lambda block: table_ages(block.node("forecast")["rate"])["age"]), _q_by_year),
    "improvements": Table(_forecast_cells, improvements),
    "life_expectancy": Table(_forecast_cells, _with_quantiles("life_expectancy")),
    "annuities": Table(_populations, _annuities),
    "scores": Table(_by("origin", lambda block: block.node("scores")["origin"]), _scores),
    "status": Table(_by("origin", lambda block: block.node("status")["origin"]), lambda _: {}),
}
