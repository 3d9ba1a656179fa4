"""A run's findings: in the store, in the terminal's lines, in Python and in exports."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality.export import export
from mortality.messages.rendering import lines, of_the_forecast

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


def shown(outcome):
    return lines(of_the_forecast(outcome.findings, outcome.extent), outcome.extent)


def said(outcome, *words):
    return any(all(word in line for word in words) for line in shown(outcome))


def with_code(source, code):
    return mt.findings(source).query("code == @code")


class Doubtful(mt.models.PopulationModel):
    """Holds the last rates, or lets them grow, and gives any caveat."""

    name = "doubtful"
    caveat: str = ""
    growth: float = 0.0

    def estimate_one(self, population, seed):
        def project(horizon):
            return mt.models.Projection(population.log_rate[:, -1:] + self.growth * np.arange(1, horizon + 1))

        return mt.models.Estimate(population.log_rate, {}, project, caveat=self.caveat)


@pytest.mark.parametrize("caveat", ["bx: did not converge", "first part; second part"])
def test_a_caveat_reaches_the_user_as_it_was_written(world, caveat):
    mt.register(Doubtful)
    options = {"doubtful": {"caveat": caveat}, "blend": {"members": ["doubtful", "naive"]}}
    with pytest.warns(mt.FitWarning) as caught:
        results = mt.run(world, models="blend", options=options, origins=[], paths=100, progress=False)
    assert str(caught[0].message).count(caveat) == 1 and caught[0].filename == __file__
    found = with_code(results, "caveat").groupby("model")["text"].agg(set)
    assert found.to_dict() == {"doubtful": {caveat}, "blend": {f"member doubtful: {caveat}"}}
    assert (results["status"]["reason"].sel(model="doubtful", country="AVE") == caveat).all()
    assert set(with_code(Doubtful(caveat=caveat).fit(world), "caveat")["text"]) == {caveat}


def test_a_runaway_fit_says_so_before_it_is_asked_for_a_forecast(world):
    with pytest.warns(mt.FitWarning, match=r"^Error \[implausible\]") as caught:
        fit = Doubtful(growth=0.05).fit(world)
    before = fit.status
    assert caught[0].filename == __file__ and before["reason"].str.contains("implausible").all()
    with pytest.warns(mt.FitWarning, match="implausible") as caught:
        forecast = fit.forecast()
    assert caught[0].filename == __file__ and fit.status.identical(before)
    assert mt.findings(forecast).iloc[0].equals(mt.findings(fit).iloc[0])


def test_a_fit_and_a_run_have_the_same_findings_on_a_forecast(world):
    model = Doubtful(growth=0.05, caveat="doubt")
    results = mt.run(world, models=model, origins=[], paths=100, progress=False)
    fit = model.fit(world)
    fit.forecast(46)  # a run is judged to 2055, the last year that its annuities need
    of_run, of_fit = (
        mt.findings(each).query("model != ''").reset_index(drop=True) for each in (results, fit)
    )
    assert list(of_run) == ["severity", "code", "model", "origin", "country", "sex", "text"]
    assert of_run["severity"].iloc[0] == "error" and set(of_run["origin"]) == {2009}
    assert sorted(map(tuple, of_run.values)) == sorted(map(tuple, of_fit.values))


def test_findings_follow_a_selection_from_the_results(world):
    results = mt.run(world, models="naive,lc_svd", origins=[], paths=100, progress=False)
    found = mt.findings(results.sel(model="naive", country=["AVE"]))
    assert set(found["model"]) == {"", "naive"} and set(found["country"]) == {"", "AVE"}
    with pytest.raises(mt.InputError, match="Expected results"):
        mt.findings(pd.DataFrame())


def test_ages_and_years_beyond_the_default_limits_are_not_dropped_silently():
    panel = mt.simulated_world(1, ages=(60, 105), years=(1940, 1960))

    def left_out(**settings):
        results = mt.run(panel, models="naive", origins=[], paths=100, progress=False, **settings)
        found = mt.findings(results).set_index("code")["text"]
        assert all(text in results.attrs["notes"] for text in found.filter(like="left_out"))
        return found.filter(like="left_out").to_dict()

    notes = left_out()
    assert 'ages="0-105"' in notes["ages_left_out"] and 'years="1940-1960"' in notes["years_left_out"]
    assert left_out(ages="0-105", years="1940-1960") == left_out(ages="60-89", years="1945-") == {}


def test_a_population_without_a_backtest_does_not_look_tested(world, run_here):
    young = world.where((world.country != "CAL") | (world.year > 2001))
    outcome = run_here(young, models="credibility", origins=[1989, 1999], report=True)
    status = mt.open_results(outcome.folder)["status"].ds.isel(origin=-1, model=0, sex=0)
    assert status.calibrated.values.tolist() == [True, True, False]
    assert "no backtest of its own" in status.reason.sel(country="CAL").item()
    assert said(outcome, "[uncalibrated] credibility in CAL:")
    assert "2 populations had no backtest" in outcome.report.read_text()


def test_old_data_is_one_cause_whatever_its_year_and_exports_give_that_year(world, run_here, tmp_path):
    last = xr.DataArray([1999, 2003, 2009], {"country": world.country})
    outcome = run_here(world.where(world.year <= last), models="lc_poisson,lc_svd,naive")
    (line,) = [line for line in shown(outcome) if "[stale_data]" in line]
    assert "all models in AVE (ends in 1999), BRI (ends in 2003):" in line and "before 2010" in line
    export(outcome.folder, tmp_path / "a.csv", table="annuities")
    assert pd.read_csv(tmp_path / "a.csv", dtype=str).implausible.isin(["TRUE", "FALSE"]).all()
    assert pd.read_csv(tmp_path / "a.csv").groupby("country").last_year.max().tolist() == [1999, 2003, 2009]


def test_skipped_models_and_backtests_that_are_not_calibrated_are_named(world, run_here):
    outcome = run_here(world.sel(year=slice(None, None, 2)), models="apc,naive", origins=[1998])
    assert said(outcome, "[fit_skipped] apc in all populations", "consecutive years")
    assert said(outcome, "[backtests_uncalibrated]") and said(outcome, "[poor_coverage] naive")


def test_a_model_that_the_league_leaves_out_is_placed_on_its_own_ages(world, run_here):
    outcome = run_here(world, models="cbd,naive", origins=[1999])
    place = mt.league(outcome.folder, from_age=50).index.get_loc("cbd") + 1
    assert said(outcome, f"[ranked_at_older_ages] cbd (place {place} of 2):", "from age 50")


def test_an_improvement_rate_beyond_any_observed_is_flagged(world):
    one = world.sel(country=["AVE"])
    spurt = one.assign(rate=one.rate * np.exp(-0.03 * np.maximum(one.year - 2004, 0)))
    with pytest.warns(mt.FitWarning, match="faster than in any 20 years observed"):
        mt.model("lc_svd", lookback=5).fit(spurt).forecast(30)
    steady = mt.model("lc_svd").fit(one.assign(rate=one.rate * np.exp(-0.03 * (one.year - 2009))))
    steady.forecast(30)
    assert (steady.status.reason == "").all()


@pytest.mark.parametrize("options", [{"name": "lc_svd"}, {"name": "blend", "members": ["lc_svd", "naive"]}])
def test_fitting_the_pandemic_as_normal_years_gets_a_warning_unless_it_is_meant(options):
    panel, options = mt.simulated_world(1, ages=(60, 89), years=(2000, 2021)), dict(options)
    model = mt.model(options.pop("name"), **options)
    with warnings.catch_warnings(action="error"):
        model.fit(panel, shock_years=())
        model.fit(panel.sel(year=slice(None, 2019)))
    with pytest.warns(mt.FitWarning, match=r"\(2020, 2021\) are fitted as normal") as caught:
        model.fit(panel)
    assert caught[0].filename == __file__


def test_where_most_cells_have_no_deaths_the_log_score_names_the_leader(world, run_here):
    one = world.sel(country=["AVE"], sex=["male"])
    exposure = one.exposure * 500 / one.exposure.sum("age")
    deaths = exposure.copy(data=np.random.default_rng(0).poisson(exposure * one.rate).astype(float))
    plan = one.assign(deaths=deaths, exposure=exposure, rate=deaths / exposure)
    outcome = run_here(plan, models="lc_svd,credibility", origins=[1999], report=True)
    assert outcome.league.index[0] == "lc_svd" and said(outcome, "By log_score", "credibility leads")
    assert "leads with <strong>credibility" in outcome.report.read_text()


def test_each_uncalibrated_forecast_has_its_finding(world, run_here):
    short = world.where(world.year > xr.DataArray([0, 2002, 2003], {"country": world.country}))
    outcome = run_here(short, models="naive,lc_svd", origins=[1994, 2006])
    calibrated = mt.open_results(outcome.folder)["status"]["calibrated"].isel(origin=-1, sex=0).to_pandas()
    assert len(calibrated.drop_duplicates()) > 1
    uncalibrated = set(
        with_code(outcome.folder, "uncalibrated")[["model", "country"]].itertuples(index=False)
    )
    for model, row in calibrated.iterrows():
        for country, is_calibrated in row.items():
            assert ((model, country) in uncalibrated) != is_calibrated
