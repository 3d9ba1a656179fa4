"""Tables of q become central rates, such that their life table gives the same q back.

A block holds one quantity for one population, from one table. A table closes at the age from which every q is 1.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortality.lifetables.from_q import rates_from_q
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.blocks import Block


def from_probabilities(blocks: Sequence[Block], findings: list[Finding]) -> list[Block]:
    tables = defaultdict(list)
    for block in blocks:
        if block.quantity == "qx":
            if (over := block.value > 1).any():
                i = int(over.argmax())
                advice = f"Correct it, or give its unit with {read_option(rates_per=...)}."
                raise block.error(i, f"q is {block.value[i]:g}, above 1. {advice}")
            tables[block.table].append(block)
    blocks = [_without_moving_end(block, findings) if block.quantity == "qx" else block for block in blocks]
    closing = _closing_age([block for block in blocks if block.quantity == "qx"], blocks)
    for table, members in tables.items():
        detail = ""
        if closing is not None:
            detail = f"the table closes at age {closing}, where q is 1"
        elif any(np.isinf(block.width).any() for block in members):
            detail = "the open age group's q gives no rate, so life tables extend the younger ages' curve"
        text = "Probabilities of death (qx) are converted to central rates."
        findings.append(Finding.note("rates_from_q", text, source=table.name, detail=detail))
    return [_as_rates(block, closing) if block.quantity == "qx" else block for block in blocks]


def _without_moving_end(block: Block, findings: list[Finding]) -> Block:
    """Blank a q of 1 at an age that has a lower q in other years, or it would be fitted as a real rate."""
    moved = (block.value == 1) & np.isfinite(block.width) & np.isin(block.age, block.age[block.value < 1])
    if moved.any():
        text = "q is 1 at an age in some years only, so the table's end has moved. Such cells are read as missing."
        detail = f"age {block.age[moved].min()}"
        findings.append(Finding.note("moving_table_end", text, source=block.table.name, detail=detail))
    return replace(block, value=np.where(moved, np.nan, block.value))


def _closing_age(tables: Sequence[Block], everything: Sequence[Block]) -> int | None:
    """The first age from which every q is 1, if that is a closed group and no other table goes on from it."""
    below_one = [block.age[block.value < 1] for block in tables]
    others = [block.age for block in everything if block.quantity != "qx"]
    oldest = max((ages.max(initial=-1) for ages in below_one + others), default=-1)
    ones = [b.age[(b.value == 1) & (b.age > oldest) & np.isfinite(b.width)] for b in tables]
    return min((int(ages.min()) for ages in ones if ages.size), default=None)


def _as_rates(block: Block, closing: int | None) -> Block:
    if closing is not None:
        block = block.take(block.age <= closing)
    rate = np.full(block.value.size, np.nan)
    for rows in _by_age_groups(block):
        rows = rows[np.argsort(np.isfinite(block.value[rows]), kind="stable")]  # of duplicates, a number wins
        starts, row = np.unique(block.age[rows], return_inverse=True)
        _, column = np.unique(block.year[rows], return_inverse=True)
        ends = np.zeros(starts.size)
        ends[row] = block.age[rows] + block.width[rows]
        # Holes between the groups become groups without a q.
        edges = np.union1d(starts, ends)
        place = np.searchsorted(edges, starts)[row], column
        q = np.full((edges.size - 1, column.max() + 1), np.nan)
        q[place] = block.value[rows]
        converted = rates_from_q(q, edges[:-1].astype(int), np.diff(edges), block.sex)[place]
        # A cell given twice with two values must still differ, for the check on duplicates.
        given = block.value[rows]
        rate[rows] = np.where(given == q[place], converted, converted + given - q[place])
    last = block.age == closing
    rate[last] = CLOSING_RATE * block.value[last] / block.width[last]
    return replace(block, quantity="rate", value=rate, width=np.where(last, np.inf, block.width))


def _by_age_groups(block: Block) -> list[np.ndarray]:
    """Sets of rows within which no two age groups overlap: one, unless there are subtotals or regroupings."""
    layers: list[list[tuple[float, float]]] = []
    for width, age in sorted(set(zip(block.width.tolist(), block.age.tolist(), strict=True))):
        free = (layer for layer in layers if all(age + width <= a or a + w <= age for a, w in layer))
        if (layer := next(free, None)) is None:
            layer = []
            layers.append(layer)
        layer.append((age, width))
    return [
        np.flatnonzero(np.any([(block.age == age) & (block.width == width) for age, width in layer], axis=0))
        for layer in layers
    ]
