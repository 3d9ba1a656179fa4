"""Calibrating a model's forecast variance on the backtest errors that are known at the origin.

In each age band, the variance of the log rate at horizon h becomes

    own * (the model's own variance) + level + walk * (h + h^2 / 50) + drift * h^2.

The four components minimise the interval score of the 80% and 95% prediction intervals, pooled over populations.
The three added terms are an error in the level, a random walk and an error in the slope. They are correlated
between ages as the past errors were, so simulated paths and life expectancies are calibrated along with quantiles.
From age 50, all four are then scaled to suit life expectancy and annuities as well (see `pension_ages`).

The errors from one origin cover one period, which may have been calm. So at horizons that fewer than two of a
population's own backtests reach, its variance is never below the model's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from mortality.arrays import Bools, Floats, Ints
from mortality.calibration.pension_ages import pension_age_factor
from mortality.calibration.sample import (
    AGE_BANDS,
    PastForecast,
    band_of,
    cell_precision,
    interpolate_bands,
    tested_horizons,
)
from mortality.estimates.data_findings import has_few_deaths
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit
from mortality.forecasting.error import IndexTerm, Projection, Term, is_fixed, scaled
from mortality.forecasting.timeseries import walk_root

COMPONENTS = ("own", "level", "walk", "drift")

# The random walk's drift has the sampling error of an estimate from this many years, however short the backtests.
_DRIFT_SAMPLE_YEARS = 50.0
_MIN_CELLS = 30
_MAX_CELLS = 12_000
_TINY = 1e-12  # guards a division or a square root against 0
# A few forecasts can all have small errors by chance. With this many forecasts the prior has half the weight: half
# of the model's own variance is kept as a floor, and the correlation is halfway to the prior one.
_PRIOR_FORECASTS = 10
# The prior correlation of two age bands decays from 1 toward this value, over this many years of age.
_DISTANT_CORRELATION = 0.4
_CORRELATION_LENGTH = 30
# Beyond this multiple of the model's own variance, the added terms take over, with their estimated correlation.
_MAX_OWN_MULTIPLE = 2.0
# Shorter horizons cannot tell these terms from an error in the level, and they would be extrapolated for decades.
_MIN_HORIZON_FOR_WALK = 5
MIN_HORIZON_FOR_DRIFT = 10
# The factor that is estimated at the pension ages applies to the bands from this age on.
_FIRST_SCALED_AGE = 50
# The probabilities outside the 80% and 95% prediction intervals.
_ALPHAS = np.array([[0.2], [0.05]])


@dataclass(frozen=True)
class VarianceCalibration:
    """`variances` is (band, component) and `correlation` is (band, band), for the `bands` with enough errors.

    `cases` is the number of past forecasts that it was estimated from.
    """

    bands: Ints
    variances: Floats
    correlation: Floats
    cases: int
    longest_horizon: int

    def loadings(self, ages: Ints) -> tuple[Floats, Floats]:
        """Each component's standard deviation at each age, and a square root of the correlation between ages."""
        values, vectors = np.linalg.eigh(self.correlation)
        root = interpolate_bands((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T, self.bands, ages)
        deviations = np.sqrt(interpolate_bands(self.variances, self.bands, ages))
        return deviations, root / np.linalg.norm(root, axis=1, keepdims=True)


def with_calibrated_variance(
    fits: FitsByOrigin, origin: int, calibration: VarianceCalibration | None, base: OriginFit | None = None
) -> OriginFit:
    """The fit at `origin` with its variance calibrated, or as it is if no earlier errors are known.

    For a combination, `base` is its calibrated base member, whose variance is then the floor.
    """
    fitted = fits[origin]
    if calibration is None or not fitted.estimates:
        return fitted
    loadings = calibration.loadings(fitted.ages)
    estimates, backtested = {}, set()
    for key, estimate in fitted.estimates.items():
        horizons = tested_horizons(fits, origin, key)
        if horizons:
            backtested.add(key)
        # Errors on a few deaths are mostly Poisson noise, so they cannot justify a lower variance.
        tested_twice = 0
        if len(horizons) >= 2 and not has_few_deaths(fitted.populations[key]):
            tested_twice = sorted(horizons)[-2]
        floor = None if base is None else base.estimates[key].project
        estimates[key] = replace(
            estimate, project=partial(_calibrated, estimate, *loadings, tested_twice, floor)
        )
    return replace(fitted, estimates=estimates, calibrated=frozenset(backtested), variance_calibrated=True)


def _calibrated(
    estimate: Estimate,
    deviations: Floats,
    correlation_root: Floats,
    tested_twice: int,
    floor: Callable[[int], Projection] | None,
    horizon: int,
) -> Projection:
    """`tested_twice` is the longest horizon that two of the population's own backtests reach."""
    projection = estimate.project(horizon)
    h = np.arange(1.0, horizon + 1)
    # The floor is phased in, so that the prediction interval has no step where the backtests end.
    phase_in = np.minimum(h / max(tested_twice, 1), 1.0)
    minimum = (floor(horizon) if floor else projection).variance() * phase_in
    return replace(projection, errors=_terms(projection, deviations, correlation_root), floor=minimum)


def _terms(projection: Projection, deviations: Floats, correlation_root: Floats) -> list[Term]:
    """The projection's own error terms, scaled, and the three added ones."""
    horizon = projection.log_rate.shape[1]
    own, level, walk, drift = deviations.T
    return [
        *(scaled(term, own) for term in projection.errors),
        IndexTerm(level[:, None] * correlation_root, np.ones((horizon, 1))),
        IndexTerm(walk[:, None] * correlation_root, walk_root(horizon, _DRIFT_SAMPLE_YEARS)),
        IndexTerm(drift[:, None] * correlation_root, np.arange(1.0, horizon + 1)[:, None]),
    ]


def estimate_variance(forecasts: Sequence[PastForecast], ages: Ints) -> VarianceCalibration | None:
    """The calibration from these forecasts' errors, or None if they are too few."""
    if not forecasts:
        return None
    cells = np.concatenate([_cells(forecast) for forecast in forecasts], axis=2)
    error, noise, _, horizon = cells
    band = band_of(ages)
    known = np.isfinite(error)
    bands = np.array([b for b in np.unique(band) if known[band == b].sum() >= _MIN_CELLS], dtype=int)
    if not bands.size:
        return None
    prior_weight = _PRIOR_FORECASTS / (_PRIOR_FORECASTS + len(forecasts))
    variances = np.array([_components(cells[:, (band == b)[:, None] & known], prior_weight) for b in bands])
    observed = _band_correlation(error, noise, [band == b for b in bands])
    distance = np.abs(np.subtract.outer(AGE_BANDS[bands], AGE_BANDS[bands]))
    prior = _DISTANT_CORRELATION + (1 - _DISTANT_CORRELATION) * np.exp(-distance / _CORRELATION_LENGTH)
    correlation = (1 - prior_weight) * observed + prior_weight * prior
    on_rates = VarianceCalibration(bands, variances, correlation, len(forecasts), int(horizon.max()))

    loadings = on_rates.loadings(ages)
    factor = pension_age_factor(forecasts, [_terms(each.projection, *loadings) for each in forecasts], ages)
    adjusted = (
        variances
        * np.where(AGE_BANDS[bands] >= _FIRST_SCALED_AGE, factor ** (1 - prior_weight), 1.0)[:, None]
    )
    min_own = prior_weight if on_rates.longest_horizon >= _MIN_HORIZON_FOR_WALK else 1.0
    adjusted[:, 0] = np.maximum(adjusted[:, 0], min_own)
    return replace(on_rates, variances=adjusted)


def _cells(forecast: PastForecast) -> list[Floats]:
    """By (age, test year): the error, the variance that is not calibrated, the model's own, and the horizon."""
    error, noise = forecast.error
    own, fixed = np.zeros((2, *error.shape))
    for term in forecast.projection.errors:
        total = fixed if is_fixed(term) else own
        total += forecast.at_test_years(term.variance())
    return [error, noise + fixed, own, np.broadcast_to(forecast.horizons, own.shape)]


def _components(cells: Floats, min_own_multiple: float) -> Floats:
    """The variance components that minimise the interval score of one age band's cells."""
    if cells.shape[1] > _MAX_CELLS:
        cells = cells[:, np.random.default_rng(0).choice(cells.shape[1], _MAX_CELLS, replace=False)]
    error, noise, own, h = cells
    absolute_error = np.abs(error)
    typical_variance = max(np.mean(np.abs(error)) ** 2, _TINY)
    design = np.stack([own, np.ones(h.size), h + h**2 / _DRIFT_SAMPLE_YEARS, h**2])
    unit = typical_variance / np.maximum(design.mean(axis=1), _TINY)
    design = design * unit[:, None]
    # Short horizons have small errors. Without this weight, long horizons would decide everything.
    weight = 1 / np.sqrt(noise + typical_variance * (0.1 + h / h.mean())) / h.size
    z = ndtri(1 - _ALPHAS / 2)

    def score_and_gradient(theta: Floats) -> tuple[float, Floats]:
        sd = np.sqrt(noise + theta @ design + _TINY)
        excess = absolute_error - z * sd
        loss = (z * sd + np.maximum(excess, 0.0) / _ALPHAS).sum(axis=0)
        slope = (z * (1 - (excess > 0) / _ALPHAS)).sum(axis=0)
        return float(weight @ loss), design @ (weight * slope / (2 * sd))

    has_walk = h.max() >= _MIN_HORIZON_FOR_WALK
    has_drift = h.max() >= MIN_HORIZON_FOR_DRIFT
    # The bounds are in the order of `COMPONENTS`, and theta is each component over its `unit`.
    lower = np.array([(min_own_multiple if has_walk else 1.0) / unit[0], 0.0, 0.0, 0.0])
    upper = [_MAX_OWN_MULTIPLE / unit[0], None, None if has_walk else 0.0, None if has_drift else 0.0]
    bounds = list(zip(lower, upper, strict=True))
    best = minimize(
        score_and_gradient, lower + 0.3, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}
    )
    return best.x * unit


def _band_correlation(error: Floats, noise: Floats, bands: list[Bools]) -> Floats:
    """The correlation of the age bands' mean errors, net of sampling error."""
    precision = cell_precision(noise)
    total = np.array([precision[band].sum(axis=0) for band in bands])
    known = total > 0
    total = np.maximum(total, _TINY)
    mean = np.array([np.nansum((precision * error)[band], axis=0) for band in bands]) / total
    mean_noise = np.array([np.nansum((precision**2 * noise)[band], axis=0) for band in bands]) / total**2
    # Each test year counts about equally, so that one country's crisis does not set the pattern.
    weight = 1 / (np.mean(mean**2, axis=0) + np.mean(mean**2) / 4 + _TINY)
    covariance = (mean * weight) @ mean.T / np.maximum((known * weight) @ known.T, _TINY)
    gross_variance = np.diag(covariance)
    net_variance = gross_variance - mean_noise @ weight / (known @ weight)
    sd = np.sqrt(np.maximum(net_variance, gross_variance / 4) + 1e-18)
    correlation = np.clip(covariance / np.outer(sd, sd), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation
