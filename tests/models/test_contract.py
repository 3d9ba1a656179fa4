"""What every registered model must do."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.models.registry import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

ORIGIN = 2001
QUICK = {"forest": {"trees": 5}, "autoencoder": {"iterations": 30}}


def quick_options(name):
    return {"epochs": 1} if name.startswith("deep") else QUICK.get(name, {})


def quick(name, **options):
    if name == "blend":
        options |= {"member_options": {"deep6": quick_options("deep6")}, "backtests": 1}
    return mt.model(name, **quick_options(name), **options)


@pytest.fixture(scope="module")
def panel(world):
    return world.sel(age=slice(60, 89))


@pytest.fixture(scope="module", params=list(REGISTRY))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def fit(name, panel):
    return quick(name).fit(panel, seed=1)


def test_results_are_labelled(fit, panel):
    forecast = fit.forecast(5)
    assert fit.fitted.dims == forecast.rate.dims == ("country", "sex", "age", "year")
    assert forecast.rate_quantile.dims == (*forecast.rate.dims, "quantile")
    assert fit.simulate(5, paths=3).dims == (*forecast.rate.dims, "path")
    assert forecast.country.values.tolist() == panel.country.values.tolist()
    assert fit.parameters.data_vars
    for variable in [*fit.parameters.values(), *forecast.values(), fit.fitted]:
        assert variable.attrs["long_name"] and variable.attrs["units"]


def test_each_forecast_starts_after_its_own_last_year_and_is_finite_and_positive(fit, panel):
    assert (fit.status.state == "ok").all()
    rate = fit.forecast(40).rate
    last = panel.year.where(panel.rate.notnull().any("age")).max("year")
    assert len(np.unique(last)) > 1 and rate.year[-1] == 2049
    assert (rate.notnull() == (rate.year > last)).all()
    assert (((rate > 0) & np.isfinite(rate)) == rate.notnull()).all()
    assert (fit.fitted.where(panel.rate.notnull(), 1) > 0).all()


def test_quantiles_surround_the_median_and_agree_with_the_paths(fit):
    forecast = fit.forecast(8).isel(year=-1)
    low, high = (forecast.rate_quantile.sel(quantile=q) for q in (0.1, 0.9))
    assert (forecast.rate_quantile.diff("quantile") > 0).all()
    assert ((low < forecast.rate) & (forecast.rate < high)).all()
    paths = fit.simulate(8, paths=2000).isel(year=-1)
    share_below = (paths < forecast.rate_quantile).mean("path")
    assert abs(share_below - share_below["quantile"]).max() < 0.03


def test_a_longer_horizon_leaves_earlier_years_alone(fit):
    short = fit.forecast(3).rate
    xr.testing.assert_allclose(short, fit.forecast(25).rate.sel(year=short.year), rtol=1e-6)


def test_the_seed_fixes_the_result_whatever_the_order_and_the_input_is_untouched(name, fit, panel):
    shuffled = panel.isel(country=[2, 0, 1], sex=[1, 0]).copy(deep=True)
    before = shuffled.copy(deep=True)
    again = quick(name).fit(shuffled, seed=1)
    order = {"country": panel.country, "sex": panel.sex}
    xr.testing.assert_allclose(again.forecast(5).sel(order), fit.forecast(5), rtol=1e-9)
    xr.testing.assert_allclose(again.simulate(2, paths=4).sel(order), fit.simulate(2, paths=4), rtol=1e-5)
    xr.testing.assert_identical(shuffled, before)


def test_an_actual_jump_off_starts_from_the_last_rates(name, fit, panel):
    actual = quick(name, jump_off="actual").fit(panel, seed=1)
    shift = (actual.forecast(1).rate / fit.forecast(1).rate).sel(country="AVE", year=2010, drop=True)
    expected = (panel.rate / fit.fitted).sel(country="AVE", year=2009, drop=True)
    xr.testing.assert_allclose(shift, expected, rtol=0.05 if name == "blend" else 1e-6)


@pytest.mark.parametrize("trouble", ["rates alone", "gaps and zeros", "grouped ages", "three years"])
def test_awkward_data_is_fitted_or_skipped_with_a_reason(name, panel, trouble):
    data = panel.sel(country=["AVE", "BRI"], sex=["male"]).copy(deep=True)
    if trouble == "rates alone":
        data = data[["rate"]]
    elif trouble == "gaps and zeros":
        data = data.where(~data.year.isin([1990, 1991]) & ((data.age != 70) | (data.year != 2000)))
        for variable in ("deaths", "rate"):
            data[variable].loc[{"age": 61, "year": [1985, 2007]}] = 0
    elif trouble == "grouped ages":
        data = data[["deaths", "exposure"]].drop_vars("age_width")
        data = data.coarsen(age=5, coord_func="min").reduce(np.sum)
    else:
        data = data.sel(year=slice(2000, 2002))
    model = quick(name)
    fit = model.fit(data)
    rate, status = fit.forecast(10).rate.isel(year=-1), fit.status
    excused = {
        "rates alone": model.needs_counts,
        "grouped ages": model.needs_single_ages,
        "three years": True,
    }.get(trouble, False)
    if excused and (status.state == "skipped").all():
        assert (status.reason != "").all() and rate.isnull().all()
    else:
        assert (status.state == "ok").all(), status.reason.values
        assert (rate > 0).all()


@pytest.fixture(scope="module")
def before_and_after(panel, run_here):
    """Two runs of all models, on data that differs in every way after the origin."""
    later = panel.year > ORIGIN
    noise = xr.ones_like(panel.rate) * np.random.default_rng(0).uniform(0.5, 2, panel.rate.shape)
    changed = panel.assign(
        deaths=panel.deaths * noise.where(later, 1) * xr.where(later, 3, 1),
        exposure=panel.exposure * xr.where(later, 3, 1),
        rate=panel.rate * noise.where(later, 1),
    ).where(~later | (panel.country != "CAL"))
    options = {name: quick_options(name) for name in REGISTRY}
    # Three countries are too few for blend to heed its network, so this one has weights to learn.
    options["mix"] = {"model": "blend", "members": ["credibility", "lc_svd"]}
    settings = {"models": "all", "origins": [1991, ORIGIN], "options": options, "impute": "country_mean"}
    return [mt.open_results(run_here(data, **settings).folder) for data in (panel, changed)]


def test_nothing_after_the_origin_changes_a_backtest(name, before_and_after):
    before, after = (
        {node: run[node].ds.sel(model=name) for node in ("backtest", "forecast")} for run in before_and_after
    )
    assert before["backtest"].rate.sel(origin=ORIGIN, year=2005).notnull().all()
    xr.testing.assert_identical(before["backtest"], after["backtest"])
    assert not before["forecast"].rate.sel(year=2020).equals(after["forecast"].rate.sel(year=2020))


def test_nothing_after_the_origin_changes_weights_or_calibration(before_and_after):
    for node, variable in [("parameters/mix", "weight"), ("calibration", "variance")]:
        before, after = (run[node][variable] for run in before_and_after)
        xr.testing.assert_identical(before.sel(origin=ORIGIN), after.sel(origin=ORIGIN))
        assert not before.sel(origin=2009).equals(after.sel(origin=2009))
        assert not before.sel(origin=ORIGIN, drop=True).equals(before.sel(origin=1991, drop=True))


def test_a_run_stores_what_the_python_interface_gives(name, panel, before_and_after):
    results = before_and_after[0]
    train = results["observed"].to_dataset().sel(year=slice(None, ORIGIN))
    stored = results["backtest"]["rate"].sel(model=name, origin=ORIGIN, year=2005)
    np.testing.assert_allclose(stored, quick(name).fit(train).forecast(4).rate.sel(year=2005), rtol=1e-6)
