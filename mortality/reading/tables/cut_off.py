"""Signs that a text file stops before its end."""

import numpy as np

from mortality.reading.formats.grid import Grid
from mortality.reading.tables.body import Body
from mortality.reading.tables.header import Header

_IN_FULL = 10  # decimals


def refuse_cut_off(grid: Grid, header: Header, body: Body, notes: list[str], *, whole_years: bool) -> None:
    """With `whole_years`, as in the HMD, every year must have every age. Other tables may be ragged."""
    last = int(body.rows[-1])
    abrupt = not grid.ended and last == len(grid) - 1
    advice = "The file is cut off; get it again." + (
        "" if whole_years else " If it is whole, end its last line."
    )
    if abrupt and _short_of_digits(grid, header, body, 1 if whole_years else 20):
        raise grid.error(last, f"the last number has fewer digits than those above it. {advice}")
    if abrupt and grid.lengths[last] - 1 in header.values:
        notes.append(
            f"{grid.name}: the last line has no end. If the file was cut off, its last number may be short."
        )
    if "age" not in body.labels or "year" not in body.labels or not (abrupt or whole_years):
        return
    ages = body.labels["age"]
    starts = np.flatnonzero(ages.codes == ages.codes[0])
    runs = np.diff(starts, append=ages.codes.size)
    if runs.size > 1 and runs[-1] < runs[0] and (runs[:-1] == runs[0]).all():
        if (ages.codes[starts[-1] :] == ages.codes[: runs[-1]]).all():
            raise grid.error(
                last, f"the last year stops at age {ages.text(-1)}, before the others do. {advice}"
            )
    elif whole_years and runs.size == 1 and abrupt and not ages.text(-1).endswith("+"):
        raise grid.error(last, f"the only year stops at age {ages.text(-1)}. {advice}")


def _short_of_digits(grid: Grid, header: Header, body: Body, fewest: int) -> bool:
    """Whether the last cell breaks a number of decimals that at least `fewest` cells above it all have.

    Where a program wrote them in full their number varies, so it must have under half. A table may close on 0 or 1.
    """
    j = int(grid.lengths[body.rows[-1]]) - 1
    if j != max(header.values):
        return False
    alike = [k for k, meaning in header.values.items() if meaning.quantity == header.values[j].quantity]
    *above, final = (
        cell for k in sorted(alike)[-5:] for cell in grid.column(k, body.rows[-100:]).to_pylist()
    )
    places = {_decimals(cell) for cell in above if cell[-1:].isdigit()}
    if len(above) < fewest or not places or not final[:1].isdigit():
        return False
    if len(places) == 1:
        return _decimals(final) < min(places)
    return (
        min(places) >= _IN_FULL and _decimals(final) < _IN_FULL / 2 and final not in ("0", "1", "0.0", "1.0")
    )


def _decimals(cell: str) -> int:
    return len(cell.partition(".")[2])
