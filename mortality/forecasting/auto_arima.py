"""Automatic ARIMA (after Hyndman and Khandakar, 2008), for models with many indexes.

`timeseries.arima` would take seconds a population there. On so few years, the exact likelihood is quicker from
their covariance matrix than by a Kalman filter, and a gap is only a row left out.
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

# A drifting series has d = 1 and a drift; a stationary one d = 0. For `any`, tests decide.
Kind = Literal["drifting", "stationary", "any"]

_KPSS_AT_5_PERCENT = 0.463
_MOST_LAGS = 2
# A pace that faded as slowly as a level may would be a d of 2, and carry one bad year on for decades.
_PACE_PERSISTENCE = 0.8
_MEMORY = 2048  # years, in half of which every covariance has faded
_LAGGED = np.exp(-1j * np.outer(np.linspace(0, np.pi, _MEMORY // 2 + 1), np.arange(_MOST_LAGS + 1)))


@dataclass(frozen=True)
class Arima:
    """ar(L) (z - constant) = ma(L) e, where z is the series differenced d times, and L the lag."""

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
        """The mean, and the root of its error: the constant's own, and then each future year's shock."""
        past = _Sample(self.years, self.series, self.d)
        by_lag = np.pad(_autocovariance(self.ar, self.ma), (0, past.span + horizon))
        across = past.observe(toeplitz(by_lag[past.span : 0 : -1], by_lag[past.span :][:horizon]))
        weight = cho_solve((past.root(self.ar, self.ma), True), np.column_stack([past.design, across]))
        mean = self.constant + (past.z - self.constant * past.design) @ weight[:, 1:]
        of_constant = (1 - past.design @ weight[:, 1:]) / np.sqrt(past.design @ weight[:, 0])
        response = lfilter(self.ma, self.ar, np.eye(1, horizon)[0])
        root = self.sigma * np.column_stack([self.has_constant * of_constant, response_root(response)])
        return (self.series[-1] + mean.cumsum(), root.cumsum(axis=0)) if self.d else (mean, root)


def auto_arima(years: Ints, series: Floats, kind: Kind) -> Arima:
    """KPSS chooses d of 0 or 1, and AICc chooses p, q and whether there is a drift. It needs five years."""
    d = int(kind == "drifting" or (kind == "any" and kpss(series) > _KPSS_AT_5_PERCENT))
    constants = (False, True) if d and kind == "any" else (True,)
    sample, lags = _Sample(years, series, d), range(_MOST_LAGS + 1)
    fits = [
        sample.fit(p, q, has_constant)
        for p, q, has_constant in product(lags, lags, constants)
        if p + q + has_constant + 2 < sample.z.size
    ]
    return min(fits, key=lambda fit: fit.aicc)


def forecast_each(processes: Sequence[Arima], horizon: int) -> IndexForecast:
    """Of independent indexes."""
    means, roots = zip(*(process.forecast(horizon) for process in processes), strict=True)
    return IndexForecast(np.column_stack(means), [*zip(np.eye(len(roots))[..., None], roots, strict=True)])


class _Sample:
    """What was seen of the yearly ARMA process: its values, or with d = 1 its sums between the years with data."""

    def __init__(self, years: Ints, series: Floats, d: int) -> None:
        self.years, self.series, self.d = years, series, d
        self.z, self.span = np.diff(series, d), int(years[-1] - years[0]) + 1 - d
        self.design = self.observe(np.ones(self.span))
        self._lag = toeplitz(np.arange(self.span)).clip(max=_MEMORY // 2)
        self._sides = np.column_stack([self.z, self.design])

    def observe(self, yearly: Floats) -> Floats:
        if self.span == self.z.size:
            return yearly
        place = self.years - self.years[0]
        return np.add.reduceat(yearly, place[:-1]) if self.d else yearly[place]

    def root(self, ar: Floats, ma: Floats) -> Floats:
        """The Cholesky factor of z's covariance, for shocks of size 1."""
        root, fault = dpotrf(self.observe(self.observe(_autocovariance(ar, ma)[self._lag]).T), lower=True)
        if fault:
            raise ValueError("an ARMA process has a singular covariance")
        return root

    def fit(self, p: int, q: int, has_constant: bool) -> Arima:
        """With the constant and sigma solved for, the likelihood is greatest at a least sum of squares."""

        def polynomials(free: Floats) -> tuple[Floats, Floats]:
            most = _PACE_PERSISTENCE if self.d else MAX_PERSISTENCE
            return _polynomial(free[:p], most), _polynomial(free[p:], MAX_PERSISTENCE)

        def solved(free: Floats) -> tuple[Floats, float, float]:
            root = self.root(*polynomials(free))
            z, design = dtrtrs(root, self._sides, lower=True)[0].T
            constant = has_constant * (design @ z) / (design @ design)
            return z - constant * design, constant, np.exp(np.log(root.diagonal()).mean())

        def scaled_shocks(free: Floats) -> Floats:
            shocks, _, scale = solved(free)
            return shocks * scale

        # Not from 0: with no two years in a row, the likelihood is flat there.
        free = np.append(np.eye(1, p)[0] / 2, np.full(q, 0.1))
        if free.size:
            # A search that stops short has a true likelihood all the same, and competes on that.
            free = leastsq(scaled_shocks, free, ftol=1e-4, epsfcn=1e-10, factor=1, full_output=True)[0]
        shocks, constant, scale = solved(free)
        n, k = shocks.size, p + q + has_constant + 1
        squares = max(shocks @ shocks, 1e-20 * self.z @ self.z)  # a perfect fit is judged by its simplicity
        aicc = n * np.log(squares * scale**2) + 2 * k * n / (n - k - 1)
        (ar, ma), sigma = polynomials(free), np.sqrt(squares / (n - k + 1))
        return Arima(self.years, self.series, self.d, ar, ma, has_constant, constant, sigma, aicc)


def _polynomial(free: Floats, most: float) -> Floats:
    """From any numbers, a lag polynomial whose roots all fade: their tanh are its partial autocorrelations."""
    first, second = [*np.tanh(free).tolist(), 0.0, 0.0][:2]
    terms = [1.0, -first * (1 - second) * most, -second * most**2]
    return np.array(terms[: free.size + 1])


def _autocovariance(ar: Floats, ma: Floats) -> Floats:
    """By lag, as the transform of the spectrum."""
    gain = (_LAGGED[:, : ma.size] @ ma) / (_LAGGED[:, : ar.size] @ ar)
    return np.fft.irfft(gain.real**2 + gain.imag**2)[: _MEMORY // 2 + 1]


def kpss(series: Floats) -> float:
    """The statistic of Kwiatkowski et al. (1992): large if the series wanders from its level."""
    n, centred = series.size, series - series.mean()
    lags = np.arange(1, int(3 * np.sqrt(n) / 13) + 1)
    products = np.correlate(centred, centred, "full")[n - 1 :]
    long_run = products[0] + 2 * (1 - lags / (lags.size + 1)) @ products[lags]
    return float((centred.cumsum() ** 2).sum() / (n * long_run))
