"""The random numbers behind paths: one future for the world, of which each population sees its own mix.

    noise = world + region + country + the population itself

Each part is a stream that depends only on its name, the seed, the calendar and the path's number. So a
population's paths are the same whichever others are drawn, however many, how far and where.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from mortality.arrays import Floats
from mortality.panel.regions import OTHER, nation_of, parts_of, region_of

# An error has at most this many terms, each with this many factors over the ages.
TERMS, FACTORS = 10, 8
JOINT_NOISES = FACTORS // 2  # that a joint term can have of the world, and again of its country
BATCH = 125  # paths

_DECADE = 10
# Backtests reach about this far. Beyond it, the populations of a country drift no further apart.
_APART_UNTIL, _SPAN = 30, 50


class Shares(NamedTuple):
    """The parts of the variance of a population's error. They sum to 1."""

    world: float
    region: float
    country: float
    own: float


USUAL_SHARES = Shares(0.3, 0.2, 0.35, 0.15)


@dataclass(frozen=True)
class Noise:
    """One population's. `parts` are the smallest populations that it is made of, with their weights."""

    seed: int
    shares: Shares
    region: str
    nation: str
    sex: str
    parts: Mapping[str, float]

    @classmethod
    def of(cls, country: str, sex: str, region: str, shares: Shares, seed: int) -> "Noise":
        nation, sexes = nation_of(country), ("female", "male") if sex == "total" else (sex,)
        parts = {f"{part} {each}": w / len(sexes) for part, w in parts_of(country).items() for each in sexes}
        return cls(
            seed, shares, region_of().get(nation, OTHER) if region == OTHER else region, nation, sex, parts
        )

    @classmethod
    def of_basis(cls, portfolio: str, sex: str, sex_correlation: float, seed: int) -> "Noise":
        """That of a portfolio's ratio to its reference, which only its other sex shares."""
        name, shares = f"basis of {portfolio}", Shares(0.0, 0.0, sex_correlation, 1 - sex_correlation)
        return cls(seed, shares, OTHER, name, sex, {f"{name} {sex}": 1.0})

    def regional(self) -> "Noise":
        """That of an index which the region's populations of one sex have in common."""
        name = f"all of {self.region}"
        return replace(self, nation=name, parts={f"{name} {self.sex}": 1.0})

    def alone(self) -> "Noise":
        """As good for the population's own quantiles, at half the draws."""
        return replace(self, shares=Shares(0.0, 0.0, 1.0, 0.0), nation=" and ".join(self.parts))

    def draw(
        self, term: int, years: range | None, batches: range, ahead: int
    ) -> Iterator[tuple[Floats, Floats]]:
        """The country's noise and the population's own: each one's weight by year `ahead`, and its standard normal
        (year, factor, path) numbers. Without `years`, it is one draw that holds for all time."""
        world, region, country, _ = self.shares
        # Countries of no known region are not neighbours.
        above = {"world": world, f"region {self.region}": region * (self.region != OTHER)}
        above[f"country {self.nation}"] = world + region + country - sum(above.values())
        own, share = {f"own {name}": weight**2 for name, weight in self.parts.items()}, self._own_share(ahead)
        yield np.sqrt(1 - share), self._mixed(above, term, years, batches)
        if self.shares.own:
            yield np.sqrt(share), self._mixed(own, term, years, batches)

    def joint(self, years: range | None, batches: range) -> Floats:
        """Standard normal (year, factor, path) numbers for the errors whose correlations a model states itself.

        The first half of the factors are the world's, and the rest are the same in the country's sexes.
        """
        places = {f"joint {name.rpartition(' ')[0]}": weight**2 for name, weight in self.parts.items()}
        halves = (self._mixed(streams, 0, years, batches) for streams in ({"joint": 1.0}, places))
        return np.concatenate([half[:, :JOINT_NOISES] for half in halves], axis=1)

    def _own_share(self, horizon: int) -> Floats:
        """By year ahead. A whole has less noise of its own than its parts, as theirs partly cancels."""
        ahead = np.maximum(np.arange(1, horizon + 1), _APART_UNTIL)
        growth = (ahead + ahead**2 / _SPAN) / (_APART_UNTIL + _APART_UNTIL**2 / _SPAN)
        own = self.shares.own * sum(weight**2 for weight in self.parts.values())
        return own / (1 - self.shares.own + own) / growth

    def _mixed(
        self, variances: Mapping[str, float], term: int, years: range | None, batches: range
    ) -> Floats:
        total = np.zeros((len(years or [0]), FACTORS, len(batches) * BATCH), np.float32)
        for stream, variance in variances.items():
            if variance > 0:
                white = np.concatenate(
                    [_white(self.seed, stream, term, years, each) for each in batches], axis=2
                )
                white *= np.float32(np.sqrt(variance / sum(variances.values())))
                total += white
        return total


def generator(seed: int, *name: object) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(sha256(repr(name).encode()).digest()[:16], "big")])


def _white(seed: int, stream: str, term: int, years: range | None, batch: int) -> Floats:
    if years is None:
        return _block(seed, stream, None, batch)[term : term + 1]
    decades = range(years[0] // _DECADE, years[-1] // _DECADE + 1)
    blocks = np.concatenate([_block(seed, stream, (term, decade), batch) for decade in decades])
    return blocks[years[0] % _DECADE :][: len(years)]


@lru_cache(512)
def _block(seed: int, stream: str, when: tuple[int, int] | None, batch: int) -> Floats:
    """A term's decade, or every term's one draw. Populations come in turn, so shared streams are kept."""
    shape = _DECADE if when else TERMS, FACTORS, BATCH
    return generator(seed, stream, when, batch).standard_normal(shape, dtype=np.float32)
