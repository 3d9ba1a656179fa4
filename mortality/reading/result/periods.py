"""Periods of several years stand at their middle year, and only those that share no year are kept.

A period is its first and its last year. A block holds one quantity for one population, from one table.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

import numpy as np

from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.blocks import Block
from mortality.reading.vocabulary import RATES

Period = tuple[int, int]


def without_overlaps(blocks: Sequence[Block], findings: list[Finding]) -> list[Block]:
    """Keep the latest period, and each earlier one that shares no year with those kept.

    Overlapping periods share deaths. Read as separate years, they would understate the trend's uncertainty, and
    leak a backtest's test years into its training data.
    """
    periods: dict[tuple[str, str], set[Period]] = defaultdict(set)
    quantities: dict[tuple[str, str], set[str]] = defaultdict(set)
    for block in blocks:
        if block_periods := _periods(block):
            periods[block.country, block.sex] |= block_periods
            quantities[block.country, block.sex].add(block.quantity)
    if not periods:
        return list(blocks)
    for block in blocks:
        if block.quantity == "deaths" and _periods(block):
            _refuse_unmatched(block, quantities[block.country, block.sex], blocks)
    dropped = {population: each - _disjoint(each) for population, each in periods.items()}
    first, last = max(set().union(*periods.values()))
    text = (
        "Periods of several years are read at their middle year. The years between are missing, and counts are "
        "those of the entire period."
    )
    findings.append(
        Finding.note("multi_year_periods", text, detail=f"{first}-{last} at {(first + last) // 2}")
    )
    if overlapping := sorted(set().union(*dropped.values()), reverse=True):
        findings.append(_overlap_finding(overlapping))
    kept = []
    for block in blocks:
        years = [
            y
            for y, period in block.table.periods.items()
            if period in dropped.get((block.country, block.sex), ())
        ]
        kept.append(block.take(~np.isin(block.year, years)) if years else block)
    return [block for block in kept if block.value.size]


def _overlap_finding(periods: Sequence[Period]) -> Finding:
    text = (
        "Periods that overlap later ones are not independent, and are left out. To read one, name it with "
        f"{read_option(sheet=...)} or {read_option(where=...)}."
    )
    if all(last - first == 1 for first, last in periods):
        example = read_option(labels={"year": {"2018/19": "2018"}})
        text += f" If they are financial years, give each its year, as in {example}."
    return Finding.note(
        "overlapping_periods", text, detail=listed([f"{first}-{last}" for first, last in periods])
    )


def _periods(block: Block) -> set[Period]:
    periods = block.table.periods
    return {periods[year] for year in np.unique(block.year).tolist() if year in periods} if periods else set()


def _disjoint(periods: set[Period]) -> set[Period]:
    """The latest periods that do not overlap. 2010-2015 and 2015-2020 run from mid-year to mid-year, and only touch."""
    kept: list[Period] = []
    for first, last in sorted(periods, key=lambda period: period[::-1], reverse=True):
        next_start = kept[-1][0] if kept else inf
        is_mid_year = (last - first) % 5 == 0
        if last < next_start or (is_mid_year and last == next_start):
            kept.append((first, last))
    return set(kept)


def _refuse_unmatched(deaths: Block, quantities: set[str], blocks: Sequence[Block]) -> None:
    """Refuse a period's deaths beside a population: over one year's population, they would inflate the rate."""
    others = (b for b in blocks if (b.country, b.sex) == (deaths.country, deaths.sex))
    lives = next((b for b in others if b.quantity not in ("deaths", *RATES)), None)
    if lives and (lives.quantity != "exposure" or "exposure" not in quantities):
        raise InputError(
            f"{deaths.table.name} has the deaths of periods of several years, and {lives.table.name} does not say "
            "that it has the person-years of the same periods. If it has, or if both are yearly means, call it "
            f"exposure with {read_option(columns=...)} or {read_option(quantity=...)}. Otherwise multiply it by the "
            "period's length first."
        )
