"""A group of populations as the table that a network learns from: one row for each age and year, or few years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.panel.population import Population

# The weight of a population whose people others hold. Adam sizes each parameter's step by its own
# gradient, so the population's own embedding learns at full speed while the shared layers barely see it.
_DUPLICATE_WEIGHT = 0.05
# The sigmoid output cannot leave its range, so the range leaves this much room in log rates beyond the
# lowest and highest ages' means. The observed minimum alone would stop the youngest age from improving.
_ROOM_BELOW, _ROOM_ABOVE = 2.5, 1.0


@dataclass(frozen=True)
class Inputs:
    """`labels` is (cell, 3): the age's, country's and sex's rows in one table of embeddings.

    `numbers` is (cell, 1 or 2): the scaled year, and the scaled year of birth if that is an input.
    """

    labels: Ints
    numbers: Floats

    def __getitem__(self, rows: Ints) -> "Inputs":
        return Inputs(self.labels[rows], self.numbers[rows])


@dataclass(frozen=True)
class Cells:
    inputs: Inputs
    target: Floats
    weight: Floats

    def __len__(self) -> int:
        return self.target.size

    def __getitem__(self, rows: Ints) -> "Cells":
        return Cells(self.inputs[rows], self.target[rows], self.weight[rows])

    def split(self, rng: np.random.Generator) -> tuple["Cells", "Cells"]:
        """The training cells, and a random 5% for validation."""
        order, held = rng.permutation(len(self)), max(1, len(self) // 20)
        return self[order[held:]], self[order[:held]]


class Encoding:
    """From ages, places, years and log rates to a network's scales, which the training years alone set."""

    def __init__(self, group: Sequence[Population], cohort: bool) -> None:
        self.ages = group[0].ages
        self.countries = sorted({population.country for population in group})
        self.sexes = sorted({population.sex for population in group})
        self.first_year = min(int(population.years[0]) for population in group)
        self.last_year = max(population.last_year for population in group)
        self.cohort = cohort
        observed = (p.log_rate[np.isfinite(p.rate)] for p in group)
        known = np.array([(each.min(), each.max()) for each in observed])
        by_age = np.average(
            [p.log_rate.mean(axis=1) for p in group], axis=0, weights=[_weight(p) for p in group]
        )
        self._low = min(known.min(), by_age.min() - _ROOM_BELOW)
        self._range = max(known.max(), by_age.max() + _ROOM_ABOVE) - self._low
        # Turns a squared error of the target into one of log rates scaled by their minimum and maximum.
        self.to_min_max = (self._range / (np.ptp(known) or 1.0)) ** 2

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many ages, countries and sexes have an embedding."""
        return self.ages.size, len(self.countries), len(self.sexes)

    def inputs(self, population: Population, years: Ints) -> Inputs:
        """The population's (age, year) grid, flattened."""
        age, year = (grid.ravel() for grid in np.meshgrid(np.arange(self.ages.size), years, indexing="ij"))
        country = self.ages.size + self.countries.index(population.country)
        sex = self.ages.size + len(self.countries) + self.sexes.index(population.sex)
        numbers = [_centred(year, self.first_year, self.last_year)]
        if self.cohort:
            births = self.first_year - self.ages[-1], self.last_year - self.ages[0]
            numbers.append(_centred(year - self.ages[age], *births))
        labels = np.column_stack(np.broadcast_arrays(age, country, sex)).astype(np.int32)
        return Inputs(labels, np.column_stack(numbers).astype(np.float32))

    def cells(self, group: Sequence[Population], merged: int = 1) -> Cells:
        """Every observed cell, or the means of `merged` years at a time, counted back from the last.

        Filled gaps are left out; a zero rate enters by the rule for zeros.
        """
        parts = zip(*(self._columns(population, merged) for population in group), strict=True)
        labels, numbers, target, weight = map(np.concatenate, parts)
        return Cells(Inputs(labels, numbers), target, weight)

    def _columns(self, population: Population, merged: int) -> tuple[Ints, Floats, Floats, Floats]:
        observed, inputs = np.isfinite(population.rate), self.inputs(population, population.years)
        first = np.flatnonzero(np.diff((population.last_year - population.years) // merged, prepend=-1))
        count = np.add.reduceat(observed.astype(int), first, axis=1)
        kept = count > 0

        def mean(values: Floats) -> Floats:
            total = np.add.reduceat(observed * values.reshape(observed.shape), first, axis=1)
            return (total[kept] / count[kept]).astype(np.float32)

        return (
            inputs.labels.reshape(*observed.shape, -1)[:, first][kept],
            np.column_stack([mean(column) for column in inputs.numbers.T]),
            mean((population.log_rate - self._low) / self._range),
            (count[kept] / merged * _weight(population)).astype(np.float32),
        )

    def log_rate(self, output: Floats) -> Floats:
        """The (age, year) log rates of a network's output for one population's `inputs`, in its single precision."""
        return (self._low + self._range * output.astype(float)).astype(np.float32).reshape(self.ages.size, -1)


def _weight(population: Population) -> float:
    return 1.0 if population.pooled else _DUPLICATE_WEIGHT


def _centred(values: Floats, first: int, last: int) -> Floats:
    return (2 * values - first - last) / (last - first)
