"""The feed-forward network, with explicit back-propagation to avoid autograd's overhead."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import torch
from torch import Tensor

from mortality.arrays import Floats
from mortality.models.networks.cells import NetworkInputs
from mortality.models.networks.hardware import find_product

WIDTH = 128
EMBEDDING = 5
_EMBEDDED = 3 * EMBEDDING  # the features from the embeddings of age, country and sex
_PREDICTION_ROWS = 1024  # rows predicted at once; more would not fit in the CPU's cache


@dataclass(frozen=True)
class Architecture:
    """A network's shape. `labels` counts the rows of the embedding table, and `numbers` the numeric inputs."""

    layers: int
    tanh: bool
    skip: bool
    labels: int
    numbers: int

    @property
    def gain(self) -> float:
        """The multiplier of a unit's output: tanh(z / 2) is computed as 2 (sigmoid(z) - 1/2), six times faster."""
        return 2.0 if self.tanh else 1.0

    def skips_to(self, layer: int) -> bool:
        return self.skip and layer == self.layers - 1


class ParameterVector:
    """One flat vector, with views of it as the embedding table and as each layer's weights (in, out) and biases."""

    def __init__(self, architecture: Architecture, device: torch.device, dtype: torch.dtype) -> None:
        layers = architecture.layers
        features = _EMBEDDED + architecture.numbers
        fan_in = [features]
        fan_in += [WIDTH + features if architecture.skips_to(i) else WIDTH for i in range(1, layers + 1)]
        fan_out = [*[WIDTH] * layers, 1]
        weight_shapes = list(zip(fan_in, fan_out, strict=True))
        bias_shapes = [(size,) for size in fan_out]
        shapes = [*weight_shapes, *bias_shapes, (architecture.labels, EMBEDDING)]
        sizes = [prod(shape) for shape in shapes]
        self.flat = torch.zeros(sum(sizes), dtype=dtype, device=device)
        *parts, self.embeddings = map(Tensor.view, self.flat.split(sizes), shapes)
        self.weights, self.biases = parts[: layers + 1], parts[layers + 1 :]


class FeedForwardNetwork:
    """A network whose hidden layers are trained in `precision`. Its parameters and its output are float32."""

    def __init__(
        self,
        architecture: Architecture,
        rng: np.random.Generator,
        device: torch.device,
        precision: torch.dtype,
    ) -> None:
        self.architecture = architecture
        self.device = device
        self.precision = precision
        self.values = ParameterVector(architecture, device, torch.float32)
        self.gradient = ParameterVector(architecture, device, torch.float32)
        self._working_values = self.values
        self._working_gradient = self.gradient
        if precision != torch.float32:
            self._working_values = ParameterVector(architecture, device, precision)
            self._working_gradient = ParameterVector(architecture, device, precision)
        self._products = {dtype: find_product(device, dtype) for dtype in (torch.float32, precision)}
        self._columns = torch.arange(EMBEDDING, device=device)
        glorot = [(w, architecture.gain * np.sqrt(6 / sum(w.shape))) for w in self.values.weights]
        for tensor, limit in [(self.values.embeddings, 0.5), *glorot]:
            tensor.copy_(torch.from_numpy(rng.uniform(-limit, limit, tuple(tensor.shape))))
        self.values.weights[-1].mul_(0.1)  # so that the output sigmoid starts unsaturated

    def predict(self, inputs: NetworkInputs) -> Floats:
        labels, numbers = (
            torch.from_numpy(a).to(self.device).split(_PREDICTION_ROWS)
            for a in (inputs.labels, inputs.numbers)
        )
        no_dropout = [self.architecture.gain] * self.architecture.layers
        blocks = [
            self._forward(self.values, a, b, no_dropout)[0] for a, b in zip(labels, numbers, strict=True)
        ]
        return torch.cat(blocks).cpu().numpy()

    def backpropagate(
        self, labels: Tensor, numbers: Tensor, target: Tensor, weight: Tensor, masks: Sequence[Tensor]
    ) -> Tensor:
        """Set `gradient` to that of the batch's mean weighted squared error, and return the error's sum.

        `masks` holds each layer's dropout mask, times the architecture's gain.
        """
        aten = torch.ops.aten
        values, gradient = self._working_values, self._working_gradient
        product = self._products[self.precision]
        values.flat.copy_(self.values.flat)  # in float32 they are one tensor, and this does nothing
        output, layer_inputs, activations = self._forward(values, labels, numbers, masks)
        error = output - target
        weighted = error * weight
        delta = aten.sigmoid_backward(weighted, output).mul_(2 / len(target))
        gradient.weights[-1].copy_((delta @ layer_inputs[-1])[:, None])
        gradient.biases[-1].copy_(delta.sum())
        delta = delta.to(self.precision)[:, None] * values.weights[-1].T
        skip_delta = 0
        for i in reversed(range(self.architecture.layers)):
            # The activations are overwritten, so that the work stays in the CPU's cache.
            delta.mul_(masks[i])
            if self.architecture.tanh:
                delta = aten.sigmoid_backward.grad_input(delta, activations[i], grad_input=activations[i])
            else:
                delta = aten.threshold_backward.grad_input(
                    delta, activations[i], 0, grad_input=activations[i]
                )
            gradient.weights[i].copy_(product(layer_inputs[i].T, delta, None))
            torch.sum(delta, 0, out=gradient.biases[i])
            delta = product(delta, values.weights[i].T, None)
            if self.architecture.skips_to(i):
                delta, skip_delta = delta[:, :WIDTH], delta[:, WIDTH:]
        self.gradient.flat.copy_(gradient.flat)
        self.gradient.embeddings.zero_()
        positions = (labels[:, :, None] * EMBEDDING + self._columns).view(-1)
        embedded = (delta + skip_delta)[:, :_EMBEDDED].float().reshape(-1)
        self.gradient.embeddings.view(-1).scatter_add_(0, positions, embedded)
        return weighted @ error

    def _forward(
        self, values: ParameterVector, labels: Tensor, numbers: Tensor, masks: Sequence[Tensor | float]
    ) -> tuple[Tensor, list[Tensor], list[Tensor]]:
        """The forward pass. Returns the output, each layer's input, and each hidden layer's sigmoid or ReLU."""
        embedded = self.values.embeddings.index_select(0, labels.view(-1)).view(-1, _EMBEDDED)
        x = features = torch.cat([embedded, numbers], 1).to(values.flat.dtype)
        product = self._products[values.flat.dtype]
        layer_inputs, activations = [], []
        for i, mask in enumerate(masks):
            layer_inputs.append(torch.cat([x, features], 1) if self.architecture.skips_to(i) else x)
            z = product(layer_inputs[i], values.weights[i], values.biases[i])
            x = (z.sigmoid_() - 0.5).mul_(mask) if self.architecture.tanh else z.relu_() * mask
            activations.append(z)
        layer_inputs.append(x.float())
        output = torch.addmm(self.values.biases[-1], layer_inputs[-1], self.values.weights[-1])
        return output.sigmoid_().view(-1), layer_inputs, activations
