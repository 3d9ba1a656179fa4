"""Signs that a text file stops before its end."""

import numpy as np

from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.tables.body import Body
from mortality.reading.tables.header import Header

# Numbers with at least this many decimals were written at full precision.
_FULL_PRECISION = 10
# Outside the HMD's format, this many cells must set the number of decimals before the last is compared with them.
_MIN_CELLS = 20
# The last cell is compared with this many of the last columns and rows.
_COMPARED_COLUMNS = 5
_COMPARED_ROWS = 100


def refuse_cut_off(
    grid: Grid, header: Header, body: Body, findings: list[Finding], *, is_hmd_format: bool
) -> None:
    """Refuse a file that is cut off. In the HMD's format every year must have every age; other tables may be ragged."""
    last = int(body.rows[-1])
    ends_mid_line = not grid.ended and last == len(grid) - 1
    advice = "The file is cut off; get it again."
    if not is_hmd_format:
        advice += " If it is complete, end its last line."
    if ends_mid_line and _short_of_digits(grid, header, body, 1 if is_hmd_format else _MIN_CELLS):
        raise grid.error(last, f"the last number has fewer digits than those above it. {advice}")
    if ends_mid_line and grid.lengths[last] - 1 in header.values:
        text = (
            "The last line has no line break. If the file was cut off, its last number may have lost digits."
        )
        findings.append(Finding.note("unterminated_file", text, source=grid.name))
    if "age" not in body.labels or "year" not in body.labels or not (ends_mid_line or is_hmd_format):
        return
    ages = body.labels["age"]
    # Each year is a run of rows that starts at the first age.
    starts = np.flatnonzero(ages.codes == ages.codes[0])
    runs = np.diff(starts, append=ages.codes.size)
    if runs.size > 1 and runs[-1] < runs[0] and (runs[:-1] == runs[0]).all():
        if (ages.codes[starts[-1] :] == ages.codes[: runs[-1]]).all():
            raise grid.error(
                last, f"the last year stops at age {ages.text(-1)}, before the others do. {advice}"
            )
    elif is_hmd_format and runs.size == 1 and ends_mid_line and not ages.text(-1).endswith("+"):
        raise grid.error(last, f"the only year stops at age {ages.text(-1)}. {advice}")


def _short_of_digits(grid: Grid, header: Header, body: Body, min_cells: int) -> bool:
    """Whether the last cell has fewer decimals than those above it, of which there must be `min_cells`.

    At full precision the number of decimals varies, so the cell must then have under half. A table may close on 0 or 1.
    """
    j = int(grid.lengths[body.rows[-1]]) - 1
    if j != max(header.values):
        return False
    same_quantity = [
        k for k, meaning in header.values.items() if meaning.quantity == header.values[j].quantity
    ]
    rows = body.rows[-_COMPARED_ROWS:]
    columns = sorted(same_quantity)[-_COMPARED_COLUMNS:]
    *above, final = (cell for k in columns for cell in grid.column(k, rows).to_pylist())
    places = {_decimals(cell) for cell in above if cell[-1:].isdigit()}
    if len(above) < min_cells or not places or not final[:1].isdigit():
        return False
    if len(places) == 1:
        return _decimals(final) < min(places)
    return (
        min(places) >= _FULL_PRECISION
        and _decimals(final) < _FULL_PRECISION / 2
        and final not in ("0", "1", "0.0", "1.0")
    )


def _decimals(cell: str) -> int:
    return len(cell.partition(".")[2])
