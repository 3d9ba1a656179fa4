"""One column of a table, to be set beside another within the rounding of both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.reading.blocks import Block

# What two parts may differ by, beyond their rounding. An infant's q often has births below it, and its m lives.
TOLERANCE, INFANT_TOLERANCE, EXPECTANCY_YEARS = 0.05, 0.25, 0.05

Bounds = tuple[Floats, Floats]


@dataclass(frozen=True)
class Part:
    block: Block

    @cached_property
    def rounding(self) -> Floats:
        return _rounding(self.block.value)

    def _find(self, cells: Block, following: bool) -> tuple[Ints, Bools]:
        """Counts and rates belong to a group, but survivors and expectancy to an exact age."""
        age = np.minimum(cells.age + cells.width, 255).astype(np.int64) if following else cells.age
        exact = self.block.quantity in ("lx", "ex")
        own, wanted = _keys(self.block, self.block.age, exact), _keys(cells, age, exact)
        if np.array_equal(own, wanted):
            return np.arange(own.size), np.ones(own.size, bool)
        order = np.argsort(own, kind="stable")
        index = order[np.minimum(np.searchsorted(own, wanted, sorter=order), own.size - 1)]
        return index, own[index] == wanted

    def at(self, cells: Block, *, following: bool = False) -> Floats:
        """Its value at each of the cells, or at the age that follows them."""
        index, found = self._find(cells, following)
        return np.where(found, self.block.value[index], np.nan)

    def has_rivals(self) -> bool:
        """Whether some cell has two different numbers."""
        keys, value = _keys(self.block, self.block.age, False), self.block.value
        order = np.argsort(keys, kind="stable")
        return bool(
            ((np.diff(keys[order]) == 0) & (np.abs(np.diff(value[order])) > 1e-9 * value[order][1:])).any()
        )

    def rises(self) -> Bools:
        return self.at(self.block, following=True) > self.block.value

    def beside(self, cells: Block, *, following: bool = False) -> Bounds:
        """Likewise, the lowest and highest that it could have been before rounding."""
        index, found = self._find(cells, following)
        value, half = np.where(found, self.block.value[index], np.nan), self.rounding[index] / 2
        return np.maximum(value - half, 0), value + half


def apart(first: Bounds, second: Bounds, tolerance: float | Floats) -> Bools:
    return (first[0] > second[1] * (1 + tolerance)) | (second[0] > first[1] * (1 + tolerance))


def deaths_between(survivors: Part, cells: Block) -> Bounds:
    here, after = survivors.beside(cells), survivors.beside(cells, following=True)
    return here[0] - after[1], here[1] - after[0]


def expectancy_from(q: Bounds, expectancy: Part, cells: Block, tolerance: float | Floats) -> Bounds:
    """What a group's q and the next age's expectancy allow."""
    low, high = expectancy.beside(cells, following=True)
    most, least = np.minimum(q[1] * (1 + tolerance), 1), np.maximum(q[0] * (1 - tolerance), 0)
    width = np.where(np.isfinite(cells.width), cells.width, np.nan)
    return (1 - most) * (width + low) - EXPECTANCY_YEARS, width + (1 - least) * high + EXPECTANCY_YEARS


def _keys(cells: Block, age: Ints, exact: bool) -> Ints:
    width = 0 if exact else np.minimum(cells.width, 255).astype(np.int64)
    return (cells.year.astype(np.int64) * 256 + age) * 256 + width


def _rounding(values: Floats) -> Floats:
    """Each number's last digit, whether the column has fixed decimals or a fixed count of digits."""
    size = 10 ** np.floor(np.log10(np.where(values > 0, values, np.nan)))
    return np.fmax(_step(values), np.minimum(size * _step(values / size), 1))


def _step(values: Floats) -> float:
    """The largest power of ten, up to 1, that all are multiples of."""
    values = values[np.isfinite(values)]
    steps = (10.0**-k for k in range(12))
    return next(
        (s for s in steps if np.allclose(values / s, np.round(values / s), rtol=1e-12, atol=0)), 1e-12
    )
