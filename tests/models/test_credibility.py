import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.panel.dataset import make_panel
from mortality.panel.population import populations

AGES, YEARS = np.arange(30, 90), np.arange(1980, 2030)


def truth(levels, drift=-0.02):
    log_rate = np.add.outer(levels, -9.5 + 0.09 * AGES[:, None] + drift * (YEARS - 2009))[:, None]
    coords = {"country": [f"C{i}" for i in range(len(levels))], "sex": ["male"], "age": AGES, "year": YEARS}
    return xr.DataArray(np.exp(log_rate), coords)


def observe(rate, sizes):
    exposure = np.ones(rate.shape) * np.reshape(sizes, (-1, 1, 1, 1))
    deaths = np.random.default_rng(0).poisson(rate * exposure).astype(float)
    labels = {"countries": rate.country.values, "sexes": ["male"], "ages": AGES, "years": YEARS}
    values = {"deaths": deaths, "exposure": exposure, "rate": deaths / exposure}
    return make_panel(values, widths=np.ones(AGES.size), **labels).sel(year=slice(None, 2009))


def error(panel, rate, name="credibility", **options):
    forecast = mt.model(name, **options).fit(panel).forecast(15).rate
    return np.sqrt((np.log(forecast / rate) ** 2).mean(["sex", "age", "year"])).values


@pytest.mark.parametrize("drift", [-0.03, 0.0, 0.01])
def test_a_single_population_continues_its_trend(drift):
    rate = truth([0.0], drift)
    assert error(observe(rate, [1e6]), rate) < 0.02


@pytest.mark.parametrize("variables", [["deaths", "exposure", "rate"], ["rate"]])
def test_a_tiny_population_borrows_its_trend_and_keeps_its_level(variables):
    rate = truth([0.0, 0.1, -0.1, 0.4])
    panel = observe(rate, [1e6, 1e6, 1e6, 500])
    assert error(panel[variables], rate, convergence=0)[-1] < min(
        0.12, error(panel, rate, "lc_poisson")[-1] / 2
    )


def test_two_years_of_history_are_enough_beside_longer_series():
    rate = truth([0.0, 0.1, 0.5])
    panel = observe(rate, [1e6, 1e6, 1e5])
    assert error(panel.where((panel.country != "C2") | (panel.year > 2007)), rate, convergence=0)[-1] < 0.04


def test_a_population_that_leaves_the_pool_does_not_move_the_others():
    rate = truth([0.0, 1.0])
    panel = observe(rate, [1e6, 1e7])
    assert error(panel.where((panel.country == "C0") | (panel.year < 2006)), rate, convergence=0).max() < 0.02


def test_a_cohort_effect_is_carried_to_its_older_ages():
    base = truth([0.0, 0.1])
    golden = -0.15 * np.exp(-0.5 * ((base.year - base.age - 1945) / 6) ** 2) * (base.country == "C0")
    rate = base * np.exp(golden)
    panel = observe(rate, [1e6, 1e6])
    assert (
        abs(mt.model("credibility").fit(panel).parameters.gc.sel(country="C0").idxmin("cohort") - 1945) <= 2
    )
    assert error(panel, rate)[0] < min(0.025, error(panel, rate, cohort=False)[0] / 2)


def test_an_anomaly_of_one_cohort_is_fitted_but_does_not_stripe_the_forecast():
    rate = truth([0.0, 0.1])
    rate = rate * xr.where((rate.year - rate.age == 1946) & (rate.country == "C0"), 1.15, 1)
    fit = mt.model("credibility").fit(observe(rate, [1e6, 1e6]))
    assert fit.parameters.cohort_anomaly.sel(country="C0").idxmax("cohort") == 1946
    # If the anomaly were forecast, this would be 0.8.
    assert abs(np.log(fit.forecast(20).rate).diff("year").diff("age", n=2)).max() < 0.01


