"""A backtest of the correlations between populations: the coverage of means and gaps of life expectancy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from mortality.arrays import Floats
from mortality.panel.population import Key
from mortality.panel.regions import counted_once, nation_of
from mortality.scores.metrics import PENSION_AGE, Z_95

MEASURES = {
    "single": "One population",
    "mean_of_sexes": "Mean of the sexes",
    "gap_of_sexes": "Gap between the sexes",
    "gap_of_countries": "Gap between two countries",
    "mean_of_all": "Mean over populations",
}


@dataclass(frozen=True)
class JointCase:
    """One population's backtest of life expectancy.

    By year, `error` is the forecast error, which is NaN in untested years, and `noise` is the sampling
    variance of the observed value. `paths` are the (year, path) simulated errors, to first order in the log rates.
    """

    error: Floats
    noise: Floats
    paths: Floats


def joint_age(interval_ages: Sequence[int]) -> int:
    """Return the age whose life expectancy is tested."""
    return PENSION_AGE if PENSION_AGE in interval_ages else interval_ages[0]


def joint_scores(cases: Mapping[Key, JointCase]) -> dict[str, Floats]:
    """Return the number of cases and the coverage for each of `MEASURES`, from the backtests of one origin.

    The prediction interval is 1.96 standard deviations to each side.
    """
    keys = sorted(counted_once(cases))
    total, covered, covered_if_independent = np.zeros((3, len(MEASURES)))
    if keys:
        error = np.stack([cases[key].error for key in keys], axis=1)
        noise = np.stack([cases[key].noise for key in keys], axis=1)
        paths = np.stack([cases[key].paths for key in keys], axis=1)
        tested = np.isfinite(error) & np.isfinite(paths).all(axis=2)
        pairs = _pairs(keys)
        for t in np.flatnonzero(tested.any(axis=1)):
            covariance = np.atleast_2d(np.cov(paths[t])) + np.diag(noise[t])
            measures = _measures(error[t], covariance, pairs, tested[t])
            for m, (errors, variance, independent_variance) in enumerate(measures):
                known = np.isfinite(variance + errors)
                total[m] += known.sum()
                covered[m] += _count_covered(errors[known], variance[known])
                covered_if_independent[m] += _count_covered(errors[known], independent_variance[known])
    divisor = np.where(total > 0, total, np.nan)
    return {
        "cases": total,
        "coverage_95": covered / divisor,
        "coverage_95_if_independent": covered_if_independent / divisor,
    }


def _count_covered(errors: Floats, variance: Floats) -> int:
    return int((np.abs(errors) <= Z_95 * np.sqrt(variance)).sum())


def _pairs(keys: Sequence[Key]) -> tuple[Floats, Floats]:
    """Return the (2, pair) indices of each country's two sexes, and of each pair of nations within a sex."""
    nations = [nation_of(country) for country, _ in keys]
    pairs = list(combinations(range(len(keys)), 2))
    code = [country for country, _ in keys]
    sex = [each for _, each in keys]
    sexes = [code[i] == code[j] and "total" not in (sex[i], sex[j]) for i, j in pairs]
    countries = [sex[i] == sex[j] and nations[i] != nations[j] for i, j in pairs]
    one, other = (np.array([*compress(pairs, chosen)], int).reshape(-1, 2).T for chosen in (sexes, countries))
    return one, other


def _measures(
    error: Floats, covariance: Floats, pairs: tuple[Floats, Floats], tested: Floats
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each measure's errors, their variance, and their variance if the populations were independent.

    Sums are used in place of means, since coverage does not depend on scale.
    """
    variance = np.diag(covariance)
    yield error, variance, variance
    sexes, countries = pairs
    for (i, j), sign in ((sexes, 1), (sexes, -1), (countries, -1)):
        independent = variance[i] + variance[j]
        yield error[i] + sign * error[j], independent + 2 * sign * covariance[i, j], independent
    if tested.sum() > 2:
        yield (
            np.array([error[tested].sum()]),
            np.array([covariance[np.ix_(tested, tested)].sum()]),
            np.array([variance[tested].sum()]),
        )
