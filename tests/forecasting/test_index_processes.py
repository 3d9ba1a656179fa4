import numpy as np
import pytest

from mortality.forecasting import timeseries
from mortality.forecasting.error import Projection, SurfaceTerm
from mortality.forecasting.smoothing import whittaker

YEARS = np.arange(1600, 2000)


def variance(forecast):
    loading = np.eye(forecast.mean.shape[1])
    return Projection(forecast.mean.T, forecast.errors(loading)).variance()


def test_a_random_walk_has_the_textbook_mean_and_variance_with_the_drifts_error():
    index = np.cumsum(np.random.default_rng(0).normal(-1, 2, (31, 1)), axis=0)
    forecast, steps, h = timeseries.random_walk(YEARS[:31], index, 12), np.diff(index[:, 0]), np.arange(1, 13)
    np.testing.assert_allclose(forecast.mean[:, 0], index[-1] + h * steps.mean())
    np.testing.assert_allclose(variance(forecast)[0], steps.var(ddof=1) * (h + h**2 / 30))


def test_drift_over_a_gap_divides_by_the_years_elapsed():
    years = np.array([2017, 2018, 2019, 2023])
    forecast = timeseries.random_walk(years, -2.0 * years[:, None], 2)
    np.testing.assert_allclose(forecast.mean[:, 0], [-4048, -4050])
    np.testing.assert_allclose(variance(forecast), 0, atol=1e-12)


def test_several_indexes_keep_their_correlation():
    rng = np.random.default_rng(1)
    steps = rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], YEARS.size)
    paths = timeseries.random_walk(YEARS, steps.cumsum(axis=0), 1).sample(5000, rng)
    assert np.corrcoef(paths[:, 0].T)[0, 1] == pytest.approx(-0.8, abs=0.05)


def autoregression(phi, seed=2):
    series = np.random.default_rng(seed).normal(size=YEARS.size)
    for t in range(1, series.size):
        series[t] += phi * series[t - 1]
    return series[:, None]


def test_ar1_returns_to_the_mean_with_the_stationary_variance():
    series = 5 + autoregression(0.7)
    forecast = timeseries.ar1(YEARS, series, 60)
    assert forecast.mean[-1, 0] == pytest.approx(series.mean())
    assert variance(forecast)[0, -1] == pytest.approx(1 / (1 - 0.49), rel=0.2)


def test_arima_010_is_the_random_walk():
    index = (autoregression(0.0) - 0.5).cumsum(axis=0)
    walk, arima = timeseries.random_walk(YEARS, index, 20), timeseries.arima(YEARS, index, 20, (0, 1, 0))
    np.testing.assert_allclose(arima.mean, walk.mean, rtol=1e-4)
    np.testing.assert_allclose(variance(arima), variance(walk), rtol=0.02)


def test_aicc_finds_that_the_steps_are_correlated():
    index = autoregression(0.6).cumsum(axis=0)
    spread = variance(timeseries.arima(YEARS, index, 2))[0]
    assert spread[1] / spread[0] == pytest.approx(1 + 1.6**2, rel=0.1)


def test_sampled_surfaces_keep_each_cells_variance():
    samples = np.random.default_rng(3).normal(size=(50, 6, 8)) * np.arange(1, 9)
    np.testing.assert_allclose(
        SurfaceTerm.from_samples(samples, rank=4).variance(), (samples**2).mean(axis=0)
    )


def test_whittaker_solves_its_normal_equations():
    rng = np.random.default_rng(4)
    values, weight, penalty = rng.normal(size=12), rng.uniform(1, 2, 12), rng.uniform(1, 9, 10)
    second = np.diff(np.eye(12), 2, axis=0)
    expected = np.linalg.solve(np.diag(weight) + second.T * penalty @ second, weight * values)
    np.testing.assert_allclose(whittaker(values, weight, penalty), expected, rtol=1e-6)
