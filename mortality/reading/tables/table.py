"""From a grid with a header to blocks of numbers, whether the table is long or wide."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Floats, Ints
from mortality.reading.blocks import Block, listed
from mortality.reading.formats.grid import Grid
from mortality.reading.formats.sources import Source
from mortality.reading.layouts.hmd import Item
from mortality.reading.options import ReadOptions
from mortality.reading.places import DESTATIS, WONDER
from mortality.reading.tables.body import Body, read_body
from mortality.reading.tables.context import Context, context_of
from mortality.reading.tables.cut_off import refuse_cut_off
from mortality.reading.tables.header import MEASURE, Header
from mortality.reading.tables.labels import BARE, age_label
from mortality.reading.tables.numbers import DASHES, decimal_mark, matches, parse_numbers
from mortality.reading.tables.vocabulary import RATES, Meaning

Group = tuple[int, float]


def table_blocks(
    source: Source, item: Item | None, grid: Grid, header: Header, options: ReadOptions, notes: list[str]
) -> list[Block]:
    body = read_body(grid, header, notes)
    context = context_of(source, item, grid, header, body.footer, options, notes)
    meanings = _meanings(grid, header, context)
    cells = {j: grid.column(j, body.rows) for j in meanings}
    refuse_cut_off(grid, header, body, whole_years=item is not None)
    machine_written = item is not None and grid.form == " " and "," not in "".join(grid.row(body.rows[0]))
    mark: str = options.decimal or "."
    if not options.decimal and not machine_written:
        quantities = dict.fromkeys(meaning.quantity for meaning in meanings.values())
        alike = [pa.concat_arrays([cells[j] for j in cells if meanings[j].quantity == q]) for q in quantities]
        mark = decimal_mark(grid, body.rows, alike, notes)
    numbers = {}
    for j, meaning in meanings.items():
        column = cells[j] if machine_written else _without_dashes(grid, body, cells[j], meaning, context)
        numbers[j] = parse_numbers(
            grid, body.rows, column, header.names[j], mark, is_rate=meaning.quantity in RATES
        )
    if context.origin.unused and not item and context.origin.database is not WONDER:
        notes.append(f"{grid.name}: columns not used: {listed(list(context.origin.unused))}.")
    blocks = list(_blocks(grid, header, body, meanings, numbers, context, options, notes))
    return [_checked(block, notes) for block in blocks]


def _meanings(grid: Grid, header: Header, context: Context) -> dict[int, Meaning]:
    """Each column's meaning, completed from the context."""
    own = {meaning.quantity for meaning in header.values.values()}
    default = replace(context.default, unit=None) if MEASURE in header.keys else context.default
    meanings = {}
    for j, meaning in header.values.items():
        quantity = meaning.quantity or default.quantity
        if context.forced and (len(own) == 1 or quantity == context.forced.split("_")[0]):
            quantity = context.forced
        elif quantity == "population" and (default.quantity or "").startswith("population"):
            quantity = default.quantity
        if not quantity and MEASURE not in header.keys:
            raise grid.error(
                header.row,
                f"nothing says whether the numbers are deaths, exposure or rates.{context.doubt} "
                "Say which with --quantity [FILE=]QUANTITY, as in --quantity deaths.",
            )
        # A title's unit is "per 1,000" for rates, or "in thousands" for people but not their deaths.
        fits = (
            default.unit
            and (default.unit < 1) == (quantity in RATES)
            and (quantity != "deaths" or len(own) == 1)
        )
        meanings[j] = replace(
            meaning, quantity=quantity, unit=meaning.unit or (default.unit if fits else None)
        )
    return meanings


def _without_dashes(grid: Grid, body: Body, cells: pa.Array, meaning: Meaning, context: Context) -> pa.Array:
    """Destatis writes a dash for zero. Elsewhere it may be zero or missing, which for deaths matters."""
    dashes = matches(cells, "|".join(DASHES))
    if dashes.any() and context.origin.database is DESTATIS:
        return pc.if_else(dashes, "0", cells)
    if dashes.any() and meaning.quantity in ("deaths", None):
        problem = "a dash could mean no deaths or a missing value. Write 0, or leave the cell empty."
        raise grid.error(body.rows[dashes.argmax()], problem)
    return cells


