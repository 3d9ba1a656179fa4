"""Where a table says a thing twice, the parts must agree. Then only the most direct one is kept."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.errors import InputError
from mortality.reading.blocks import Block, flag
from mortality.reading.labels import age_label
from mortality.reading.result.lookalikes import unmasked
from mortality.reading.result.parts import (
    INFANT_TOLERANCE,
    TOLERANCE,
    Part,
    apart,
    deaths_between,
    expectancy_from,
)
from mortality.reading.result.plausible import other_scale
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, RATES, family


def reconciled(blocks: Sequence[Block], checked: list[str], notes: list[str]) -> list[Block]:
    """One table's blocks, with a rate or a q and true counts, but no other part of a life table."""
    quantities = {block.quantity for block in blocks}
    if len(quantities) == 1 and not quantities & {*LIFE_TABLE_PARTS}:
        return list(blocks)
    populations = defaultdict(list)
    for block in blocks:
        if block.value.size:
            populations[block.country, block.sex].append(block)
    kept = [block for members in populations.values() for block in _population(members, checked, notes)]
    if not kept:
        raise InputError(f"{blocks[0].origin.name} holds no deaths, exposures, rates or survivors.")
    return kept


def _population(blocks: list[Block], checked: list[str], notes: list[str]) -> list[Block]:
    parts = unmasked({block.quantity: Part(block) for block in blocks}, notes)
    if "exposure" in parts:
        parts = {name: part for name, part in parts.items() if not name.startswith("population")}
        if "deaths" in parts:  # beside true counts, a life table may be a graduation or a standard
            parts = {name: part for name, part in parts.items() if name not in ("qx", *LIFE_TABLE_PARTS)}
    direct = RATES if {"deaths", "population"} <= parts.keys() else (*RATES, "lx")
    source = next((name for name in direct if name in parts), None)
    if source == "lx" and "deaths" in parts:  # they would give another q, unless both are a life table's
        parts["dx"] = parts.pop("deaths")
    if source and not parts[source].has_rivals():  # those are refused as duplicates
        with np.errstate(divide="ignore", invalid="ignore"):
            faults = _faults(parts[source], parts)
        _refuse(
            parts[source], {parts[name].block.column or name: wrong for name, wrong in faults.items()}, parts
        )
        checked += [parts[name].block.column for name in faults if name != "deaths"]
    kept = [b for b in blocks if b.quantity in parts and family(b.quantity) in ("deaths", "exposure")]
    rates = [_q_of_survivors(parts, notes)] if source == "lx" else [b for b in blocks if b.quantity == source]
    if source != "rate" and "ex" in parts:
        rates = [part for q in rates for part in _with_open_rate(q, parts["ex"])]
    return kept + rates


def _with_open_rate(q: Block, expectancy: Part) -> list[Block]:
    """The q of 1 at a table's end gives no rate. Its life expectancy does, and shows if the group is open."""
    years = expectancy.at(q)
    last = (
        (q.age == q.age.max())
        & (years > 0)
        & (np.isinf(q.width) | ((q.value == 1) & (years > 0.6 * q.width)))
    )
    if not last.any():
        return [q]
    ends = replace(
        q.take(last),
        quantity="rate",
        value=1 / years[last],
        width=np.full(last.sum(), np.inf),
        column=expectancy.block.column,
    )
    return [q.take(q.age < q.age.max()), ends]


def _faults(source: Part, parts: dict[str, Part]) -> dict[str, Bools]:
    """For each other part that can be compared, the cells of the source at which it disagrees."""
    cells, faults = source.block, {}
    if "lx" in parts:
        here, after = parts["lx"].beside(cells), parts["lx"].beside(cells, following=True)
        of_survivors = np.where(here[0] > 0, 1 - after[1] / here[0], np.nan), 1 - after[0] / here[1]
        if "dx" in parts:
            faults["dx"] = apart(parts["dx"].beside(cells), deaths_between(parts["lx"], cells), TOLERANCE)
    q = of_survivors if cells.quantity == "lx" else source.beside(cells)
    tolerance: float | Floats = TOLERANCE
    if cells.quantity == "rate":
        if (lives := _lives(parts)) and "deaths" in parts:
            deaths, exposure = parts["deaths"].beside(cells), lives.beside(cells)
            implied = (deaths[0] - 0.5) / exposure[1], (deaths[1] + 0.5) / exposure[0]
            faults["deaths"] = apart(source.beside(cells), implied, TOLERANCE)
        # Those who die live somewhere between none and all of the group.
        low, high = (
            np.where(np.isfinite(cells.width), cells.width, np.nan) * m for m in source.beside(cells)
        )
        q, tolerance = (
            (low / (1 + low), np.minimum(high, 1)),
            np.where(cells.age == 0, INFANT_TOLERANCE, TOLERANCE),
        )
        if "qx" in parts:
            given = parts["qx"].beside(cells)
            faults["qx"] = apart(given, q, tolerance) & (given[1] < 1)  # a table may close at any rate
    if "lx" in parts and cells.quantity != "lx":
        faults["lx"] = apart(of_survivors, q, tolerance)
    if "ex" in parts:
        faults["ex"] = apart(parts["ex"].beside(cells), expectancy_from(q, parts["ex"], cells, tolerance), 0)
    return faults


def _lives(parts: dict[str, Part]) -> Part | None:
    return parts.get("exposure") or parts.get("population")


def _refuse(source: Part, faults: dict[str, Bools], parts: dict[str, Part]) -> None:
    if not (names := [name for name, wrong in faults.items() if wrong.any()]):
        return
    cells, wrong = source.block, np.logical_or.reduce(list(faults.values()))
    i, own = int(wrong.argmax()), cells.column or cells.quantity
    problem = (
        f"{own} disagrees with {' and '.join(names)} at age {age_label(cells.age[i], cells.width[i])} in "
        f"{cells.year[i]}" + (f", and in {wrong.sum() - 1:,} more cells. " if wrong.sum() > 1 else ". ")
    )
    lives = _lives(parts)
    if lives and "deaths" in parts and (parts["deaths"].block.column or "deaths") in names:
        counts = np.nansum(parts["deaths"].block.value), np.nansum(cells.value * lives.at(cells))
        if min(counts) > 0 and not 0.5 < counts[1] / counts[0] < 2:
            raise cells.error(i, other_scale(counts[1] / counts[0]))
        raise cells.error(
            i, problem + f"Correct it; or to use the counts, give {flag('label', f'quantity:{own}=skip')}."
        )
    advice = " ".join(flag("label", f"quantity:{name}=skip") for name in names)
    raise cells.error(i, problem + f"Correct the table; or to trust {own} alone, give {advice}.")


def _q_of_survivors(parts: dict[str, Part], notes: list[str]) -> Block:
    """The last age has no q, as nothing says how many outlive it."""
    cells = parts["lx"].block
    after = parts["lx"].at(cells, following=True)
    if (rising := parts["lx"].rises()).any() and not parts["lx"].has_rivals():
        i = int(rising.argmax())
        raise cells.error(
            i,
            f"{cells.column or 'lx'} rises after age {cells.age[i]}, so it is not a life table's survivors. If it "
            f"counts lives, give {flag('column', 'exposure=' + (cells.column or 'NAME'))}.",
        )
    notes.append(
        f"{cells.origin.name}: q comes from the survivors, whose rounding blurs it at the oldest ages."
    )
    q = 1 - after / np.where(cells.value > 0, cells.value, np.nan)
    return replace(cells, quantity="qx", value=q)
