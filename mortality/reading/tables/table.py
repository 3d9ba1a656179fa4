"""The steps from a grid to its checked blocks."""

from dataclasses import replace

import numpy as np

from mortality.reading.blocks import Block
from mortality.reading.formats.sources import Source
from mortality.reading.layouts.layout import Layout
from mortality.reading.options import ReadOptions
from mortality.reading.result.agreement import reconciled
from mortality.reading.result.plausible import refuse_wrong_unit
from mortality.reading.tables import lexis
from mortality.reading.tables.account import Account
from mortality.reading.tables.body import Body, read_body
from mortality.reading.tables.context import Table, guessed
from mortality.reading.tables.controls import Controls
from mortality.reading.tables.cut_off import refuse_cut_off
from mortality.reading.tables.finding import find_header, no_header
from mortality.reading.tables.groups import with_open_ages
from mortality.reading.tables.headings import read_header
from mortality.reading.tables.lacking import check_is_table, lacking, overlooked
from mortality.reading.tables.melting import melted
from mortality.reading.tables.needs import Needs
from mortality.reading.tables.splits import one_row_a_cell, refuse_parts_of_years
from mortality.reading.tables.values import column_meanings, column_numbers
from mortality.reading.vocabulary import Meaning


def open_table(source: Source, layout: Layout, options: ReadOptions) -> Table:
    grid, controls = layout.grid, Controls.of(options, layout)
    row = find_header(grid.head, controls.columns)
    if row is None:
        raise no_header(grid.name, grid.head)
    given = {role for role in ("country", "year") if getattr(options, role)}
    return guessed(source, layout, read_header(grid, row, controls, given), controls)


def table_blocks(table: Table, options: ReadOptions, notes: list[str]) -> tuple[list[Block], str]:
    """The blocks, and a line that says which column was taken for what."""
    grid, header = table.layout.grid, table.header
    refuse_parts_of_years(grid, header, table.controls.where)
    check_is_table(table)
    with Needs(grid.name) as needs:
        needs.errors += lacking(table)
        body = read_body(grid, header, table.controls, needs, notes)
        account = Account(table)
        blocks = _read(
            table, _with_known_quantity(body, table.quantity, account), options, needs, account, notes
        )
        if needs.errors and (advice := overlooked(table)):
            needs.add(advice)
    notes += [f"{grid.name}: {note}" for note in table.layout.notes]
    return blocks, account.close(blocks, notes)


def _read(
    table: Table, body: Body, options: ReadOptions, needs: Needs, account: Account, notes: list[str]
) -> list[Block]:
    grid, header = table.layout.grid, table.header
    meanings = column_meanings(table)
    if not meanings or not header.has("age"):
        return []
    refuse_cut_off(grid, header, body, notes, whole_years=table.layout.whole_years)
    numbers = column_numbers(table, body, meanings, options.decimal or table.layout.decimal, notes)
    if (upper := lexis.upper_triangles(grid, header, body)) is not None:
        rows, numbers = lexis.squares(body, upper, numbers, {j: meanings[j].quantity for j in numbers})
        if not numbers:
            raise grid.error(
                header.row, "the rows are Lexis triangles, and only deaths and exposures can be summed."
            )
        body = body.take(rows)
        meanings = {
            j: replace(m, quantity="exposure") if m.quantity == "population" else m
            for j, m in meanings.items()
        }
        notes.append(f"{grid.name}: the two Lexis triangles of each age and year are summed.")
    elif header.unused and not (keep := one_row_a_cell(grid, header, body, numbers, needs, notes)).all():
        body, numbers = body.take(keep), {j: values[keep] for j, values in numbers.items()}
    blocks = with_open_ages(list(melted(table, body, meanings, numbers, notes)), notes)
    blocks = [_tidied(block, table.layout) for block in blocks]
    refuse_wrong_unit(blocks)
    return reconciled(blocks, account.checked, notes)


def _with_known_quantity(body: Body, given: str | None, account: Account) -> Body:
    if "quantity" not in body.labels:
        return body
    column = body.labels["quantity"]
    if given and len(column.among()) == 1:
        column.meanings = [Meaning(given) | (meaning or Meaning()) for meaning in column.meanings]
    known = np.array([bool(meaning and meaning.quantity) for meaning in column.meanings])[column.codes]
    account.rows_passed_over += [column.texts[code] for code in column.among(~known)]
    account.rows_read += [column.texts[code] for code in column.among(known)]
    if not known.any():
        raise account.no_quantity(body.rows[0])
    return body.take(known)


def _tidied(block: Block, layout: Layout) -> Block:
    if block.quantity != "population_jan1" and block.side.any():
        raise block.error(
            int(np.flatnonzero(block.side)[0]),
            "a + or - after the year belongs to 1 January populations (--quantity population_jan1).",
        )
    return block.take(np.isfinite(block.value)) if layout.sparse else block
