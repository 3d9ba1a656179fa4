"""A table's column with its rounding error, so that it can be compared with other columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.reading.blocks import Block

# The relative difference that two columns may have, beyond their rounding.
TOLERANCE = 0.05
# At age 0, the denominator of q is often the births, where that of m is the population.
INFANT_TOLERANCE = 0.25
EXPECTANCY_YEARS = 0.05

Bounds = tuple[Floats, Floats]


@dataclass(frozen=True)
class RoundedColumn:
    """One block, with look-up by age and year. A value may be off by `reach` units of its last digit."""

    block: Block
    reach: float = 0.5

    @cached_property
    def rounding(self) -> Floats:
        return _rounding(self.block.value)

    def _find(self, cells: Block, following: bool) -> tuple[Ints, Bools]:
        """Counts and rates belong to a group, but survivors and expectancy to an exact age."""
        age = np.minimum(cells.age + cells.width, 255).astype(np.int64) if following else cells.age
        exact = self.block.quantity in ("lx", "ex")
        keys, wanted = _keys(self.block, self.block.age, exact), _keys(cells, age, exact)
        if np.array_equal(keys, wanted):
            return np.arange(keys.size), np.ones(keys.size, bool)
        order = np.argsort(keys, kind="stable")
        index = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), keys.size - 1)]
        return index, keys[index] == wanted

    def at(self, cells: Block, *, following: bool = False) -> Floats:
        """The column's value at each of the cells, or at the age that follows each."""
        index, found = self._find(cells, following)
        return np.where(found, self.block.value[index], np.nan)

    def has_conflicts(self) -> bool:
        """Whether some cell has two different numbers."""
        keys, value = _keys(self.block, self.block.age, False), self.block.value
        order = np.argsort(keys, kind="stable")
        return bool(
            ((np.diff(keys[order]) == 0) & (np.abs(np.diff(value[order])) > 1e-9 * value[order][1:])).any()
        )

    def rises(self) -> Bools:
        return self.at(self.block, following=True) > self.block.value

    def bounds_at(self, cells: Block, *, following: bool = False) -> Bounds:
        """The lowest and highest that each value of `at` could have been before rounding."""
        index, found = self._find(cells, following)
        value = np.where(found, self.block.value[index], np.nan)
        error = self.rounding[index] * self.reach
        return np.maximum(value - error, 0), value + error


def disagree(first: Bounds, second: Bounds, tolerance: float | Floats) -> Bools:
    return (first[0] > second[1] * (1 + tolerance)) | (second[0] > first[1] * (1 + tolerance))


def deaths_between(survivors: RoundedColumn, cells: Block) -> Bounds:
    here, after = survivors.bounds_at(cells), survivors.bounds_at(cells, following=True)
    return here[0] - after[1], here[1] - after[0]


def expectancy_from(q: Bounds, expectancy: RoundedColumn, cells: Block, tolerance: float | Floats) -> Bounds:
    """The bounds on e(x) that q(x) and e(x + n) imply."""
    low, high = expectancy.bounds_at(cells, following=True)
    max_q = np.minimum(q[1] * (1 + tolerance), 1)
    min_q = np.maximum(q[0] * (1 - tolerance), 0)
    width = np.where(np.isfinite(cells.width), cells.width, np.nan)
    return (1 - max_q) * (width + low) - EXPECTANCY_YEARS, width + (1 - min_q) * high + EXPECTANCY_YEARS


def _keys(cells: Block, age: Ints, exact: bool) -> Ints:
    width = 0 if exact else np.minimum(cells.width, 255).astype(np.int64)
    return (cells.year.astype(np.int64) * 256 + age) * 256 + width


def _rounding(values: Floats) -> Floats:
    """The place value of each number's last digit, whether the column has fixed decimals or significant digits."""
    size = 10 ** np.floor(np.log10(np.where(values > 0, values, np.nan)))
    return np.fmax(_step(values), np.minimum(size * _step(values / size), 1))


def _step(values: Floats) -> float:
    """The largest power of ten, up to 1, that all are multiples of."""
    values = values[np.isfinite(values)]
    steps = (10.0**-k for k in range(12))
    return next(
        (s for s in steps if np.allclose(values / s, np.round(values / s), rtol=1e-12, atol=0)), 1e-12
    )
