"""What a run stores, checked against the public functions and plain xarray."""

import json

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.models.lc_svd import LeeCarterSVD

AWKWARD = "../k.pca"


@pytest.fixture(scope="module")
def panel():
    return mt.simulated_world(3, years=(1985, 2023))


@pytest.fixture(scope="module")
def outcome(panel, run_here):
    options = {AWKWARD: {"model": "kpca", "kernel": "laplace"}}
    return run_here(
        panel, models=["naive", "lc_svd", AWKWARD], options=options, report=True, horizon=12, paths=2000
    )


@pytest.fixture(scope="module")
def results(outcome):
    return mt.open_results(outcome.folder.parent.parent)


def test_plain_xarray_opens_the_store_and_every_variable_is_described(outcome):
    tree = xr.open_datatree(outcome.folder / "results.zarr", engine="zarr")
    assert tree.attrs["format_version"] == 2 and tree.attrs["simulated"] == 1
    assert tree["backtest"]["rate"].dims == ("model", "origin", "country", "sex", "age", "year")
    for node in tree.subtree:
        for name, variable in node.data_vars.items():
            assert {"units", "long_name"} <= set(variable.attrs), (node.path, name)
    assert sorted(child.attrs["model"] for child in tree["parameters"].children.values()) == [
        AWKWARD,
        "lc_svd",
        "naive",
    ]
    assert sorted(path.name for path in outcome.folder.iterdir()) == [
        "manifest.json",
        "report.html",
        "results.zarr",
    ]
    assert (
        json.loads((outcome.folder / "manifest.json").read_text())["models"][AWKWARD]["options"]["kernel"]
        == "laplace"
    )


def test_default_origins_and_ragged_forecast_years(results):
    assert results["scores"]["origin"].values.tolist() == [1993, 2003, 2013]
    known = results["forecast"]["rate"].sel(model="lc_svd", sex="male", age=60).notnull()
    assert known.idxmax("year").values.tolist() == [2024, 2022, 2024]
    assert known.year[-1] == 2035 and known.isel(year=-1).all()


def test_a_late_starter_is_skipped_and_the_first_origin_is_uncalibrated(results):
    status = results["status"].ds.sel(model="lc_svd", sex="male")
    early = status.sel(origin=1993, country="CAL")
    assert (early.state, early.reason) == (
        "skipped",
        "no data in the training years, which exclude the shock years",
    )
    assert status.calibrated.sel(country="AVE").values.tolist() == [False, True, True, True]


def test_scores_can_be_recomputed_and_leave_shock_years_out(results):
    observed = results["observed"]["rate"].drop_sel(year=[2020, 2021, 2022])
    squared = (results["backtest"]["rate"].astype(float) - observed) ** 2
    np.testing.assert_allclose(results["scores"]["mse"], squared.mean(["age", "year"]))
    by_horizon = results["scores_by_horizon"]["mse"].sel(origin=2013)
    np.testing.assert_allclose(by_horizon.sel(horizon=10), squared.sel(origin=2013, year=2023).mean("age"))
    assert by_horizon.sel(horizon=[7, 8, 9]).isnull().all()
    by_age = results["scores_by_age"]["mse"].sel(age_band=65)
    np.testing.assert_allclose(by_age, squared.sel(age=slice(65, 79)).mean(["age", "year"]))
    assert results["fitted"]["rate"].sel(year=2021).isnull().all()


def test_life_measures_equal_those_of_the_public_functions(panel, results):
    stored = results["forecast"].ds.sel(model="lc_svd", country=["AVE", "BRI"])
    period = mt.life_table(stored.rate.sel(year=2030)).ex.sel(age=[0, 65])
    np.testing.assert_allclose(stored.life_expectancy.sel(year=2030, age=[0, 65]), period, rtol=1e-5)
    rate = (
        mt.model("lc_svd")
        .fit(panel, shock_years=range(2020, 2023))
        .forecast(60)
        .rate.sel(country=stored.country)
    )
    cohort = mt.cohort_life_table(rate, age=65, year=2024)
    np.testing.assert_allclose(stored.cohort_life_expectancy, cohort.ex.sel(age=65), rtol=1e-5)
    np.testing.assert_allclose(stored.annuity_factor, mt.annuity(cohort, 65, 0.03), rtol=1e-5)
    bounds = stored.annuity_factor_quantile
    assert (
        (bounds.sel(quantile=0.1) < stored.annuity_factor)
        & (stored.annuity_factor < bounds.sel(quantile=0.9))
    ).all()


