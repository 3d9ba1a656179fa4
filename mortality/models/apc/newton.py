"""Newton's method for the whole family.

Given k and g, the ages are independent, so their parameters form blocks of at most 3 x 3. Eliminating
those leaves one small system in k and g, built from sums over the (age, year) table.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from mortality.arrays import Floats
from mortality.models.apc.likelihood import Likelihood
from mortality.models.apc.specification import Specification, Terms

# Converged: a full Newton step gains under this share of the deviance, and moves no log rate further.
_GAIN, _MOVE = 1e-7, 3e-3
# A rate e^9 times above or below its age's mean is on its way to infinity or zero.
_RUNAWAY = 9.0
_RIDGE = 1e-12


@dataclass(frozen=True)
class Solution:
    terms: Terms
    deviance: float
    iterations: int
    converged: bool
    runaway: bool
    # Whether every cell had to borrow deaths, as a first climb ran away.
    held_back: bool = False


class _Point:
    """The likelihood and its derivatives at some terms."""

    def __init__(self, spec: Specification, data: Likelihood, terms: Terms) -> None:
        self.spec, self.data, self.terms = spec, data, terms
        self.y = spec.predictor(terms)
        self.deviance, self.score, self.weight = data.evaluate(self.y)
        if spec.shrunk:
            self.deviance += (
                spec.g_precision * terms.g @ terms.g + spec.c_precision * ((terms.c - 1) ** 2).sum()
            )

    def moved(self, by_age: Floats, by_time: Floats) -> "_Point":
        """`by_age` is (age, free term), and `by_time` is k factor by factor, then g."""
        spec, old, steps = self.spec, self.terms, iter(by_age.T)
        a = old.a + next(steps) if spec.free_a else old.a
        b = old.b + next(steps)[:, None] if spec.free_b else old.b
        c = old.c + next(steps) if spec.free_c else old.c
        k = old.k + by_time[: old.k.size].reshape(-1, len(old.k)).T
        return _Point(spec, self.data, Terms(a, b, k, c, old.g + by_time[old.k.size :]))

    def with_ages_refitted(self) -> "_Point":
        _, whitener, gradient = self.age_blocks()
        step = whitener.swapaxes(1, 2) @ gradient
        return self.moved(step[..., 0], np.zeros(self.terms.k.size + self.terms.g.size))

    def age_blocks(self) -> tuple[Floats, Floats, Floats]:
        """Weight times dy by each age term, the inverse root of each block, and the gradient times that."""
        spec, terms = self.spec, self.terms
        slopes = np.ones((len(self.y), spec.free_a + spec.free_b + spec.free_c, len(terms.k)))
        if spec.free_b:
            slopes[:, 1] = terms.k[:, 0]
        if spec.free_c and spec.cohorts:
            slopes[:, -1] = terms.g[spec.cohorts.place]
        weighted = slopes * self.weight[:, None]
        blocks, gradient = weighted @ slopes.swapaxes(1, 2), slopes @ self.score[..., None]
        if spec.free_c:
            blocks[:, -1, -1] += spec.c_precision
            gradient[:, -1, 0] -= spec.c_precision * (terms.c - 1)
        whitener = _inverse_root(blocks)
        return weighted, whitener, whitener @ gradient


class _System:
    """The Newton equations at a point, with the age terms eliminated."""

    def __init__(self, point: _Point) -> None:
        self.point = point
        self.weighted, self.whitener, self.age_gradient = point.age_blocks()
        self.information, self.gradient = _time_block(point)
        self.constraints = point.spec.constraints(point.terms)

    def step(self, exact: bool, damping: float) -> tuple[Floats, Floats, float] | None:
        """The step by age and by time, and the deviance it should gain; None unless the system is definite.

        Unless `exact`, the Hessian gives way to the expected information, which is never indefinite.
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
        """Minus the second derivatives by (age, age term, time term)."""
        spec, terms, score = self.point.spec, self.point.terms, self.point.score
        (ages, free, years), periods = self.weighted.shape, terms.k.size
        cross = np.zeros((ages, free, self.gradient.size))
        for f, loading in enumerate(terms.b.T):
            np.multiply(self.weighted, loading[:, None, None], out=cross[..., f * years : (f + 1) * years])
        if exact and spec.free_b:
            cross[:, 1, :years] -= score
        if spec.cohorts and free:
            by_cohort = self.weighted * terms.c[:, None, None]
            if exact and spec.free_c:
                by_cohort[:, -1] -= score
            x, t = np.nonzero(spec.cohorts.inside)
            cross[x, :, periods + spec.cohorts.place[x, t]] = by_cohort[x, :, t]
        return cross


