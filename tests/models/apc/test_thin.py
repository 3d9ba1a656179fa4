import numpy as np
import pytest

import mortality as mt
from tests.models.statuses import warned_fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", ["lc_poisson", "apc", "rh", "plat"])
@pytest.mark.parametrize("deaths_in_first_year", [0, 2])
def test_an_age_without_a_maximum_follows_its_neighbours(name, deaths_in_first_year, truth, panel_of):
    log_rate, _ = truth("lc_poisson")
    panel = panel_of(log_rate, exposure=np.where(np.arange(30) == 10, 2.0, 1e5)[:, None])
    panel["deaths"][0, 0, 10] = 0.0
    panel["deaths"][0, 0, 10, 0] = deaths_in_first_year
    fit = warned_fit(mt.model(name), panel, "too few deaths", "(age 65)")
    rate = np.log(fit.forecast(20)["rate"].values[0, 0, :, -1])
    assert abs(rate[10] - (rate[9] + rate[11]) / 2) < 1
    assert fit.parameters["converged"] == 1
    assert np.flatnonzero(fit.parameters["borrowed"]).tolist() == [10]


@pytest.mark.parametrize("name", ["lc_poisson", "cbd", "apc"])
def test_a_last_year_without_deaths_is_not_a_silent_collapse(name, truth, panel_of):
    log_rate, _ = truth("cbd")
    panel = panel_of(log_rate, exposure=np.where(np.arange(40) == 39, 1.0, 1e4))
    panel["deaths"][..., -1] = 0.0
    fit = warned_fit(mt.model(name), panel, "too few deaths", "(year 2019)")
    assert np.abs(np.log(fit.fitted.values[0, 0, :, -1]) - log_rate[:, -1]).max() < 0.7


@pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")
@pytest.mark.parametrize("name", ["lc_poisson", "lc_gaussian", "apc", "rh", "cbd", "m7", "plat"])
def test_a_town_of_fifty_thousand_gets_a_sane_forecast(name, panel_of):
    ages = np.arange(100)
    base = 0.0002 + 0.008 * np.exp(-2.0 * ages) + np.exp(-10.5 + 0.1 * ages)
    log_rate = np.log(base)[:, None] - 0.015 * np.arange(60)
    alive = np.exp(-np.cumsum(base))[:, None]
    panel = panel_of(log_rate[:, :40], exposure=25_000 * alive / alive.sum(), ages=ages)
    assert (panel["deaths"].sel(age=slice(1, 30)) == 0).mean() > 0.8
    fit = mt.model(name).fit(panel)
    error = np.abs(np.log(fit.forecast(20)["rate"].values[0, 0]) - log_rate[:, 40:])
    assert fit.parameters["converged"] == 1
    assert np.nanmax(error) < 4
    assert error[60:90].mean() < 0.4


def test_an_incredible_trend_is_named(panel_of):
    log_rate = np.linspace(-9, -7, 30)[:, None] + np.outer(np.arange(30) == 5, 0.1 * np.arange(40))
    warned_fit(
        mt.model("lc_poisson"), panel_of(log_rate, seed=None), "is not credible", "+11% a year at age 60"
    )


def test_rates_that_diverge_to_zero_are_shrunk(panel_of):
    """One age has all the change, so k would fall for ever in the years when nobody dies at that age."""
    panel = panel_of(np.full((30, 40), -5.0), exposure=1e3, seed=None)
    panel["deaths"][0, 0, 3, 1::2] = 0.0
    fit = warned_fit(mt.model("lc_poisson"), panel, "shrunk toward a smooth surface")
    assert fit.parameters["converged"] == 1
    assert fit.fitted.min() > 1e-4