def test_life_intervals_agree_with_simulate(panel, run_here):
    one = panel.sel(country=["AVE"], sex=["male"], year=slice(None, 2019))
    results = mt.open_results(run_here(one, models="lc_svd", origins="none", paths=4000).folder)
    paths = mt.model("lc_svd").fit(one).simulate(20, paths=4000, seed=5).sel(year=2039)
    expected = mt.life_table(paths).ex.sel(age=65).quantile([0.025, 0.1, 0.9, 0.975], "path")
    stored = results["forecast"]["life_expectancy_quantile"].sel(at_age=65, year=2039)
    np.testing.assert_allclose(stored.squeeze(), expected.squeeze(), atol=0.1)
    assert not results["status"]["calibrated"].any()


def test_the_cohort_aged_46_in_2007_lives_through_observed_and_then_forecast_rates(panel, run_here):
    one = panel.sel(country=["AVE"], year=slice(None, 2019))
    outcome = run_here(one, models="lc_svd", origins="none", annuity_age=46, valuation_year=2007)
    stored = mt.open_results(outcome.folder)["forecast"].ds.sel(model="lc_svd")
    table = mt.cohort_life_table(
        mt.model("lc_svd").fit(one).forecast(60).rate, age=46, year=2007, observed=one.rate
    )
    np.testing.assert_allclose(stored.cohort_life_expectancy, table.ex.sel(age=46), rtol=1e-5)
    assert (stored.cohort_life_expectancy_quantile.diff("quantile") > 0).all()


def test_a_singular_matrix_in_a_backtest_fails_that_fit_alone(world, run_here, monkeypatch):
    sound = LeeCarterSVD.estimate_one

    def fragile(self, population, seed):
        if population.key == ("BRI", "male") and population.last_year == 1999:
            raise np.linalg.LinAlgError("Singular matrix")
        return sound(self, population, seed)

    monkeypatch.setattr(LeeCarterSVD, "estimate_one", fragile)
    outcome = run_here(world, models="naive,lc_svd", origins=[1999])
    assert [(f.model, f.origin, f.country, f.sex, f.text) for f in outcome.failures] == [
        ("lc_svd", 1999, "BRI", "male", "LinAlgError: Singular matrix")
    ]
    missing = mt.open_results(outcome.folder)["backtest"]["rate"].isnull().all(["age", "year"])
    assert missing.sum() == 1 and missing.sel(model="lc_svd", country="BRI", sex="male")


def test_an_implausible_forecast_is_flagged(world, run_here):
    worsening = world.assign(rate=world.rate * np.exp(0.07 * (world.year - 2009) * (world.country == "AVE")))
    status = mt.open_results(run_here(worsening, models="lc_svd", origins="none").folder)["status"]
    assert status["implausible"].sel(country=["AVE", "CAL"]).all(
        ["model", "origin", "sex"]
    ).values.tolist() == [True, False]


def test_the_scores_at_65_are_those_of_the_public_functions(panel, results):
    who = {"model": "lc_svd", "origin": 2013, "country": "AVE"}
    backtest, scores = results["backtest"].ds.sel(who), results["scores"].ds.sel(who)
    observed = panel.rate.sel(country="AVE")
    tested = [*range(2014, 2020), 2023]
    gap = (mt.life_table(backtest.rate).ex - mt.life_table(observed).ex).sel(age=65, year=tested)
    np.testing.assert_allclose(scores.e65_error, abs(gap).mean("year"), rtol=1e-3)
    # The cohort is followed for the six years before the shock years.
    values = [
        mt.annuity(
            mt.cohort_life_table(rate.reindex(year=range(2014, 2060), method="ffill"), age=65, year=2014),
            65,
            0.03,
            term=7,
        )
        for rate in (backtest.rate.astype(float), observed)
    ]
    np.testing.assert_allclose(scores.annuity_error, abs(values[0] - values[1]), rtol=1e-6)
