import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.models.naive import Naive

QUICK = {"blend": {"members": ["credibility", "naive", "lc_svd"]}}


@pytest.fixture(scope="module")
def long_world():
    return mt.simulated_world(6, ages=(40, 89))


def test_weights_start_equal_and_move_away_from_a_poor_member(run_here):
    panel = mt.simulated_world(
        6, ages=(40, 89), seed=2
    )  # no decade of this world is slow enough to suit naive
    results = mt.open_results(run_here(panel, models="blend", options=QUICK).folder)
    assert set(results["status"]["model"].values) == {"blend", *QUICK["blend"]["members"]}
    weight = results["parameters/blend"]["weight"]
    assert (weight >= 0).all()
    np.testing.assert_allclose(weight.sum("member"), 1)
    late = weight.isel(horizon=-1).mean("age_band")
    assert late.sel(origin=1989, member="naive") == late.sel(origin=1989, member="lc_svd")
    assert late.sel(origin=2019, member="naive") < 0.7 * late.sel(origin=1989, member="naive")


def test_in_python_it_learns_from_its_own_backtests(long_world):
    assert mt.model("blend", **QUICK["blend"]).fit(long_world).forecast(5).attrs["calibrated"] == 1
    assert (
        mt.model("blend", backtests=0, **QUICK["blend"]).fit(long_world).forecast(5).attrs["calibrated"] == 0
    )


def test_it_is_its_members_weighted_mean_in_logs(long_world):
    one = long_world.sel(country=["AVE"])
    names = ["lc_poisson", "lc_svd"]
    fit = mt.model("blend", members=names, backtests=0).fit(one)
    members = xr.concat([mt.model(name).fit(one).forecast(10).rate for name in names], "member")
    weight = (
        fit.parameters.weight.sel(horizon=10).mean(["origin", "age_band"]).drop_vars(["member", "horizon"])
    )
    expected = (np.log(members) * weight).sum("member").sel(year=2029)
    assert abs(np.log(fit.forecast(10).rate.sel(year=2029)) - expected).mean() < 0.005


def test_rates_rise_with_age_where_the_members_cross(long_world):
    fit = mt.model("blend", members=["lc_svd", "naive"], backtests=0).fit(long_world.sel(country=["BRI"]))
    assert (mt.model("lc_svd").fit(long_world.sel(country=["BRI"])).forecast(50).rate.diff("age") < 0).any()
    assert (fit.forecast(50).rate.diff("age") > 0).all()


def test_a_skipped_member_is_named_and_a_broken_one_fails_the_blend(long_world, monkeypatch):
    with pytest.warns(mt.FitWarning, match="made without lc_poisson, which was skipped"):
        fit = mt.model("blend", members=["credibility", "lc_poisson"], backtests=0).fit(long_world[["rate"]])
    assert (fit.status.state == "ok").all()
    monkeypatch.setattr(Naive, "estimate_one", lambda *_: 1 / 0)
    with pytest.warns(mt.FitWarning, match="from member naive: ZeroDivisionError"):
        fit = mt.model("blend", backtests=0, **QUICK["blend"]).fit(long_world)
    assert (fit.status.state == "failed").all() and fit.forecast(1).rate.isnull().all()


def test_a_backtest_is_the_forecast_that_would_have_been_made(world, run_here):
    options = {"members": ["credibility", "lc_svd"], "jump_off": "smoothed"}
    results = mt.open_results(
        run_here(world, models="blend", origins=[1999], options={"blend": options}).folder
    )
    then = mt.model("blend", backtests=0, **options).fit(world.sel(year=slice(None, 1999))).forecast(10).rate
    np.testing.assert_allclose(results["backtest"]["rate"].sel(model="blend", origin=1999), then, rtol=1e-6)


def test_a_network_that_saw_a_few_countries_is_not_heeded(world):
    fit = mt.model("blend", backtests=0, member_options={"deep6": {"epochs": 1}}).fit(world)
    assert (fit.parameters.weight.sel(member="deep6") == 0).all()
    base = mt.model("credibility").fit(world).forecast(20).rate
    xr.testing.assert_allclose(fit.forecast(20).rate.sel(country="AVE"), base.sel(country="AVE"))


def test_a_members_pull_stops_growing_so_the_long_run_pace_is_the_bases(long_world):
    one = long_world.sel(country=["AVE"])
    blend = mt.model("blend", members=["lc_svd", "naive"], backtests=0).fit(one).forecast(50).rate
    pull = np.log(blend / mt.model("lc_svd").fit(one).forecast(50).rate).sel(age=70)
    assert (pull.sel(year=2039) > 0.03).all()
    np.testing.assert_allclose(pull.sel(year=2069), pull.sel(year=2039), atol=0.005)


def test_its_interval_is_not_narrower_than_its_bases_where_one_origin_speaks(long_world, run_here):
    forecast = mt.open_results(run_here(long_world, models="blend", options=QUICK).folder)["forecast"].ds
    width = np.log(forecast.rate_quantile.sel(quantile=0.975) / forecast.rate).sel(year=slice(2040, None))
    assert (width.sel(model="blend") >= 0.999 * width.sel(model="credibility")).all()
