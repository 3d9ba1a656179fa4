"""What every registered model must do."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.model_api.contract import CHECKS, CheckedModel
from mortality.model_api.registry import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

ORIGIN = 2001
QUICK = {"forest": {"trees": 5}, "autoencoder": {"iterations": 30}}
QUICK |= {"fdm": {"components": 2}, "product_ratio": {"components": 2}}


def quick_options(name):
    return {"epochs": 1} if name.startswith("deep") else QUICK.get(name, {})


def quick(name, **options):
    if name == "blend":
        options |= {"member_options": {"deep6": quick_options("deep6")}, "backtests": 1}
    return mt.model(name, **quick_options(name), **options)


@pytest.fixture(scope="module")
def panels(world):
    """By whether the model needs the ages from birth."""
    return {
        False: world.sel(age=slice(60, 89)),
        True: mt.simulated_world(3, ages=(0, 89), years=(1980, 2009)),
    }


@pytest.fixture(scope="module", params=list(REGISTRY))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def subject(name):
    return CheckedModel(quick(name))


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_the_contract(subject, check):
    assert check(subject) is None


def test_results_are_labelled(subject):
    fit, forecast = subject.fit, subject.fit.forecast(5)
    assert fit.fitted.dims == forecast.rate.dims == ("country", "sex", "age", "year")
    assert forecast.rate_quantile.dims == (*forecast.rate.dims, "quantile")
    assert fit.simulate(5, paths=3).dims == (*forecast.rate.dims, "path")
    assert fit.parameters.data_vars and (fit.fitted.where(subject.panel.rate.notnull(), 1) > 0).all()


def test_ours_skip_awkward_data_only_where_they_say_so(name, panels):
    model = quick(name)
    data = panels[model.needs_birth].sel(country=["AVE"], sex=["male"])
    grouped = (
        data[["deaths", "exposure"]].drop_vars("age_width").coarsen(age=5, coord_func="min").reduce(np.sum)
    )
    for awkward, excused in ((data[["rate"]], model.needs_counts), (grouped, model.needs_single_ages)):
        assert model.fit(awkward).status.state.item() == ("skipped" if excused else "ok")


def test_a_model_with_period_indexes_gives_their_forecasts(subject):
    indexes = {"kt", "Kt"} & set(subject.fit.parameters)
    if not indexes:
        with pytest.raises(mt.InputError, match="has no indexes"):
            subject.fit.forecast_indexes()
        return
    found = subject.fit.forecast_indexes(5).sel(year=2014)
    for index in indexes:
        low, high = (found[f"{index}_quantile"].sel(quantile=q) for q in (0.025, 0.975))
        assert ((low < found[index]) & (found[index] < high)).all()


@pytest.fixture(scope="module")
def before_and_after(panels, run_here):
    from_birth = [name for name in REGISTRY if quick(name).needs_birth]
    return {
        False: two_runs(panels[False], "all", run_here),
        True: two_runs(panels[True], from_birth, run_here),
    }


def two_runs(panel, models, run_here):
    """On data that differs in every way after the origin."""
    later = panel.year > ORIGIN
    noise = xr.ones_like(panel.rate) * np.random.default_rng(0).uniform(0.5, 2, panel.rate.shape)
    changed = panel.assign(
        deaths=panel.deaths * noise.where(later, 1) * xr.where(later, 3, 1),
        exposure=panel.exposure * xr.where(later, 3, 1),
        rate=panel.rate * noise.where(later, 1),
    ).where(~later | (panel.country != "CAL"))
    options = {name: quick_options(name) for name in REGISTRY}
    # Three countries are too few for blend to give its network any weight, so this one has weights to learn.
    options["mix"] = {"model": "blend", "members": ["credibility", "lc_svd"]}
    settings = {"models": models, "origins": [1991, ORIGIN], "options": options, "impute": "country_mean"}
    return [mt.open_results(run_here(data, **settings).folder) for data in (panel, changed)]


def test_nothing_after_the_origin_changes_a_backtest(name, before_and_after):
    before, after = (
        {node: run[node].ds.sel(model=name) for node in ("backtest", "forecast")}
        for run in before_and_after[quick(name).needs_birth]
    )
    assert before["backtest"].rate.sel(origin=ORIGIN, year=2005).notnull().all()
    xr.testing.assert_identical(before["backtest"], after["backtest"])
    assert not before["forecast"].rate.sel(year=2020).equals(after["forecast"].rate.sel(year=2020))


def test_nothing_after_the_origin_changes_weights_or_calibration(before_and_after):
    for node, variable in [("parameters/mix", "weight"), ("calibration", "variance")]:
        before, after = (run[node][variable] for run in before_and_after[False])
        xr.testing.assert_identical(before.sel(origin=ORIGIN), after.sel(origin=ORIGIN))
        assert not before.sel(origin=2009).equals(after.sel(origin=2009))
        assert not before.sel(origin=ORIGIN, drop=True).equals(before.sel(origin=1991, drop=True))


def test_a_run_stores_what_the_python_interface_gives(name, before_and_after):
    results = before_and_after[quick(name).needs_birth][0]
    train = results["observed"].to_dataset().sel(year=slice(None, ORIGIN))
    forecast = quick(name).fit(train, origins=[1991]).forecast(4).sel(year=2005)
    for variable in ("rate", "rate_quantile"):
        stored = results["backtest"][variable].sel(model=name, origin=ORIGIN, year=2005)
        np.testing.assert_allclose(stored, forecast[variable], rtol=1e-6)
