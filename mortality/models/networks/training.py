"""Training a network: Adam on a one-cycle schedule, with dropout, on batches that favour recent years."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from mortality.arrays import Floats, Ints
from mortality.models.networks.cells import TrainingCells, validation_size
from mortality.models.networks.network import WIDTH, FeedForwardNetwork, ParameterVector

_BATCH = 512
_PEAK_LEARNING_RATE = 1e-2
_WARM_UP_SHARE = 0.3  # of the steps, over which the learning rate rises
_DROPOUT = 0.05
_DROPOUT_MASKS = 1024
# Dropout biases the mean output of a non-linear network, so this last share of the steps has none.
_SHARE_WITHOUT_DROPOUT = 0.15
_MAX_STEPS_PER_DRAW = 2000  # batches are drawn in advance, and more would fill the memory
# The option `quick` applies to data of more than `_QUICK_CELLS` cells.
_QUICK_CELLS = 90_000
_QUICK_BATCH = 256
_QUICK_STEPS = 3000
_QUICK_EMBEDDING_RATE = 15.0
_MIN_EPOCHS = 3


@dataclass(frozen=True)
class TrainingSchedule:
    """The sizes of a training run. An epoch has `steps` batches, of cells that are means of `merged` years.

    `embedding_rate` multiplies the embeddings' learning rate. A batch holds few rows of any one country, so
    at the common rate the embeddings converge last.
    """

    batch: int
    steps: int
    epochs: int
    merged: int = 1
    embedding_rate: float = 1.0


class Adam:
    """Adam (Kingma and Ba, 2014) on one flat vector, since importing torch's optimisers takes over a second."""

    _BETAS = 0.9, 0.99

    def __init__(self, values: Tensor, scales: Tensor | float = 1.0) -> None:
        self._values = values
        self._scales = scales
        self._steps = 0
        self._mean, self._square = torch.zeros_like(values), torch.zeros_like(values)

    def step(self, gradient: Tensor, rate: float) -> None:
        """Update the values. The gradient is overwritten, since a further vector would not fit in the CPU's cache."""
        beta1, beta2 = self._BETAS
        self._steps += 1
        self._mean.lerp_(gradient, 1 - beta1)
        self._square.lerp_(gradient.mul_(gradient), 1 - beta2)
        step_size = rate * (1 - beta2**self._steps) ** 0.5 / (1 - beta1**self._steps)
        scaling = torch.add(self._square, 1e-16, out=gradient).rsqrt_().mul_(self._scales)
        self._values.addcmul_(self._mean, scaling, value=-step_size)


