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
# The years by which a life expectancy may fall outside the bounds that q implies.
EXPECTANCY_YEARS = 0.05

# Ages and widths are below this, so that a year, an age and a width pack into one integer.
_BASE = 256

# The lowest and the highest possible values.
Bounds = tuple[Floats, Floats]


@dataclass(frozen=True)
class RoundedColumn:
    """One quantity for one population (a block), with look-up by age and year.

    A value may be off by `error_in_last_digit` units of its last digit.
    """

    block: Block
    error_in_last_digit: float = 0.5

    @cached_property
    def rounding(self) -> Floats:
        return _rounding(self.block.value)

    def _find(self, cells: Block, following: bool) -> tuple[Ints, Bools]:
        """The row of each of the cells, and whether it has one. Survivors and expectancy match by exact age alone."""
        age = np.minimum(cells.age + cells.width, _BASE - 1).astype(np.int64) if following else cells.age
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
        keys = _keys(self.block, self.block.age, exact=False)
        order = np.argsort(keys, kind="stable")
        value = self.block.value[order]
        same_cell = np.diff(keys[order]) == 0
        return bool((same_cell & (np.abs(np.diff(value)) > 1e-9 * value[1:])).any())

    def rises(self) -> Bools:
        return self.at(self.block, following=True) > self.block.value

    def bounds_at(self, cells: Block, *, following: bool = False) -> Bounds:
        """The lowest and highest that each value of `at` could have been before rounding."""
        index, found = self._find(cells, following)
        value = np.where(found, self.block.value[index], np.nan)
        error = self.rounding[index] * self.error_in_last_digit
        return np.maximum(value - error, 0), value + error


def disagree(first: Bounds, second: Bounds, tolerance: float | Floats) -> Bools:
    first_low, first_high = first
    second_low, second_high = second
    return (first_low > second_high * (1 + tolerance)) | (second_low > first_high * (1 + tolerance))


def deaths_between(survivors: RoundedColumn, cells: Block) -> Bounds:
    """The bounds on d(x) = l(x) - l(x + n)."""
    low, high = survivors.bounds_at(cells)
    next_low, next_high = survivors.bounds_at(cells, following=True)
    return low - next_high, high - next_low


def expectancy_from(q: Bounds, expectancy: RoundedColumn, cells: Block, tolerance: float | Floats) -> Bounds:
    """The bounds on e(x) that q(x) and e(x + n) imply."""
    low, high = expectancy.bounds_at(cells, following=True)
    max_q = np.minimum(q[1] * (1 + tolerance), 1)
    min_q = np.maximum(q[0] * (1 - tolerance), 0)
    width = np.where(np.isfinite(cells.width), cells.width, np.nan)
    return (1 - max_q) * (width + low) - EXPECTANCY_YEARS, width + (1 - min_q) * high + EXPECTANCY_YEARS


def _keys(cells: Block, age: Ints, exact: bool) -> Ints:
    width = 0 if exact else np.minimum(cells.width, _BASE - 1).astype(np.int64)
    return (cells.year.astype(np.int64) * _BASE + age) * _BASE + width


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
