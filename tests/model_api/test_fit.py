import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.models.lc_svd import LeeCarterSVD


def test_unknown_names_get_the_nearest_valid_one():
    with pytest.raises(mt.InputError, match="Did you mean lc_poisson"):
        mt.model("lc_poison")
    with pytest.raises(mt.InputError, match="Did you mean jump_off"):
        mt.model("lc_svd", jumpoff="actual")
    with pytest.raises(mt.InputError, match="factors = 9"):
        mt.model("lc_svd", factors=9)
    with pytest.raises(mt.InputError, match="only with index='arima'"):
        mt.model("lc_svd", order=(1, 1, 0))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda panel: panel.rate, "Expected a Dataset"),
        (lambda panel: panel[["deaths"]], "needs a variable 'rate'"),
        (
            lambda panel: panel.assign(deaths=-panel.deaths),
            "deaths is -.* at country AVE, sex female, age 40",
        ),
        (lambda panel: panel.sel(year=slice(2050, 2060)), "empty along 'year'"),
        (lambda panel: panel.isel(country=[0, 0]), "same label twice"),
        (lambda panel: panel.assign_coords(sex=["F", "M"]), "Unknown sex 'F'"),
        (lambda panel: panel.expand_dims(cause=2), "extra dimension 'cause'"),
        (lambda panel: panel * np.nan, "holds no rates"),
    ],
)
def test_a_wrong_panel_is_refused_with_the_cause(world, spoil, message):
    with pytest.raises(mt.InputError, match=message):
        mt.model("naive").fit(spoil(world))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shock_years": "2020-2022"}, "shock_years must be years"),
        ({"regions": {"AVE": "North"}}, "a list of countries"),
        ({"regions": {"North": ["AVX"]}}, "Did you mean AVE"),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_a_mistyped_argument_is_not_ignored(world, arguments, message):
    with pytest.raises(mt.InputError, match=message):
        mt.model("acf").fit(world, **arguments)


@pytest.mark.parametrize("horizon", [0, -1, 2.5, "10"])
def test_a_wrong_horizon_is_refused(world, horizon):
    with pytest.raises(mt.InputError, match="horizon must be a whole number"):
        mt.model("naive").fit(world).forecast(horizon)


def test_a_scalar_selection_in_any_order_of_dimensions_fits_the_same(world):
    whole = (
        mt.model("lc_svd").fit(world).forecast(3).sel(country=["AVE"], sex=["male"], year=slice(2010, None))
    )
    one = world.sel(country="AVE", sex="male").transpose("year", "age").isel(year=slice(None, None, -1))
    xr.testing.assert_allclose(mt.model("lc_svd").fit(one).forecast(3), whole)


def test_shock_years_are_not_fitted_and_the_forecast_follows_them(world):
    one = world.sel(country=["AVE"])
    shocked = one.assign(rate=one.rate * xr.where(one.year > 2007, 2, 1))
    forecast = mt.model("lc_svd").fit(shocked, shock_years=[2008, 2009]).forecast(3).rate
    without = mt.model("lc_svd").fit(one.sel(year=slice(None, 2007))).forecast(5).rate
    xr.testing.assert_allclose(forecast, without.sel(year=slice(2010, None)))


def test_one_broken_population_is_reported_and_stops_no_other(world):
    class Fragile(LeeCarterSVD):
        def estimate_one(self, population, seed):
            if population.country == "BRI":
                raise np.linalg.LinAlgError("Singular matrix")
            return super().estimate_one(population, seed)

    with pytest.warns(
        mt.FitWarning, match=r"Error \[fit_failed\] lc_svd in BRI: LinAlgError: Singular matrix"
    ):
        fit = Fragile().fit(world)
    assert fit.status.state.sel(sex="male").values.tolist() == ["ok", "failed", "ok"]
    assert fit.forecast(1).rate.sel(year=2010).notnull().all(["sex", "age"]).values.tolist() == [
        True,
        False,
        True,
    ]


