"""Discounting, at one rate or by a curve of yearly spot rates: from a Series, a file or EIOPA's workbook."""

import re
import warnings
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortality.arrays import Floats, Ints
from mortality.errors import FitWarning, InputError, unknown
from mortality.reading.formats.grid import Grid
from mortality.reading.plain import plain_grids
from mortality.reading.tables.numbers import decimal_mark, parse_numbers

Interest: TypeAlias = float | pd.Series | str | Path

_EIOPA_SHEETS = {"RFR_spot_no_VA": "", "RFR_spot_with_VA": " with VA"}
_EIOPA_NAMES, _EIOPA_FIRST = 2, 11  # lines
_USUAL_CURVE = "Euro"
# Beyond these, a spot rate is taken to be in percent by mistake.
_LOWEST, _HIGHEST, _LONGEST = -0.1, 0.6, 200
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")


@dataclass(frozen=True)
class Discounting:
    """The forward rate is constant between two `maturities`, and the last spot rate holds beyond them."""

    maturities: Floats
    spot: Floats
    name: str

    @property
    def flat(self) -> bool:
        return not self.maturities[-1]

    def factor(self, time: ArrayLike) -> Floats:
        force, last = np.log1p(self.spot), self.maturities[-1]
        inside = np.interp(
            np.asarray(time), np.append(0, self.maturities), np.append(0, force * self.maturities)
        )
        return np.exp(-inside - force[-1] * np.maximum(np.asarray(time) - last, 0))

    def warn_if_short(self, last_payment: float) -> None:
        if not self.flat and last_payment > self.maturities[-1]:
            warnings.warn(
                f"The spot rates end at {self.maturities[-1]:g} years, so later payments are discounted at the last "
                f"one, {self.spot[-1]:.3%}.",
                FitWarning,
                stacklevel=3,
            )


def discounting(interest: Interest, curve: str | None = None) -> Discounting:
    """`curve` names one in EIOPA's workbook."""
    grids = plain_grids(interest) if isinstance(interest, str | Path) else []
    if sheets := [grid for grid in grids if grid.sheet in _EIOPA_SHEETS]:
        return _from_eiopa(sheets, curve, Path(str(interest)).name)
    if curve is not None:
        raise InputError(
            f"The curve {curve!r} can be chosen only from EIOPA's workbook, and the interest is not that."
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
    return Discounting(np.zeros(1), np.array([float(interest)]), f"{100 * float(interest):.4g}% a year")


def _from_series(rates: pd.Series) -> Discounting:
    if rates.empty or rates.dtype.kind not in "iuf" or rates.index.dtype.kind not in "iuf":
        raise InputError(
            "A Series of spot rates must hold numbers, and have their maturities in years as its index."
        )
    places = [f"The spot rate at {maturity:g}" for maturity in rates.index]
    return _checked(
        rates.index.to_numpy(float), rates.to_numpy(float, na_value=np.nan), places, "the given spot rates"
    )


def _from_table(grids: list[Grid], name: str) -> Discounting:
    grid = grids[0]
    if len(grids) > 1:
        raise InputError(
            f"{name} has several sheets, and is not EIOPA's. Give the spot rates a file of their own."
        )
    top = next((i for i in range(len(grid)) if any(map(_NUMBER.match, grid.row(i)))), len(grid))
    rows = np.arange(top, len(grid))
    if wide := [i for i in rows.tolist() if any(grid.row(i)[2:]) or grid.lengths[i] < 2]:
        raise grid.error(
            wide[0], "a table of spot rates has two columns: the maturity in years, and the rate."
        )
    if not rows.size:
        raise InputError(f"{name} has no spot rates.")
    titles = " ".join(cell for row in grid.rows(0, top) for cell in row)
    in_percent = bool(re.search(r"%|per ?cent", titles, re.IGNORECASE)) and "%" not in grid.row(top)[1]
    if in_percent and all(re.match(r"[-+]?0?[.,]0", grid.row(i)[1]) for i in rows.tolist()):
        raise InputError(
            f"{name} says that its rates are in percent, but they look like shares. Correct one or the other."
        )
    return _from_columns(grid, rows, (0, 1), f"the spot rates of {name}", in_percent)


def _from_eiopa(sheets: list[Grid], curve: str | None, name: str) -> Discounting:
    curves = {
        title + _EIOPA_SHEETS[grid.sheet]: (grid, column)
        for grid in sheets
        for row in np.flatnonzero(grid.lines == _EIOPA_NAMES).tolist()
        for column, title in enumerate(grid.row(row))
        if title and column > 1
    }
    if (chosen := curve or _USUAL_CURVE) not in curves:
        raise unknown("curve", chosen, curves)
    if curve is None:
        said = f"Of the curves in {name}, {chosen} without VA is used. Name one with curve=, or --curve."
        warnings.warn(said, FitWarning, stacklevel=4)
    grid, column = curves[chosen]
    rows = [
        i
        for i in np.flatnonzero(grid.lines >= _EIOPA_FIRST).tolist()
        if any(grid.row(i)[1 : column + 1 : column - 1])
    ]
    if not rows:
        raise InputError(f"{grid.name} has no spot rates for {chosen}.")
    about = f"EIOPA's curve {chosen}{'' if _EIOPA_SHEETS[grid.sheet] else ' without VA'}, from {name}"
    return _from_columns(grid, np.array(rows), (1, column), about)


def _from_columns(
    grid: Grid, rows: Ints, columns: tuple[int, int], name: str, in_percent: bool = False
) -> Discounting:
    cells = [grid.column(column, rows) for column in columns]
    # No rate is in the thousands, so a comma in one is a decimal mark.
    mark = (
        "," if any("," in cell for cell in cells[1].to_pylist()) else decimal_mark(grid, rows, cells[:1], [])
    )
    maturities = parse_numbers(grid, rows, cells[0], "maturity", mark, is_rate=False)
    spot = parse_numbers(grid, rows, cells[1], "spot rate", mark, is_rate=True, signed=True)
    places = [f"{grid.name}, line {line}" for line in grid.lines[rows]]
    return _checked(maturities, spot / 100 if in_percent else spot, places, name)


def _checked(maturities: Floats, spot: Floats, places: list[str], name: str) -> Discounting:
    faults = {
        "the maturity or the rate is missing": np.isnan(maturities + spot),
        f"a maturity is in years from now, up to {_LONGEST}, and is no calendar year or month": ~(
            (maturities >= 0) & (maturities <= _LONGEST) & (maturities.max() > 0)
        ),
        "this maturity comes twice": pd.Index(maturities).duplicated(),
        f"a spot rate is from {_LOWEST} to {_HIGHEST}, such as 0.03 for 3%": (spot < _LOWEST)
        | (spot > _HIGHEST),
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"{places[where.argmax()]}: {fault}.")
    order = np.argsort(maturities)
    return Discounting(maturities[order], spot[order], name)
