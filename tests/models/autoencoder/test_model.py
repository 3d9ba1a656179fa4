import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.stattools import jarque_bera

import mortality as mt
from mortality.errors import FitWarning
from tests.models.known_surfaces import YEARS, A, B, lee_carter, noise, panel_of, walk, women

Y = lee_carter(walk(0)) + noise(0, 0.005)


@pytest.fixture(scope="module")
def fit():
    return mt.model("autoencoder", factors=1).fit(panel_of(X=Y))


@pytest.mark.parametrize("options", [{}, {"generations": 60}, {"wiring": "dense"}])
def test_one_factor_finds_a_curved_surface_that_the_svd_misses(options):
    k = np.linspace(-1.0, 1.0, YEARS.size)
    truth = A[:, None] + 0.3 * np.tanh(np.outer(np.repeat([0.5, 4.0, 1.5], 10), k) / 2) * (1 + B[:, None])
    panel = panel_of(X=truth)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # so curved a surface saturates
        ours = mt.model("autoencoder", factors=1, **options).fit(panel)
    errors = [(np.log(each.fitted / panel.rate) ** 2).sum() for each in (ours, mt.model("lc_svd").fit(panel))]
    assert errors[0] < 0.05 * errors[1]


def test_the_forecast_is_the_decoded_random_walk(fit):
    # One factor moves each age one way, so its quantiles decode into the rates' quantiles.
    found, forecast = women(fit.parameters), np.log(women(fit.forecast(5)).sel(year=2014))
    steps = np.diff(found.kt.values[:, 0])
    centre, spread = found.kt.values[-1, 0] + 5 * steps.mean(), steps.std(ddof=1) * np.sqrt(5 + 25 / 39)
    low, median, high = (
        found.ax + (found.w4 * np.tanh(found.w3[:, 0] * (centre + z * spread) / 2)).sum("neuron")
        for z in (-1.96, 0.0, 1.96)
    )
    assert_allclose(forecast.rate, median, atol=1e-6)
    width = forecast.rate_quantile.sel(quantile=0.975) - forecast.rate_quantile.sel(quantile=0.025)
    assert_allclose(width, abs(high - low), rtol=0.1)


def test_a_longer_horizon_keeps_the_earlier_years(fit):
    assert_allclose(
        fit.forecast(12).rate_quantile.isel(year=slice(4)), fit.forecast(4).rate_quantile, rtol=1e-6
    )


def test_the_jarque_bera_test_is_of_the_increments(fit):
    found = women(fit.parameters).sel(factor=1)
    assert_allclose([found.jarque_bera, found.jarque_bera_p], jarque_bera(np.diff(found.kt))[:2])


def test_a_saturated_band_is_reported():
    y = lee_carter(np.linspace(10.0, -10.0, YEARS.size))
    y[:10] = A[:10, None] + 0.3 * np.tanh(np.linspace(2.0, -2.0, YEARS.size))
    with pytest.warns(FitWarning, match="ages 60-69.*saturates within 30 years"):
        mt.model("autoencoder", factors=1).fit(panel_of(X=y))
