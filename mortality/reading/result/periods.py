"""Periods of several years stand at their middle year, and only those that share no year are kept."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading.blocks import Block
from mortality.reading.vocabulary import RATES

Period = tuple[int, int]


def without_overlaps(blocks: Sequence[Block], notes: list[str]) -> list[Block]:
    """From the latest period back. Tables that share years share deaths: read as years of their own, they would
    make the trend look surer than it is, and show a backtest the years that test it.
    """
    periods: dict[tuple[str, str], set[Period]] = defaultdict(set)
    held: dict[tuple[str, str], set[str]] = defaultdict(set)
    for block in blocks:
        if own := _periods(block):
            periods[block.country, block.sex] |= own
            held[block.country, block.sex].add(block.quantity)
    if not periods:
        return list(blocks)
    for block in blocks:
        if block.quantity == "deaths" and _periods(block):
            _refuse_unmatched(block, held[block.country, block.sex], blocks)
    dropped = {who: each - _apart(each) for who, each in periods.items()}
    first, last = max(set().union(*periods.values()))
    notes.append(
        f"Periods of several years are read at their middle, as {first}-{last} at {(first + last) // 2}; the years "
        "between are missing, and counts are those of the whole period."
    )
    if lost := sorted(set().union(*dropped.values()), reverse=True):
        notes.append(
            f"Periods that overlap later ones are not independent, and are left out: "
            f"{listed([f'{a}-{b}' for a, b in lost])}. To read one, name it with --sheet or --where."
            + " If they are financial years, give each its year, as in --label year:2018/19=2018."
            * all(b - a == 1 for a, b in lost)
        )
    kept = []
    for block in blocks:
        years = [
            y
            for y, period in block.origin.periods.items()
            if period in dropped.get((block.country, block.sex), ())
        ]
        kept.append(block.take(~np.isin(block.year, years)) if years else block)
    return [block for block in kept if block.value.size]


def _periods(block: Block) -> set[Period]:
    periods = block.origin.periods
    return {periods[year] for year in np.unique(block.year).tolist() if year in periods} if periods else set()


def _apart(periods: set[Period]) -> set[Period]:
    """2010-2015 and 2015-2020 run from mid-year to mid-year, and only touch."""
    kept: list[Period] = []
    for first, last in sorted(periods, key=lambda period: period[::-1], reverse=True):
        if not kept or last < kept[-1][0] + ((last - first) % 5 == 0):
            kept.append((first, last))
    return set(kept)


def _refuse_unmatched(deaths: Block, held: set[str], blocks: Sequence[Block]) -> None:
    """Five years' deaths over one year's population would give five times the rate."""
    others = (b for b in blocks if (b.country, b.sex) == (deaths.country, deaths.sex))
    lives = next((b for b in others if b.quantity not in ("deaths", *RATES)), None)
    if lives and (lives.quantity != "exposure" or "exposure" not in held):
        raise InputError(
            f"{deaths.origin.name} has the deaths of periods of several years, and {lives.origin.name} does not say "
            "that it has the person-years of the same periods. If it has, or if both are yearly means, call it "
            "exposure with --column or --quantity. Otherwise multiply it by the period's length first."
        )
