"""Maximum likelihood for the family, by Newton's method with Levenberg-Marquardt damping.

Given k and g, the ages are independent, so their parameters form blocks of at most 3 x 3. Eliminating
the blocks leaves their Schur complement, a small system in k and g.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from mortality.arrays import Floats
from mortality.models.apc.likelihood import Likelihood
from mortality.models.apc.specification import PredictorTerms, Specification

# The fit has converged when an undamped Newton step reduces the deviance by less than this share of it,
# and changes no log rate by more than `_STEP_TOLERANCE`.
_DEVIANCE_TOLERANCE = 1e-7
_STEP_TOLERANCE = 3e-3
# A log rate this far from its age's mean is taken to be diverging.
_DIVERGENCE_LIMIT = 9.0
_RIDGE = 1e-12


@dataclass(frozen=True)
class Solution:
    """The result of a maximisation. For a shrunk cohort effect, the deviance includes the prior's penalty."""

    terms: PredictorTerms
    deviance: float
    iterations: int
    converged: bool
    diverged: bool
    # Whether pseudo-deaths were added to every cell, because a first fit diverged.
    prior_everywhere: bool = False


class _Iterate:
    """The deviance, score and information at given values of the terms."""

    def __init__(self, spec: Specification, data: Likelihood, terms: PredictorTerms) -> None:
        self.spec = spec
        self.data = data
        self.terms = terms
        self.y = spec.predictor(terms)
        self.deviance, self.score, self.weight = data.evaluate(self.y)
        if spec.shrunk:
            self.deviance += (
                spec.g_precision * terms.g @ terms.g + spec.c_precision * ((terms.c - 1) ** 2).sum()
            )

    def moved(self, by_age: Floats, by_time: Floats) -> "_Iterate":
        """The iterate after a step. `by_age` is (age, age term); `by_time` is k, factor by factor, and then g."""
        spec, old = self.spec, self.terms
        steps = iter(by_age.T)
        a = old.a + next(steps) if spec.free_a else old.a
        b = old.b + next(steps)[:, None] if spec.free_b else old.b
        c = old.c + next(steps) if spec.free_c else old.c
        k = old.k + by_time[: old.k.size].reshape(-1, len(old.k)).T
        return _Iterate(spec, self.data, PredictorTerms(a, b, k, c, old.g + by_time[old.k.size :]))

    def with_ages_refitted(self) -> "_Iterate":
        _, whitener, gradient = self.age_blocks()
        step = whitener.swapaxes(1, 2) @ gradient
        return self.moved(step[..., 0], np.zeros(self.terms.k.size + self.terms.g.size))

    def age_blocks(self) -> tuple[Floats, Floats, Floats]:
        """The age terms' part of the Newton equations.

        Returns the weighted derivatives of y by each age term, the inverse Cholesky factor of each age's
        information block, and that factor times the gradient.
        """
        spec, terms = self.spec, self.terms
        slopes = np.ones((len(self.y), spec.age_terms, len(terms.k)))
        if spec.free_b:
            slopes[:, 1] = terms.k[:, 0]
        if spec.free_c and spec.cohorts:
            slopes[:, -1] = terms.g[spec.cohorts.position]
        weighted = slopes * self.weight[:, None]
        blocks = weighted @ slopes.swapaxes(1, 2)
        gradient = slopes @ self.score[..., None]
        if spec.free_c:
            blocks[:, -1, -1] += spec.c_precision
            gradient[:, -1, 0] -= spec.c_precision * (terms.c - 1)
        whitener = _inverse_root(blocks)
        return weighted, whitener, whitener @ gradient


class _NewtonSystem:
    """The Newton equations at a point, with the age terms eliminated."""

    def __init__(self, point: _Iterate) -> None:
        self.point = point
        self.weighted, self.whitener, self.age_gradient = point.age_blocks()
        self.information, self.gradient = _time_block(point)
        self.constraints = point.spec.constraints(point.terms)

    def step(self, exact: bool, damping: float) -> tuple[Floats, Floats, float] | None:
        """The step by age and by time, and the predicted fall in deviance; None unless the system is definite.

        Unless `exact`, the expected information replaces the Hessian (Fisher scoring). It is never indefinite.
        """
        cross = (self.whitener @ self._cross(exact)).reshape(-1, self.gradient.size)
        age_gradient = self.age_gradient.ravel()
        matrix = self.information - cross.T @ cross
        diagonal = self.information.diagonal()
        matrix.flat[:: len(matrix) + 1] += (damping + _RIDGE) * diagonal + _RIDGE
        gradient = self.gradient - age_gradient @ cross
        # Project on to the constraints' null space, with a positive block on the rest.
        q = self.constraints
        across = matrix @ q
        inner = q.T @ across + np.diag(diagonal @ q**2 + 1.0)
        update = (across - q @ inner / 2) @ q.T
        matrix -= update
        matrix -= update.T
        _, by_time, failed = dposv(matrix.T, gradient - q @ (gradient @ q), lower=True, overwrite_a=True)
        if failed:
            return None
        remainder = (age_gradient - cross @ by_time).reshape(self.age_gradient.shape)
        by_age = (self.whitener.swapaxes(1, 2) @ remainder)[..., 0]
        return by_age, by_time, float(age_gradient @ age_gradient + gradient @ by_time)

    def _cross(self, exact: bool) -> Floats:
        """The cross information (age, age term, time term): minus the log-likelihood's second derivatives."""
        spec, terms, score = self.point.spec, self.point.terms, self.point.score
        ages, free, years = self.weighted.shape
        periods = terms.k.size
        cross = np.zeros((ages, free, self.gradient.size))
        for f, loading in enumerate(terms.b.T):
            np.multiply(self.weighted, loading[:, None, None], out=cross[..., f * years : (f + 1) * years])
        if exact and spec.free_b:
            cross[:, 1, :years] -= score
        if spec.cohorts and free:
            by_cohort = self.weighted * terms.c[:, None, None]
            if exact and spec.free_c:
                by_cohort[:, -1] -= score
            x, t = np.nonzero(spec.cohorts.included)
            cross[x, :, periods + spec.cohorts.position[x, t]] = by_cohort[x, :, t]
        return cross


