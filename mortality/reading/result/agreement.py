"""Check that a table's redundant columns agree, such as m, q and l, and keep only the most direct or precise one.

A block holds one quantity for one population. `parts` are one population's columns by quantity, and the `source` is
the one that gives its mortality. Columns are compared by the (low, high) bounds that their rounding allows.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.blocks import Block
from mortality.reading.errors import TableError
from mortality.reading.labels import age_label
from mortality.reading.result.life_table_functions import reclassified
from mortality.reading.result.plausible import is_same_scale, other_scale, units_near
from mortality.reading.result.rounding import (
    INFANT_TOLERANCE,
    TOLERANCE,
    RoundedColumn,
    deaths_between,
    disagree,
    expectancy_from,
)
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, RATES, family

# A column is coarse if its last digit is over a fifth of the value in a tenth of its cells. Another form then
# replaces it, if that is at least three times as precise.
_COARSE = 0.2
_COARSE_SHARE = 0.1
_GAIN = 3
# Where q is 1, a life expectancy over this share of the group's width shows that the group is open.
_MAX_SHARE_LIVED = 0.6


def reconciled(blocks: Sequence[Block], checked: list[str], findings: list[Finding]) -> list[Block]:
    """One table's blocks, reduced to its rate or q and its observed counts. Other life-table functions are dropped."""
    quantities = {block.quantity for block in blocks}
    if len(quantities) == 1 and not quantities & {*LIFE_TABLE_PARTS}:
        return list(blocks)
    populations = defaultdict(list)
    for block in blocks:
        if block.value.size:
            populations[block.country, block.sex].append(block)
    kept = [block for members in populations.values() for block in _population(members, checked, findings)]
    if not kept:
        raise TableError.stating(blocks[0].table.name, "holds no deaths, exposures, rates or survivors.")
    return kept


def _population(blocks: list[Block], checked: list[str], findings: list[Finding]) -> list[Block]:
    """One population's blocks, reduced to its observed counts and one form of its mortality."""
    parts = reclassified({block.quantity: RoundedColumn(block) for block in blocks}, findings)
    if "exposure" in parts:
        parts = {name: part for name, part in parts.items() if not name.startswith("population")}
        if "deaths" in parts:  # beside observed counts, a life table may be a graduation or a standard table
            parts = {name: part for name, part in parts.items() if name not in ("qx", *LIFE_TABLE_PARTS)}
    direct = RATES if {"deaths", "population"} <= parts.keys() else (*RATES, "lx")
    source = next((name for name in direct if name in parts), None)
    if source == "lx" and "deaths" in parts:  # they would give another q, unless both are a life table's
        parts["dx"] = parts.pop("deaths")
    kept = [b for b in blocks if b.quantity in parts and family(b.quantity) in ("deaths", "exposure")]
    if source is None:
        return kept
    rates = [b for b in blocks if b.quantity == source]
    precise = source if kept or len(rates) > 1 else _most_precise(parts, source)
    if precise != source:  # coarse figures are often rounded twice, as 0.00047 to 0.0005 and then to 0.001
        parts[source] = replace(parts[source], error_in_last_digit=1.0)
    if not parts[source].has_conflicts():  # those are refused as duplicates
        with np.errstate(divide="ignore", invalid="ignore"):
            faults = _faults(parts[source], parts)
        by_column = {parts[name].block.column or name: wrong for name, wrong in faults.items()}
        _refuse(parts[source], by_column, parts, is_coarse=precise != source)
        checked += [parts[name].block.column for name in faults if name != "deaths"]
    if precise == "lx":
        derived = _q_of_survivors(parts, findings)
        rates = [derived] if source == "lx" else _instead_of(rates[0], derived, findings)
    elif precise != source:
        rates = _instead_of(rates[0], parts[precise].block, findings)
    if "ex" in parts and source == "rate" and not kept:
        rates = [_with_open_expectancy(block, parts, findings) for block in rates]
    elif "ex" in parts and source != "rate":
        rates = [*rates[:-1], *_with_open_rate(rates[-1], parts["ex"])]
    return kept + rates


