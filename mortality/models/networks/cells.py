"""A network's training data: a row for each population, age and year, or for each block of merged years.

A population that is not `pooled`, such as a pension fund or one that overlaps others, has little weight in
training.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.panel.population import Population

# The weight of a population that overlaps others in the pool. Adam normalises each parameter's step, so that
# population's embedding is still learned at the full rate, while the shared layers are barely affected.
_UNPOOLED_WEIGHT = 0.05
# The sigmoid's range extends this far, in log rates, beyond the lowest and the highest mean of any age.
# With the observed minimum as its bound, the youngest age could not improve.
_MARGIN_BELOW, _MARGIN_ABOVE = 2.5, 1.0
_CELLS_PER_VALIDATION_CELL = 20


@dataclass(frozen=True)
class NetworkInputs:
    """The features of some cells.

    `labels` is (cell, 3): the rows of the age, country and sex in one table of embeddings.
    `numbers` is (cell, 1 or 2): the scaled year, and the scaled year of birth if that is an input.
    """

    labels: Ints
    numbers: Floats

    def __getitem__(self, rows: Ints) -> "NetworkInputs":
        return NetworkInputs(self.labels[rows], self.numbers[rows])


@dataclass(frozen=True)
class TrainingCells:
    """Cells with their features, scaled log rates and weights in the loss."""

    inputs: NetworkInputs
    target: Floats
    weight: Floats

    def __len__(self) -> int:
        return self.target.size

    def __getitem__(self, rows: Ints) -> "TrainingCells":
        return TrainingCells(self.inputs[rows], self.target[rows], self.weight[rows])

    def split(self, rng: np.random.Generator) -> tuple["TrainingCells", "TrainingCells"]:
        """Split the cells at random into a training set and a validation set."""
        order = rng.permutation(len(self))
        held_out = validation_size(len(self))
        return self[order[held_out:]], self[order[:held_out]]


def validation_size(cells: int) -> int:
    return max(1, cells // _CELLS_PER_VALIDATION_CELL)


class Encoding:
    """Scales features and log rates for a network. The scales depend on the training years alone."""

    def __init__(self, group: Sequence[Population], cohort: bool) -> None:
        self.ages = group[0].ages
        self.countries = sorted({population.country for population in group})
        self.sexes = sorted({population.sex for population in group})
        self.first_year = min(int(population.years[0]) for population in group)
        self.last_year = max(population.last_year for population in group)
        self.cohort = cohort
        observed = (_log_rate(p)[np.isfinite(p.rate)] for p in group)
        extremes = np.array([(each.min(), each.max()) for each in observed])
        by_age = np.average(
            [_log_rate(p).mean(axis=1) for p in group], axis=0, weights=[_weight(p) for p in group]
        )
        self._low = min(extremes.min(), by_age.min() - _MARGIN_BELOW)
        self._range = max(extremes.max(), by_age.max() + _MARGIN_ABOVE) - self._low
        # Turns a squared error of the target into one of log rates scaled by their minimum and maximum.
        self.to_min_max = (self._range / (np.ptp(extremes) or 1.0)) ** 2

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many ages, countries and sexes have an embedding."""
        return self.ages.size, len(self.countries), len(self.sexes)

    def inputs(self, population: Population, years: Ints) -> NetworkInputs:
        """The features of the population's (age, year) grid, flattened."""
        age, year = (grid.ravel() for grid in np.meshgrid(np.arange(self.ages.size), years, indexing="ij"))
        country = self.ages.size + self.countries.index(population.country)
        sex = self.ages.size + len(self.countries) + self.sexes.index(population.sex)
        numbers = [_centred(year, self.first_year, self.last_year)]
        if self.cohort:
            births = self.first_year - self.ages[-1], self.last_year - self.ages[0]
            numbers.append(_centred(year - self.ages[age], *births))
        labels = np.column_stack(np.broadcast_arrays(age, country, sex)).astype(np.int32)
        return NetworkInputs(labels, np.column_stack(numbers).astype(np.float32))

    def cells(self, group: Sequence[Population], merged: int = 1) -> TrainingCells:
        """Every observed cell, or the means of `merged` years at a time, counted back from the last.

        Missing cells are left out. A zero rate has the value that `Population.log_rate` gives it.
        """
        parts = zip(*(self._columns(population, merged) for population in group), strict=True)
        labels, numbers, target, weight = map(np.concatenate, parts)
        return TrainingCells(NetworkInputs(labels, numbers), target, weight)

    def _columns(self, population: Population, merged: int) -> tuple[Ints, Floats, Floats, Floats]:
        observed = np.isfinite(population.rate)
        inputs = self.inputs(population, population.years)
        block = (population.last_year - population.years) // merged
        block_starts = np.flatnonzero(np.diff(block, prepend=-1))
        count = np.add.reduceat(observed.astype(int), block_starts, axis=1)
        kept = count > 0

        def mean(values: Floats) -> Floats:
            total = np.add.reduceat(observed * values.reshape(observed.shape), block_starts, axis=1)
            return (total[kept] / count[kept]).astype(np.float32)

        return (
            inputs.labels.reshape(*observed.shape, -1)[:, block_starts][kept],
            np.column_stack([mean(column) for column in inputs.numbers.T]),
            mean((_log_rate(population) - self._low) / self._range),
            (count[kept] / merged * _weight(population)).astype(np.float32),
        )

    def log_rate(self, output: Floats) -> Floats:
        """Convert a network's output for one population's `inputs` to (age, year) log rates, in float32."""
        return (self._low + self._range * output.astype(float)).astype(np.float32).reshape(self.ages.size, -1)


def _log_rate(population: Population) -> Floats:
    """The log rates, from a copy. The population itself would keep them, which in a large pool takes much memory."""
    return replace(population).log_rate


def _weight(population: Population) -> float:
    return 1.0 if population.pooled else _UNPOOLED_WEIGHT


def _centred(values: Floats, first: int, last: int) -> Floats:
    """Scale linearly, so that `first` is -1 and `last` is 1."""
    return (2 * values - first - last) / (last - first)
