"""Automatic ARIMA (after Hyndman and Khandakar, 2008), for models with many indexes.

    phi(L) (z_t - mu) = theta(L) e_t,    e_t ~ N(0, sigma^2)

z is the series differenced d times, and L is the lag operator. The exact likelihood is computed from the
covariance matrix of z. On short series that is faster than the Kalman filter of `timeseries.arima`, which
would take seconds for each population, and a missing year only removes a row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.linalg import cho_solve, toeplitz
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import leastsq
from scipy.signal import lfilter

from mortality.arrays import Floats, Ints
from mortality.forecasting.error import IndexForecast
from mortality.forecasting.timeseries import MAX_PERSISTENCE, Order, response_root

# "drifting" is d = 1 with a drift, and "stationary" is d = 0. For "any", the KPSS test chooses d.
SeriesKind = Literal["drifting", "stationary", "any"]

_KPSS_AT_5_PERCENT = 0.463
_MAX_LAGS = 2
# Differences as persistent as `MAX_PERSISTENCE` would act like d = 2, and extrapolate one bad year for decades.
_MAX_DIFFERENCE_PERSISTENCE = 0.8
_FFT_LENGTH = 2048  # in years; every autocovariance is negligible at half this lag
_FOURIER_BASIS = np.exp(-1j * np.outer(np.linspace(0, np.pi, _FFT_LENGTH // 2 + 1), np.arange(_MAX_LAGS + 1)))


@dataclass(frozen=True)
class Arima:
    """A fitted process. `ar` and `ma` are the coefficients of phi(L) and theta(L), and `constant` is mu."""

    years: Ints
    series: Floats
    d: int
    ar: Floats
    ma: Floats
    has_constant: bool
    constant: float
    sigma: float
    aicc: float

    @property
    def order(self) -> Order:
        return self.ar.size - 1, self.d, self.ma.size - 1

    def forecast(self, horizon: int) -> tuple[Floats, Floats]:
        """Return the forecast mean and a (horizon, shock) square root of its error covariance.

        The first column is the estimation error of the constant. The others are the innovations of future
        years.
        """
        past = _ArmaSample(self.years, self.series, self.d)
        by_lag = np.pad(_autocovariance(self.ar, self.ma), (0, past.span + horizon))
        cross_covariance = past.observe(toeplitz(by_lag[past.span : 0 : -1], by_lag[past.span :][:horizon]))
        weight = cho_solve(
            (past.root(self.ar, self.ma), True), np.column_stack([past.design, cross_covariance])
        )
        mean = self.constant + (past.z - self.constant * past.design) @ weight[:, 1:]
        constant_error = (1 - past.design @ weight[:, 1:]) / np.sqrt(past.design @ weight[:, 0])
        response = lfilter(self.ma, self.ar, np.eye(1, horizon)[0])
        root = self.sigma * np.column_stack([self.has_constant * constant_error, response_root(response)])
        if self.d:
            return self.series[-1] + mean.cumsum(), root.cumsum(axis=0)
        return mean, root


def auto_arima(years: Ints, series: Floats, kind: SeriesKind) -> Arima:
    """Fit an ARIMA to a series of at least five years.

    The KPSS test chooses d of 0 or 1, and AICc chooses p, q and whether there is a drift.
    """
    d = int(kind == "drifting" or (kind == "any" and kpss(series) > _KPSS_AT_5_PERCENT))
    constants = (False, True) if d and kind == "any" else (True,)
    sample = _ArmaSample(years, series, d)
    lags = range(_MAX_LAGS + 1)
    fits = [
        sample.fit(p, q, has_constant)
        for p, q, has_constant in product(lags, lags, constants)
        if p + q + has_constant + 2 < sample.z.size
    ]
    return min(fits, key=lambda fit: fit.aicc)


def forecast_each(processes: Sequence[Arima], horizon: int) -> IndexForecast:
    """Forecast several indexes, treating them as independent."""
    means, roots = zip(*(process.forecast(horizon) for process in processes), strict=True)
    return IndexForecast(np.column_stack(means), [*zip(np.eye(len(roots))[..., None], roots, strict=True)])


class _ArmaSample:
    """The observations z of a yearly ARMA process: its values, or for d = 1 its sums between years with data."""

    def __init__(self, years: Ints, series: Floats, d: int) -> None:
        self.years = years
        self.series = series
        self.d = d
        self.z = np.diff(series, d)
        self.span = int(years[-1] - years[0]) + 1 - d
        self.design = self.observe(np.ones(self.span))
        self._lag = toeplitz(np.arange(self.span)).clip(max=_FFT_LENGTH // 2)
        self._right_hand_sides = np.column_stack([self.z, self.design])

    def observe(self, yearly: Floats) -> Floats:
        """Map yearly values, along the first axis, to the observations."""
        if self.span == self.z.size:
            return yearly
        offset = self.years - self.years[0]
        return np.add.reduceat(yearly, offset[:-1]) if self.d else yearly[offset]

    def root(self, ar: Floats, ma: Floats) -> Floats:
        """Return the Cholesky factor of the covariance of z, for innovations of variance 1."""
        root, info = dpotrf(self.observe(self.observe(_autocovariance(ar, ma)[self._lag]).T), lower=True)
        if info:
            raise ValueError("an ARMA process has a singular covariance")
        return root

    def fit(self, p: int, q: int, has_constant: bool) -> Arima:
        """Maximise the likelihood. With mu and sigma concentrated out, that is a least-squares problem."""

        def polynomials(unconstrained: Floats) -> tuple[Floats, Floats]:
            max_modulus = _MAX_DIFFERENCE_PERSISTENCE if self.d else MAX_PERSISTENCE
            ar = _polynomial(unconstrained[:p], max_modulus)
            return ar, _polynomial(unconstrained[p:], MAX_PERSISTENCE)

        def concentrated(unconstrained: Floats) -> tuple[Floats, float, float]:
            root = self.root(*polynomials(unconstrained))
            z, design = dtrtrs(root, self._right_hand_sides, lower=True)[0].T
            constant = has_constant * (design @ z) / (design @ design)
            return z - constant * design, constant, np.exp(np.log(root.diagonal()).mean())

        def scaled_residuals(unconstrained: Floats) -> Floats:
            residuals, _, scale = concentrated(unconstrained)
            return residuals * scale

        # The search does not start at 0, where the likelihood is flat if no two years are consecutive.
        unconstrained = np.append(np.eye(1, p)[0] / 2, np.full(q, 0.1))
        if unconstrained.size:
            # An unconverged search still has a valid likelihood, so it stays in the AICc comparison.
            unconstrained = leastsq(
                scaled_residuals, unconstrained, ftol=1e-4, epsfcn=1e-10, factor=1, full_output=True
            )[0]
        residuals, constant, scale = concentrated(unconstrained)
        n = residuals.size
        k = p + q + has_constant + 1
        # With this floor, exact fits are ranked by their number of parameters.
        squares = max(residuals @ residuals, 1e-20 * self.z @ self.z)
        aicc = n * np.log(squares * scale**2) + 2 * k * n / (n - k - 1)
        ar, ma = polynomials(unconstrained)
        sigma = np.sqrt(squares / (n - k + 1))
        return Arima(self.years, self.series, self.d, ar, ma, has_constant, constant, sigma, aicc)


def _polynomial(unconstrained: Floats, max_modulus: float) -> Floats:
    """Map unconstrained parameters to a lag polynomial whose inverse roots are smaller than `max_modulus`.

    The tanh of each parameter is a partial autocorrelation.
    """
    first, second = [*np.tanh(unconstrained).tolist(), 0.0, 0.0][:2]
    terms = [1.0, -first * (1 - second) * max_modulus, -second * max_modulus**2]
    return np.array(terms[: unconstrained.size + 1])


def _autocovariance(ar: Floats, ma: Floats) -> Floats:
    """Return the autocovariance by lag, as the inverse Fourier transform of the spectral density."""
    transfer = (_FOURIER_BASIS[:, : ma.size] @ ma) / (_FOURIER_BASIS[:, : ar.size] @ ar)
    return np.fft.irfft(transfer.real**2 + transfer.imag**2)[: _FFT_LENGTH // 2 + 1]


def kpss(series: Floats) -> float:
    """Return the KPSS statistic (Kwiatkowski et al., 1992). A large value rejects level stationarity."""
    n = series.size
    centred = series - series.mean()
    lags = np.arange(1, int(3 * np.sqrt(n) / 13) + 1)
    products = np.correlate(centred, centred, "full")[n - 1 :]
    long_run = products[0] + 2 * (1 - lags / (lags.size + 1)) @ products[lags]
    return float((centred.cumsum() ** 2).sum() / (n * long_run))
