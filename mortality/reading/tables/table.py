"""The steps from a grid of text cells to checked blocks, each of which holds one quantity for one population.

A layout is what is known of the publisher's table. A column's role is what it is used for, such as the age or the
deaths.
"""

from dataclasses import replace

import numpy as np

from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.blocks import Block
from mortality.reading.errors import ErrorCollector
from mortality.reading.formats.sources import Source
from mortality.reading.layouts.layout import Layout
from mortality.reading.options import ReadOptions
from mortality.reading.result.agreement import reconciled
from mortality.reading.result.plausible import refuse_wrong_unit
from mortality.reading.tables import lexis
from mortality.reading.tables.body import Body, read_body
from mortality.reading.tables.column_usage import ColumnUsage
from mortality.reading.tables.context import InputTable, with_defaults
from mortality.reading.tables.cut_off import refuse_cut_off
from mortality.reading.tables.groups import with_open_ages
from mortality.reading.tables.header_search import find_header, no_header
from mortality.reading.tables.headings import read_header
from mortality.reading.tables.missing import check_is_table, missing_roles, overlooked_columns
from mortality.reading.tables.qualifiers import (
    passed_over,
    refuse_age_reached,
    unconfirmed_keys,
    unconfirmed_quantities,
)
from mortality.reading.tables.reshaping import reshaped
from mortality.reading.tables.splits import one_row_a_cell, refuse_parts_of_years
from mortality.reading.tables.table_options import TableOptions
from mortality.reading.tables.values import column_meanings, column_numbers
from mortality.reading.vocabulary import Meaning


def open_table(source: Source, layout: Layout, options: ReadOptions) -> InputTable:
    """Find and parse the header, and detect the table's defaults. The rows are read later, by `table_blocks`."""
    grid = layout.grid
    table_options = TableOptions.of(options, layout)
    row = find_header(grid.head, table_options.columns)
    if row is None:
        raise no_header(grid.name, grid.head)
    given = {role for role in ("country", "year") if getattr(options, role)}
    return with_defaults(source, layout, read_header(grid, row, table_options, given), table_options)


def table_blocks(table: InputTable, options: ReadOptions, findings: list[Finding]) -> tuple[list[Block], str]:
    """The table's blocks, and a description of the role of each column."""
    grid, header = table.layout.grid, table.header
    refuse_parts_of_years(grid, header, table.options.where)
    refuse_age_reached(table)
    check_is_table(table)
    with ErrorCollector() as collector:
        collector.errors += [*missing_roles(table), *unconfirmed_keys(table)]
        body = read_body(grid, header, table.options, collector, findings)
        usage = ColumnUsage(table)
        blocks = _read(
            table, _with_known_quantity(body, table.quantity, usage), options, collector, usage, findings
        )
        collector.errors += unconfirmed_quantities(table, blocks, usage.checked, findings)
        if collector.errors and (advice := overlooked_columns(table)):
            collector.add(advice)
    findings += [finding.scoped(source=grid.name) for finding in table.layout.findings]
    findings += passed_over(table)
    return blocks, usage.describe(blocks, findings)


def _read(
    table: InputTable,
    body: Body,
    options: ReadOptions,
    collector: ErrorCollector,
    usage: ColumnUsage,
    findings: list[Finding],
) -> list[Block]:
    grid, header = table.layout.grid, table.header
    meanings = column_meanings(table)
    if not meanings or not header.has("age"):
        return []
    refuse_cut_off(grid, header, body, findings, is_hmd_format=table.layout.is_hmd_format)
    numbers = column_numbers(table, body, meanings, options.decimal or table.layout.decimal, findings)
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
        text = "The two Lexis triangles of each age and year are summed."
        findings.append(Finding.note("lexis_triangles", text, source=grid.name))
    elif header.unused:
        keep = one_row_a_cell(grid, header, body, numbers, collector, findings)
        if not keep.all():
            body = body.take(keep)
            numbers = {j: values[keep] for j, values in numbers.items()}
    blocks = with_open_ages(list(reshaped(table, body, meanings, numbers, findings)), findings)
    blocks = [_tidied(block, table.layout, table.source.name) for block in blocks]
    refuse_wrong_unit(blocks)
    return reconciled(blocks, usage.checked, findings)


def _with_known_quantity(body: Body, given: str | None, usage: ColumnUsage) -> Body:
    """The rows whose label names a known quantity. `given` is the read option `quantity`."""
    if "quantity" not in body.labels:
        return body
    column = body.labels["quantity"]
    if given and len(column.among()) == 1:
        column.meanings = [Meaning(given) | (meaning or Meaning()) for meaning in column.meanings]
    known = np.array([bool(meaning and meaning.quantity) for meaning in column.meanings])[column.codes]
    usage.rows_skipped += [column.texts[code] for code in column.among(~known)]
    usage.rows_read += [column.texts[code] for code in column.among(known)]
    if not known.any():
        raise usage.no_quantity(body.rows[0])
    return body.take(known)


def _tidied(block: Block, layout: Layout, file: str) -> Block:
    """Refuse a misplaced mark of a change of territory (`side`), and drop cells that only pad the table."""
    if block.quantity != "population_jan1" and block.side.any():
        raise block.error(
            int(np.flatnonzero(block.side)[0]),
            f"a + or - after the year belongs to 1 January populations (see {read_option(quantity=...)}).",
        ).proposing({"quantity": {file: "population_jan1"}})
    return block.take(np.isfinite(block.value)) if layout.sparse else block
