"""Time-series forecasts of period and cohort indexes, with their errors.

An error is given as a covariance root: a (horizon, shock) matrix R such that R R' is the covariance over horizons.
"""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import IndexForecast

Order = tuple[int, int, int]

MAX_PERSISTENCE = 0.98  # keeps an AR(1) stationary, so that its forecast returns to the mean
_GRADIENT_TOLERANCE = 1e-3


def random_walk(years: Ints, index: Floats, horizon: int) -> IndexForecast:
    """Forecast (year, index) values by a multivariate random walk with drift: k_t = k_(t-1) + drift + e_t.

    The error includes the estimation error of the drift.
    """
    if years.size < 3:
        raise ValueError(f"a random walk needs 3 years; there are {years.size}")
    elapsed = np.diff(years)[:, None]
    span = years[-1] - years[0]
    drift = (index[-1] - index[0]) / span
    shocks = (np.diff(index, axis=0) - drift * elapsed) / np.sqrt(elapsed)
    variances, eigenvectors = np.linalg.eigh(shocks.T @ shocks / (len(shocks) - 1))
    ahead = np.arange(1.0, horizon + 1)[:, None]
    mix = eigenvectors * np.sqrt(np.maximum(variances, 0.0))
    return IndexForecast(index[-1] + ahead * drift, [(mix, walk_root(horizon, span))])


def walk_root(horizon: int, span: float) -> Floats:
    """Return the covariance root of a random walk whose drift was estimated over `span` years.

    The innovations have variance 1, so the variance at horizon h is h + h^2 / span.
    """
    return np.column_stack([np.arange(1.0, horizon + 1) / np.sqrt(span), np.tri(horizon)])


def ar1(years: Ints, index: Floats, horizon: int) -> IndexForecast:
    """Forecast each index by a stationary AR(1) around its mean, fitted by least squares on consecutive years."""
    pairs = np.flatnonzero(np.diff(years) == 1)
    if pairs.size < 2:
        raise ValueError(f"an AR(1) needs 2 pairs of consecutive years; there are {pairs.size}")
    forecasts = []
    for series in index.T:
        centred = series - series.mean()
        before, after = centred[pairs], centred[pairs + 1]
        phi = before @ after / (before @ before) if before.any() else 0.0
        phi = np.clip(phi, -MAX_PERSISTENCE, MAX_PERSISTENCE)
        sigma = np.sqrt(((after - phi * before) ** 2).sum() / (pairs.size - 1))
        decay = phi ** np.arange(horizon)
        forecasts.append((series.mean() + phi * decay * centred[-1], sigma * response_root(decay)))
    return _independent(forecasts)


def integrated_ar1(years: Ints, series: Floats, horizon: int, drift: bool) -> IndexForecast:
    """Forecast one series by an ARIMA(1,1,0), fitted by Yule-Walker on its yearly changes.

    Without `drift`, the mean change is 0.
    """
    if years.size < 4:
        raise ValueError(f"an ARIMA(1,1,0) needs 4 values; there are {years.size}")
    changes = np.diff(series) / np.diff(years)
    mean = (series[-1] - series[0]) / (years[-1] - years[0]) if drift else 0.0
    centred = changes - mean
    phi = centred[1:] @ centred[:-1] / (centred @ centred) if centred.any() else 0.0
    sigma = np.sqrt(centred @ centred * (1 - phi**2) / (changes.size - 1 - drift))
    response = np.cumsum(phi ** np.arange(horizon))
    ahead = np.arange(1.0, horizon + 1)
    drift_error = drift * (ahead - phi * response) / ((1 - phi) * np.sqrt(changes.size))
    root = sigma * np.column_stack([drift_error, response_root(response)])
    return _independent([(series[-1] + mean * ahead + phi * response * centred[-1], root)])


def arima(years: Ints, index: Floats, horizon: int, order: Order | None = None) -> IndexForecast:
    """Forecast each index by an ARIMA with a mean or drift. Without `order`, d = 1 and AICc chooses p, q <= 2."""
    forecasts = []
    for series in index.T:
        scale = np.diff(series).std() or 1.0
        yearly = np.full(years[-1] - years[0] + 1, np.nan)
        yearly[years - years[0]] = series / scale
        orders = [order] if order else [(p, 1, q) for p, q in product(range(3), range(3))]
        fits = [_fit_arima(yearly, each) for each in orders if sum(each) + 3 < years.size]
        fits = [fit for fit in fits if fit.mle_retvals["converged"] or _is_at_optimum(fit)]
        if not fits:
            raise ValueError(f"no ARIMA{order or ''} converged on the index's {years.size} years")
        best = min(fits, key=lambda fit: fit.aicc)
        sigma = np.sqrt(best.params[-1])  # statsmodels puts the innovation variance last
        response = np.asarray(best.impulse_responses(horizon))[:horizon] * sigma
        trend_error = _trend_error(best, sigma, response, years.size)
        root = np.column_stack([trend_error, response_root(response)])
        forecasts.append((np.asarray(best.forecast(horizon)) * scale, root * scale))
    return _independent(forecasts)


def response_root(response: Floats) -> Floats:
    """Return the (horizon, shock) covariance root of a process whose impulse response at lag j is response[j]."""
    lag = np.subtract.outer(np.arange(response.size), np.arange(response.size))
    return np.where(lag >= 0, response[np.maximum(lag, 0)], 0.0)


def _trend_error(fit: Any, sigma: float, response: Floats, n: int) -> Floats:
    """Return the standard error, by horizon, that is due to estimating the mean or drift from n years."""
    d = fit.model.order[1]
    if d == 0:
        # An error in the mean takes effect only as fast as the forecast reverts to the mean.
        return np.cumsum(response) / np.sqrt(n)
    if d == 1:
        # The drift's standard error is the long-run standard deviation over sqrt(n).
        drift_error = sigma * abs(fit.polynomial_ma.sum() / fit.polynomial_ar.sum()) / np.sqrt(n)
        return drift_error * np.arange(1.0, response.size + 1)
    return np.zeros(response.size)


def _fit_arima(yearly: Floats, order: Order) -> Any:
    from statsmodels.tools.sm_exceptions import ModelWarning
    from statsmodels.tsa.arima.model import ARIMA

    model = ARIMA(yearly, order=order, trend={0: "c", 1: "t"}.get(order[1], "n"))
    with warnings.catch_warnings():
        # The caller reads convergence from the result; the other warnings are about starting values.
        warnings.simplefilter("ignore", ModelWarning)
        # Before statsmodels 0.15, those on starting values are plain UserWarnings.
        warnings.filterwarnings(
            "ignore", category=UserWarning, module=r"statsmodels\.tsa\.statespace\.sarimax"
        )
        return model.fit(method_kwargs={"maxiter": 500}, cov_type="none")


def _is_at_optimum(fit: Any) -> bool:
    """Whether the gradient vanishes. L-BFGS reports failure if it starts at the optimum, as for a random walk."""
    return bool(np.abs(fit.mle_retvals["gopt"]).max() < _GRADIENT_TOLERANCE)


def _independent(forecasts: Sequence[tuple[Floats, Floats]]) -> IndexForecast:
    """Combine the (mean, root) forecasts of independent indexes."""
    identity = np.eye(len(forecasts))
    mean = np.column_stack([mean for mean, _ in forecasts])
    return IndexForecast(mean, [(identity[:, [i]], root) for i, (_, root) in enumerate(forecasts)])
