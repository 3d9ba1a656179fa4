"""One age axis for all the tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.blocks import Block, Origin
from mortality.reading.labels import age_label
from mortality.reading.places import EUROSTAT
from mortality.reading.vocabulary import RATES, family

Group = tuple[int, float]
# Sorts after every closed group's end.
_END = limits.LAST_AGE + 2


def common_ages(blocks: Sequence[Block], notes: list[str]) -> tuple[list[Block], Ints, Floats]:
    """The blocks on shared age groups, and those groups' first ages and widths, with no holes between."""
    blocks = list(blocks)
    groups = _groups(blocks)
    if _overlap(groups):
        blocks = [_without_subtotals(block, notes) for block in blocks]
        groups = _groups(blocks)
    if _overlap(groups):
        blocks = _without_early_open_rates(blocks, notes)
        groups = _groups(blocks)
    if _overlap(groups) and (opens := [age for age, width in groups if width == inf]):
        opener = groups[min(opens), inf]
        top = max(age for age, _ in groups)
        blocks = [_opened_at(block, min(opens), top, opener, notes) for block in blocks]
        groups = _groups(blocks)
    for group, owner in groups.items() if _overlap(groups) else ():
        if 1 < group[1] < inf:
            blocks = [_summed(each, group, owner) if _may_differ(each, owner) else each for each in blocks]
    if _overlap(groups) and not _overlap(groups := _groups(blocks)):
        notes.append("The tables' age groups differ, so narrower ones are summed into the widest.")
    if pair := _overlap(groups):
        raise _clash(groups[pair[0]], pair[0], groups[pair[1]], pair[1])
    axis = sorted(groups)
    single = all(width in (1, inf) for _, width in axis)
    for (age, width), (following, _) in pairwise(sorted(groups)):
        end = int(age + width)
        if end < following:
            axis += [(hole, 1.0) for hole in range(end, following)] if single else [(end, following - end)]
    ages, widths = zip(*sorted(axis), strict=True)
    return blocks, np.array(ages), np.array(widths, float)


def _may_differ(block: Block, other: Block) -> bool:
    """A portfolio may be in bands beside a country in single ages, and so may deaths beside their populations."""
    return block.country != other.country or (
        block.origin is not other.origin and family(block.quantity) != family(other.quantity)
    )


def _ends(block: Block) -> Ints:
    return np.minimum(block.age + block.width, _END).astype(np.int64)


def _groups(blocks: Sequence[Block]) -> dict[Group, Block]:
    """Each age group, with the first block that has it."""
    found: dict[int, Block] = {}
    seen = np.zeros((_END + 1) * 256, bool)
    for block in blocks:
        codes = _ends(block) * 256 + block.age
        new = np.unique(codes[~seen[codes]])
        seen[new] = True
        found |= dict.fromkeys(new.tolist(), block)
    return {
        (code % 256, inf if code // 256 == _END else float(code // 256 - code % 256)): block
        for code, block in found.items()
    }


def _overlap(groups: dict[Group, Block]) -> tuple[Group, Group] | None:
    return next(((a, b) for a, b in pairwise(sorted(groups)) if a[0] + a[1] > b[0]), None)


def _clash(first: Block, group: Group, second: Block, other: Group) -> InputError:
    here, there = (
        block.where(int(((block.age == age) & (block.width == width)).argmax()))
        for block, (age, width) in ((first, group), (second, other))
    )
    return InputError(
        f"The age group {age_label(*group)} ({here}) overlaps {age_label(*other)} ({there}). "
        "All data read together must use the same age groups: regroup one, or read them apart."
    )


def _without_subtotals(block: Block, notes: list[str]) -> Block:
    """Drop a group, such as 0-4, in the years where narrower groups cover the same ages."""
    groups = _groups([block])
    if not _overlap(groups):
        return block
    ends, keep = _ends(block), np.ones(block.age.size, bool)
    year, totals = block.year - block.year.min(), []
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
        notes.append(f"{block.origin.name}: ages {labels} total other rows, and are left out.")
    return block.take(keep)


def _without_early_open_rates(blocks: list[Block], notes: list[str]) -> list[Block]:
    """Rates cannot be summed to the lowest open age, so where one table goes on in other years, that group is lost."""
    oldest: dict[Origin, int] = {}
    for block in blocks:
        if block.quantity in RATES:
            oldest[block.origin] = max(oldest.get(block.origin, 0), int(block.age.max(initial=0)))
    kept = []
    for block in blocks:
        early = np.isinf(block.width) & (block.age < oldest.get(block.origin, 0))
        if early.any():
            notes.append(
                f"{block.origin.name}: the open group {block.age[early].min()}+ is left out, as the rates go on to "
                "older ages in other years or countries."
            )
        kept.append(block.take(~early))
    return kept


def _opened_at(block: Block, start: int, top: int, opener: Block, notes: list[str]) -> Block:
    """Sum the counts from age `start` into one open group, which is missing if any part is."""
    old = block.age >= start
    if not old.any() or ((block.age[old] == start) & (block.width[old] == inf)).all():
        return block
    if top == start:  # one table writes 110 and the other 110+
        notes.append(f"{block.origin.name}: the last age is read as {start}+, as in {opener.origin.name}.")
        return replace(block, width=np.where(old, inf, block.width))
    summed = _summed(block, (start, inf), opener)
    notes.append(
        f"{block.origin.name}: ages from {start} are summed to {start}+, as in {opener.origin.name}."
    )
    return summed


def _summed(block: Block, group: Group, owner: Block) -> Block:
    """The counts inside the `owner`'s group as one, which is missing if any part is."""
    (start, width), ends = group, _ends(block)
    end = min(start + width, _END)
    inside = (block.age >= start) & (ends <= end)
    if not (parts := inside & (ends - block.age < end - start)).any():
        return block
    year, index = np.unique(block.year[inside] * 4 + block.side[inside] + 1, return_inverse=True)
    covered = np.bincount(index, (ends - block.age)[inside])
    # Rates cannot be summed, and counts that stop short of the group's end would lose its oldest ages.
    short = not (covered == end - start).any() and not (block.origin.database is EUROSTAT and width == inf)
    if block.quantity in RATES or (covered > end - start).any() or short:
        i = int(parts.argmax())
        raise _clash(owner, group, block, (int(block.age[i]), float(block.width[i])))
    summed = {
        "year": year // 4,
        "side": year % 4 - 1,
        "age": np.full(year.size, start),
        "width": np.full(year.size, width),
        "value": np.where(covered == end - start, np.bincount(index, block.value[inside]), np.nan),
        "line": block.line[inside][np.unique(index, return_index=True)[1]],
    }
    rest = block.take(~inside)
    return replace(block, **{name: np.append(getattr(rest, name), new) for name, new in summed.items()})  # type: ignore[arg-type]
