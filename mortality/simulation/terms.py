"""Any model's forecast error in one form: a few terms, each a pattern over ages times a course over time.

In that form the errors of different populations can be driven by the same noise, and stored in arrays
of a fixed shape.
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

_SURFACE_COURSES = 4


class Kind(NamedTuple):
    """A `yearly` term has a new shock each year, and any other just one. `by_cohort`, it runs over years of birth.

    The factors of a `joint` term are those of `Noise.joint`, which the other joint terms have too.
    """

    yearly: bool = False
    by_cohort: bool = False
    regional: bool = False
    joint: bool = False


@dataclass(frozen=True)
class PathTerm:
    """`loading` is (age, factor). `course` is the effect of the term's first shock in each year, or on each cohort
    from the oldest on; each later shock has the same, a step later."""

    loading: Floats
    course: Floats
    kind: Kind

    def root(self, steps: int) -> Floats:
        """(step, shock). The first shock comes in the step in which the course leaves 0."""
        course = self.course[:steps]
        if not self.kind.yearly:
            return course[:, None]
        padded = np.concatenate([np.zeros(steps - 1, course.dtype), course])
        return np.lib.stride_tricks.sliding_window_view(padded, steps)[:, ::-1][
            :, : max(steps - self.delay, 1)
        ]

    @property
    def delay(self) -> int:
        return int(np.argmax(self.course != 0))

    @property
    def by_step(self) -> Floats:
        """The variance of one factor's index."""
        return np.cumsum(self.course**2) if self.kind.yearly else self.course**2

    def variance(self, horizon: int) -> Floats:
        """(age, horizon)."""
        steps = np.arange(horizon) + self.kind.by_cohort * np.arange(len(self.loading))[::-1, None]
        return (self.loading**2).sum(axis=1, keepdims=True) * self.by_step[steps]


def covariances(terms: Iterable[PathTerm], horizon: int) -> Iterator[tuple[PathTerm, PathTerm, Floats]]:
    """Each ordered pair of terms that have the same noise, and by year, the covariance of one factor's indexes."""
    for one, other in permutations([term for term in terms if term.kind.joint], 2):
        if one.kind == other.kind and one.kind.yearly:
            start = max(one.delay, other.delay)
            responses = [term.course[term.delay :][: max(horizon - start, 0)] for term in (one, other)]
            yield one, other, np.pad(np.cumsum(np.multiply(*responses)), (start, 0))[:horizon]
        elif one.kind == other.kind:
            yield one, other, (one.course * other.course)[:horizon]


def path_terms(errors: Sequence[Term], horizon: int) -> dict[int, PathTerm]:
    """By the number of their noise. An offset, a wrong slope and a random walk have the first three in every
    population. Terms of one course are merged, and if there are still too many, the smallest are left out."""
    usual = (
        (Kind(), np.ones(horizon)),
        (Kind(), np.arange(1.0, horizon + 1)),
        (Kind(yearly=True), np.ones(horizon)),
    )
    courses, loadings = [*usual], defaultdict(list)
    for error in errors:
        for loading, course, kind in _separated(error, horizon):
            if not course.any() or not (loading := np.nan_to_num(loading)).any():
                continue
            size = course[np.argmax(course != 0)]
            course = course / size
            alike = (i for i, known in enumerate(courses) if known[0] == kind and _close(known[1], course))
            if (number := next(alike, len(courses))) == len(courses):
                courses.append((kind, course))
            loadings[number].append(loading * size)
    terms = {}
    for number, each in loadings.items():
        kind, course = courses[number]
        loading = np.stack(each).sum(axis=0).astype(np.float32) if kind.joint else _aligned(np.hstack(each))
        terms[number] = PathTerm(loading, course.astype(np.float32), kind)
    others = [terms.pop(number) for number in range(len(usual), len(courses))]
    if len(others) > TERMS - len(usual):
        others.sort(key=lambda term: -term.variance(horizon).sum())
    return dict(sorted(terms.items())) | dict(zip(range(len(usual), TERMS), others, strict=False))


def _close(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) <= 1e-5 * np.abs(one)).all())


def _separated(error: Term, horizon: int) -> Iterator[tuple[Floats, Floats, Kind]]:
    match error:
        case IndexTerm():
            for course, yearly in _courses(error.root):
                yield error.loading, course, Kind(yearly, regional=error.regional)
        case CohortTerm():
            ages = np.flatnonzero(np.isfinite(error.loading[:, 0]))
            # The youngest age's last cohort ties the rows of the root to the steps.
            known = horizon + len(error.loading) - 2 - ages[0] - error.cohort[ages[0], -1]
            rows = np.clip(np.arange(horizon + len(error.loading) - 1) - known, 0, len(error.root) - 1)
            for course, yearly in _courses(error.root):
                yield error.loading, course[rows], Kind(yearly, by_cohort=True)
        case JointTerm():
            halves = (error.world, error.country)
            mixes = np.hstack([np.pad(mix, ((0, 0), (0, JOINT_NOISES - mix.shape[1]))) for mix in halves])
            for loading, mix, root in zip(error.loading.T, mixes, error.root, strict=True):
                course = root[:, np.argmax(root.any(axis=0))]
                yield np.outer(loading, mix), course, Kind(yearly=root.shape[1] > 1, joint=True)
        case SurfaceTerm():
            # Its leading courses, taken as independent. Every year counts alike in finding them.
            surface = np.nan_to_num(error.loading).swapaxes(0, 1)
            products = surface.reshape(horizon, -1) @ surface.reshape(horizon, -1).T
            size = np.sqrt(np.maximum(np.diag(products), 1e-30))
            patterns = np.linalg.eigh(products / np.outer(size, size))[1][:, ::-1]
            for pattern in patterns[:, : min(_SURFACE_COURSES, surface.shape[2])].T:
                yield np.tensordot(pattern / size, surface, 1), pattern * size, Kind()


def _courses(root: Floats) -> Iterator[tuple[Floats, bool]]:
    """A root has its single shocks first. Its yearly ones follow, each starting a row after the one before."""
    root = root[:, root.any(axis=0)]
    starts = np.argmax(root != 0, axis=0)
    yearly = root.shape[1] - 1 - int(np.argmin(np.append(np.diff(starts)[::-1] == 1, False)))
    for column in range(yearly + 1):
        yield root[:, column], column == yearly < root.shape[1] - 1


def _aligned(loading: Floats) -> Floats:
    """The loading, turned so that factor k raises the rates around the k-th of some evenly spread ages.

    A model's own factors have any order and sign, so the same noise would move two populations in any two ways.
    The covariance is kept whole, or with more factors than `FACTORS`, that of the means around those ages.
    """
    unit = loading / np.maximum(np.linalg.norm(loading, axis=1, keepdims=True), 1e-30)
    left, _, right = np.linalg.svd(unit.T @ _tents(len(loading)), full_matrices=False)
    return (loading @ (left @ right)).astype(np.float32)


@lru_cache
def _tents(ages: int) -> Floats:
    return np.maximum(1 - np.abs(np.linspace(0, FACTORS - 1, ages)[:, None] - np.arange(FACTORS)), 0)
