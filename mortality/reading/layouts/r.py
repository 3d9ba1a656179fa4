"""R's .rda and .rds files: `demogdata` of the package demography, `StMoMoData`, and data frames."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mortality.arrays import Floats
from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import SHEET, Grid, cell_text, from_rows
from mortality.reading.formats.isolated import unpacked
from mortality.reading.formats.workbooks import Wanted
from mortality.reading.labels import parse_sex
from mortality.reading.vocabulary import text_meaning

R_SUFFIXES = (".rda", ".rdata", ".rds")
# The first bytes of an uncompressed .rda file in each of its versions, and of an .rds file.
R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")

Rows = list[Sequence[Any]]


def r_grids(name: str, data: bytes, wanted: Wanted, findings: list[Finding]) -> list[Grid]:
    """A long table for each object that holds data. The object's name is treated like a sheet's name."""
    objects = dict(_objects("", unpacked(name, data, "R file")))
    grids = []
    for title in wanted(dict.fromkeys(objects, True)):
        label = f"{name} (object {title})" if title else name
        try:
            rows = _rows(label, objects[title], findings) or _matrix(objects[title], title)
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"{label} is incomplete: a part is missing, or does not match its ages and years ({error})."
            ) from error
        if rows:
            lined = ((line, [*map(cell_text, row)]) for line, row in enumerate(rows, start=1))
            grids.append(from_rows(label, lined, form=SHEET, sheet=title))
        else:
            text = "The R object is skipped: it is not a data frame, nor observed mortality as demogdata or StMoMoData."
            findings.append(Finding.note("skipped_table", text, source=label))
    return grids


def _objects(title: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The objects of a workspace, or of a list of countries."""
    parts = (value or {}).get("list")
    if parts is None or {"Dxt", "rate"} & set(parts):
        yield title, value or {}
    else:
        for name, part in parts.items():
            yield from _objects(f"{title}${name}" if title else name, part)


def _rows(label: str, value: Any, findings: list[Finding]) -> Rows:
    if "frame" in value:
        columns = {name: column["values"] for name, column in value["frame"].items() if column}
        return [list(columns), *zip(*columns.values(), strict=True)]
    parts = value.get("list", {})
    if {"Dxt", "Ext", "series"} <= set(parts):  # a fit has the first two as well
        deaths, exposure = _numbers(parts["Dxt"]), _numbers(parts["Ext"])
        if _first_string(parts["type"]) == "initial":
            exposure = exposure - deaths / 2
            text = "Initial exposures are converted to central exposures, by subtracting half the deaths."
            findings.append(Finding.note("initial_exposure", text, source=label))
        series = {_first_string(parts["series"]): {"deaths": deaths, "exposure": exposure}}
        return _long(
            _first_string(parts["label"]),
            _ages(parts["ages"], parts["Dxt"]),
            parts["years"]["values"],
            series,
        )
    if "rate" in parts and _first_string(parts.get("type")) == "mortality" and "model" not in parts:
        rates, lives = parts["rate"]["list"], (parts.get("pop") or {}).get("list", {})
        series = {
            name: {"rate": _numbers(rate)} | ({"exposure": _numbers(lives[name])} if lives else {})
            for name, rate in rates.items()
        }
        ages = _ages(parts["age"], next(iter(rates.values())))
        return _long(_first_string(parts["label"]), ages, parts["year"]["values"], series)
    return []


def _matrix(value: Any, title: str) -> Rows:
    """The rows of a matrix of ages by years. In a workspace, only its name distinguishes data from results."""
    names = value.get("names", [])
    if len(names) != 2 or not all(names) or (title and not text_meaning(title).quantity):
        return []
    return [["", *names[1]], *([age, *row] for age, row in zip(names[0], value["values"], strict=True))]


def _long(label: str, ages: list[Any], years: list[Any], series: dict[str, dict[str, Floats]]) -> Rows:
    """The rows of a long table. A series that is not named for a sex becomes a separate population."""
    rows: Rows = [["country", "sex", "year", "age", *next(iter(series.values()))]]
    for name, matrices in series.items():
        is_sex = parse_sex(name) is not None
        country = label if is_sex or len(series) == 1 else f"{label} {name}"
        sex = name if is_sex else "total"
        for year, table in zip(
            years, np.stack(list(matrices.values()), -1).swapaxes(0, 1).tolist(), strict=True
        ):
            for age, cells in zip(ages, table, strict=True):
                rows.append(
                    [country, sex, year, age, *(cell if np.isfinite(cell) else None for cell in cells)]
                )
    return rows


def _ages(ages: Any, matrix: Any) -> list[Any]:
    """The age labels. Only the matrix's row names show whether the last group is open."""
    last = "".join(matrix["names"][0][-1:]) if matrix["names"] else ""
    return [*ages["values"][:-1], last] if last.endswith("+") else ages["values"]


def _numbers(matrix: Any) -> Floats:
    return np.array(matrix["values"], float).reshape(len(matrix["values"]), -1)


def _first_string(vector: Any) -> str:
    return str(vector["values"][0]) if vector and vector.get("values") else ""
