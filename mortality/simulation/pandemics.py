"""Future pandemics, as transitory jumps in mortality that are common to all countries. After Liu and Li (2015).

    rate * (1 + c_x H J_t),    J_t = memory * J_(t-1) + N_t Y_t

N_t is 1 in a year when a pandemic begins, and otherwise 0. Y_t is its size, H its relative severity in the
country, and c_x its age pattern.
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.simulation.noise import Noise, generator
from mortality.simulation.paths import PATHS_PER_GROUP

BANDS = (0, 5, 15, 25, 35, 45, 55, 65, 75, 85)
EVIDENCE = (
    "History gives only four pandemics to go by (1918, 1957, 1968 and 2020), so their chance and size could well "
    "be half or twice what it suggests"
)


@dataclass(frozen=True)
class Pandemics:
    """The parameters of the jump process.

    `chance` is the yearly probability of a new pandemic. `size` is the mean of Y: the relative rise in that
    year's deaths, at today's age distribution. Y and H are lognormal, with the log standard deviations
    `size_spread` and `country_spread`. `pattern` is c in each of the age `BANDS`. The defaults are
    estimated from the HMD since 1900, by `benchmarks/pandemics.py`.
    """

    chance: float = 0.032
    size: float = 0.054
    memory: float = 0.53
    size_spread: float = 0.72
    country_spread: float = 0.86
    pattern: tuple[float, ...] = (1.35, 6.13, 5.03, 6.10, 3.33, 1.61, 0.94, 1.10, 0.78, 0.71)

    def __str__(self) -> str:
        return (
            f"A pandemic begins in {100 * self.chance:.3g}% of years, and raises deaths by {100 * self.size:.3g}% "
            f"on average in its first year. {EVIDENCE}."
        )

    def apply(self, rates: Floats, noise: Noise, ages: Ints, numbers: range) -> None:
        """Add pandemics to (age, year, path) rates, in place. Every population must start in the same year."""
        from scipy.signal import lfilter  # imported here, since it would delay every start by half a second

        midpoints = np.array(BANDS) + np.diff(BANDS, append=100) / 2
        pattern = np.interp(ages, midpoints, self.pattern).astype(np.float32)
        shape = (rates.shape[1], PATHS_PER_GROUP)
        for i, first in enumerate(numbers[::PATHS_PER_GROUP]):
            begins = generator(noise.seed, "pandemic", first).random(shape) < self.chance
            size = self.size * _lognormal(self.size_spread, generator(noise.seed, "its size", first), shape)
            severity = _lognormal(
                self.country_spread, generator(noise.seed, "its hit", noise.nation, first), shape
            )
            excess = lfilter([1.0], [1.0, -self.memory], begins * size * severity, axis=0).astype(np.float32)
            group = rates[..., i * PATHS_PER_GROUP : (i + 1) * PATHS_PER_GROUP]
            group *= 1 + pattern[:, None, None] * excess[:, : group.shape[2]]


def _lognormal(sigma: float, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Draw lognormal numbers with a mean of 1."""
    return rng.lognormal(-(sigma**2) / 2, sigma, shape)


def pandemics_from_arguments(shocks: object, chance: float | None, size: float | None) -> Pandemics | None:
    """Validate the arguments `shocks`, `shock_chance` and `shock_size`, and return their pandemic model.

    If a size is given, every pandemic has exactly that size.
    """
    if not isinstance(shocks, bool | np.bool_):
        raise InputError(f"shocks must be True or False; got {shocks!r}. See shock_chance and shock_size.")
    for name, value in {"chance": chance, "size": size}.items():
        if value is None:
            continue
        if not shocks:
            raise InputError(f"The shock's {name} is set, but shocks are off. Add {option(shocks=True)}.")
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise InputError(
                f"The shock's {name} is a share from 0 to 1, such as 0.05 for 5%; got {value!r}."
            )
    if not shocks:
        return None
    pandemics = Pandemics() if chance is None else Pandemics(chance=chance)
    return pandemics if size is None else replace(pandemics, size=size, size_spread=0.0)
