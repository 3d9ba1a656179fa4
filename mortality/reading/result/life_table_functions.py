"""Recognise life-table functions (d, L, e) by their values, where their headings suggest deaths or exposure.

`parts` are one population's columns by quantity, each with the bounds that its rounding allows.
"""

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.messages.finding import Finding
from mortality.reading import limits
from mortality.reading.result.rounding import (
    TOLERANCE,
    RoundedColumn,
    deaths_between,
    disagree,
    expectancy_from,
)
from mortality.reading.vocabulary import RATES, family

RADIX = 100_000
_MIN_AGES = 10
# Survivors never rise, so a column that rises at over this share of the ages counts lives or spouses.
_MAX_SHARE_RISING = 0.2
# A column is e(x) if it disagrees with q at less than this share of the ages.
_MAX_SHARE_DISAGREEING = 0.1
# The rounded d(x) of a life table sum to within this of the radix.
_RADIX_TOLERANCE = 20
# A column rises or falls with age if it does so at over this share of the ages.
_MIN_SHARE_MONOTONE = 0.8


def reclassified(parts: dict[str, RoundedColumn], findings: list[Finding]) -> dict[str, RoundedColumn]:
    """One population's columns by their true quantity, which may differ from what their headings say."""
    parts = dict(parts)
    if (
        "lx" in parts
        and parts.keys() & {*RATES, "exposure"}
        and parts["lx"].rises().mean() > _MAX_SHARE_RISING
    ):
        del parts["lx"]
    if "ex" in parts and not _may_be_expectancy(parts["ex"]):
        del parts["ex"]
    counts = [name for name in parts if family(name) in ("deaths", "exposure")]
    if "lx" in parts:
        mislabelled = {
            name: "dx" if name == "deaths" else ""  # the years lived (Lx) have no use, and are dropped
            for name in counts
            if _follows_from_survivors(parts, name)
        }
    elif "qx" in parts and counts == ["deaths"]:
        mislabelled = {"deaths": "dx"} if _follows_from_radix(parts["deaths"], parts["qx"]) else {}
    else:
        mislabelled = {}
    if (
        "qx" in parts
        and "exposure" in parts.keys() - mislabelled.keys()
        and _is_expectancy(parts["exposure"], parts["qx"])
    ):
        mislabelled["exposure"] = "ex"
    for name, true_name in mislabelled.items():
        part = parts.pop(name)
        text = (
            "A column looks like a life-table function (dx, Lx or ex), not an observed count, so it is not used "
            "as deaths or exposure."
        )
        findings.append(
            Finding.note("life_table_counts", text, source=part.block.table.name, detail=part.block.column)
        )
        if true_name:
            parts[true_name] = part
    return parts


def _follows_from_survivors(parts: dict[str, RoundedColumn], name: str) -> bool:
    """Whether most of the column follows from the survivors. It is assumed to, if no two ages are consecutive."""
    cells = parts[name].block
    survivors = parts["lx"]
    if name == "deaths":
        implied = deaths_between(survivors, cells)
    else:
        implied = (
            survivors.bounds_at(cells, following=True)[0] * cells.width,
            survivors.bounds_at(cells)[1] * cells.width,
        )
    compared = np.isfinite(implied[0] + implied[1] + cells.value).sum()
    return bool(disagree(parts[name].bounds_at(cells), implied, 1e-4).sum() < max(compared, 1) / 2)


def _follows_from_radix(deaths: RoundedColumn, q: RoundedColumn) -> bool:
    """Whether the first year's deaths are those that q gives from the standard radix at birth."""
    cells = q.block.take(np.flatnonzero(q.block.year == q.block.year[0]))
    died = deaths.at(cells)
    implied = (RADIX - np.nancumsum(died) + died) * cells.value
    return bool(cells.age[0] == 0 and not (np.abs(died - implied) > 1 + 0.01 * died).any())


def _may_be_expectancy(part: RoundedColumn) -> bool:
    """Whether the values could be life expectancies: no higher than an age, and not one figure repeated."""
    values = part.block.value
    return (
        not (values > limits.LAST_AGE).any() and (part.at(part.block, following=True) == values).mean() <= 0.5
    )


def _is_expectancy(part: RoundedColumn, q: RoundedColumn) -> bool:
    cells = part.block
    if cells.value.size < _MIN_AGES or not _may_be_expectancy(part):
        return False
    return bool(
        disagree(part.bounds_at(cells), expectancy_from(q.bounds_at(cells), part, cells, TOLERANCE), 0).mean()
        < _MAX_SHARE_DISAGREEING
    )


def is_life_table(deaths: Floats, exposure: Floats, widths: Floats, *, derived: bool) -> bool:
    """Whether, in the last year with counts, the exposures are the years lived by a round radix less the deaths.

    An exposure that is `derived` from the deaths carries their rounding, so only the standard radix is tried then.
    """
    counted = np.isfinite(deaths + exposure) & np.isfinite(widths)[:, None]
    years = np.flatnonzero(counted.sum(axis=0) >= _MIN_AGES)
    if not years.size:
        return False
    ages = counted[:, years[-1]]
    died, lived = deaths[ages, years[-1]], exposure[ages, years[-1]] / widths[ages]
    radix = RADIX if derived else 10 ** np.round(np.log10(max(lived[0], 1)))
    after = radix - np.cumsum(died)
    # Each rounded d may add to the error in the survivors.
    slack = radix * 1e-5 * (1 + np.sqrt(np.arange(died.size)))
    if derived:
        slack += np.abs(after) * (0.005 + 0.6 / np.maximum(died, 0.5))
    within = (lived > after - slack) & (lived < after + died + slack)
    return bool(died.sum() > 5 * np.median(slack) and within.all())


def radix_column(deaths: Floats) -> str | None:
    """Which of a life table's columns these (age, year) deaths are in every year, if any."""
    min_ages = 2 * _MIN_AGES
    by_year = [year[np.isfinite(year)] for year in deaths.T]
    columns = [column for column in by_year if column.size >= min_ages]
    if not columns:
        return None
    if all(abs(column.sum() - RADIX) <= _RADIX_TOLERANCE for column in columns):
        return "d"
    if all(0.8 * RADIX < column[0] <= RADIX and _mostly(np.diff(column[1:]) < 0) for column in columns):
        return "survivors or years lived"
    if all(column.max() <= 1 and _mostly(np.diff(column[-min_ages:]) > 0) for column in columns):
        return "q or m"
    return None


def _mostly(holds: Bools) -> bool:
    return bool(holds.mean() > _MIN_SHARE_MONOTONE)
