"""Reshape a long or wide table into a block for each population and quantity.

A block is a set of parallel arrays: the year, side, first age, width, value and line of each number. A year's side is
+1 or -1 if it is marked as after or before a change of territory, and otherwise 0.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mortality.arrays import Ints
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.blocks import Block, TableInfo
from mortality.reading.labels import YearLabel, words
from mortality.reading.tables.body import Body
from mortality.reading.tables.context import InputTable, YearSource, country_hint
from mortality.reading.tables.groups import resolved_groups
from mortality.reading.tables.missing import overlooked_columns
from mortality.reading.tables.numbers import matches
from mortality.reading.tables.splits import Numbers
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, MONTH, RATES, Meaning

# A placeholder, so that reading can go on to find any further errors in a table without years.
_ANY_YEAR = YearLabel(2000)
# R's HMDHFDplus and the Human Life-Table Database drop the plus from 110+, and say so in a column of its own.
_OPEN_FLAGS = {"openinterval": "(?i)true|t|1", "ageint": "99"}


def reshaped(
    table: InputTable, body: Body, meanings: dict[int, Meaning], numbers: Numbers, findings: list[Finding]
) -> Iterator[Block]:
    layout, grid = table.layout, table.layout.grid
    ages, years = _axes(table, body, {j: meanings[j] for j in numbers}, findings)
    year_labels = [table.default.year, *(meaning.year for meaning in meanings.values())]
    if "year" in body.labels:
        year_labels += [body.labels["year"].meanings[code] for code in body.labels["year"].among()]
    periods = {when.year: when.period for when in year_labels if when and when.period}
    hint = "" if layout.is_hmd_format else country_hint(table)
    if table.year_source is YearSource.OPTION:
        periods = {}
    info = TableInfo(
        grid.name,
        layout.database,
        layout.modified,
        layout.place,
        hint,
        grid.sheet,
        overlooked_columns(table),
        periods,
        layout.projected_from,
    )
    lines = grid.lines[body.rows].astype(np.int32)
    for rows, country, of_rows, label in _populations(body, table.country):
        columns = defaultdict(list)
        for j in numbers:
            meaning = of_rows | meanings[j]
            columns[meaning.sex or table.default.sex, meaning.quantity, meaning.unit].append(j)
        for (sex, quantity, unit), members in columns.items():
            if sex is None:
                text = (
                    "No sex is named, so the table is read as the total of both sexes. "
                    f"Otherwise give {read_option(sex='SEX')}."
                )
                findings.append(Finding.note("assumed_sex", text, source=grid.name))
            if quantity == "population" and (table.quantity or "").startswith(quantity):
                quantity = table.quantity
            unit = _unit(table, str(quantity), unit, findings)
            parts = [
                [
                    *(np.broadcast_to(x, lines.shape)[rows] for x in (*years[j], *ages[j])),
                    numbers[j][rows] * unit,
                    lines[rows],
                ]
                for j in members
            ]
            arrays = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            name = label or (
                table.header.names[members[0]] if table.header.values[members[0]].quantity else ""
            )
            yield replace(Block(info, country, sex or "total", str(quantity), *arrays), column=name)


def _axes(
    table: InputTable, body: Body, meanings: dict[int, Meaning], findings: list[Finding]
) -> tuple[dict[int, tuple], dict[int, tuple]]:
    """For each column, the ages and widths, and the years and sides: by row, or one for all rows."""
    age_column = body.labels.get("age")
    stated = (
        {age_column.meanings[code] for code in age_column.among()}
        if age_column
        else {m.age for m in meanings.values() if m.age}
    )
    groups = resolved_groups(table.layout.grid.name, stated, table.layout.last_age_open, findings)
    if age_column:
        age_column = replace(age_column, meanings=[groups.get(meaning) for meaning in age_column.meanings])
        width = np.where(_flagged_open(table, body), np.inf, age_column.widths(np.float32))
        ages: dict[int, tuple] = dict.fromkeys(meanings, (age_column.first_ages(np.int16), width))
    else:
        ages = {j: groups[meaning.age] for j, meaning in meanings.items() if meaning.age}
    given = table.default.year if table.year_source else None
    if "year" in body.labels and not given:
        column = body.labels["year"]
        return ages, dict.fromkeys(meanings, (column.years(np.int16), column.sides(np.int8)))
    years = {j: given or meaning.year or _ANY_YEAR for j, meaning in meanings.items()}
    return ages, {j: (when.year, when.side) for j, when in years.items()}


def _unit(table: InputTable, quantity: str, stated: float | None, findings: list[Finding]) -> float:
    """The factor that converts the numbers to persons, person-years or rates per person."""
    if quantity in RATES and table.rate_unit:
        return table.rate_unit
    unit = stated or (table.layout.counts_in if quantity not in (*RATES, *LIFE_TABLE_PARTS) else None)
    if unit:
        scale = f"per {1 / unit:,.0f}" if unit < 1 else f"in units of {unit:,.0f}"
        if unit == MONTH:
            scale = "in months"
        text = "The numbers are converted from the unit that the table gives."
        findings.append(
            Finding.note("converted_unit", text, source=table.layout.grid.name, detail=f"{quantity} {scale}")
        )
    return unit or 1.0


def _populations(body: Body, country: str) -> Iterator[tuple[Ints | slice, str, Meaning, str]]:
    """The rows of each country, sex and quantity that the label columns name, and the quantity's label."""
    columns = {role: body.labels[role] for role in ("country", "sex", "quantity") if role in body.labels}
    parts: list[Ints] | list[slice] = [slice(None)]
    if columns:
        key = np.ravel_multi_index(
            [c.codes for c in columns.values()], [len(c.texts) for c in columns.values()]
        )
        order = np.argsort(key, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    for rows in parts:
        codes = {role: column.codes[rows][0] for role, column in columns.items()}
        labelled = {role: columns[role].meanings[code] for role, code in codes.items()}
        label = columns["quantity"].texts[codes["quantity"]] if "quantity" in codes else ""
        yield (
            rows,
            labelled.get("country", country),
            Meaning(sex=labelled.get("sex")) | labelled.get("quantity", Meaning()),
            label,
        )


def _flagged_open(table: InputTable, body: Body) -> np.ndarray | bool:
    for j, name in enumerate(table.header.names):
        if mark := _OPEN_FLAGS.get("".join(words(name))):
            return matches(table.layout.grid.column(j, body.rows), mark)
    return False