def _most_precise(parts: dict[str, RoundedColumn], source: str) -> str:
    """The source, unless its rounding is coarse and q or l gives the same cells much more precisely."""
    cells = parts[source].block
    if source == "lx" or cells.table.database or parts[source].has_conflicts():
        return source
    # The rounding error of each form, as an error in q.
    errors = {source: parts[source].rounding * (cells.width if source == "rate" else 1)}
    coarse = (parts[source].rounding > _COARSE * cells.value) & np.isfinite(cells.width)
    for name in {"qx", "lx"} & parts.keys() - {source}:
        low, high = parts[name].bounds_at(cells)
        if np.isfinite(high[np.isfinite(cells.value)]).all() and not parts[name].has_conflicts():
            errors[name] = _GAIN * (high - low) / (high if name == "lx" else 1)
    if coarse.mean() < _COARSE_SHARE:
        return source
    return min(errors, key=lambda name: (np.median(errors[name][coarse]), name != source, name))


def _instead_of(rounded: Block, q: Block, findings: list[Finding]) -> list[Block]:
    """The precise q, except at the last age, where q is 1 or unknown."""
    text = "The table gives its mortality in several forms, and the one with the least rounding is read."
    detail = f"{q.column} instead of {rounded.column}"
    findings.append(Finding.note("more_precise_column", text, source=q.table.name, detail=detail))
    last = rounded.age.max()
    return [q.take(q.age < last), rounded.take(rounded.age == last)]


def _with_open_expectancy(block: Block, parts: dict[str, RoundedColumn], findings: list[Finding]) -> Block:
    """In an open group, a life table has e = 1 / m. A crude m differs, as it depends on the ages within the group."""
    if block.quantity != "rate":
        return block
    low, high = parts["ex"].bounds_at(block)
    # An e under one year is only a convention for closing the table.
    differs = np.isinf(block.width) & (low > 1)
    with np.errstate(divide="ignore"):
        differs &= disagree(parts["rate"].bounds_at(block), (1 / high, 1 / low), TOLERANCE)
        value = np.where(differs, 1 / parts["ex"].at(block), block.value)
    if differs.any():
        text = "The open age group's rate disagrees with its life expectancy, so 1 / e is read as the rate."
        detail = f"age {block.age[differs].min()}+"
        findings.append(
            Finding.note("open_rate_from_expectancy", text, source=block.table.name, detail=detail)
        )
    return replace(block, value=value)


