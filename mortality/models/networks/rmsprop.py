"""Full-batch RMSProp for y = a + a sum of bilinear age-period terms, by weighted least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Floats
from mortality.messages.finding import Finding
from mortality.models.convergence import not_converged

_FIRST_LEARNING_RATE = 0.05
_LAST_LEARNING_RATE = 1e-4
_DECAY = 0.9  # of the moving average of squared gradients
_TOLERANCE = 2e-3


@dataclass(frozen=True)
class BilinearTerm:
    """The product of b (population, age, factor) and k (population, year, factor).

    A first axis of length 1 is shared by all populations. The loss gains `ridge` times the term's weighted
    sum of squares.
    """

    b: Floats
    k: Floats
    ridge: float = 0.0

    def surface(self) -> Floats:
        return np.einsum("pxf,ptf->pxt", self.b, self.k, optimize=self.b.shape[2] > 1)


def gradients(y: Floats, weight: Floats, a: Floats, terms: Sequence[BilinearTerm]) -> list[Floats]:
    """The gradients of half the loss, with respect to a and then to each term's b and k."""
    surfaces = [term.surface() for term in terms]
    error = weight * sum(surfaces, a[:, :, None] - y)
    result = [error.sum(axis=2)]
    for term, surface in zip(terms, surfaces, strict=True):
        penalised = error + term.ridge * weight * surface if term.ridge else error
        result += [
            _summed_if_shared(term.b, penalised @ term.k),
            _summed_if_shared(term.k, penalised.mT @ term.b),
        ]
    return result


def train(y: Floats, weight: Floats, a: Floats, terms: Sequence[BilinearTerm], epochs: int) -> list[Finding]:
    """Train `a` and the terms in place, on (population, age, year) arrays. Returns the fit's findings."""
    parameters = [a, *(part for term in terms for part in (term.b, term.k))]
    squares = [np.zeros_like(parameter) for parameter in parameters]
    for rate in np.geomspace(_FIRST_LEARNING_RATE, _LAST_LEARNING_RATE, epochs):
        current = gradients(y, weight, a, terms)
        for parameter, square, gradient in zip(parameters, squares, current, strict=True):
            square += (1 - _DECAY) * (gradient**2 - square)
            parameter -= rate * gradient / (np.sqrt(square) + 1e-7)
    return [] if _has_converged(y, weight, a, terms) else [not_converged("RMSProp", epochs, "epochs")]


def _has_converged(y: Floats, weight: Floats, a: Floats, terms: Sequence[BilinearTerm]) -> bool:
    """Whether Newton steps on each parameter separately would together reduce the loss by a negligible share."""
    curvatures = [weight.sum(axis=2)]
    for term in terms:
        curvatures += [
            _summed_if_shared(term.b, weight @ term.k**2),
            _summed_if_shared(term.k, weight.mT @ term.b**2),
        ]
    pairs = zip(gradients(y, weight, a, terms), curvatures, strict=True)
    gain = sum((gradient**2 / (curvature + 1e-12)).sum() for gradient, curvature in pairs)
    loss = (weight * sum((term.surface() for term in terms), a[:, :, None] - y) ** 2).sum()
    return bool(gain <= _TOLERANCE * loss + 1e-6 * weight.sum())


def _summed_if_shared(parameter: Floats, by_population: Floats) -> Floats:
    return by_population.sum(axis=0, keepdims=True) if len(parameter) == 1 else by_population
