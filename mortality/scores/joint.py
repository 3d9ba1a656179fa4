"""A backtest of the correlations between populations: the coverage of means and gaps of life expectancy."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.panel.parts import NO_PARTS, WholeOf, counted_once, nation_of
from mortality.panel.population import Key
from mortality.scores.metrics import PENSION_AGE, Z_95

MEASURES = {
    "single": "One population",
    "mean_of_sexes": "Mean of the sexes",
    "gap_of_sexes": "Gap between the sexes",
    "gap_of_countries": "Gap between two countries",
    "mean_of_all": "Mean over populations",
    "gap_of_parts": "Gap between two parts of one whole",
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


def joint_scores(cases: Mapping[Key, JointCase], whole_of: WholeOf = NO_PARTS) -> dict[str, Floats]:
    """Return the number of cases and the coverage for each of `MEASURES`, from the backtests of one origin.

    The prediction interval is 1.96 standard deviations to each side.
    """
    counted = counted_once(cases, whole_of)
    keys = sorted(key for key in cases if key in counted or key[0] in whole_of)
    total, covered, covered_if_independent = np.zeros((3, len(MEASURES)))
    if keys:
        error = np.stack([cases[key].error for key in keys], axis=1)
        noise = np.stack([cases[key].noise for key in keys], axis=1)
        paths = np.stack([cases[key].paths for key in keys], axis=1)
        tested = np.isfinite(error) & np.isfinite(paths).all(axis=2)
        pairs = _pairs(keys, counted, whole_of)
        is_counted = np.array([key in counted for key in keys])
        for t in np.flatnonzero(tested.any(axis=1)):
            covariance = np.atleast_2d(np.cov(paths[t])) + np.diag(noise[t])
            measures = _measures(error[t], covariance, pairs, tested[t] & is_counted)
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


def _pairs(keys: Sequence[Key], counted: Collection[Key], whole_of: WholeOf) -> list[Ints]:
    """Return the (2, pair) indices of each country's sexes, and within a sex, of two nations and of two siblings."""
    labels = [(code, sex, nation_of(code, whole_of), whole_of.get(code, "")) for code, sex in keys]
    same_code, same_sex, same_nation, same_whole = (each[:, None] == each for each in np.array(labels).T)

    def both(holds: list[bool]) -> Bools:
        return np.triu(np.outer(holds, holds), 1)

    both_counted = both([key in counted for key in keys])
    kinds = (
        both_counted & same_code & both([sex != "total" for _, sex in keys]),
        both_counted & same_sex & ~same_nation,
        both([code in whole_of for code, _ in keys]) & same_sex & same_whole,
    )
    return [np.array(np.nonzero(kind)) for kind in kinds]


def _measures(
    error: Floats, covariance: Floats, pairs: Sequence[Ints], counted: Bools
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each measure's errors, their variance, and their variance if the populations were independent.

    `counted` marks the populations that are tested and count once. Sums are used in place of means, since coverage
    does not depend on scale.
    """
    variance = np.diag(covariance)

    def of_pairs(indices: Ints, sign: int) -> tuple[Floats, Floats, Floats]:
        i, j = indices
        independent = variance[i] + variance[j]
        return error[i] + sign * error[j], independent + 2 * sign * covariance[i, j], independent

    sexes, countries, siblings = pairs
    yield error[counted], variance[counted], variance[counted]
    yield of_pairs(sexes, 1)
    yield of_pairs(sexes, -1)
    yield of_pairs(countries, -1)
    total_error = error[counted].sum() if counted.sum() > 2 else np.nan
    yield (
        np.array([total_error]),
        np.array([covariance[np.ix_(counted, counted)].sum()]),
        np.array([variance[counted].sum()]),
    )
    yield of_pairs(siblings, -1)