def _with_open_rate(q: Block, expectancy: RoundedColumn) -> list[Block]:
    """Add the open group's rate as 1 / e, since a q of 1 gives no rate. The e also shows whether the group is open."""
    years = expectancy.at(q)
    last = (
        (q.age == q.age.max())
        & (years > 0)
        & (np.isinf(q.width) | ((q.value == 1) & (years > _MAX_SHARE_LIVED * q.width)))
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


def _faults(source: RoundedColumn, parts: dict[str, RoundedColumn]) -> dict[str, Bools]:
    """For each other column that can be compared with the source column, the cells at which the two disagree."""
    cells = source.block
    faults = {}
    if "lx" in parts:
        lx_low, lx_high = parts["lx"].bounds_at(cells)
        next_low, next_high = parts["lx"].bounds_at(cells, following=True)
        q_from_lx = np.where(lx_low > 0, 1 - next_high / lx_low, np.nan), 1 - next_low / lx_high
        if "dx" in parts:
            faults["dx"] = disagree(
                parts["dx"].bounds_at(cells), deaths_between(parts["lx"], cells), TOLERANCE
            )
    q = q_from_lx if cells.quantity == "lx" else source.bounds_at(cells)
    tolerance: float | Floats = TOLERANCE
    if cells.quantity == "rate":
        if (lives := _lives(parts)) and "deaths" in parts:
            deaths_low, deaths_high = parts["deaths"].bounds_at(cells)
            exposure_low, exposure_high = lives.bounds_at(cells)
            implied = (deaths_low - 0.5) / exposure_high, (deaths_high + 0.5) / exposure_low
            faults["deaths"] = disagree(source.bounds_at(cells), implied, TOLERANCE)
        # Those who die live between none and all of the n years, so nm / (1 + nm) <= q <= nm.
        low, high = (
            np.where(np.isfinite(cells.width), cells.width, np.nan) * m for m in source.bounds_at(cells)
        )
        q = low / (1 + low), np.minimum(high, 1)
        tolerance = np.where(cells.age == 0, INFANT_TOLERANCE, TOLERANCE)
        if "qx" in parts:
            given = parts["qx"].bounds_at(cells)
            faults["qx"] = disagree(given, q, tolerance) & (given[1] < 1)  # a table may close at any rate
    if "lx" in parts and cells.quantity != "lx":
        faults["lx"] = disagree(q_from_lx, q, tolerance)
    if "ex" in parts:
        faults["ex"] = disagree(
            parts["ex"].bounds_at(cells), expectancy_from(q, parts["ex"], cells, tolerance), 0
        )
    return faults


def _lives(parts: dict[str, RoundedColumn]) -> RoundedColumn | None:
    return parts.get("exposure") or parts.get("population")


def _refuse(
    source: RoundedColumn, faults: dict[str, Bools], parts: dict[str, RoundedColumn], *, is_coarse: bool
) -> None:
    """Refuse any disagreement, and propose to leave out the columns that are the likeliest to be wrong."""
    if not (names := [name for name, wrong in faults.items() if wrong.any()]):
        return
    cells = source.block
    wrong = np.logical_or.reduce(list(faults.values()))
    i = int(wrong.argmax())
    column = cells.column or cells.quantity
    others = f", and in {wrong.sum() - 1:,} more cells" if wrong.sum() > 1 else ""
    problem = (
        f"{column} disagrees with {' and '.join(names)} at age {age_label(cells.age[i], cells.width[i])} in "
        f"{cells.year[i]}{others}."
    )
    lives = _lives(parts)
    if lives and "deaths" in parts and (parts["deaths"].block.column or "deaths") in names:
        actual = np.nansum(parts["deaths"].block.value)
        expected = np.nansum(cells.value * lives.at(cells))
        if min(actual, expected) > 0 and not is_same_scale(ratio := expected / actual):
            raise cells.error(i, other_scale(ratio)).proposing(*units_near(ratio))
        suspects = [[column]]
    elif is_coarse:
        suspects = [[column]]
    elif len(names) < len(faults):  # another column agrees with the source
        suspects = [names]
    else:
        suspects = [[column]] if len(names) > 1 else [names, [column]]
    advice = read_option(labels={"quantity": {"NAME": "skip"}})
    raise cells.error(i, f"{problem} Correct the table, or leave a column out with {advice}.").proposing(
        *({"labels": {"quantity": dict.fromkeys(each, "skip")}} for each in suspects)
    )


def _q_of_survivors(parts: dict[str, RoundedColumn], findings: list[Finding]) -> Block:
    """q(x) = 1 - l(x + n) / l(x). The last age has no q, because its survivors are unknown."""
    cells = parts["lx"].block
    after = parts["lx"].at(cells, following=True)
    if (rising := parts["lx"].rises()).any() and not parts["lx"].has_conflicts():
        i = int(rising.argmax())
        raise cells.error(
            i,
            f"{cells.column or 'lx'} rises after age {cells.age[i]}, so it is not a life table's survivors. If it "
            f"counts lives, give {read_option(columns={'exposure': 'NAME'})}.",
        ).proposing({"columns": {"exposure": cells.column}})
    text = "q is computed from the survivors (lx), whose rounding makes it imprecise at the oldest ages."
    findings.append(Finding.note("q_from_survivors", text, source=cells.table.name))
    q = 1 - after / np.where(cells.value > 0, cells.value, np.nan)
    return replace(cells, quantity="qx", value=q)
