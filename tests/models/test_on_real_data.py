"""The 76-population protocol at origin 1999, and the long run, on the real data."""

import numpy as np
import pytest

import mortality as mt
from mortality.scores.metrics import aggregated, cell_scores
from mortality.studies.samples import pooled_sample


@pytest.fixture(scope="module")
def protocol(hmd):
    panel = pooled_sample(hmd, 99)
    return panel.sel(year=slice(None, 1999)), panel.sel(year=slice(2000, None))


def errors(forecast, test):
    return ((forecast.rate - test.rate) ** 2).mean(["age", "year"]) * 1e4


def test_lc_svd_gives_the_reference_errors(protocol):
    train, test = protocol
    mse = errors(mt.model("lc_svd").fit(train).forecast(17), test)
    assert train.rate.count() == 342_200
    assert [mse.mean(), mse.median()] == pytest.approx([5.94, 2.55], rel=0.01)


@pytest.mark.slow
def test_blend_beats_lee_carter_and_the_papers_network_with_intervals_that_hold(protocol):
    train, test = protocol
    forecast = mt.model("blend", backtests=2).fit(train).forecast(17)
    mse = errors(forecast, test)
    assert mse.mean() < 2.68 and mse.median() < 1.38
    assert (mse < errors(mt.model("lc_svd").fit(train).forecast(17), test)).sum() >= 70
    arrays = forecast.rate, forecast.rate_quantile, test.rate, test.deaths, test.exposure, test.exposure
    scores = cell_scores(*(array.values for array in arrays))
    assert 0.91 < aggregated("coverage_95", scores["coverage_95"]) < 0.98
    assert 0.73 < aggregated("coverage_80", scores["coverage_80"]) < 0.87


@pytest.mark.filterwarnings("ignore::mortality.FitWarning")
@pytest.mark.parametrize("name", ["li_lee", "apci"])
def test_the_actuarial_societies_models_fit_every_population(hmd, name):
    panel = hmd.sel(sex=["female", "male"], age=slice(0, 99), year=slice(1950, None))
    fit = mt.model(name).fit(panel, shock_years=range(2020, 2023))
    fit.forecast(100)
    assert (fit.status["state"] == "ok").sum() == 100
    assert (mt.findings(fit)["code"] == "implausible").sum() <= 2


@pytest.mark.parametrize("name", ["credibility", pytest.param("blend", marks=pytest.mark.slow)])
def test_fifty_years_out_every_population_is_plausible(hmd, name):
    panel = hmd.sel(sex=["female", "male"], age=slice(0, 99), year=slice(1950, None))
    model = mt.model(name, backtests=0) if name == "blend" else mt.model(name)
    rate = model.fit(panel, shock_years=range(2020, 2023)).forecast(50).rate
    e0 = mt.life_table(rate.sel(year=slice(2024, None))).ex.sel(age=0)
    gain = (e0 - e0.shift(year=10)).dropna("year")
    assert gain.sizes == {"country": 50, "sex": 2, "year": 40}
    assert (gain > 0).all() and (gain < 4).all() and (e0.diff("sex") < 0).all()
    # The network differs by seed and processor, and puts the men of Lithuania, Belarus and Russia on either side.
    assert (gain >= 3.5).any("year").sum() <= (3 if name == "blend" else 0)
    step = 1 if name == "blend" else 5
    assert (np.log(rate.sel(age=slice(40, None, step), year=2073)).diff("age") > 0).all()
