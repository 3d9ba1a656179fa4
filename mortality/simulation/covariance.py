"""Exact covariances of the simulated log rates, computed from the generators without drawing any path.

Weights are (age, year, sum): each of the last axis defines a weighted sum of one population's log rates. Their
years begin with the generator's first year.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.future import PathSource
from mortality.simulation.paths import PathGenerator
from mortality.simulation.terms import PathTerm, covariances

# A sum of log rates as weights on standard normal draws. Each is named by its stream, term and year, and has a weight
# for each factor.
DrawWeights = dict[tuple[str, int, int | None], Floats]


def covariance_with_sums(source: PathSource, weights: Floats, across_years: bool) -> Floats:
    """Return the covariance of each log rate with each sum, in the shape of `weights`.

    With `across_years`, a sum runs over all ages and years. Otherwise each year has its own sums over ages. The
    source must have no `siblings`.
    """
    total = np.zeros(weights.shape, np.float32)
    product = _across_years if across_years else _within_years
    for component, scale in _components(source, weights.shape[1]):
        weighted = scale[..., None] * _in_last_years(weights.astype(np.float32), scale.shape[1])
        total += _in_last_years(scale[..., None] * product(component.generator, weighted), weights.shape[1])
    return total


def draw_weights(sums: Iterable[tuple[PathSource, Floats]]) -> DrawWeights:
    """Express the total of several populations' sums in the independent draws. Here the weights are (age, year)."""
    by_draw: DrawWeights = {}
    for source, weights in sums:
        for component, scale in _components(source, weights.shape[1]):
            weighted = scale[..., None] * _in_last_years(weights[..., None], scale.shape[1])
            for number, term in component.generator.terms.items():
                index_weights = _index_weights(term, weighted)[..., 0].astype(float)
                for draw, weight in component.generator.weights_on_draws(
                    number, component.noise, index_weights
                ):
                    by_draw[draw] = by_draw.get(draw, 0.0) + weight
    return by_draw


def covariance_of(one: DrawWeights, other: DrawWeights) -> float:
    """Return the covariance of two totals."""
    return float(sum(weight @ other[draw] for draw, weight in one.items() if draw in other))


def _components(source: PathSource, horizon: int) -> Iterator[tuple[PathSource, Floats]]:
    """Yield the sources whose terms make up the error, each with the (age, year) factor on them in its own years.

    Where parts add up, the error of each is its own less the mean of all, to first order.
    """
    last_year = source.generator.first_year + horizon - 1

    def scale_of(each: PathSource) -> Floats:
        return np.nan_to_num(each.generator.scale[:, : last_year - each.generator.first_year + 1])

    for each in source.chain:
        if each.generator.first_year > last_year:
            return
        if each.siblings is None:
            yield each, scale_of(each)
            continue
        yield each, scale_of(each.before_adding_up())
        if all(sibling.generator.first_year <= last_year for sibling in each.siblings.sources):
            for sibling, share in zip(
                each.siblings.sources, each.siblings.shares_of_deaths(last_year), strict=True
            ):
                scale = scale_of(sibling)
                yield (
                    sibling,
                    -scale * _in_last_years(np.nan_to_num(share[..., None]), scale.shape[1])[..., 0],
                )


def _in_last_years(values: Floats, years: int) -> Floats:
    """Return this many last years of the (age, year, sum) values, with zeros for any before their first."""
    if years <= values.shape[1]:
        return values[:, -years:]
    return np.pad(values, ((0, 0), (years - values.shape[1], 0), (0, 0)))


def _cohorts(ages: int, horizon: int) -> Ints:
    """Return the step of a cohort term at each (age, year)."""
    return np.arange(horizon) + np.arange(ages)[::-1, None]


def _index_weights(term: PathTerm, weights: Floats) -> Floats:
    """Return the weights on the term's indexes, as (step, factor, sum)."""
    if not term.kind.by_cohort:
        return term.loading.T @ weights.swapaxes(0, 1)
    ages, horizon, sums = weights.shape
    by_cohort = np.zeros((ages, horizon + ages - 1, sums), np.float32)
    by_cohort[np.arange(ages)[:, None], _cohorts(ages, horizon)] = weights
    return term.loading.T @ by_cohort.swapaxes(0, 1)


def _on_cells(term: PathTerm, indexes: Floats, horizon: int) -> Floats:
    """Return the effect of (step, factor, sum) indexes on the cells, as (age, year, sum)."""
    effect = (term.loading @ indexes).swapaxes(0, 1)
    if not term.kind.by_cohort:
        return effect
    ages = len(term.loading)
    return effect[np.arange(ages)[:, None], _cohorts(ages, horizon)]


def _within_years(generator: PathGenerator, weights: Floats) -> Floats:
    ages, horizon, _ = weights.shape
    total = np.zeros(weights.shape, np.float32)
    for term in generator.terms.values():
        if term.kind.by_cohort:
            root = np.ascontiguousarray(term.root(horizon + ages - 1))
            windows = np.lib.stride_tricks.sliding_window_view(root @ root.T, (ages, ages))
            years = np.arange(horizon)
            covariance = windows[years, years, ::-1, ::-1] * (term.loading @ term.loading.T)
            total += (covariance @ weights.swapaxes(0, 1)).swapaxes(0, 1)
        else:
            variance = term.index_variance[:horizon, None, None]
            total += _on_cells(term, variance * _index_weights(term, weights), horizon)
    for one, other, by_year in covariances(generator.terms.values(), horizon):
        total += _on_cells(one, by_year[:, None, None] * _index_weights(other, weights), horizon)
    return total


def _across_years(generator: PathGenerator, weights: Floats) -> Floats:
    ages, horizon, _ = weights.shape
    roots = {}
    on_shocks: dict[object, Floats | float] = defaultdict(float)
    for number, term in generator.terms.items():
        steps = horizon + ages - 1 if term.kind.by_cohort else horizon
        root = term.root(steps)
        if term.kind.yearly:
            root = np.pad(root, ((0, 0), (term.delay, 0)))[:, :steps]
        # Joint terms of one kind have the same shocks.
        shocks = term.kind if term.kind.joint else number
        roots[number] = shocks, root
        on_shocks[shocks] += np.tensordot(root.T, _index_weights(term, weights), 1)
    total = np.zeros(weights.shape, np.float32)
    for number, (shocks, root) in roots.items():
        total += _on_cells(generator.terms[number], np.tensordot(root, on_shocks[shocks], 1), horizon)
    return total
