"""Training a network: Adam on a one-cycle schedule, with dropout, on batches that favour recent years."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from mortality.arrays import Floats, Ints
from mortality.models.networks.cells import Cells
from mortality.models.networks.network import WIDTH, Network, Parameters

_BATCH = 512
_PEAK_RATE = 1e-2
_WARM_UP = 0.3
_DROPOUT = 0.05
_LARGE_TABLE, _QUICK_BATCH, _QUICK_STEPS = 90_000, 256, 3000
_STEPS_A_DRAW = 2000  # more at once would fill the memory
_MASKS = 1024
# Dropout biases the mean of a non-linear network, so this last share of the steps goes without it.
_SETTLING = 0.15


@dataclass(frozen=True)
class Recipe:
    """An epoch has `steps` batches, of cells that each stand for `merged` years.

    `embedding_rate` multiplies the embeddings' learning rate. A batch holds few rows of any one country, so
    at the common rate they are the last to be learned.
    """

    batch: int
    steps: int
    epochs: int
    merged: int = 1
    embedding_rate: float = 1.0


class Adam:
    """Kingma and Ba (2014), on one flat vector. Importing torch's own optimisers takes over a second."""

    _BETAS = 0.9, 0.99

    def __init__(self, values: Tensor, scales: Tensor | float = 1.0) -> None:
        self._values, self._scales, self._steps = values, scales, 0
        self._mean, self._square = torch.zeros_like(values), torch.zeros_like(values)

    def step(self, gradient: Tensor, rate: float) -> None:
        first, second = self._BETAS
        self._steps += 1
        self._mean.lerp_(gradient, 1 - first)
        self._square.lerp_(gradient * gradient, 1 - second)
        unbiased = rate * (1 - second**self._steps) ** 0.5 / (1 - first**self._steps)
        self._values.addcmul_(self._mean, (self._square + 1e-16).rsqrt_().mul_(self._scales), value=-unbiased)


def choose_recipe(cells: int, years: int, epochs: int | None, quick: bool) -> Recipe:
    """For a table of so many observed cells, which spans so many years."""
    training = cells - max(1, cells // 20)
    if quick and cells > _LARGE_TABLE:
        merged = int(np.clip(years // 6, 1, 4))
        steps = training // merged // _QUICK_BATCH
        return Recipe(_QUICK_BATCH, steps, epochs or max(round(_QUICK_STEPS / steps), 3), merged, 15.0)
    batch = min(_BATCH, training, max(training // 8, 64))
    return Recipe(batch, training // batch, epochs or _default_epochs(training // batch))


def train(network: Network, cells: Cells, recipe: Recipe, recency: float, rng: np.random.Generator) -> Floats:
    """Train in place. Returns the training and the validation loss, (2, epoch)."""
    training, validation = cells.split(rng)
    del cells  # a large table has no room for a third copy
    training = training[np.argsort(training.target, kind="stable")]
    # The scaled year runs from -1 to 1.
    chance = recency ** (training.inputs.numbers[:, 0].astype(float) / 2)
    scales = Parameters(network.architecture, network.device, torch.float32)
    scales.flat.fill_(1.0)
    scales.embeddings.fill_(recipe.embedding_rate)
    adam, masks, losses = Adam(network.values.flat, scales.flat), _dropout_masks(network, recipe, rng), []
    for epoch in _one_cycle(recipe.epochs * recipe.steps).reshape(recipe.epochs, -1):
        total, weights = torch.zeros((), device=network.device), 0.0
        for rates in np.array_split(epoch, ceil(recipe.steps / _STEPS_A_DRAW)):
            drawn = training[draw_batches(chance, rates.size, recipe.batch, rng).ravel()]
            columns = drawn.inputs.labels, drawn.inputs.numbers, drawn.target, drawn.weight
            batches = (torch.from_numpy(column).to(network.device).split(recipe.batch) for column in columns)
            for labels, numbers, target, weight, rate in zip(*batches, rates.tolist(), strict=True):
                total += network.backpropagate(labels, numbers, target, weight, next(masks))
                adam.step(network.gradient.flat, rate)
            weights += drawn.weight.sum()
        error = network.predict(validation.inputs) - validation.target
        losses.append((float(total) / weights, np.average(error**2, weights=validation.weight)))
    if not np.isfinite(losses).all():
        raise FloatingPointError("the network's training diverged")
    return np.array(losses, dtype=float).T


def draw_batches(chance: Floats, steps: int, batch: int, rng: np.random.Generator) -> Ints:
    """(step, batch) rows, each drawn in proportion to its chance.

    Every batch takes one row from each of `batch` consecutive strata. With rows sorted by their target,
    it then spans all levels of mortality, which steadies the gradient.
    """
    edges, size = np.cumsum(chance), steps * batch
    rows = np.searchsorted(edges[:-1], (np.arange(size) + rng.random()) * edges[-1] / size)
    return rng.permuted(rows.reshape(batch, steps), axis=1).T


def _default_epochs(steps: int) -> int:
    """Twelve, but more for a small table to get 600 steps, and eight for one the size of the HMD.

    Beyond that, the steps grow only as the root of the size: more populations repeat the same patterns.
    """
    large = min(8, max(round((100_000 / steps) ** 0.5), 3))
    return max(ceil(600 / steps), min(12, 9000 // steps), large)


def _one_cycle(steps: int) -> Floats:
    """Learning rates that rise to the peak and fall to 0, along half cosines (Smith and Topin, 2019)."""
    done = (np.arange(steps) + 0.5) / steps
    wave = np.sin(np.interp(done, [0, _WARM_UP, 1], [0, np.pi / 2, np.pi])) ** 2
    return _PEAK_RATE * np.where(done < _WARM_UP, 0.04 + 0.96 * wave, wave)


def _dropout_masks(network: Network, recipe: Recipe, rng: np.random.Generator) -> Iterator[list[Tensor]]:
    """Each step's masks: windows on one random strip, as fresh draws cost more than the layer."""
    batch, steps = recipe.batch, recipe.epochs * recipe.steps
    size = batch * WIDTH
    kept = (rng.random(2 * size) >= _DROPOUT) * network.architecture.gain / (1 - _DROPOUT)
    strip = torch.from_numpy(kept).to(network.precision).to(network.device)
    windows = [strip[start : start + size].view(batch, WIDTH) for start in rng.integers(size, size=_MASKS)]
    layers, settling = network.architecture.layers, int(_SETTLING * steps)
    for chosen in rng.integers(_MASKS, size=(steps - settling, layers)).tolist():
        yield [windows[i] for i in chosen]
    yield from [[torch.full_like(windows[0], network.architecture.gain)] * layers] * settling
