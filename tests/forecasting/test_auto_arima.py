import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa import stattools
from statsmodels.tsa.arima.model import ARIMA

from mortality.forecasting import timeseries
from mortality.forecasting.auto_arima import auto_arima, forecast_each, kpss


def arma(seed, size, ar=(1,), ma=(1,)):
    return lfilter(ma, ar, np.random.default_rng(seed).normal(size=size + 100))[100:]


def test_a_known_process_is_recovered():
    fit = auto_arima(np.arange(200), np.cumsum(0.3 * arma(0, 200, ma=(1, -0.6)) - 0.5), "drifting")
    assert fit.order == (0, 1, 1)
    assert fit.ma[1] == pytest.approx(-0.6, abs=0.1)
    assert [fit.constant, fit.sigma] == pytest.approx([-0.5, 0.3], abs=0.03)


@pytest.mark.parametrize("d", [0, 1])
def test_with_gaps_it_agrees_with_a_kalman_filter(d):
    yearly = 1 + arma(1, 80, ar=(1, -0.7))
    yearly = yearly.cumsum() if d else yearly
    yearly[[20, 21, 50, 76, 77, 78]] = np.nan
    years = np.flatnonzero(np.isfinite(yearly))
    fit = auto_arima(1940 + years, yearly[years], "drifting" if d else "stationary")
    peer = ARIMA(yearly, order=fit.order, trend="ct"[d])
    ours = peer.filter([fit.constant, *-fit.ar[1:], *fit.ma[1:], fit.sigma**2])
    mean, root = fit.forecast(20)
    assert sum(fit.order) > d and ours.llf > peer.fit().llf - 0.1
    np.testing.assert_allclose(mean, ours.forecast(20), atol=1e-4)
    # The filter also counts the uncertainty about past innovations that the last gap leaves.
    share = np.linalg.norm(root[:, 1:], axis=1) / ours.get_forecast(20).se_mean
    assert share[0] > 0.9 and share[-1] == pytest.approx(1, abs=0.01)


def test_order_010_has_the_random_walks_forecast_and_error():
    years = np.array([1990, 1995, 2000, 2001, 2010])
    series = np.array([0.0, -4.0, -11.0, -11.5, -19.0])
    ours = forecast_each([auto_arima(years, series, "drifting")], 30)
    known = timeseries.random_walk(years, series[:, None], 30)
    np.testing.assert_allclose(ours.quantiles([0.1, 0.5]), known.quantiles([0.1, 0.5]))


def test_kpss_distinguishes_a_level_from_a_trend():
    years, noise = np.arange(70), arma(2, 70)
    level, trend = (auto_arima(years, series, "any") for series in (noise, noise + 0.5 * years))
    assert level.d == 0 and trend.d == 1
    assert trend.constant == pytest.approx(0.5, abs=0.05)


def test_a_stationary_forecast_levels_off_even_for_a_trend():
    mean, _ = auto_arima(np.arange(70), np.arange(70) + 0.1 * arma(3, 70), "stationary").forecast(600)
    assert np.ptp(mean[-50:]) < 0.01


@pytest.mark.filterwarnings("ignore")
def test_kpss_is_statsmodels():
    series = arma(4, 90, ar=(1, -0.8))
    assert kpss(series) == pytest.approx(stattools.kpss(series, nlags=2)[0])


def test_a_late_change_of_trend_is_not_extrapolated_for_decades():
    steps = 0.02 * arma(5, 60) - 1 + np.maximum(np.arange(60) - 54, 0) * 0.4
    fit = auto_arima(np.arange(60), steps.cumsum(), "drifting")
    change = np.diff(fit.forecast(30)[0])
    assert steps[-1] > 0.9 and change[-1] == pytest.approx(fit.constant, abs=0.15) and change[-1] < 0


def test_the_error_of_a_persistent_series_starts_as_one_shock():
    series = arma(6, 70, ar=(1, -0.97))[:, None]
    low, high = timeseries.arima(np.arange(70), series, 30, (1, 0, 0)).quantiles([0.1587, 0.8413])[0, 0]
    assert (high - low) / 2 == pytest.approx(np.diff(series[:, 0]).std(), rel=0.05)
