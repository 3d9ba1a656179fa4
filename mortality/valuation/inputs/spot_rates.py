"""Reading the argument `interest`: a number, a Series, a table of rates or EIOPA's workbook.

A column's role is "term", "spot", "forward" or "discount_factor". A grid is a sheet or a file as rows of text cells.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import Grid
from mortality.reading.plain import file_grids
from mortality.valuation.inputs.curve_columns import (
    curve_columns,
    first_row_of_numbers,
    headed_columns,
    series_role,
)
from mortality.valuation.inputs.curve_table import (
    checked_curve,
    column_numbers,
    table_curve,
    with_size_checked,
)
from mortality.valuation.inputs.headings import parse_heading
from mortality.valuation.inputs.options import InputOptions, with_tried_advice
from mortality.valuation.interest import DiscountCurve

Interest: TypeAlias = float | pd.Series | str | Path

# The suffix that each sheet adds to the names of its curves. VA is the volatility adjustment.
_EIOPA_SHEETS = {"RFR_spot_no_VA": "", "RFR_spot_with_VA": " with VA"}
_EIOPA_TITLE_LINE = 2
_EIOPA_FIRST_RATE_LINE = 11
_EIOPA_MATURITY_COLUMN = 1
_DEFAULT_CURVE = "Euro"


def discount_curve(
    interest: Interest, curve: str | None, options: InputOptions
) -> tuple[DiscountCurve, list[str]]:
    """The curve that `interest` gives, and the names of its table's columns. `curve` names one of EIOPA's."""
    grids = file_grids(interest) if isinstance(interest, str | Path) else []
    sheets = [grid for grid in grids if grid.sheet in _EIOPA_SHEETS]
    if curve is not None and not sheets:
        raise InputError(
            f"The curve {curve!r} can be chosen only from EIOPA's workbook. Give that as the interest, "
            f"or leave out {option(curve=curve)}."
        )
    if grids and not sheets:
        return _from_table(grids, Path(str(interest)).name, options)
    if roles := [*options.columns, *options.labels]:
        raise InputError(
            f"The role {roles[0]} is for a file with a table of rates, and the interest is not one."
        )
    if sheets:
        return _from_eiopa(sheets, curve, Path(str(interest)).name), []
    if isinstance(interest, pd.Series):
        return _from_series(interest), []
    if isinstance(interest, bool) or not isinstance(interest, Real) or not -1 < float(interest) < 1:
        raise InputError(
            "interest must be a number between -1 and 1, such as 0.03 for 3%; a Series of spot rates by maturity; "
            f"or a file of them. Got {interest!r}."
        )
    return DiscountCurve(np.zeros(1), np.array([float(interest)]), f"{100 * float(interest):.4g}% a year"), []


def _from_series(rates: pd.Series) -> DiscountCurve:
    if rates.empty or rates.dtype.kind not in "iuf" or rates.index.dtype.kind not in "iuf":
        raise InputError(
            "A Series of spot rates must hold numbers, and have their maturities in years as its index."
        )
    if parse_heading(str(rates.index.name)).units.get("period", "year") != "year":
        raise InputError(
            f"A Series has its maturities in years, but its index is named {rates.index.name!r}."
        )
    role = series_role(str(rates.name))
    locations = [f"The {role.replace('spot', 'spot rate')} at {maturity:g}" for maturity in rates.index]
    values = rates.to_numpy(float, na_value=np.nan)
    return with_size_checked(
        checked_curve(rates.index.to_numpy(float), values, role, locations, "the given spot rates")
    )


def _from_table(grids: list[Grid], file: str, options: InputOptions) -> tuple[DiscountCurve, list[str]]:
    tables = [(grid, top) for grid in grids if (top := first_row_of_numbers(grid)) is not None]
    if not tables:
        raise InputError(f"{file} has no spot rates.")
    if len(tables) > 1:
        raise InputError(
            f"{file} has numbers in the sheets {listed([grid.sheet for grid, _ in tables])}, and is not EIOPA's. "
            "Give the curve a file of its own."
        )
    ((grid, top),) = tables
    columns, titles, rows = headed_columns(grid, top)

    def read(tried: InputOptions) -> tuple[DiscountCurve, Sequence[Finding]]:
        found = curve_columns(grid, columns, titles, rows, tried)
        curve = with_size_checked(table_curve(grid, found, tried, f"the spot rates of {file}"))
        return curve, curve.assumptions

    return with_tried_advice(read, options)[0], [column.name for column in columns]


def _from_eiopa(sheets: list[Grid], curve: str | None, file: str) -> DiscountCurve:
    curves = _eiopa_curves(sheets)
    chosen = curve or _DEFAULT_CURVE
    if chosen not in curves:
        raise unknown("curve", chosen, curves)
    grid, column = curves[chosen]
    columns = _EIOPA_MATURITY_COLUMN, column
    rows = [
        i
        for i in np.flatnonzero(grid.lines >= _EIOPA_FIRST_RATE_LINE).tolist()
        if any(cell for j, cell in enumerate(grid.row(i)) if j in columns)
    ]
    if not rows:
        raise InputError(f"{grid.name} has no spot rates for {chosen}.")
    title = chosen if _EIOPA_SHEETS[grid.sheet] else f"{chosen} without VA"
    terms, spot = (
        column_numbers(grid, np.array(rows), grid.column(j, np.array(rows)), role)
        for j, role in zip(columns, ("term", "spot"), strict=True)
    )
    locations = [f"{grid.name}, line {line}" for line in grid.lines[rows]]
    result = checked_curve(terms, spot, "spot", locations, f"EIOPA's curve {title}, from {file}")
    if curve is not None:
        return result
    text = f"No curve was named, so {title} is used. Name one with {option(curve=...)}."
    return replace(result, assumptions=(Finding.note("default_curve", text, source=file),))


def _eiopa_curves(sheets: list[Grid]) -> dict[str, tuple[Grid, int]]:
    """The sheet and the column of each curve, by its name."""
    curves = {}
    for grid in sheets:
        for row in np.flatnonzero(grid.lines == _EIOPA_TITLE_LINE).tolist():
            for column, title in enumerate(grid.row(row)):
                if title and column > _EIOPA_MATURITY_COLUMN:
                    curves[title + _EIOPA_SHEETS[grid.sheet]] = grid, column
    return curves
