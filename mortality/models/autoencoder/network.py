"""The n-d-n network without biases: k = phi(X W1) W2, and X is reconstructed as phi(k W3) W4.

X is (year, age), and phi(z) = 2 / (1 + exp(-z)) - 1 = tanh(z / 2). The free weights are held in one vector.
A matrix of such vectors holds the candidates of the genetic search.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats

Layers = tuple[Floats, Floats, Floats, Floats]

# The standard deviation of a neuron's input at the start. phi is then almost linear, but has some curvature.
_INITIAL_INPUT_SD = 0.5


def phi(z: Floats) -> Floats:
    return np.tanh(z / 2)


@dataclass(frozen=True, eq=False)
class AutoencoderNetwork:
    """The network's shape: which (age, outer neuron) pairs are `connected`, and the number of `latent` factors."""

    connected: Bools
    latent: int

    @classmethod
    def of_shape(cls, ages: int, neurons: int, latent: int, dense: bool) -> "AutoencoderNetwork":
        band = np.arange(ages) * neurons // ages
        return cls((band[:, None] == np.arange(neurons)) | dense, latent)

    @cached_property
    def _ends(self) -> list[int]:
        """Where each of W1 to W4 ends in the vector of weights."""
        outer = int(self.connected.sum())
        inner = self.connected.shape[1] * self.latent
        return np.cumsum([outer, inner, inner, outer]).tolist()

    @property
    def size(self) -> int:
        return self._ends[-1]

    def layers(self, weights: Floats) -> Layers:
        """The matrices W1 to W4. Any leading dimension of `weights` is kept."""
        batch = weights.shape[:-1]
        neurons = self.connected.shape[1]
        i, j, k, _ = self._ends
        w1, w4 = np.zeros((2, *batch, *self.connected.shape))
        w1[..., self.connected], w4[..., self.connected] = weights[..., :i], weights[..., k:]
        w2 = weights[..., i:j].reshape(*batch, neurons, self.latent)
        w3 = weights[..., j:k].reshape(*batch, self.latent, neurons)
        return w1, w2, w3, w4.swapaxes(-1, -2)

    def flatten(self, w1: Floats, w2: Floats, w3: Floats, w4: Floats) -> Floats:
        return np.concatenate([w1[self.connected], w2.ravel(), w3.ravel(), w4.T[self.connected]])

    def encode(self, weights: Floats, x: Floats) -> Floats:
        w1, w2, _, _ = self.layers(weights)
        return phi(x @ w1) @ w2

    def decode(self, weights: Floats, k: Floats) -> Floats:
        _, _, w3, w4 = self.layers(weights)
        return phi(k @ w3) @ w4

    def sensitivity(self, weights: Floats, k: Floats) -> Floats:
        """By age, the mean slope of its output neurons at the factors `k`, from 1 if linear to 0 if saturated."""
        _, _, w3, w4 = self.layers(weights)
        size = np.abs(w4)
        return 1 - phi(k @ w3) ** 2 @ size / np.maximum(size.sum(axis=0), np.finfo(float).tiny)

    def losses(self, candidates: Floats, x: Floats) -> Floats:
        """The sum of squared errors for each row of weights. The square is expanded to avoid reconstructing X."""
        w1, w2, w3, w4 = self.layers(candidates)
        hidden = phi(phi(x @ w1) @ (w2 @ w3))
        w4_t = w4.swapaxes(-1, -2)
        return (x**2).sum() + (hidden * (hidden @ (w4 @ w4_t) - 2 * (x @ w4_t))).sum(axis=(-2, -1))

    def loss_and_gradient(self, weights: Floats, x: Floats) -> tuple[float, Floats]:
        w1, w2, w3, w4 = self.layers(weights)
        first = phi(x @ w1)
        k = first @ w2
        hidden = phi(k @ w3)
        error = hidden @ w4 - x
        # The 2 of the square cancels the 1/2 in phi' = (1 - phi^2) / 2.
        delta_hidden = (error @ w4.T) * (1 - hidden**2)
        delta_k = delta_hidden @ w3.T
        delta_first = (delta_k @ w2.T) * (1 - first**2) / 2
        gradient = self.flatten(
            x.T @ delta_first, first.T @ delta_k, k.T @ delta_hidden, 2 * hidden.T @ error
        )
        return float(np.vdot(error, error)), gradient

    def principal_start(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Starting weights that approximate principal components: of each band, and then of the bands' scores."""
        axes = np.zeros(self.connected.shape)
        residual = x.copy()
        for axis, ages in zip(axes.T, self.connected.T, strict=True):
            axis[ages] = np.linalg.svd(residual[:, ages], full_matrices=False)[2][0]
            residual -= np.outer(residual @ axis, axis)
        scores = x @ axes
        scale = np.maximum(scores.std(axis=0), 1e-6) / _INITIAL_INPUT_SD
        components = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, : self.latent]
        # With more factors than outer neurons, the rest start at random, since the gradient is 0 at 0.
        extra = rng.normal(0.0, 0.01, (len(components), self.latent - components.shape[1]))
        mixing = np.hstack([components, extra])
        w2 = 2 * mixing * scale[:, None] / scale.mean()
        w3 = mixing.T * scale.mean() / scale
        return self.flatten(axes / scale, w2, w3, 2 * (axes * scale).T)
