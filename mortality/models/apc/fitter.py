"""Fitting a specification to data: starting values, restarts, and the prior for thin data."""

from dataclasses import replace

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.models.apc import thin
from mortality.models.apc.likelihood import Counts, Likelihood, Poisson
from mortality.models.apc.newton import Solution, maximise
from mortality.models.apc.specification import PredictorTerms, Specification

# The pseudo-deaths added to every cell after a fit diverges. No rate can then go to zero or infinity.
_PSEUDO_DEATHS_PER_CELL = 0.25
# With a free cohort trend: the iterations allowed from each start, and the yearly trend of the second start.
_FREE_TREND_ITERATIONS = 60
_RESTART_TREND = 0.1


def fit_terms(
    spec: Specification, data: Likelihood, years: Ints, start: PredictorTerms | None = None
) -> tuple[Solution, Floats | None]:
    """Fit the terms. Returns the solution, and each cell's pseudo-deaths if any were added."""

    def solve(pseudo_deaths: Floats | None) -> Solution:
        augmented = data
        if pseudo_deaths is not None:
            augmented = data.with_pseudo_deaths(pseudo_deaths, thin.smooth_surface(data, years))
        return maximise(spec, augmented, start) if start else _fit_in_stages(spec, augmented, years)

    pseudo_deaths = thin.pseudo_deaths(spec, data, years)
    solution = solve(pseudo_deaths)
    cells = spec.cohorts.included if spec.cohorts else np.ones(data.deaths.shape, bool)
    if solution.diverged and (cells & (data.deaths == 0)).any():
        everywhere = np.where(cells, _PSEUDO_DEATHS_PER_CELL, 0.0)
        pseudo_deaths = everywhere if pseudo_deaths is None else np.maximum(pseudo_deaths, everywhere)
        solution = replace(solve(pseudo_deaths), prior_everywhere=True)
    return solution, pseudo_deaths


def with_dispersion(spec: Specification, data: Likelihood, years: Ints) -> Specification:
    """Set the dispersion to the deviance per degree of freedom of the model without g, and at least 1.

    In a large population Poisson noise is tiny, so without overdispersion g would absorb any lack of fit.
    """
    without_cohorts = Specification(spec.basis, spec.free_a)
    solution, _ = fit_terms(without_cohorts, data, years)
    degrees_of_freedom = max(data.observed.sum() - without_cohorts.free_parameters(solution.terms), 1)
    return replace(spec, dispersion=max(solution.deviance / degrees_of_freedom, 1.0))


def _fit_in_stages(spec: Specification, data: Likelihood, years: Ints) -> Solution:
    """Fit from the solution of a simpler model, since a bilinear likelihood has several local maxima."""
    if spec.free_c:
        simpler = _fit_in_stages(replace(spec, free_c=False), data, years)
        return _add_iterations(maximise(spec, data, simpler.terms), simpler)
    if spec.cohorts and spec.free_b and spec.trend_degree == 0:
        simpler = _fit_in_stages(replace(spec, trend_degree=1), data, years)
        return _add_iterations(_with_free_trend(spec, data, years, simpler.terms), simpler)
    return maximise(spec, data, _least_squares(spec, data, years))


def _with_free_trend(spec: Specification, data: Likelihood, years: Ints, start: PredictorTerms) -> Solution:
    """Fit with an unconstrained cohort trend, from a second start if the first does not converge.

    Opposite trends in g and k nearly cancel, so the likelihood has a ridge that may rise toward an infinite trend.
    The maximum then usually lies at a trend of the other sign, which is the second start.
    """
    assert spec.cohorts
    first = maximise(spec, data, start, _FREE_TREND_ITERATIONS)
    if first.converged:
        return first
    born = spec.cohorts.born - spec.cohorts.born.mean()
    g = -np.copysign(_RESTART_TREND, born @ first.terms.g) * born
    offset_data = Poisson(data.deaths, data.exposure * np.exp(g[spec.cohorts.position]))
    restart = replace(_least_squares(spec, offset_data, years), g=g)
    second = maximise(spec, data, restart, _FREE_TREND_ITERATIONS)
    better, worse = sorted((first, second), key=lambda solution: solution.deviance)
    if not better.converged:
        better = _add_iterations(maximise(spec, data, better.terms, _FREE_TREND_ITERATIONS), better)
    return _add_iterations(better, worse)


def _add_iterations(solution: Solution, earlier: Solution) -> Solution:
    return replace(solution, iterations=earlier.iterations + solution.iterations)


def _least_squares(spec: Specification, data: Likelihood, years: Ints) -> PredictorTerms:
    """Starting values without a cohort effect, by weighted least squares on the log rates."""
    y, weight = data.linearised()
    weighted = weight * y
    if spec.basis is None:
        a, b, k = _alternate(weight, weighted, (years - years.mean()) / (years[-1] - years[0]))
    else:
        a = weighted.sum(axis=1) / weight.sum(axis=1) if spec.free_a else np.zeros(len(y))
        b = spec.basis
        normal = ((b.T[:, None] * b.T) @ weight).T + 1e-6 * b.T @ b
        k = np.linalg.solve(normal, ((weighted - weight * a[:, None]).T @ b)[..., None])[..., 0]
    # Log rates leave out the cells without deaths, which puts the level too high where there are many.
    if spec.free_a and not data.deaths.all():
        expected = (data.exposure * np.exp(a[:, None] + np.dot(b, k.T))).sum(axis=1)
        a = a + np.log(data.deaths.sum(axis=1) / expected)
    if spec.free_b and isinstance(data, Counts):
        a, b, k = _reweighted(data, a, b, k)
    return PredictorTerms(a, b, k, np.ones(a.size), np.zeros(spec.cohorts.born.size if spec.cohorts else 0))


def _reweighted(data: Counts, a: Floats, b: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Refine a start by Fisher scoring while the deviance falls. A round costs a third of a Newton step."""
    best = a, b, k
    lowest = np.inf
    for rounds_left in (2, 1, 0):
        y = np.dot(b, k.T) + a[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            deviance, score, weight = data.evaluate(y)
        if not deviance < lowest:
            break
        best = a, b, k
        lowest = deviance
        if rounds_left:
            a, b, k = _alternate(weight, weight * y + score, k[:, 0])
    return best


def _alternate(weight: Floats, weighted: Floats, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Two rounds of alternating least squares: regress on k at each age, and then on b in each year."""
    total = weight.sum(axis=1)
    mean = weighted.sum(axis=1) / total
    for _ in range(2):
        centre = weight @ k / total
        b = (weighted @ k - total * mean * centre) / (weight @ k**2 - total * centre**2 + 1e-9)
        a = mean - b * centre
        b = b / np.sqrt(b @ b / b.size) if b.any() else np.ones(b.size)
        k = (b @ weighted - (a * b) @ weight) / (b**2 @ weight + 1e-9)
    return a, b[:, None], k[:, None]