def test_ages_that_a_population_lacks_stay_missing(world):
    data = world.where((world.country != "BRI") | (world.age < 85))
    rate = mt.model("acf").fit(data).forecast(1).rate.sel(year=2010)
    assert (rate.notnull() == data.rate.notnull().any("year")).all()


def test_naive_holds_the_last_rates(world):
    rate = mt.model("naive").fit(world).forecast(9).rate.sel(country="AVE")
    np.testing.assert_allclose(rate.sel(year=2018), world.rate.sel(country="AVE", year=2009))


def test_the_library_loads_no_orchestrator_and_no_torch():
    code = (
        "import sys, mortality as mt; from mortality.model_api.registry import REGISTRY;"
        "[mt.model(name) for name in REGISTRY]; mt.model('lc_svd').fit(mt.simulated_world(1)).forecast(1);"
        "print(sorted({'torch', 'prefect', 'distributed', 'sklearn', 'statsmodels'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_forecast_that_runs_away_comes_with_a_warning(world):
    one = world.sel(country=["AVE"], sex=["male"])
    fit = mt.model("lc_svd").fit(
        one.assign(rate=one.rate * np.exp(0.2 * (one.year - 2009) * (one.age == 45)))
    )
    with pytest.warns(mt.FitWarning, match=r"(?s)implausible.*\d+-fold at age 45"):
        fit.forecast(5)
    assert "implausible" in fit.status.reason.item()


def test_a_fit_prints_a_summary(world):
    text = repr(mt.model("lc_svd", factors=2).fit(world, origins=[1999]))
    assert text.startswith("<Fit of lc_svd(factors=2): 6 populations>") and len(text.splitlines()) == 5
    assert all(part in text for part in ("years 1980-2009", "6 ok", "ax, bx, kt", "calibrated from 1999"))


def test_any_quantiles_can_be_asked_for(world):
    fit = mt.model("lc_svd").fit(world.sel(country=["AVE"]))
    usual, tails = fit.forecast(5), fit.forecast(5, quantiles=[0.5, 0.995])
    np.testing.assert_allclose(tails.rate_quantile.sel(quantile=0.5), usual.rate)
    reach = [np.log(each.rate_quantile.isel(quantile=-1) / each.rate) for each in (tails, usual)]
    np.testing.assert_allclose(reach[0] / reach[1], 2.5758 / 1.96, rtol=1e-4)
    for wrong in ([], [95], [0.1, 0.1], "wide"):
        with pytest.raises(mt.InputError, match="quantiles must be"):
            fit.forecast(5, quantiles=wrong)


@pytest.mark.parametrize(
    ("origins", "message"), [(1999, "must be years"), ([2009], "choose from 1980 to 2008")]
)
def test_wrong_origins_are_refused(world, origins, message):
    with pytest.raises(mt.InputError, match=message):
        mt.model("naive").fit(world, origins=origins)


@pytest.mark.parametrize("name", ["lc_svd", "acf", "apc"])
def test_the_forecast_indexes_rebuild_the_forecast(world, name):
    fit, who = mt.model(name).fit(world), {"country": "BRI", "sex": "male"}
    past, ahead = fit.parameters.sel(who), fit.forecast_indexes(10).sel(who)
    at = ahead.sel(year=2019)
    log_rate = past.ax + past.bx * at.kt
    if "Kt" in at:
        log_rate += past.Bx * at.Kt
    if "gc" in at:
        log_rate += xr.concat([past.gc.dropna("cohort"), ahead.gc.dropna("cohort")], "cohort").sel(
            cohort=2019 - past.age
        )
    np.testing.assert_allclose(np.exp(log_rate), fit.forecast(10).rate.sel(year=2019, **who))


def test_a_pickled_fit_forecasts_in_another_process(world, tmp_path):
    fit = mt.model("blend", members=["credibility", "acf"]).fit(world)
    (tmp_path / "fit").write_bytes(pickle.dumps(fit))
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).forecast(80).rate_quantile.sum().item())"
    found = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit"])
    assert float(found) == pytest.approx(fit.forecast(80).rate_quantile.sum().item(), rel=1e-12)
