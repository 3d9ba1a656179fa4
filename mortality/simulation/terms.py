"""A standard form for any model's forecast error: a few terms, each an age loading times a time series.

In this form, the errors of different populations can be driven by the same random numbers, and stored in
arrays of a fixed shape. A term's `course` is its impulse response.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mortality.arrays import Floats
from mortality.forecasting.error import CohortTerm, IndexTerm, JointTerm, SurfaceTerm, Term
from mortality.simulation.noise import FACTORS, JOINT_NOISES, TERMS

TINY = 1e-30  # guards a division by a variance or a norm of 0
_SURFACE_COMPONENTS = 4


class TermKind(NamedTuple):
    """How a term's shocks arise.

    A `yearly` term has a new shock each year; any other has a single shock. A term `by_cohort` runs over
    years of birth. A `regional` term has the same shocks in a region's populations of one sex. All `joint`
    terms share the factors of `Noise.joint`.
    """

    yearly: bool = False
    by_cohort: bool = False
    regional: bool = False
    joint: bool = False


@dataclass(frozen=True)
class PathTerm:
    """One term of the error, whose `loading` is (age, factor).

    `course` is the response to the term's first shock, by year or by cohort from the oldest. Each later
    shock has the same response, one step later.
    """

    loading: Floats
    course: Floats
    kind: TermKind

    def root(self, steps: int) -> Floats:
        """Return the (step, shock) covariance root. The first shock falls in step `delay`."""
        course = self.course[:steps]
        if not self.kind.yearly:
            return course[:, None]
        padded = np.concatenate([np.zeros(steps - 1, course.dtype), course])
        windows = np.lib.stride_tricks.sliding_window_view(padded, steps)
        return windows[:, ::-1][:, : max(steps - self.delay, 1)]

    @property
    def delay(self) -> int:
        """The first step with a nonzero response."""
        return int(np.argmax(self.course != 0))

    @property
    def index_variance(self) -> Floats:
        """The variance of one factor's index, by step."""
        return np.cumsum(self.course**2) if self.kind.yearly else self.course**2

    def variance(self, horizon: int) -> Floats:
        """Return the variance of the term, as (age, horizon)."""
        steps = np.arange(horizon)
        if self.kind.by_cohort:
            steps = steps + np.arange(len(self.loading))[::-1, None]
        return (self.loading**2).sum(axis=1, keepdims=True) * self.index_variance[steps]


def covariances(terms: Iterable[PathTerm], horizon: int) -> Iterator[tuple[PathTerm, PathTerm, Floats]]:
    """Yield each ordered pair of terms that share their shocks, with the covariance of their indexes by year."""
    for one, other in permutations([term for term in terms if term.kind.joint], 2):
        if one.kind != other.kind:
            continue
        if one.kind.yearly:
            start = max(one.delay, other.delay)
            responses = [term.course[term.delay :][: max(horizon - start, 0)] for term in (one, other)]
            yield one, other, np.pad(np.cumsum(np.multiply(*responses)), (start, 0))[:horizon]
        else:
            yield one, other, (one.course * other.course)[:horizon]


def path_terms(errors: Sequence[Term], horizon: int) -> dict[int, PathTerm]:
    """Convert a model's error terms to the standard form, keyed by the number of their random stream.

    In every population, streams 0 to 2 drive a level error, a drift error and a random walk. Terms with the
    same impulse response are merged. If more than `TERMS` remain, those with the least variance are
    dropped.
    """
    standard = (
        (TermKind(), np.ones(horizon)),
        (TermKind(), np.arange(1.0, horizon + 1)),
        (TermKind(yearly=True), np.ones(horizon)),
    )
    courses = list(standard)
    loadings = defaultdict(list)
    for error in errors:
        for loading, course, kind in _components(error, horizon):
            loading = np.nan_to_num(loading)
            if not course.any() or not loading.any():
                continue
            scale = course[np.argmax(course != 0)]
            course = course / scale
            number = _position(kind, course, courses)
            if number == len(courses):
                courses.append((kind, course))
            loadings[number].append(loading * scale)
    terms = {}
    for number, each in loadings.items():
        kind, course = courses[number]
        loading = np.stack(each).sum(axis=0).astype(np.float32) if kind.joint else _aligned(np.hstack(each))
        terms[number] = PathTerm(loading, course.astype(np.float32), kind)
    others = [terms.pop(number) for number in range(len(standard), len(courses))]
    if len(others) > TERMS - len(standard):
        others.sort(key=lambda term: -term.variance(horizon).sum())
    return dict(sorted(terms.items())) | dict(zip(range(len(standard), TERMS), others, strict=False))


