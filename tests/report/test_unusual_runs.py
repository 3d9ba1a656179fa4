"""Runs that lack something, or hold something odd, in a browser."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.constants import QUANTILES
from mortality.models.lc_svd import LeeCarterSVD
from mortality.report import detail, redraw

DASH = "\N{EN DASH}"


def test_one_population_of_total_sex_with_one_model_and_no_backtests(read, make_run, world):
    data = world.sel(country=["AVE"], sex=["male"], age=slice(60, 89)).assign_coords(sex=["total"])
    report = read(make_run(data, models="lc_svd", origins="none"))
    text = report.tour()
    assert "the only model" in text
    assert "Life expectancy at 60" in text
    assert "at birth" not in text
    assert "not ranked" in report.visit("comparison").text("main")
    ((name, sex, _, _, at_60, *_),) = report.visit("overview").rows("#forecasts")
    assert (name, sex) == ("Avelonia (AVE)uncalibrated", "total")
    assert at_60 == f"{report.results['forecast']['life_expectancy'].sel(age=60, year=2017).item():.2f}"
    assert report.text("#card-certainty .answer") == "Uncalibrated"


@pytest.mark.slow
def test_rates_alone_in_age_groups(read, make_run, world):
    counts = world[["deaths", "exposure"]].drop_vars("age_width").coarsen(age=5, coord_func="min").sum()
    report = read(make_run(xr.Dataset({"rate": counts.deaths / counts.exposure}), models="apc,naive,lc_svd"))
    text = report.tour()
    leader = report.results["scores"]["mse_log"].mean(["origin", "country", "sex"]).idxmin().item()
    assert f"leads with {leader}. The blend was not run" in text
    assert f"Death rate at 65{DASH}69" in text
    assert "Simulated data" not in report.text("body")
    assert "needs deaths and exposures" in report.visit("comparison?metric=deviance").text("main")
    report.visit("population?model=apc&inside=lc_svd")
    flags = report.text("#population-flags")
    assert "fit skipped apc" in flags and "needs deaths and exposures" in flags
    assert "the log ratio is shown" in report.text("#residuals")
    observed = report.results["observed"]["rate"][0, 0]
    expected = np.log(observed / report.results["fitted"]["rate"].sel(model="lc_svd")[0, 0])
    np.testing.assert_allclose(report.traces("residuals")[0]["z"], expected, atol=0.0046)


def test_failed_and_implausible_fits_are_marked_and_nothing_stands_in(read, make_run, world, monkeypatch):
    estimate = LeeCarterSVD.estimate_one

    def singular(self, population, seed):
        if population.key == ("BRI", "male"):
            raise np.linalg.LinAlgError("<b>singular")
        return estimate(self, population, seed)

    monkeypatch.setattr(LeeCarterSVD, "estimate_one", singular)
    rising = xr.where(world.country == "CAL", np.exp(0.07 * (world.year - 2009)), 1.0)
    data = world.assign(deaths=world.deaths * rising, rate=world.rate * rising)
    report = read(make_run(data, models="lc_svd,naive", origins="none"))
    assert "merely the first listed" in report.tour()
    rows = {(row[0], row[1]): row[2:] for row in report.visit("overview").rows("#forecasts")}
    assert rows["Brisk Isles (BRI)error: fit failed", "male"][2:4] == [DASH, ""]
    flagged = "Caldera (CAL)error: impossible life expectancyerror: implausibleuncalibrated"
    assert any(name.startswith(flagged) for name, _ in rows)
    codes = {"fit_failed", "implausible", "impossible_life_expectancy", "impossible_interval"}
    assert report.text("#card-findings .answer") == "4 errors"
    assert codes <= set(report.text("#errors").split())
    rows = report.visit("notes").rows("#error-causes")
    ((cause, fit, model, who),) = (row for row in rows if row[0].startswith("fit_failed"))
    assert (fit, model) == ("Forecast", "lc_svd") and who.startswith("Brisk Isles (BRI), male")
    assert "<b>singular" in cause + who
    report.follow(report.page.locator("#error-causes").get_by_role("link", name="Brisk Isles (BRI), male"))
    assert "<b>singular" in report.text("#population-flags")
    assert [trace["name"] for trace in report.traces("expectancy-0")] == ["observed"]


def test_names_stay_text(read, make_run, world):
    country, model, file = "</script><b>x", '<i>"&amp;%{y}#?', "<img src=x>.csv"
    data = world.assign_coords(country=[country, "__proto__", "2001"]).drop_vars("country_name")
    data.attrs |= {"source": "<!--<b>", "credit": "<b>c", "files": f'[{{"name": "{file}", "sha256": "0"}}]'}
    settings = {"models": [model, "naive"], "options": {model: {"model": "kpca"}}}
    first = make_run(data.isel(country=[1, 2]), **settings)
    report = read(make_run(data, first.parent.parent, **settings))
    text = report.tour()
    assert f"{country}, female New population" in text
    assert report.page.locator("b, img").count() == 0
    assert file in report.page.text_content("#files")
    report.visit("overview").follow(report.page.get_by_role("link", name=country).first)
    assert report.choose(model=model).text("#population-name") == f"{country}, female"
    assert model in report.text("#expectancy-0 .legend")
    ticks = (
        report.visit("comparison").page.locator("#by-country :is(.xtick, .ytick) text").all_text_contents()
    )
    assert set(ticks) == {country, "__proto__", "2001", model, "naive"}


@pytest.mark.slow
def test_young_ages_and_a_country_without_single_sexes(read, make_run):
    data = mt.simulated_world(2, ages=(0, 29), years=(1990, 2009)).reindex(sex=["female", "male", "total"])
    for name in data:
        data[name][1] = data[name].values[1, ::-1].copy()
        data[name][1, :2] = np.nan
    report = read(make_run(data))
    assert "gives no life expectancy" in report.tour()
    assert [row[1] for row in report.visit("overview").rows("#forecasts")] == ["female", "male", "total"]
    # The total counts, since its country has no single sexes.
    stored = report.results["scores_by_age"]["coverage_80"].sel(model=report.text("#lead strong"))
    shares = stored.mean(["origin", "country", "sex"]).values
    assert report.rows("#coverage-by-age")[0][1 : 1 + shares.size] == [f"{share:.0%}" for share in shares]
    assert (
        report.visit("population").choose(country="BRI").text("#population-name")
        == "Brisk Isles (BRI), total"
    )
    assert "fit_skipped" not in report.visit("notes").text("main")


@pytest.mark.slow
def test_a_large_run_is_thinned_and_says_so(read, make_run, monkeypatch):
    run = make_run(mt.simulated_world(27, ages=(50, 89), years=(1994, 2005)), sexes="male", origins="2001")
    full_size = (run / "report.html").stat().st_size
    monkeypatch.setattr(detail, "_MAX_POPULATIONS_IN_FULL", 10)
    assert redraw(run).stat().st_size < full_size
    report = read(run).visit("population?country=LUM2&model=naive&age1=80")
    assert "at every 5th age" in report.text("main")
    stored = report.results["forecast"]["rate"].sel(model="naive", country="LUM2", sex="male", age=80)
    np.testing.assert_allclose(
        np.array(report.trace("rate-0", "naive")["y"], float), 1000 * stored, rtol=0.001
    )


@pytest.mark.slow
def test_skewed_quantiles_are_drawn_as_stored(read, make_run, world, monkeypatch):
    skew = np.array([0.5, 0.9, 1.01, 1.1])
    monkeypatch.setattr(
        "mortality.forecasting.error.Projection.quantiles",
        lambda self, levels=QUANTILES: np.exp(self.log_rate)[..., None] * np.interp(levels, QUANTILES, skew),
    )
    outer, inner, median, *_ = read(make_run(world)).visit("population").traces("age-curve")
    for band, (low, high) in ((outer, skew[[0, 3]]), (inner, skew[[1, 2]])):
        expected = np.concatenate([high * np.array(median["y"]), low * np.array(median["y"][::-1])])
        np.testing.assert_allclose(band["y"], expected, rtol=0.003)


@pytest.mark.slow
def test_a_network_shows_its_learning_curves_and_embeddings(read, make_run, world):
    run = make_run(world, models="deep6", origins="none", options={"deep6": {"epochs": 2, "members": 2}})
    report = read(run).visit("diagnostics")
    stored = report.results["parameters/deep6"]
    drawn = [trace["y"] for trace in report.traces("learning-0") if trace["name"] == "validation"]
    np.testing.assert_allclose(drawn, stored["validation_loss"])
    # Three points lie in a plane, so two components keep their distances.
    (trace,) = report.traces("country_embedding-0")
    first = stored["country_embedding"].isel(member=0).transpose("country", ...).values
    distance = np.hypot(np.diff(trace["x"]), np.diff(trace["y"]))
    np.testing.assert_allclose(distance, np.linalg.norm(np.diff(first, axis=0), axis=1), atol=1e-4)
    assert len(report.traces("age_embedding-0")[0]["x"]) == world.sizes["age"]
