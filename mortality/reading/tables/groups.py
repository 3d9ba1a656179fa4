"""Resolve the age groups that a table's labels stand for, where a label alone is ambiguous.

A group is its first age and its width, which is infinite for an open group. A label that is a single number has the
width BARE, and an open group whose label gives no age has the first age UNSTATED. A block holds one quantity for one
population.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from mortality.arrays import Ints
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.blocks import Block
from mortality.reading.labels import BARE, UNSTATED, age_label

Group = tuple[int, float]
# No statistical office opens its last group earlier, so a table that seems to is an excerpt.
_LOWEST_OPEN_AGE = 65
# An excerpt stops at the same age for both sexes too, but hardly as late as this.
_NEAR_THE_END = 95


def resolved_groups(
    name: str, groups: set[Group], last_is_open: bool, findings: list[Finding]
) -> dict[Group, Group]:
    """The group for each label. A bare number is one year of age, unless the ages go up in fives or tens.

    Groups that share their ends, such as 0-1 and 1-5, are read as 0 and 1-4.
    """
    stated = sorted(group for group in groups if group[0] != UNSTATED)
    ages = sorted({age for age, _ in stated})
    steps = np.diff(ages)
    # An abridged table has narrower groups below age 5.
    if ages[:3] == [0, 1, 5]:
        regular = steps[2:]
    elif ages[:2] == [1, 5]:
        regular = steps[1:]
    else:
        regular = steps
    bare = dict.fromkeys((age for age, width in stated if width == BARE), 1.0)
    if len(bare) > 1 and steps.size > 1 and set(regular) <= {5, 10}:
        widths = dict(zip(ages, [*steps, regular[-1] if regular.size else 5], strict=True))
        bare = {age: float(widths[age]) for age in bare}
        detail = f"ages {listed([str(age) for age in ages], 4)}"
        if (last := ages[-1]) in bare and not last_is_open:
            advice = read_option(labels={"age": {str(last): f"{last}+"}})
            detail += f"; the last is {age_label(last, bare[last])}, but if it is open, give {advice}"
        text = "The ages are read as the first ages of groups."
        findings.append(Finding.note("assumed_age_groups", text, source=name, detail=detail))
    if last_is_open and ages and ages[-1] in bare:
        bare[ages[-1]] = inf
    if len(stated) > 2 and all(age + width - 1 == after for (age, width), (after, _) in pairwise(stated)):
        text = "Each age group ends where the next starts, so its last age is not counted in it."
        findings.append(Finding.note("assumed_age_groups", text, source=name))
        return {(age, width): (age, width - 1 or 1.0) for age, width in groups}
    return {(age, width): (age, width or bare[age]) for age, width in groups}


def with_open_ages(blocks: Sequence[Block], findings: list[Finding]) -> list[Block]:
    """Start each open group whose label gives no age just after its year's last age with a number.

    Statistical offices open at a multiple of five. Any other start may be due to a lost row, so it is accepted only
    if that age has a row without a number, or if it is near the end of life and the same for another sex.
    """
    ends = {block: _ends(block) for block in blocks if (block.age == UNSTATED).any()}
    ends_of_all_sexes = defaultdict(list)
    for block, end in ends.items():
        ends_of_all_sexes[block.country, block.quantity].append(end)
    opened = {}
    for block, end in ends.items():
        agreeing_sexes = np.sum(np.equal(ends_of_all_sexes[block.country, block.quantity], end), axis=0)
        opened[block] = _opened(block, end, agreeing_sexes, findings)
    return [opened.get(block, block) for block in blocks]


def _ends(block: Block) -> Ints:
    """For each year, the end of the last closed age group with a number."""
    given = np.isfinite(block.width + block.value)
    ends = np.zeros(limits.LAST_YEAR + 1, np.int16)
    np.maximum.at(ends, block.year[given], (block.age + block.width)[given].astype(np.int16))
    return ends


def _opened(block: Block, ends: Ints, agreeing_sexes: Ints, findings: list[Finding]) -> Block:
    """The block with its open groups placed. By year, `agreeing_sexes` counts the sexes that have the same end."""
    unstated = block.age == UNSTATED
    closed = np.isfinite(block.width)
    start = ends[block.year]
    marked = np.isin(block.year, block.year[closed & (block.age == start)])
    confirmed = (agreeing_sexes[block.year] > 1) & (start >= _NEAR_THE_END)
    known = (start >= _LOWEST_OPEN_AGE) & ((start % 5 == 0) | marked | confirmed)
    if (unstated & ~known & np.isfinite(block.value)).any():
        text = (
            "An open age group is left out where the ages before it do not show its start. If that is the same in "
            f"every year and country, give it as in {read_option(labels={'age': {'TEXT': '100+'}})}."
        )
        findings.append(Finding.note("omitted_open_group", text, source=block.table.name))
    placed = np.isin(block.year, block.year[unstated & known])
    keep = np.where(unstated, known, ~(closed & placed & (block.age >= start)))
    return replace(block, age=np.where(unstated, start, block.age).astype(block.age.dtype)).take(keep)
