"""Pandemics to come: rare jumps that all countries share, with an age pattern of their own, that fade.

    rate * (1 + c_x H J_t),    J_t = memory * J_(t-1) + N_t Y_t

N is 1 in a year when one begins, Y is its size, and H how hard it hits the country. After Liu and Li (2015).
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy.signal import lfilter

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.simulation.noise import Noise, generator
from mortality.simulation.paths import GROUP

BANDS = (0, 5, 15, 25, 35, 45, 55, 65, 75, 85)
EVIDENCE = (
    "History gives only four pandemics to go by (1918, 1957, 1968 and 2020), so their chance and size could well "
    "be half or twice what it suggests"
)


@dataclass(frozen=True)
class Pandemics:
    """`chance` is that of a new one in a year, and `size` its mean rise in that year's deaths, at today's ages.

    Y and H are lognormal with these spreads, and `pattern` is c in each of the `BANDS` of ages. The defaults
    are those of the HMD since 1900, as `benchmarks/pandemics.py` measures them.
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

    def strike(self, rates: Floats, noise: Noise, ages: Ints, numbers: range) -> None:
        """Raise (age, year, path) rates in place. Their first year is the same for every population."""
        pattern = np.interp(ages, np.array(BANDS) + np.diff(BANDS, append=100) / 2, self.pattern).astype(
            np.float32
        )
        for i, first in enumerate(numbers[::GROUP]):
            struck = rates[..., i * GROUP : (i + 1) * GROUP]
            begins = generator(noise.seed, "pandemic", first).random((rates.shape[1], GROUP)) < self.chance
            size = self.size * _lognormal(self.size_spread, generator(noise.seed, "its size", first), begins)
            hit = _lognormal(
                self.country_spread, generator(noise.seed, "its hit", noise.nation, first), begins
            )
            excess = lfilter([1.0], [1.0, -self.memory], begins * size * hit, axis=0).astype(np.float32)
            struck *= 1 + pattern[:, None, None] * excess[:, : struck.shape[2]]


def _lognormal(spread: float, rng: np.random.Generator, like: Floats) -> Floats:
    """With a mean of 1."""
    return rng.lognormal(-(spread**2) / 2, spread, like.shape)


def chosen_pandemics(shocks: object, chance: float | None, size: float | None) -> Pandemics | None:
    """From a user's arguments `shocks`, `shock_chance` and `shock_size`. A size that is given is that of every one."""
    if not isinstance(shocks, bool | np.bool_):
        raise InputError(f"shocks must be True or False; got {shocks!r}. See shock_chance and shock_size.")
    for name, value in {"chance": chance, "size": size}.items():
        if value is not None and not shocks:
            raise InputError(f"The shock's {name} is set, but shocks are off. Add shocks=True, or --shocks.")
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1
        ):
            raise InputError(
                f"The shock's {name} is a share from 0 to 1, such as 0.05 for 5%; got {value!r}."
            )
    pandemics = Pandemics() if chance is None else Pandemics(chance=chance)
    if size is not None:
        pandemics = replace(pandemics, size=size, size_spread=0.0)
    return pandemics if shocks else None