def _position(kind: TermKind, course: Floats, known: Sequence[tuple[TermKind, Floats]]) -> int:
    """Return the position of the matching entry in `known`, or its length if there is none."""
    for i, (known_kind, known_course) in enumerate(known):
        if known_kind == kind and (np.abs(known_course - course) <= 1e-5 * np.abs(known_course)).all():
            return i
    return len(known)


def _components(error: Term, horizon: int) -> Iterator[tuple[Floats, Floats, TermKind]]:
    """Split an error into components, each with a loading, an impulse response and a kind."""
    match error:
        case IndexTerm():
            for course, yearly in _impulse_responses(error.root):
                yield error.loading, course, TermKind(yearly, regional=error.regional)
        case CohortTerm():
            ages = np.flatnonzero(np.isfinite(error.loading[:, 0]))
            # The last cohort of the youngest age aligns the rows of the root with the steps.
            offset = horizon + len(error.loading) - 2 - ages[0] - error.cohort[ages[0], -1]
            rows = np.clip(np.arange(horizon + len(error.loading) - 1) - offset, 0, len(error.root) - 1)
            for course, yearly in _impulse_responses(error.root):
                yield error.loading, course[rows], TermKind(yearly, by_cohort=True)
        case JointTerm():
            halves = (error.world, error.country)
            mixes = np.hstack([np.pad(mix, ((0, 0), (0, JOINT_NOISES - mix.shape[1]))) for mix in halves])
            for loading, mix, root in zip(error.loading.T, mixes, error.root, strict=True):
                course = root[:, np.argmax(root.any(axis=0))]
                yield np.outer(loading, mix), course, TermKind(yearly=root.shape[1] > 1, joint=True)
        case SurfaceTerm():
            # The leading principal components over time, with each year standardised, are taken as independent.
            surface = np.nan_to_num(error.loading).swapaxes(0, 1)
            products = surface.reshape(horizon, -1) @ surface.reshape(horizon, -1).T
            scale = np.sqrt(np.maximum(np.diag(products), TINY))
            eigenvectors = np.linalg.eigh(products / np.outer(scale, scale))[1][:, ::-1]
            for vector in eigenvectors[:, : min(_SURFACE_COMPONENTS, surface.shape[2])].T:
                yield np.tensordot(vector / scale, surface, 1), vector * scale, TermKind()


def _impulse_responses(root: Floats) -> Iterator[tuple[Floats, bool]]:
    """Yield the impulse responses in a covariance root, and whether each recurs yearly.

    The columns of single shocks come first. Those of yearly shocks follow, each starting one row after the
    last.
    """
    root = root[:, root.any(axis=0)]
    starts = np.argmax(root != 0, axis=0)
    last = root.shape[1] - 1
    # The yearly shocks are the final run of columns whose starts rise by 1.
    first_yearly = last - int(np.argmin(np.append(np.diff(starts)[::-1] == 1, False)))
    for column in range(first_yearly + 1):
        yield root[:, column], column == first_yearly and first_yearly < last


def _aligned(loading: Floats) -> Floats:
    """Rotate the loading so that factor k raises the rates around the k-th of `FACTORS` evenly spaced ages.

    A model's factors have arbitrary order and sign, so without this orthogonal Procrustes rotation, shared
    shocks would give two populations an arbitrary correlation. The covariance is preserved exactly. With
    more than `FACTORS` factors, the covariance of the local means around those ages is preserved.
    """
    unit = loading / np.maximum(np.linalg.norm(loading, axis=1, keepdims=True), TINY)
    left, _, right = np.linalg.svd(unit.T @ _linear_basis(len(loading)), full_matrices=False)
    return (loading @ (left @ right)).astype(np.float32)


@lru_cache
def _linear_basis(ages: int) -> Floats:
    """Return a linear B-spline basis (age, factor) with evenly spaced knots."""
    return np.maximum(1 - np.abs(np.linspace(0, FACTORS - 1, ages)[:, None] - np.arange(FACTORS)), 0)
