"""Bring all the tables onto one age axis.

A block holds one quantity for one population, from one table. An age group is its first age and its width, which is
infinite for an open group.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.finding import Finding, Particulars
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.blocks import Block, TableInfo
from mortality.reading.labels import age_label
from mortality.reading.places import EUROSTAT
from mortality.reading.vocabulary import RATES, family

Group = tuple[int, float]
# Sorts after every closed group's end.
_END = limits.LAST_AGE + 2
# A group is coded as one number: its end times this base, plus its first age.
_BASE = 256


def common_ages(blocks: Sequence[Block], findings: list[Finding]) -> tuple[list[Block], Ints, Floats]:
    """The blocks on shared age groups, with the first ages and widths of those groups, which leave no gaps."""
    blocks = list(blocks)
    groups = _groups(blocks)
    if _overlap(groups):
        blocks = [_without_subtotals(block, findings) for block in blocks]
        groups = _groups(blocks)
    if _overlap(groups):
        blocks = _without_early_open_rates(blocks, findings)
        groups = _groups(blocks)
    if _overlap(groups) and (opens := [age for age, width in groups if width == inf]):
        with_lowest_open = groups[min(opens), inf]
        top = max(age for age, _ in groups)
        blocks = [_opened_at(block, min(opens), top, with_lowest_open, findings) for block in blocks]
        groups = _groups(blocks)
    if _overlap(groups):
        for group, reference in groups.items():
            if 1 < group[1] < inf:
                blocks = [
                    _summed(each, group, reference) if _may_differ(each, reference) else each
                    for each in blocks
                ]
        groups = _groups(blocks)
        if pair := _overlap(groups):
            raise _clash(groups[pair[0]], pair[0], groups[pair[1]], pair[1])
        text = "The tables' age groups differ, so narrower groups are summed into the widest."
        findings.append(Finding.note("regrouped_ages", text))
    axis = sorted(groups)
    single = all(width in (1, inf) for _, width in axis)
    for (age, width), (following, _) in pairwise(sorted(groups)):
        end = int(age + width)
        if end < following:
            axis += [(hole, 1.0) for hole in range(end, following)] if single else [(end, following - end)]
    ages, widths = zip(*sorted(axis), strict=True)
    return blocks, np.array(ages), np.array(widths, float)


def _may_differ(block: Block, other: Block) -> bool:
    """Whether the blocks may have different age groups: they differ in country, or in table and kind of quantity."""
    return block.country != other.country or (
        block.table is not other.table and family(block.quantity) != family(other.quantity)
    )


def _ends(block: Block) -> Ints:
    return np.minimum(block.age + block.width, _END).astype(np.int64)


def _groups(blocks: Sequence[Block]) -> dict[Group, Block]:
    """Each age group, with the first block that has it."""
    found: dict[int, Block] = {}
    seen = np.zeros((_END + 1) * _BASE, bool)
    for block in blocks:
        codes = _ends(block) * _BASE + block.age
        new = np.unique(codes[~seen[codes]])
        seen[new] = True
        found |= dict.fromkeys(new.tolist(), block)
    groups = {}
    for code, block in found.items():
        end, age = divmod(code, _BASE)
        groups[age, inf if end == _END else float(end - age)] = block
    return groups


def _overlap(groups: dict[Group, Block]) -> tuple[Group, Group] | None:
    """The first two groups that overlap, if any do."""
    for (age, width), (next_age, next_width) in pairwise(sorted(groups)):
        if age + width > next_age:
            return (age, width), (next_age, next_width)
    return None


def _clash(first: Block, group: Group, second: Block, other: Group) -> InputError:
    here, there = (
        block.where(int(((block.age == age) & (block.width == width)).argmax()))
        for block, (age, width) in ((first, group), (second, other))
    )
    return InputError(
        f"The age group {age_label(*group)} ({here}) overlaps {age_label(*other)} ({there}). "
        "All data read together must use the same age groups: regroup one, or read them apart."
    )


def _without_subtotals(block: Block, findings: list[Finding]) -> Block:
    """Drop a group, such as 0-4, in the years where narrower groups cover the same ages."""
    groups = _groups([block])
    if not _overlap(groups):
        return block
    ends = _ends(block)
    keep = np.ones(block.age.size, bool)
    year = block.year - block.year.min()
    totals = []
    for age, width in sorted(groups, key=lambda group: (group[1], -group[0])):
        end = min(age + width, _END)
        itself = (block.age == age) & (ends == end)
        inside = keep & (block.age >= age) & (ends <= end) & ~itself
        covered = np.bincount(year, (ends - block.age) * inside)[year] == end - age
        if (itself & covered).any():
            keep &= ~(itself & covered)
            totals.append((age, width))
    if totals:
        labels = listed([age_label(*group) for group in sorted(totals)])
        text = "Age groups that total other rows are left out."
        findings.append(Finding.note("subtotal_rows", text, **_case(block, f"ages {labels}")))
    return block.take(keep)


def _without_early_open_rates(blocks: list[Block], findings: list[Finding]) -> list[Block]:
    """Drop an open group of rates where the table has older ages in other years, since rates cannot be summed."""
    oldest: dict[TableInfo, int] = {}
    for block in blocks:
        if block.quantity in RATES:
            oldest[block.table] = max(oldest.get(block.table, 0), int(block.age.max(initial=0)))
    kept = []
    for block in blocks:
        early = np.isinf(block.width) & (block.age < oldest.get(block.table, 0))
        if early.any():
            text = "An open age group is left out, because the rates go on to older ages in other years or countries."
            detail = age_label(block.age[early].min(), inf)
            findings.append(Finding.note("omitted_open_group", text, **_case(block, detail)))
        kept.append(block.take(~early))
    return kept


def _opened_at(block: Block, start: int, top: int, reference: Block, findings: list[Finding]) -> Block:
    """Sum the counts from age `start` into one open group, as the `reference` block has it.

    The sum is missing if any part is. `top` is the highest first age of any block.
    """
    old = block.age >= start
    if not old.any() or ((block.age[old] == start) & (block.width[old] == inf)).all():
        return block
    if top == start:  # one table writes 110 and the other 110+
        text = "The last age is read as an open group, to match another table."
        detail = f"{start}+, as in {reference.table.name}"
        findings.append(Finding.note("regrouped_ages", text, **_case(block, detail)))
        return replace(block, width=np.where(old, inf, block.width))
    summed = _summed(block, (start, inf), reference)
    text = "The oldest ages are summed into the lowest open group."
    detail = f"summed to {start}+, as in {reference.table.name}"
    findings.append(Finding.note("regrouped_ages", text, **_case(block, detail)))
    return summed


def _case(block: Block, detail: str) -> Particulars:
    return {"source": block.table.name, "country": block.country, "sex": block.sex, "detail": detail}


def _summed(block: Block, group: Group, reference: Block) -> Block:
    """Sum the counts inside a group of the `reference` block into one count, which is missing if any part is."""
    start, width = group
    ends = _ends(block)
    end = min(start + width, _END)
    inside = (block.age >= start) & (ends <= end)
    if not (parts := inside & (ends - block.age < end - start)).any():
        return block
    # In a year when the territory changed, the populations before and after (the two sides) are summed apart.
    dates = np.column_stack([block.year[inside], block.side[inside]])
    dates, first, index = np.unique(dates, axis=0, return_index=True, return_inverse=True)
    year, side = dates.T
    index = index.ravel()
    covered = np.bincount(index, (ends - block.age)[inside])
    # Rates cannot be summed, and counts that stop short of the group's end would lose its oldest ages.
    is_eurostat_open_group = block.table.database is EUROSTAT and width == inf
    is_complete = (covered == end - start) | block.table.has_everyone
    short = not is_complete.any() and not is_eurostat_open_group
    if block.quantity in RATES or (covered > end - start).any() or short:
        i = int(parts.argmax())
        raise _clash(reference, group, block, (int(block.age[i]), float(block.width[i])))
    summed = {
        "year": year,
        "side": side,
        "age": np.full(year.size, start),
        "width": np.full(year.size, width),
        "value": np.where(is_complete, np.bincount(index, block.value[inside]), np.nan),
        "line": block.line[inside][first],
    }
    rest = block.take(~inside)
    return replace(block, **{name: np.append(getattr(rest, name), new) for name, new in summed.items()})  # type: ignore[arg-type]
