"""The numbers under a header: what each column holds, and its cells."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from mortality.errors import InputError
from mortality.reading.layouts.layout import Layout
from mortality.reading.tables.body import Body
from mortality.reading.tables.context import Table
from mortality.reading.tables.numbers import DASHES, decimal_mark, matches, parse_numbers
from mortality.reading.tables.splits import Numbers
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, RATES, Meaning

# For each quantity, those that make it needless.
_BETTER = {
    "qx": {"rate"},
    "population": {"exposure"},
    **{part: {*RATES, "exposure"} for part in LIFE_TABLE_PARTS},
}


def column_meanings(table: Table) -> dict[int, Meaning]:
    """Each column's quantity and unit, completed from the context."""
    header, default, given = table.header, table.default, table.quantity
    if "quantity" in header.keys:
        return {j: replace(meaning, quantity=None) for j, meaning in header.values.items()}
    alone, meanings = len(header.quantities) == 1, {}
    for j, meaning in header.values.items():
        quantity = meaning.quantity or default.quantity
        if quantity == "population" and (default.quantity or "").startswith("population"):
            quantity = default.quantity
        kindred = given and (quantity or "").split("_")[0] == given.split("_")[0]
        if given and (kindred or (alone and meaning.quantity in header.quantities)):
            quantity = given
        # A title's unit is "per 1,000" for rates, or "in thousands" for people but not their deaths.
        fits = default.unit and (default.unit < 1) == (quantity in RATES) and (quantity != "deaths" or alone)
        unit = meaning.unit or (default.unit if fits and quantity not in LIFE_TABLE_PARTS else None)
        meanings[j] = replace(meaning, quantity=quantity, unit=unit)
    return meanings


def column_numbers(
    table: Table, body: Body, meanings: dict[int, Meaning], mark: str | None, notes: list[str]
) -> Numbers:
    grid, names = table.layout.grid, table.header.names
    cells = {j: grid.column(j, body.rows) for j in meanings}
    machine_written = (
        table.layout.whole_years and grid.form == " " and "," not in "".join(grid.row(body.rows[0]))
    )
    if not mark and not machine_written:
        quantities = dict.fromkeys(meaning.quantity for meaning in meanings.values())
        alike = [pa.concat_arrays([cells[j] for j in cells if meanings[j].quantity == q]) for q in quantities]
        mark = decimal_mark(grid, body.rows, alike, notes)
    numbers = {}
    for j, meaning in meanings.items():
        try:
            column = cells[j] if machine_written else _without_dashes(table.layout, body, cells[j], meaning)
            is_rate = meaning.quantity in RATES
            numbers[j] = parse_numbers(grid, body.rows, column, names[j], mark or ".", is_rate=is_rate)
        except InputError as error:
            held = {each.quantity for each in meanings.values()}
            # Only the survivors can show that deaths beside them are no counts.
            needed = meaning.quantity == "lx" and "deaths" in held
            if needed or not _BETTER.get(str(meaning.quantity), set()) & held:
                raise
            notes.append(f"A column that only repeats others is not checked: {error}")
    return numbers


def _without_dashes(layout: Layout, body: Body, cells: pa.Array, meaning: Meaning) -> pa.Array:
    """A dash may be zero or missing, which for deaths matters."""
    dashes = matches(cells, "|".join(DASHES))
    if dashes.any() and layout.dash_is_zero:
        return pc.if_else(dashes, "0", cells)
    if dashes.any() and meaning.quantity in ("deaths", None):
        problem = "a dash could mean no deaths or a missing value. Write 0, or leave the cell empty."
        raise layout.grid.error(body.rows[dashes.argmax()], problem)
    return cells
