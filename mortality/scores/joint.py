"""Whether the paths of several populations hold together: the coverage of means and gaps of life expectancy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np
from scipy.special import ndtri

from mortality.arrays import Floats
from mortality.panel.population import Key
from mortality.panel.regions import counted_once, nation_of
from mortality.scores.metrics import PENSION_AGE

MEASURES = {
    "single": "One population",
    "mean_of_sexes": "Mean of the sexes",
    "gap_of_sexes": "Gap between the sexes",
    "gap_of_countries": "Gap between two countries",
    "mean_of_all": "Mean over populations",
}


@dataclass(frozen=True)
class JointCase:
    """One backtest of life expectancy, by year: its `error`, NaN if untested; the observed value's sampling variance;
    and the (year, path) simulated values."""

    error: Floats
    noise: Floats
    paths: Floats


def joint_age(interval_ages: Sequence[int]) -> int:
    return PENSION_AGE if PENSION_AGE in interval_ages else interval_ages[0]


def joint_scores(cases: Mapping[Key, JointCase]) -> dict[str, Floats]:
    """By measure, for the backtests from one origin. An interval is 1.96 standard deviations to each side."""
    keys, counts = sorted(counted_once(cases)), np.zeros((3, len(MEASURES)))
    if keys:
        error, noise, paths = (
            np.stack([getattr(cases[key], name) for key in keys], axis=1)
            for name in ("error", "noise", "paths")
        )
        tested = np.isfinite(error) & np.isfinite(paths).all(axis=2)
        pairs = _pairs(keys)
        for t in np.flatnonzero(tested.any(axis=1)):
            covariance = np.atleast_2d(np.cov(paths[t])) + np.diag(noise[t])
            for m, (miss, joint, apart) in enumerate(_measures(error[t], covariance, pairs, tested[t])):
                known = np.isfinite(joint + miss)
                held = (np.abs(miss[known]) <= ndtri(0.975) * np.sqrt(each[known]) for each in (joint, apart))
                counts[:, m] += known.sum(), *map(np.sum, held)
    shares = counts[1:] / np.where(counts[0] > 0, counts[0], np.nan)
    return {"cases": counts[0], "coverage_95": shares[0], "coverage_95_if_independent": shares[1]}


def _pairs(keys: Sequence[Key]) -> tuple[Floats, Floats]:
    """The (2, pair) places of a country's sexes, and of one sex in two nations."""
    nations = [nation_of(country) for country, _ in keys]
    pairs = list(combinations(range(len(keys)), 2))
    sexes = [keys[i][0] == keys[j][0] and "total" not in (keys[i][1], keys[j][1]) for i, j in pairs]
    countries = [keys[i][1] == keys[j][1] and nations[i] != nations[j] for i, j in pairs]
    one, other = (np.array([*compress(pairs, chosen)], int).reshape(-1, 2).T for chosen in (sexes, countries))
    return one, other


def _measures(
    error: Floats, covariance: Floats, pairs: tuple[Floats, Floats], tested: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each measure's errors, their variance, and what it would be with independent paths. Sums stand for means."""
    own = np.diag(covariance)
    yield error, own, own
    for (i, j), sign in ((pairs[0], 1), (pairs[0], -1), (pairs[1], -1)):
        yield error[i] + sign * error[j], own[i] + own[j] + 2 * sign * covariance[i, j], own[i] + own[j]
    if tested.sum() > 2:
        sums = error[tested].sum(), covariance[np.ix_(tested, tested)].sum(), own[tested].sum()
        yield np.array([sums[0]]), np.array([sums[1]]), np.array([sums[2]])
