"""The random numbers behind simulated paths, correlated between populations by a variance-components model.

    z = sqrt(s_w) z_world + sqrt(s_r) z_region + sqrt(s_c) z_country + sqrt(s_p) z_population

The shares s sum to 1. Each component is a stream that depends only on its name, the seed, the calendar year
and the path's number. So a population's paths do not depend on the other populations drawn, the number of
paths, the horizon or the worker. The names of the streams are part of the seed: rewording one changes every
result.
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
TERMS = 10
FACTORS = 8
# A joint term has at most this many world factors, and as many country factors.
JOINT_NOISES = FACTORS // 2
BATCH = 125  # paths

_DECADE = 10
# Backtests reach about this many years. Beyond that, the populations of a country diverge no further.
_DIVERGENCE_YEARS = 30
# The error variance is taken to grow like that of a random walk whose drift is estimated over this many years.
_DRIFT_SPAN = 50


class Shares(NamedTuple):
    """The shares of a population's error variance, which sum to 1. `own` is the population-specific share."""

    world: float
    region: float
    country: float
    own: float


DEFAULT_SHARES = Shares(0.3, 0.2, 0.35, 0.15)


@dataclass(frozen=True)
class Noise:
    """The random numbers of one population. `parts` are its smallest subpopulations, with their weights."""

    seed: int
    shares: Shares
    region: str
    nation: str
    sex: str
    parts: Mapping[str, float]

    @classmethod
    def of(cls, country: str, sex: str, region: str, shares: Shares, seed: int) -> "Noise":
        nation = nation_of(country)
        if region == OTHER:
            region = region_of().get(nation, OTHER)
        sexes = ("female", "male") if sex == "total" else (sex,)
        parts = {
            f"{part} {each}": weight / len(sexes)
            for part, weight in parts_of(country).items()
            for each in sexes
        }
        return cls(seed, shares, region, nation, sex, parts)

    @classmethod
    def of_basis(cls, portfolio: str, sex: str, sex_correlation: float, seed: int) -> "Noise":
        """Return the noise of a portfolio's basis risk, which is correlated only between the portfolio's sexes."""
        name = f"basis of {portfolio}"
        shares = Shares(0.0, 0.0, sex_correlation, 1 - sex_correlation)
        return cls(seed, shares, OTHER, name, sex, {f"{name} {sex}": 1.0})

    def regional(self) -> "Noise":
        """Return the noise of an index that is common to the region's populations of this sex."""
        name = f"all of {self.region}"
        return replace(self, nation=name, parts={f"{name} {self.sex}": 1.0})

    def mixtures(self, ahead: int) -> Iterator[tuple[Floats, Mapping[str, float]]]:
        """Yield the country's noise, and then the population-specific noise.

        Each is a pair: its weight in each of the years `ahead`, and the shares of its variance by stream.
        """
        world, region, country, _ = self.shares
        # Countries of no known region share no regional noise, so that share passes to the country.
        common = {"world": world, f"region {self.region}": 0.0 if self.region == OTHER else region}
        common[f"country {self.nation}"] = world + region + country - sum(common.values())
        share = self._specific_share(ahead)
        yield np.sqrt(1 - share), _as_shares(common)
        if self.shares.own:
            yield (
                np.sqrt(share),
                _as_shares({f"own {name}": weight**2 for name, weight in self.parts.items()}),
            )

    def joint_mixtures(self) -> tuple[Mapping[str, float], Mapping[str, float]]:
        """Return the shares by stream of a `JointTerm`'s world factors, and of its country factors."""
        countries = {f"joint {name.rpartition(' ')[0]}": weight**2 for name, weight in self.parts.items()}
        return {"joint": 1.0}, _as_shares(countries)

    def draw(
        self, term: int, years: range | None, batches: range, ahead: int
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield the weights of each of the `mixtures`, with its standard normal (year, factor, path) draws.

        Without `years`, a single draw applies to all years.
        """
        for weight, shares in self.mixtures(ahead):
            yield weight, self._mixed(shares, term, years, batches)

    def joint(self, years: range | None, batches: range) -> Floats:
        """Return standard normal (year, factor, path) draws for a `JointTerm`.

        The first half of the factors are common to all populations, and the second half to the country's sexes.
        """
        halves = (self._mixed(shares, 0, years, batches) for shares in self.joint_mixtures())
        return np.concatenate([half[:, :JOINT_NOISES] for half in halves], axis=1)

    def _specific_share(self, horizon: int) -> Floats:
        """Return the population-specific share of the variance, by year ahead.

        An aggregate has a smaller share than its subpopulations, whose specific noise partly cancels.
        """
        ahead = np.maximum(np.arange(1, horizon + 1), _DIVERGENCE_YEARS)
        growth = (ahead + ahead**2 / _DRIFT_SPAN) / (_DIVERGENCE_YEARS + _DIVERGENCE_YEARS**2 / _DRIFT_SPAN)
        specific = self.shares.own * sum(weight**2 for weight in self.parts.values())
        return specific / (1 - self.shares.own + specific) / growth

    def _mixed(self, shares: Mapping[str, float], term: int, years: range | None, batches: range) -> Floats:
        """Sum the named streams, each with its share of a total variance of 1."""
        total = np.zeros((len(years or [0]), FACTORS, len(batches) * BATCH), np.float32)
        for stream, share in shares.items():
            white = np.concatenate(
                [_white_noise(self.seed, stream, term, years, each) for each in batches], axis=2
            )
            white *= np.float32(np.sqrt(share))
            total += white
        return total


def _as_shares(variances: Mapping[str, float]) -> dict[str, float]:
    total = sum(variances.values())
    return {stream: variance / total for stream, variance in variances.items() if variance > 0}


def generator(seed: int, *name: object) -> np.random.Generator:
    """Return the random generator of the stream with this name."""
    return np.random.default_rng([seed, int.from_bytes(sha256(repr(name).encode()).digest()[:16], "big")])


def _white_noise(seed: int, stream: str, term: int, years: range | None, batch: int) -> Floats:
    if years is None:
        return _block(seed, stream, None, batch)[term : term + 1]
    decades = range(years[0] // _DECADE, years[-1] // _DECADE + 1)
    blocks = np.concatenate([_block(seed, stream, (term, decade), batch) for decade in decades])
    return blocks[years[0] % _DECADE :][: len(years)]


@lru_cache(512)
def _block(seed: int, stream: str, when: tuple[int, int] | None, batch: int) -> Floats:
    """Return the draws for `when` = (term, decade), or for None the single draw of every term.

    The cache saves drawing the shared streams again for each population.
    """
    shape = (_DECADE if when else TERMS, FACTORS, BATCH)
    return generator(seed, stream, when, batch).standard_normal(shape, dtype=np.float32)
