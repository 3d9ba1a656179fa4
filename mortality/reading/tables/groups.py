"""The age groups that a table's labels stand for, where a label alone does not tell."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from mortality.arrays import Ints
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.blocks import Block
from mortality.reading.labels import BARE, UNSTATED, age_label

Group = tuple[int, float]
# No office closes its table earlier, so the ages before such an open group are an excerpt.
_LOWEST_OPEN_AGE = 65
# An excerpt stops at the same age for both sexes too, but hardly as late as this.
_NEAR_THE_END = 95


def settled_groups(name: str, groups: set[Group], last_is_open: bool, notes: list[str]) -> dict[Group, Group]:
    """A plain number is one year of age, unless the ages go up in fives or tens. 0-1, 1-5 are 0, 1-4."""
    stated = sorted(group for group in groups if group[0] != UNSTATED)
    ages = sorted({age for age, _ in stated})
    steps = np.diff(ages)
    regular = steps[2:] if ages[:3] == [0, 1, 5] else steps[1:] if ages[:2] == [1, 5] else steps
    bare = dict.fromkeys((age for age, width in stated if width == BARE), 1.0)
    if len(bare) > 1 and steps.size > 1 and set(regular) <= {5, 10}:
        widths = dict(zip(ages, [*steps, regular[-1] if regular.size else 5], strict=True))
        bare = {age: float(widths[age]) for age in bare}
        note = f"{name}: ages {listed([str(age) for age in ages], 4)} are read as the first ages of groups."
        if (last := ages[-1]) in bare and not last_is_open:
            note += (
                f" The last is {age_label(last, bare[last])}; if it is open, give --label age:{last}={last}+."
            )
        notes.append(note)
    if last_is_open and ages and ages[-1] in bare:
        bare[ages[-1]] = inf
    if len(stated) > 2 and all(age + width - 1 == after for (age, width), (after, _) in pairwise(stated)):
        notes.append(
            f"{name}: each age group ends where the next starts, so its last age is not counted in it."
        )
        return {(age, width): (age, width - 1 or 1.0) for age, width in groups}
    return {(age, width): (age, width or bare[age]) for age, width in groups}


def with_open_ages(blocks: Sequence[Block], notes: list[str]) -> list[Block]:
    """An open group that does not give its age starts after its year's last age with a number.

    Offices open at a multiple of five. Any other age may come of a lost row, so it needs a row of its own without a
    number, or else be near the end of life and the same for another sex.
    """
    ends = {block: _ends(block) for block in blocks if (block.age == UNSTATED).any()}
    alike = defaultdict(list)
    for block, end in ends.items():
        alike[block.country, block.quantity].append(end)
    opened = {
        block: _opened(block, end, np.sum(np.equal(alike[block.country, block.quantity], end), axis=0), notes)
        for block, end in ends.items()
    }
    return [opened.get(block, block) for block in blocks]


def _ends(block: Block) -> Ints:
    """By year, where the ages with a number end."""
    given, ends = np.isfinite(block.width + block.value), np.zeros(limits.LAST_YEAR + 1, np.int16)
    np.maximum.at(ends, block.year[given], (block.age + block.width)[given].astype(np.int16))
    return ends


def _opened(block: Block, ends: Ints, sexes: Ints, notes: list[str]) -> Block:
    unstated, closed, start = block.age == UNSTATED, np.isfinite(block.width), ends[block.year]
    marked = np.isin(block.year, block.year[closed & (block.age == start)])
    confirmed = (sexes[block.year] > 1) & (start >= _NEAR_THE_END)
    known = (start >= _LOWEST_OPEN_AGE) & ((start % 5 == 0) | marked | confirmed)
    if (unstated & ~known & np.isfinite(block.value)).any():
        notes.append(
            f"{block.origin.name}: an open age group is left out where the ages before it do not show its start. "
            "If that is the same in every year and country, give it as in --label age:TEXT=100+."
        )
    placed = np.isin(block.year, block.year[unstated & known])
    keep = np.where(unstated, known, ~(closed & placed & (block.age >= start)))
    return replace(block, age=np.where(unstated, start, block.age).astype(block.age.dtype)).take(keep)
