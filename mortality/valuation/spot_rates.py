"""Reading the argument `interest`: a number, a Series, a file of spot rates or EIOPA's workbook."""

import re
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mortality.arrays import Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.plain import file_grids
from mortality.reading.tables.numbers import decimal_mark, parse_numbers
from mortality.valuation.interest import DiscountCurve

Interest: TypeAlias = float | pd.Series | str | Path

# The suffix that each sheet adds to the names of its curves. VA is the volatility adjustment.
_EIOPA_SHEETS = {"RFR_spot_no_VA": "", "RFR_spot_with_VA": " with VA"}
_EIOPA_TITLE_LINE = 2
_EIOPA_FIRST_RATE_LINE = 11
_EIOPA_MATURITY_COLUMN = 1
_DEFAULT_CURVE = "Euro"
# A spot rate outside this range was probably given in percent by mistake.
_MIN_RATE, _MAX_RATE = -0.1, 0.6
_MAX_MATURITY = 200
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")


def discount_curve(interest: Interest, curve: str | None = None) -> DiscountCurve:
    """The curve that `interest` gives. `curve` names one of those in EIOPA's workbook."""
    grids = file_grids(interest) if isinstance(interest, str | Path) else []
    if sheets := [grid for grid in grids if grid.sheet in _EIOPA_SHEETS]:
        return _from_eiopa(sheets, curve, Path(str(interest)).name)
    if curve is not None:
        raise InputError(
            f"The curve {curve!r} can be chosen only from EIOPA's workbook. Give that as the interest, "
            f"or leave out {option(curve=curve)}."
        )
    if grids:
        return _from_table(grids, Path(str(interest)).name)
    if isinstance(interest, pd.Series):
        return _from_series(interest)
    if isinstance(interest, bool) or not isinstance(interest, Real) or not -1 < float(interest) < 1:
        raise InputError(
            "interest must be a number between -1 and 1, such as 0.03 for 3%; a Series of spot rates by maturity; "
            f"or a file of them. Got {interest!r}."
        )
    return DiscountCurve(np.zeros(1), np.array([float(interest)]), f"{100 * float(interest):.4g}% a year")


def _from_series(rates: pd.Series) -> DiscountCurve:
    if rates.empty or rates.dtype.kind not in "iuf" or rates.index.dtype.kind not in "iuf":
        raise InputError(
            "A Series of spot rates must hold numbers, and have their maturities in years as its index."
        )
    locations = [f"The spot rate at {maturity:g}" for maturity in rates.index]
    spot = rates.to_numpy(float, na_value=np.nan)
    return _checked(rates.index.to_numpy(float), spot, locations, "the given spot rates")


def _from_table(grids: list[Grid], file: str) -> DiscountCurve:
    if len(grids) > 1:
        raise InputError(
            f"{file} has several sheets, and is not EIOPA's. Give the spot rates a file of their own."
        )
    (grid,) = grids
    top = next((i for i in range(len(grid)) if any(map(_NUMBER.match, grid.row(i)))), len(grid))
    rows = np.arange(top, len(grid))
    if not rows.size:
        raise InputError(f"{file} has no spot rates.")
    for i in rows.tolist():
        if any(grid.row(i)[2:]) or grid.lengths[i] < 2:
            raise grid.error(i, "a table of spot rates has two columns: the maturity in years, and the rate.")
    titles = " ".join(cell for row in grid.rows(0, top) for cell in row)
    in_percent = bool(re.search(r"%|per ?cent", titles, re.IGNORECASE)) and "%" not in grid.row(top)[1]
    if in_percent and all(re.match(r"[-+]?0?[.,]0", grid.row(i)[1]) for i in rows.tolist()):
        raise InputError(
            f"{file} says that its rates are in percent, but they look like shares. Correct one or the other."
        )
    return _from_columns(grid, rows, (0, 1), f"the spot rates of {file}", in_percent)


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
    result = _from_columns(grid, np.array(rows), columns, f"EIOPA's curve {title}, from {file}")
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


def _from_columns(
    grid: Grid, rows: Ints, columns: tuple[int, int], name: str, in_percent: bool = False
) -> DiscountCurve:
    maturity_cells, rate_cells = (grid.column(column, rows) for column in columns)
    # No rate is in the thousands, so a comma in one is a decimal mark.
    has_comma = any("," in cell for cell in rate_cells.to_pylist())
    mark = "," if has_comma else decimal_mark(grid, rows, [maturity_cells], [])
    maturities = parse_numbers(grid, rows, maturity_cells, "maturity", mark, is_rate=False)
    spot = parse_numbers(grid, rows, rate_cells, "spot rate", mark, is_rate=True, signed=True)
    locations = [f"{grid.name}, line {line}" for line in grid.lines[rows]]
    return _checked(maturities, spot / 100 if in_percent else spot, locations, name)


def _checked(maturities: Floats, spot: Floats, locations: list[str], name: str) -> DiscountCurve:
    valid_maturity = (maturities >= 0) & (maturities <= _MAX_MATURITY) & (maturities.max() > 0)
    impossible_rate = (spot < _MIN_RATE) | (spot > _MAX_RATE)
    faults = {
        "the maturity or the rate is missing": np.isnan(maturities + spot),
        f"a maturity is in years from now, up to {_MAX_MATURITY}, and not a calendar year or month": ~valid_maturity,
        "this maturity comes twice": pd.Index(maturities).duplicated(),
        f"a spot rate is from {_MIN_RATE} to {_MAX_RATE}, such as 0.03 for 3%": impossible_rate,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{locations[wrong.argmax()]}: {fault}.")
    order = np.argsort(maturities)
    return DiscountCurve(maturities[order], spot[order], name)
