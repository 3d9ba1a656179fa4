"""Intervals that hold: a model's forecast error, resized to the backtest errors known at the origin.

In each age band, the variance of the log rate at horizon h becomes

    own * (the model's own variance) + level + walk * (h + h^2 / 50) + drift * h^2,

with the four numbers chosen to minimise the interval score at 80% and 95%, pooled over populations.
The three added parts are a lasting offset, a random walk and a wrong slope, correlated between ages as
the past errors were. So paths are calibrated along with quantiles, and life expectancy with them.

One origin shows one era, which may have been calm. So where fewer than two of a population's own backtests
reach, its variance is never below the model's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from mortality.arrays import Floats, Ints
from mortality.calibration.sample import (
    AGE_BANDS,
    PastForecast,
    band_of,
    over_ages,
    tested_horizons,
)
from mortality.estimates.data_findings import has_few_deaths
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import History, OriginFit
from mortality.forecasting.error import IndexTerm, Projection, Term, is_fixed, scaled
from mortality.forecasting.timeseries import walk_root

COMPONENTS = ("own", "level", "walk", "drift")

# A walk's drift is never known better than from 50 years, whatever short backtests suggest.
_SPAN = 50.0
_LEAST_CELLS, _MOST_CELLS = 30, 12_000
# A few forecasts can all be lucky. With this many, half of the model's own variance is kept as a floor,
# and the prior correlation has half the weight.
_PRIOR_CASES = 10
# Beyond this multiple of the model's own variance, the added parts take over, with their learned correlation.
_MOST_OWN = 2.0
# Shorter horizons cannot tell these parts from an offset, and what they got would be extrapolated for decades.
_WALK_NEEDS, DRIFT_NEEDS = 5, 10
_MISSES = np.array([[0.2], [0.05]])


@dataclass(frozen=True)
class Calibration:
    """`variances` is (band, component) and `correlation` is (band, band), for the bands with evidence."""

    bands: Ints
    variances: Floats
    correlation: Floats
    cases: int
    longest_horizon: int

    def loadings(self, ages: Ints) -> tuple[Floats, Floats]:
        """Each component's size at each age, and unit-length rows that correlate the ages."""
        values, vectors = np.linalg.eigh(self.correlation)
        pattern = over_ages((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T, self.bands, ages)
        sizes = np.sqrt(over_ages(self.variances, self.bands, ages))
        return sizes, pattern / np.linalg.norm(pattern, axis=1, keepdims=True)


def calibrate(
    history: History, origin: int, calibration: Calibration | None, base: OriginFit | None = None
) -> OriginFit:
    """The fit at `origin` with calibrated errors; or as it is, if no earlier errors are known.

    A combination gives its calibrated `base`, whose variance is then a floor too.
    """
    fitted = history[origin]
    if calibration is None or not fitted.estimates:
        return fitted
    loadings = calibration.loadings(fitted.ages)
    estimates, tested = {}, set()
    for key, estimate in fitted.estimates.items():
        horizons = tested_horizons(history, origin, key)
        # Errors on a few deaths are too rough to learn from, so they prove nothing.
        proven = 0 if len(horizons) < 2 or has_few_deaths(fitted.populations[key]) else sorted(horizons)[-2]
        floor = None if base is None else base.estimates[key].project
        estimates[key] = replace(estimate, project=partial(_calibrated, estimate, *loadings, proven, floor))
        tested |= {key} if horizons else set()
    return replace(fitted, estimates=estimates, calibrated=frozenset(tested), resized=True)


def _calibrated(
    estimate: Estimate,
    sizes: Floats,
    pattern: Floats,
    proven: int,
    floor: Callable[[int], Projection] | None,
    horizon: int,
) -> Projection:
    projection, ahead = estimate.project(horizon), np.arange(1.0, horizon + 1)
    own, level, walk, drift = sizes.T
    terms: list[Term] = [
        *(scaled(term, own) for term in projection.errors),
        IndexTerm(level[:, None] * pattern, np.ones((horizon, 1))),
        IndexTerm(walk[:, None] * pattern, walk_root(horizon, _SPAN)),
        IndexTerm(drift[:, None] * pattern, ahead[:, None]),
    ]
    # The floor comes in gradually, so that the fan has no step where the evidence ends.
    least = (floor(horizon) if floor else projection).variance() * np.minimum(ahead / max(proven, 1), 1.0)
    return replace(projection, errors=terms, floor=least)


def learn_calibration(cases: Sequence[PastForecast], ages: Ints) -> Calibration | None:
    """None if too few earlier errors are known."""
    columns = []
    for case in cases:
        error, noise = case.error
        own, fixed = np.zeros((2, *error.shape))
        for term in case.projection.errors:
            (fixed if is_fixed(term) else own)[:] += case.at_test_years(term.variance())
        columns.append([error, noise + fixed, own, np.broadcast_to(case.horizons, own.shape)])
    if not columns:
        return None
    cells = np.concatenate(columns, axis=2)
    band = band_of(ages)
    seen = np.isfinite(cells[0])
    bands = np.array([b for b in np.unique(band) if seen[band == b].sum() >= _LEAST_CELLS], dtype=int)
    if not bands.size:
        return None
    doubt = _PRIOR_CASES / (_PRIOR_CASES + len(columns))
    variances = np.array([_variances(cells[:, (band == b)[:, None] & seen], doubt) for b in bands])
    correlation = _correlation(cells[0], cells[1], [band == b for b in bands])
    prior = 0.4 + 0.6 * np.exp(-np.abs(np.subtract.outer(AGE_BANDS[bands], AGE_BANDS[bands])) / 30)
    correlation = (1 - doubt) * correlation + doubt * prior
    return Calibration(bands, variances, correlation, len(columns), int(cells[3].max()))


def _variances(cells: Floats, least_own: float) -> Floats:
    """The components that minimise the interval score, for (error, noise, own variance, horizon) cells."""
    if cells.shape[1] > _MOST_CELLS:
        cells = cells[:, np.random.default_rng(0).choice(cells.shape[1], _MOST_CELLS, replace=False)]
    error, noise, own, h = cells
    size, typical = np.abs(error), max(np.mean(np.abs(error)) ** 2, 1e-12)
    design = np.stack([own, np.ones(h.size), h + h**2 / _SPAN, h**2])
    unit = typical / np.maximum(design.mean(axis=1), 1e-12)
    design = design * unit[:, None]
    # Short horizons have small errors; without this weight, long ones would decide everything.
    weight = 1 / np.sqrt(noise + typical * (0.1 + h / h.mean())) / h.size
    z = ndtri(1 - _MISSES / 2)

    def score(theta: Floats) -> tuple[float, Floats]:
        sd = np.sqrt(noise + theta @ design + 1e-12)
        excess = size - z * sd
        loss = (z * sd + np.maximum(excess, 0.0) / _MISSES).sum(axis=0)
        slope = (z * (1 - (excess > 0) / _MISSES)).sum(axis=0)
        return float(weight @ loss), design @ (weight * slope / (2 * sd))

    sees_walk, sees_drift = h.max() >= _WALK_NEEDS, h.max() >= DRIFT_NEEDS
    lower = np.array([(least_own if sees_walk else 1.0) / unit[0], 0.0, 0.0, 0.0])
    upper = [_MOST_OWN / unit[0], None, None if sees_walk else 0.0, None if sees_drift else 0.0]
    bounds = list(zip(lower, upper, strict=True))
    best = minimize(score, lower + 0.3, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6})
    return best.x * unit


def _correlation(error: Floats, noise: Floats, bands: list[Floats]) -> Floats:
    """The correlation of the bands' mean errors, net of sampling noise."""
    precision = np.nan_to_num(1 / (noise + 0.01))
    total = np.array([precision[band].sum(axis=0) for band in bands])
    seen, total = total > 0, np.maximum(total, 1e-12)
    mean = np.array([np.nansum((precision * error)[band], axis=0) for band in bands]) / total
    mean_noise = np.array([np.nansum((precision**2 * noise)[band], axis=0) for band in bands]) / total**2
    # Each test year counts about equally, so that one country's crisis does not set the pattern.
    weight = 1 / (np.mean(mean**2, axis=0) + np.mean(mean**2) / 4 + 1e-12)
    covariance = (mean * weight) @ mean.T / np.maximum((seen * weight) @ seen.T, 1e-12)
    raw = np.diag(covariance)
    sd = np.sqrt(np.maximum(raw - mean_noise @ weight / (seen @ weight), raw / 4) + 1e-18)
    correlation = np.clip(covariance / np.outer(sd, sd), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation
