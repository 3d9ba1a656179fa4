"""The columns of numbers under a header: the quantity and unit of each, and its values."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Floats
from mortality.messages.finding import Finding
from mortality.reading.errors import TableError
from mortality.reading.layouts.layout import Layout
from mortality.reading.tables.body import Body
from mortality.reading.tables.context import InputTable
from mortality.reading.tables.numbers import DASHES, decimal_mark, matches, parse_numbers
from mortality.reading.tables.splits import Numbers
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, MONTH, RATES, Meaning, family, undated, unit_fits

_PERCENT = 1 / 100
# For each quantity, the quantities that make it redundant.
_REDUNDANT_BESIDE = {
    "qx": {"rate"},
    "population": {"exposure"},
    **{part: {*RATES, "exposure"} for part in LIFE_TABLE_PARTS},
}


def column_meanings(table: InputTable) -> dict[int, Meaning]:
    """Each column's quantity and unit.

    The table's title and names supply what a heading lacks, and the read option `quantity` overrides both.
    """
    header = table.header
    if "quantity" in header.keys:  # a column of labels names each row's quantity
        return {j: replace(meaning, quantity=None) for j, meaning in header.values.items()}
    detected = table.default
    from_option = table.quantity
    has_one_quantity = len(header.quantities) == 1
    meanings = {}
    for j, meaning in header.values.items():
        quantity = meaning.quantity or detected.quantity
        if quantity == "population" and (detected.quantity or "").startswith("population"):
            quantity = detected.quantity
        is_only_quantity = has_one_quantity and meaning.quantity in header.quantities
        if from_option and (is_only_quantity or undated(quantity or "") == undated(from_option)):
            quantity = from_option
        # A title's unit is "per 1,000" for rates, or "in thousands" for people but not their deaths.
        fits = (
            detected.unit
            and unit_fits(detected.unit, quantity)
            and (quantity != "deaths" or has_one_quantity)
        )
        unit = meaning.unit or (detected.unit if fits and quantity not in LIFE_TABLE_PARTS else None)
        meanings[j] = replace(meaning, quantity=quantity, unit=unit)
    return meanings


def column_numbers(
    table: InputTable, body: Body, meanings: dict[int, Meaning], mark: str | None, findings: list[Finding]
) -> Numbers:
    """The values in each column. `mark` is the decimal mark, which is detected if it is None."""
    grid = table.layout.grid
    names = table.header.names
    cells = {j: grid.column(j, body.rows) for j in meanings}
    machine_written = (
        table.layout.is_hmd_format and grid.is_space_delimited and "," not in "".join(grid.row(body.rows[0]))
    )
    if not mark and not machine_written:
        quantities = dict.fromkeys(meaning.quantity for meaning in meanings.values())
        by_quantity = [
            pa.concat_arrays([cells[j] for j in cells if meanings[j].quantity == q]) for q in quantities
        ]
        mark = decimal_mark(grid, body.rows, by_quantity, findings)
    numbers = {}
    for j, meaning in meanings.items():
        try:
            column = cells[j] if machine_written else _without_dashes(table.layout, body, cells[j], meaning)
            is_rate = meaning.quantity in RATES
            numbers[j] = parse_numbers(grid, body.rows, column, names[j], mark or ".", is_rate=is_rate)
            numbers[j] = _in_stated_unit(table, body, j, meaning, numbers[j])
        except TableError as error:
            present = {each.quantity for each in meanings.values()}
            # Only the survivors can show that the deaths beside them are a life table's, and not counts.
            needed = meaning.quantity == "lx" and "deaths" in present
            if needed or not _REDUNDANT_BESIDE.get(str(meaning.quantity), set()) & present:
                raise
            text = "A redundant column has a cell that is not a valid number, so the rates are not checked against it."
            findings.append(
                Finding.note("unchecked_column", text, source=grid.name, detail=error.without_name)
            )
    return numbers


def _in_stated_unit(table: InputTable, body: Body, j: int, meaning: Meaning, values: Floats) -> Floats:
    """A cell that is shown in percent is a fraction already, so a heading's "%" must not divide it again."""
    grid = table.layout.grid
    name = table.header.names[j]
    percent = grid.shown_as_percent(j, body.rows)
    is_count = family(meaning.quantity) in ("deaths", "exposure")  # the latter includes populations
    if is_count and (percent.any() or (meaning.unit and not unit_fits(meaning.unit, meaning.quantity))):
        problem = (
            f"the format or the unit of the column {name!r} is not that of a count of {meaning.quantity}."
        )
        raise grid.error(body.rows[percent.argmax()], problem)
    if meaning.unit == MONTH and meaning.quantity in RATES:
        raise grid.error(table.header.row, f"the column {name!r} is in months, and rates must be yearly.")
    if (table.rate_unit or meaning.unit) != _PERCENT:
        return values
    return np.where(percent | matches(grid.column(j, body.rows), ".*%"), values / _PERCENT, values)


def _without_dashes(layout: Layout, body: Body, cells: pa.Array, meaning: Meaning) -> pa.Array:
    """Read dashes as zeros if the layout says so. Otherwise refuse them among deaths, where they are ambiguous."""
    dashes = matches(cells, "|".join(DASHES))
    if dashes.any() and layout.dash_is_zero:
        return pc.if_else(dashes, "0", cells)
    if dashes.any() and meaning.quantity in ("deaths", None):
        problem = "a dash could mean no deaths or a missing value. Write 0, or leave the cell empty."
        raise layout.grid.error(body.rows[dashes.argmax()], problem)
    return cells