def test_one_country_with_an_unstable_trend_is_shrunk_toward_the_prior_drift_with_a_warning():
    rate = truth([0.0], 0.0)
    rate = rate * np.exp(0.1 * np.sin((rate.year - 2009) / 3))
    with pytest.warns(mt.FitWarning, match="far from the model's prior rate"):
        fit = mt.model("credibility").fit(observe(rate, [1e6]))
    assert -0.02 < fit.parameters.common_pace.sel(age=70).item() < -0.01


def test_the_first_to_report_a_year_does_not_pass_its_innovation_to_the_others():
    rate = truth([0.0, 0.1, -0.1, 0.2, 0.0])
    shocked = rate * xr.where((rate.year == 2009) & (rate.country == "C4"), 1.15, 1)
    panel = observe(shocked, [1e6, 1e6, 1e6, 1e6, 2e3])
    assert (
        error(panel.where((panel.country == "C4") | (panel.year < 2009)), rate, convergence=0)[:4].max()
        < 0.04
    )


def findings(panel, **cut):
    """The findings of the last population."""
    return mt.model("credibility").estimate(populations(panel, **cut), seed=0).estimates[-1].findings


def test_each_weakness_of_the_data_has_its_code():
    rate = truth([0.0])
    assert not findings(observe(rate, [1e6]))
    (short,) = findings(observe(rate, [1e6]).sel(year=slice(2000, None)))
    assert (short.code, short.detail) == ("short_pool_history", "10 years")
    assert [each.code for each in findings(observe(rate, [0.5]))] == ["assumed_improvement"]
    unstable = truth([0.0], 0.0) * np.exp(0.1 * np.sin((rate.year - 2009) / 3))
    assert [each.code for each in findings(observe(unstable, [1e6]))] == ["atypical_improvement"]
    pair = observe(truth([0.0, 0.1]), [1e6, 1e6])
    late = pair.where((pair.country == "C0") | (pair.year >= 2005))
    assert [each.code for each in findings(late, shock_years=[2005])] == ["unused_shock_years"]


def test_bad_winters_widen_a_long_forecast_far_less_than_permanent_shocks_of_the_same_size():
    rng = np.random.default_rng(2)
    rate = truth([0.0] * 16)
    rate *= np.exp(rng.normal(0, 0.008, (16, 1, 1, YEARS.size)).cumsum(axis=-1))
    rate[:3] *= np.exp(rng.normal(0, 0.025, (3, 1, 1, YEARS.size)))
    rate[3:6] *= np.exp(rng.normal(0, 0.025 * np.sqrt(2), (3, 1, 1, YEARS.size)).cumsum(axis=-1))
    fit = mt.model("credibility").fit(observe(rate, [1e5] * 16))
    winter_sd = fit.parameters["winter_sd"].values.ravel()
    assert winter_sd[:3].mean() == pytest.approx(0.025, rel=0.3)
    assert winter_sd[6:].mean() < winter_sd[:3].mean() / 3
    forecast = fit.forecast(20).sel(age=75, year=2029)
    width = np.log(forecast.rate_quantile.sel(quantile=0.975) / forecast.rate).values.ravel()
    added_by_winters, added_by_trend = (width[part].mean() - width[6:].mean() for part in np.s_[:3, 3:6])
    assert 0 < added_by_winters < added_by_trend / 3


def test_a_surprise_after_a_shock_moves_the_forecast_less_than_the_same_surprise_after_a_normal_year():
    def response(shock_years):
        forecasts = []
        for surprise in (1.0, 0.95):
            factor = np.where(np.isin(YEARS, shock_years), 1.2, 1.0) * np.where(YEARS == 2009, surprise, 1.0)
            fit = mt.model("credibility").fit(observe(truth([0.0]) * factor, [1e6]), shock_years=shock_years)
            forecasts.append(fit.forecast(15).rate.sel(age=75, year=2024).item())
        return np.log(forecasts[1] / forecasts[0]) / np.log(0.95)

    assert 0.1 < response([2006, 2007, 2008]) < 0.7 * response([])