def _blocks(
    grid: Grid,
    header: Header,
    body: Body,
    meanings: dict[int, Meaning],
    numbers: dict[int, Floats],
    context: Context,
    options: ReadOptions,
    notes: list[str],
) -> Iterator[Block]:
    down = {role: _pairs(body, role) for role in ("year", "age") if role in body.labels}
    groups = {meaning.age for meaning in meanings.values() if meaning.age}
    if "age" in down:
        labels = body.labels["age"]
        groups = {labels.meanings[code] for code in np.flatnonzero(np.bincount(labels.codes))}
    widths = _bare_widths(grid, groups, notes)
    if "age" in down:
        age, width = down["age"]
        width = np.where(width == BARE, widths[age], width)
        down["age"] = age, np.where(_flagged_open(grid, header, body), np.inf, width)
    lines = grid.lines[body.rows].astype(np.int32)
    for rows, country, of_rows in _populations(body, context.country):
        columns = defaultdict(list)
        for j, meaning in meanings.items():
            meaning = of_rows | meaning
            columns[meaning.sex or context.default.sex, meaning.quantity, meaning.unit].append(j)
        for (sex, quantity, unit), members in columns.items():
            if sex is None:
                notes.append(f"{grid.name} names no sex, so it is read as the total (see --data-sex).")
            if quantity in RATES and options.rates_per and not context.origin.database:
                unit = unit or 1 / options.rates_per
            elif unit:
                scale = f"per {1 / unit:,.0f}" if unit < 1 else f"in units of {unit:,.0f}"
                notes.append(f"{grid.name}: {quantity} is read {scale}, as the table says.")
            parts = []
            for j in members:
                size, across = lines[rows].size, meanings[j]
                age_across = across.age and (across.age[0], across.age[1] or widths[across.age[0]])
                year = (
                    [np.full(size, x) for x in across.year]
                    if across.year
                    else [x[rows] for x in down["year"]]
                )
                ages = (
                    [np.full(size, x) for x in age_across] if age_across else [x[rows] for x in down["age"]]
                )
                parts.append(
                    (*year, *ages, numbers[j][rows] * unit if unit else numbers[j][rows], lines[rows])
                )
            arrays = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            yield Block(context.origin, country, sex or "total", str(quantity), *arrays)


def _pairs(body: Body, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's year and side, or its age and width."""
    labels = body.labels[role]
    first, second = zip(*(meaning or (0, 0) for meaning in labels.meanings), strict=True)
    kind = np.float32 if role == "age" else np.int8
    return np.array(first, np.int16).take(labels.codes), np.array(second, kind).take(labels.codes)


def _populations(body: Body, country: str) -> Iterator[tuple[Ints | slice, str, Meaning]]:
    """The rows of each country, sex and measure that the label columns name."""
    columns = {role: body.labels[role] for role in ("country", "sex", MEASURE) if role in body.labels}
    parts: list[Ints] | list[slice] = [slice(None)]
    if columns:
        key = np.ravel_multi_index(
            [c.codes for c in columns.values()], [len(c.texts) for c in columns.values()]
        )
        order = np.argsort(key, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    for rows in parts:
        said = {role: column.meanings[column.codes[rows][0]] for role, column in columns.items()}
        yield rows, said.get("country", country), Meaning(sex=said.get("sex")) | said.get(MEASURE, Meaning())


def _bare_widths(grid: Grid, groups: set[Group], notes: list[str]) -> Floats:
    """The width at each age given as a plain number: 1, unless the ages go up in fives or tens."""
    ages = sorted({age for age, _ in groups})
    widths = np.ones(ages[-1] + 1, np.float32)
    steps = np.diff(ages)
    regular = steps[2:] if ages[:3] == [0, 1, 5] else steps[1:] if ages[:2] == [1, 5] else steps
    bare = [age for age, width in groups if width == BARE]
    if len(bare) > 1 and steps.size > 1 and set(regular) <= {5, 10}:
        widths[ages] = [*steps, regular[-1] if regular.size else 5]
        last = f" The last is {age_label(ages[-1], widths[-1])}; write {ages[-1]}+ if it is open."
        notes.append(
            f"{grid.name}: ages {listed([str(age) for age in ages], 4)} are read as the first ages of groups."
            + (last if ages[-1] in bare else "")
        )
    return widths


def _flagged_open(grid: Grid, header: Header, body: Body) -> np.ndarray | bool:
    """R's HMDHFDplus drops the plus from 110+, and says so in a column of its own."""
    if "OpenInterval" not in header.names:
        return False
    return matches(grid.column(header.names.index("OpenInterval"), body.rows), "(?i)true|t|1")


def _checked(block: Block, notes: list[str]) -> Block:
    if block.quantity != "population_jan1" and block.side.any():
        raise block.error(
            int(np.flatnonzero(block.side)[0]),
            "a + or - after the year belongs to 1 January populations (--quantity population_jan1).",
        )
    if block.quantity == "population":
        if block.origin.database is not WONDER:
            notes.append(
                f"{block.origin.name}: the population is taken as the mid-year one, and so as the exposure. "
                "If it is that of 1 January, use population_jan1 with --quantity or --column."
            )
        return replace(block, quantity="exposure")
    return block