def maximise(spec: Specification, data: Likelihood, start: Terms, most: int = 200) -> Solution:
    """Take at most `most` steps uphill from `start`, which must meet the constraint on g."""
    rounding = 1e-13 * data.deaths.sum() + 1e-12
    has_zeros = not (data.deaths[spec.cohorts.inside] if spec.cohorts else data.deaths).all()
    converged = runaway = False
    iterations, damping = 0, 0.0
    # A trial step may overflow; its deviance is then not lower, and it is refused.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        point = _Point(spec, data, start)
        level = point.y.mean(axis=1, keepdims=True)
        while iterations < most and not (converged or (runaway and has_zeros)):
            found = _advance(point, damping, rounding)
            if found is None:
                break
            point, damping, converged = found
            iterations += 1
            if converged or iterations % 5 == 0:
                runaway = bool(np.abs(point.y - level).max() > _RUNAWAY)
    return Solution(point.terms, point.deviance, iterations, converged, runaway)


def _advance(point: _Point, damping: float, rounding: float) -> tuple[_Point, float, bool] | None:
    """A better point, the damping to try next, and whether that point is the maximum."""
    system = _System(point)
    for exact, trial_damping in _attempts(damping, point.spec.free_b):
        step = system.step(exact, trial_damping)
        if step is None:
            continue
        by_age, by_time, gain = step
        trial = point.moved(by_age, by_time)
        if point.spec.free_b and not point.deviance - trial.deviance > gain / 2 - rounding:
            # Products of terms make curved valleys; refitting the ages returns a straight step to the floor.
            refitted = trial.with_ages_refitted()
            trial = refitted if refitted.deviance < trial.deviance else trial
        if trial.deviance <= point.deviance + rounding:
            small = gain < _GAIN * point.deviance + rounding
            converged = small and exact and not trial_damping and np.abs(trial.y - point.y).max() < _MOVE
            return trial, 0.0 if small or trial_damping < 1e-8 else trial_damping / 10, bool(converged)
    return None


def _attempts(damping: float, bilinear: bool) -> Iterator[tuple[bool, float]]:
    """Steps to try, from the boldest, with Levenberg and Marquardt's damping."""
    while damping < 1e6:
        yield True, damping
        if bilinear:
            yield False, damping
        damping = max(10 * damping, 1e-6)


def _time_block(point: _Point) -> tuple[Floats, Floats]:
    """The information and the gradient in (k by factor, g)."""
    terms, cohorts, weight = point.terms, point.spec.cohorts, point.weight
    (years, factors), periods = terms.k.shape, terms.k.size
    information = np.zeros((periods + terms.g.size,) * 2)
    at = np.arange(periods).reshape(factors, years)
    information[at[:, None], at] = (terms.b.T[:, None] * terms.b.T) @ weight
    gradient = (terms.b.T @ point.score).ravel()
    if cohorts:
        c, own = terms.c[:, None], periods + np.arange(terms.g.size)
        information[own, own] = cohorts.total(weight * c**2) + point.spec.g_precision
        x, t = np.nonzero(cohorts.inside)
        information[at[:, t], own[cohorts.place[x, t]]] = (weight * c)[x, t] * terms.b[x].T
        information[periods:, :periods] = information[:periods, periods:].T
        gradient = np.append(gradient, cohorts.total(point.score * c) - point.spec.g_precision * terms.g)
    return information, gradient


def _inverse_root(blocks: Floats) -> Floats:
    """L^-1 for each block L L', by Gram-Schmidt: on tiny blocks, far quicker than LAPACK one at a time."""
    inverse = np.zeros(blocks.shape)
    for j in range(blocks.shape[1]):
        row, length = inverse[:, j], blocks[:, j, j] * (1 + _RIDGE) + _RIDGE
        row[:, j] = 1.0
        for i in range(j):
            overlap = np.vecdot(inverse[:, i], blocks[:, j])
            row -= overlap[:, None] * inverse[:, i]
            length -= overlap**2
        row /= np.sqrt(length)[:, None]
    return inverse
