"""The genetic algorithm of Hainaut (2018, section 4), vectorised over each generation."""

from collections.abc import Callable

import numpy as np

from mortality.arrays import Floats

_CANDIDATES = 100
_CROSSOVER_PROBABILITY = 0.9  # the paper does not give it


def genetic_search(
    losses: Callable[[Floats], Floats], size: int, generations: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Minimise `losses`, which gives the loss of each row of a (candidate, `size`) array.

    Returns the best vector, and the lowest loss in each generation.
    """
    population = rng.standard_normal((_CANDIDATES, size))
    loss = losses(population)
    families = np.arange(_CANDIDATES // 2)
    history = np.empty(generations)
    for generation in range(1, generations + 1):
        elite, elite_loss = population[loss.argmin()], loss.min()
        # Each parent wins a tournament of two. The best two of the parents and their children survive.
        one, other = rng.integers(_CANDIDATES, size=(2, 2, families.size))
        parents = np.where(loss[one] <= loss[other], one, other)
        children = _mutated(_crossed(population[parents], rng), generation, generations, rng)
        family = np.concatenate([population[parents], children])
        family_loss = np.concatenate([loss[parents], losses(children.reshape(-1, size)).reshape(2, -1)])
        survivors = family_loss.argsort(axis=0)[:2], families
        population, loss = family[survivors].reshape(-1, size), family_loss[survivors].ravel()
        if elite_loss < loss.min():
            worst = loss.argmax()
            population[worst], loss[worst] = elite, elite_loss
        history[generation - 1] = loss.min()
    return population[loss.argmin()], history


def _crossed(parents: Floats, rng: np.random.Generator) -> Floats:
    """The children of (2, family, weight) parents, by shuffle, arithmetic or single-point crossover.

    Each kind of crossover is expressed as the share of each weight that the two parents exchange.
    """
    _, families, size = parents.shape
    shuffle = rng.random((families, size)) < 0.5
    arithmetic = rng.random((families, 1))
    single_point = np.arange(size) >= rng.integers(1, size, (families, 1))
    share = np.choose(rng.integers(3, size=(families, 1)), [shuffle, arithmetic, single_point])
    exchanged = share * (rng.random((families, 1)) < _CROSSOVER_PROBABILITY) * (parents[1] - parents[0])
    return np.stack([parents[0] + exchanged, parents[1] - exchanged])


def _mutated(children: Floats, generation: int, generations: int, rng: np.random.Generator) -> Floats:
    """Apply Michalewicz's mutation in place. Its steps shrink to 0, and being normal need no random sign."""
    mutates = rng.random(children.shape) < 0.15 + 0.33 / generation
    count = int(mutates.sum())
    step = rng.standard_normal(count)
    shrinkage = 1 - rng.random(count) ** (1 - generation / generations) ** 2
    children[mutates] += step * shrinkage
    return children
