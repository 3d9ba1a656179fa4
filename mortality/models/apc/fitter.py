"""From a specification and data to fitted terms: the start, the climb, and the care of thin data."""

from dataclasses import replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.apc import thin
from mortality.models.apc.likelihood import Counts, Likelihood, Poisson
from mortality.models.apc.newton import Solution, maximise
from mortality.models.apc.specification import Specification, Terms

# With some deaths in every cell, no rate can run off to zero or infinity.
_IN_EVERY_CELL = 0.25
# Steps allowed for each climb with a free cohort trend, and the yearly trend that the second starts from.
_ON_THE_RIDGE, _STEEP_TREND = 60, 0.1


def fit_terms(
    spec: Specification, data: Likelihood, years: Ints, start: Terms | None = None
) -> tuple[Solution, Floats | None]:
    """The best terms, and the deaths that each cell borrowed to find them, if any did."""

    def solve(borrowed: Floats | None) -> Solution:
        seen = data if borrowed is None else data.plus(borrowed, thin.smooth_surface(data, years))
        return maximise(spec, seen, start) if start else _from_scratch(spec, seen, years)

    borrowed = thin.shortfall(spec, data, years)
    solution = solve(borrowed)
    cells = spec.cohorts.inside if spec.cohorts else True
    if solution.runaway and (cells & (data.deaths == 0)).any():
        everywhere = np.full(data.deaths.shape, _IN_EVERY_CELL) * cells
        borrowed = everywhere if borrowed is None else np.maximum(borrowed, everywhere)
        solution = replace(solve(borrowed), held_back=True)
    return solution, borrowed


def with_dispersion(spec: Specification, data: Likelihood, years: Ints) -> Specification:
    """Weigh the prior on g against the misfit without g: the deviance per degree of freedom.

    Poisson noise is tiny in a large population, where g would else be bent to absorb any misfit.
    """
    plain = Specification(spec.basis, spec.free_a)
    solution, _ = fit_terms(plain, data, years)
    freedom = max(data.observed.sum() - plain.free_parameters(solution.terms), 1)
    return replace(spec, dispersion=max(solution.deviance / freedom, 1.0))


def _from_scratch(spec: Specification, data: Likelihood, years: Ints) -> Solution:
    """A likelihood with products of terms has several maxima, so each model starts from a simpler one."""
    if spec.free_c:
        simpler = _from_scratch(replace(spec, free_c=False), data, years)
        return _after(maximise(spec, data, simpler.terms), simpler)
    if spec.cohorts and spec.free_b and spec.trend_degree == 0:
        simpler = _from_scratch(replace(spec, trend_degree=1), data, years)
        return _after(_with_free_trend(spec, data, years, simpler.terms), simpler)
    return maximise(spec, data, _least_squares(spec, data, years))


def _with_free_trend(spec: Specification, data: Likelihood, years: Ints, start: Terms) -> Solution:
    """Opposite trends in g and k nearly cancel, which makes a ridge that may rise all the way to infinity.

    The maximum then lies, as a rule, at a trend of the other sign, so a second climb starts there.
    """
    assert spec.cohorts
    first = maximise(spec, data, start, _ON_THE_RIDGE)
    if first.converged:
        return first
    born = spec.cohorts.born - spec.cohorts.born.mean()
    g = -np.copysign(_STEEP_TREND, born @ first.terms.g) * born
    rest = Poisson(data.deaths, data.exposure * np.exp(g[spec.cohorts.place]))
    second = maximise(spec, data, replace(_least_squares(spec, rest, years), g=g), _ON_THE_RIDGE)
    better, worse = sorted((first, second), key=lambda solution: solution.deviance)
    if not better.converged:
        better = _after(maximise(spec, data, better.terms, _ON_THE_RIDGE), better)
    return _after(better, worse)


def _after(solution: Solution, earlier: Solution) -> Solution:
    return replace(solution, iterations=earlier.iterations + solution.iterations)


def _least_squares(spec: Specification, data: Likelihood, years: Ints) -> Terms:
    """A start without cohort effects, by weighted least squares on the log rates."""
    y, weight = data.linearised()
    weighted = weight * y
    if spec.basis is None:
        a, b, k = _alternate(weight, weighted, (years - years.mean()) / (years[-1] - years[0]))
    else:
        a, b = weighted.sum(axis=1) / weight.sum(axis=1) if spec.free_a else np.zeros(len(y)), spec.basis
        normal = ((b.T[:, None] * b.T) @ weight).T + 1e-6 * b.T @ b
        k = np.linalg.solve(normal, ((weighted - weight * a[:, None]).T @ b)[..., None])[..., 0]
    # Log rates leave out the cells without deaths, which puts the level too high where there are many.
    if spec.free_a and not data.deaths.all():
        expected = (data.exposure * np.exp(a[:, None] + np.dot(b, k.T))).sum(axis=1)
        a = a + np.log(data.deaths.sum(axis=1) / expected)
    if spec.free_b and isinstance(data, Counts):
        a, b, k = _reweighted(data, a, b, k)
    return Terms(a, b, k, np.ones(a.size), np.zeros(spec.cohorts.born.size if spec.cohorts else 0))


def _reweighted(data: Counts, a: Floats, b: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Rounds of Fisher scoring, kept while they gain. Each costs a third of the Newton step it saves."""
    best, lowest = (a, b, k), np.inf
    for rounds_left in (2, 1, 0):
        y = np.dot(b, k.T) + a[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            deviance, score, weight = data.evaluate(y)
        if not deviance < lowest:
            break
        best, lowest = (a, b, k), deviance
        if rounds_left:
            a, b, k = _alternate(weight, weight * y + score, k[:, 0])
    return best


def _alternate(weight: Floats, weighted: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress on k at each age, then on b in each year, twice over."""
    total = weight.sum(axis=1)
    mean = weighted.sum(axis=1) / total
    for _ in range(2):
        centre = weight @ k / total
        b = (weighted @ k - total * mean * centre) / (weight @ k**2 - total * centre**2 + 1e-9)
        a = mean - b * centre
        b = b / np.sqrt(b @ b / b.size) if b.any() else np.ones(b.size)
        k = (b @ weighted - (a * b) @ weight) / (b**2 @ weight + 1e-9)
    return a, b[:, None], k[:, None]
