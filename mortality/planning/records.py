"""The records that jobs pass to each other. Each is about one population, so that any subset can be selected.

A record is one value, such as a population's encoded data or its encoded fit. A unit is one fit of one model to one
group of populations. An uncut population has all its years of data, before they are restricted to a training
period.
"""

from collections.abc import Iterable
from dataclasses import replace
from sys import getsizeof
from typing import Any

import numpy as np

from mortality.arrays import Floats
from mortality.panel.population import Key, Population
from mortality.planning.codec import decode, encode

# What the record is part of, such as a unit's cache key, and the population that it is about.
Address = tuple[str, Key]
DATA = "data"
# Stands in place of a population for a record that is about none in particular.
SHARED: Key = ("", "")


class Records(dict[Address, Any]):
    """A class of its own, so that Dask pickles it whole, and can measure its size."""

    def __sizeof__(self) -> int:
        return sum(map(getsizeof, self.values()))


def pick(addresses: Iterable[Address], records: Records) -> Records:
    return Records({address: records[address] for address in addresses})


def data_records(uncut: Iterable[Population]) -> Records:
    """The populations as records. Rates that equal deaths over exposure are left out, which halves the size."""
    records = Records()
    for population in uncut:
        derived = np.array_equal(population.rate, _ratio(population), equal_nan=True)
        records[DATA, population.key] = encode(
            replace(population, rate=np.empty(0) if derived else population.rate)
        )
    return records


def uncut_population(records: Records, key: Key) -> Population:
    population = decode(records[DATA, key])
    return population if population.rate.size else replace(population, rate=_ratio(population))


def _ratio(population: Population) -> Floats:
    return population.deaths / np.where(population.exposure > 0, population.exposure, np.nan)