def maximise(
    spec: Specification, data: Likelihood, start: PredictorTerms, max_iterations: int = 200
) -> Solution:
    """Maximise the likelihood from `start`, which must meet the constraint on g."""
    rounding = 1e-13 * data.deaths.sum() + 1e-12
    has_zeros = not (data.deaths[spec.cohorts.included] if spec.cohorts else data.deaths).all()
    converged = diverged = False
    iterations = 0
    damping = 0.0
    # A trial step may overflow; its deviance is then not lower, and the step is rejected.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        point = _Iterate(spec, data, start)
        level = point.y.mean(axis=1, keepdims=True)
        while iterations < max_iterations and not (converged or (diverged and has_zeros)):
            found = _advance(point, damping, rounding)
            if found is None:
                break
            point, damping, converged = found
            iterations += 1
            if converged or iterations % 5 == 0:
                diverged = bool(np.abs(point.y - level).max() > _DIVERGENCE_LIMIT)
    return Solution(point.terms, point.deviance, iterations, converged, diverged)


def _advance(point: _Iterate, damping: float, rounding: float) -> tuple[_Iterate, float, bool] | None:
    """One iteration: the next point, the damping to try next, and whether it has converged. None if no step helps."""
    system = _NewtonSystem(point)
    for exact, trial_damping in _attempts(damping, point.spec.free_b):
        step = system.step(exact, trial_damping)
        if step is None:
            continue
        by_age, by_time, gain = step
        trial = point.moved(by_age, by_time)
        if point.spec.free_b and not point.deviance - trial.deviance > gain / 2 - rounding:
            # A bilinear model's deviance has curved valleys. Refitting the age terms corrects a step that leaves one.
            refitted = trial.with_ages_refitted()
            trial = refitted if refitted.deviance < trial.deviance else trial
        if trial.deviance <= point.deviance + rounding:
            small = gain < _DEVIANCE_TOLERANCE * point.deviance + rounding
            converged = (
                small and exact and not trial_damping and np.abs(trial.y - point.y).max() < _STEP_TOLERANCE
            )
            next_damping = 0.0 if small or trial_damping < 1e-8 else trial_damping / 10
            return trial, next_damping, bool(converged)
    return None


def _attempts(damping: float, bilinear: bool) -> Iterator[tuple[bool, float]]:
    """The steps to try, as (exact Hessian, damping), in order of increasing damping."""
    while damping < 1e6:
        yield True, damping
        if bilinear:
            yield False, damping
        damping = max(10 * damping, 1e-6)


def _time_block(point: _Iterate) -> tuple[Floats, Floats]:
    """The information and the gradient in (k by factor, g)."""
    terms, cohorts, weight = point.terms, point.spec.cohorts, point.weight
    years, factors = terms.k.shape
    periods = terms.k.size
    information = np.zeros((periods + terms.g.size,) * 2)
    k_rows = np.arange(periods).reshape(factors, years)
    information[k_rows[:, None], k_rows] = (terms.b.T[:, None] * terms.b.T) @ weight
    gradient = (terms.b.T @ point.score).ravel()
    if cohorts:
        c = terms.c[:, None]
        g_rows = periods + np.arange(terms.g.size)
        information[g_rows, g_rows] = cohorts.total(weight * c**2) + point.spec.g_precision
        x, t = np.nonzero(cohorts.included)
        information[k_rows[:, t], g_rows[cohorts.position[x, t]]] = (weight * c)[x, t] * terms.b[x].T
        information[periods:, :periods] = information[:periods, periods:].T
        gradient = np.append(gradient, cohorts.total(point.score * c) - point.spec.g_precision * terms.g)
    return information, gradient


def _inverse_root(blocks: Floats) -> Floats:
    """L^-1 for each block L L', by Gram-Schmidt, which on tiny blocks is much faster than LAPACK on each."""
    inverse = np.zeros(blocks.shape)
    for j in range(blocks.shape[1]):
        row = inverse[:, j]
        squared_norm = blocks[:, j, j] * (1 + _RIDGE) + _RIDGE
        row[:, j] = 1.0
        for i in range(j):
            overlap = np.vecdot(inverse[:, i], blocks[:, j])
            row -= overlap[:, None] * inverse[:, i]
            squared_norm -= overlap**2
        row /= np.sqrt(squared_norm)[:, None]
    return inverse