def choose_schedule(cells: int, years: int, epochs: int | None, quick: bool) -> TrainingSchedule:
    """Choose the schedule for data with this many observed `cells`, which spans this many `years`."""
    training = cells - validation_size(cells)
    if quick and cells > _QUICK_CELLS:
        merged = int(np.clip(years // 6, 1, 4))
        steps = training // merged // _QUICK_BATCH
        epochs = epochs or max(round(_QUICK_STEPS / steps), _MIN_EPOCHS)
        return TrainingSchedule(_QUICK_BATCH, steps, epochs, merged, _QUICK_EMBEDDING_RATE)
    batch = min(_BATCH, training, max(training // 8, 64))
    return TrainingSchedule(batch, training // batch, epochs or _default_epochs(training // batch))


def train(
    network: FeedForwardNetwork,
    cells: TrainingCells,
    schedule: TrainingSchedule,
    recency: float,
    rng: np.random.Generator,
) -> Floats:
    """Train the network in place. Returns the training and the validation loss, as (2, epoch)."""
    training, validation = cells.split(rng)
    del cells  # a third copy of large data would not fit in memory
    training = training[np.argsort(training.target, kind="stable")]
    # The scaled year runs from -1 to 1.
    sampling_weight = recency ** (training.inputs.numbers[:, 0].astype(float) / 2)
    scales = ParameterVector(network.architecture, network.device, torch.float32)
    scales.flat.fill_(1.0)
    scales.embeddings.fill_(schedule.embedding_rate)
    adam = Adam(network.values.flat, scales.flat)
    masks = _dropout_masks(network, schedule, rng)
    losses = []
    for epoch in _one_cycle(schedule.epochs * schedule.steps).reshape(schedule.epochs, -1):
        total_error = torch.zeros((), device=network.device)
        total_weight = 0.0
        for rates in np.array_split(epoch, ceil(schedule.steps / _MAX_STEPS_PER_DRAW)):
            drawn = training[draw_batches(sampling_weight, rates.size, schedule.batch, rng).ravel()]
            columns = drawn.inputs.labels, drawn.inputs.numbers, drawn.target, drawn.weight
            batches = (
                torch.from_numpy(column).to(network.device).split(schedule.batch) for column in columns
            )
            for labels, numbers, target, weight, rate in zip(*batches, rates.tolist(), strict=True):
                total_error += network.backpropagate(labels, numbers, target, weight, next(masks))
                adam.step(network.gradient.flat, rate)
            total_weight += drawn.weight.sum()
        error = network.predict(validation.inputs) - validation.target
        losses.append((float(total_error) / total_weight, np.average(error**2, weights=validation.weight)))
    if not np.isfinite(losses).all():
        raise FloatingPointError("the network's training diverged")
    return np.array(losses, dtype=float).T


def draw_batches(sampling_weight: Floats, steps: int, batch: int, rng: np.random.Generator) -> Ints:
    """Draw rows as (step, batch), by systematic sampling in proportion to `sampling_weight`.

    Every batch takes one row from each of `batch` consecutive strata. With rows sorted by their target,
    it then spans all levels of mortality, which reduces the gradient's variance.
    """
    edges = np.cumsum(sampling_weight)
    size = steps * batch
    rows = np.searchsorted(edges[:-1], (np.arange(size) + rng.random()) * edges[-1] / size)
    return rng.permuted(rows.reshape(batch, steps), axis=1).T


def _default_epochs(steps: int) -> int:
    """The default is 12 epochs: more if needed for 600 steps in all, and 8 for data the size of the HMD.

    Beyond that, the steps grow as the square root of the size, since further populations add little information.
    """
    large = min(8, max(round((100_000 / steps) ** 0.5), _MIN_EPOCHS))
    return max(ceil(600 / steps), min(12, 9000 // steps), large)


def _one_cycle(steps: int) -> Floats:
    """Learning rates that rise to the peak and fall to 0, along half cosines (Smith and Topin, 2019)."""
    done = (np.arange(steps) + 0.5) / steps
    wave = np.sin(np.interp(done, [0, _WARM_UP_SHARE, 1], [0, np.pi / 2, np.pi])) ** 2
    return _PEAK_LEARNING_RATE * np.where(done < _WARM_UP_SHARE, 0.04 + 0.96 * wave, wave)


def _dropout_masks(
    network: FeedForwardNetwork, schedule: TrainingSchedule, rng: np.random.Generator
) -> Iterator[list[Tensor]]:
    """Yield each step's masks. They are slices of one random vector, as new draws would cost more than the layer."""
    batch = schedule.batch
    steps = schedule.epochs * schedule.steps
    size = batch * WIDTH
    kept = (rng.random(2 * size) >= _DROPOUT) * network.architecture.gain / (1 - _DROPOUT)
    vector = torch.from_numpy(kept).to(network.precision).to(network.device)
    slices = [
        vector[start : start + size].view(batch, WIDTH) for start in rng.integers(size, size=_DROPOUT_MASKS)
    ]
    layers = network.architecture.layers
    final_steps = int(_SHARE_WITHOUT_DROPOUT * steps)
    for chosen in rng.integers(_DROPOUT_MASKS, size=(steps - final_steps, layers)).tolist():
        yield [slices[i] for i in chosen]
    no_dropout = [torch.full_like(slices[0], network.architecture.gain)] * layers
    for _ in range(final_steps):
        yield no_dropout
