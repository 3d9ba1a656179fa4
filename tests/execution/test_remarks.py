"""What a run says of itself: in the terminal's lines, in the store and in exports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality.export import export


def said(outcome, *words):
    return any(all(word in line for word in words) for line in outcome.remarks)


def test_a_population_without_a_backtest_does_not_look_tested(world, run_here):
    young = world.where((world.country != "CAL") | (world.year > 2001))
    outcome = run_here(young, models="credibility", origins=[1989, 1999], report=True)
    status = mt.open_results(outcome.folder)["status"].ds.isel(origin=-1, model=0, sex=0)
    assert status.calibrated.values.tolist() == [True, True, False]
    assert "no backtest of its own" in status.reason.sel(country="CAL").item()
    assert (
        said(outcome, "Uncalibrated", "CAL female, CAL male")
        and "2 populations had no backtest" in outcome.report.read_text()
    )


def test_old_data_gets_a_caveat_and_exports_give_its_last_year(world, run_here, tmp_path):
    outcome = run_here(world.where((world.country != "AVE") | (world.year < 2000)), models="lc_poisson")
    assert said(outcome, "AVE female", "ends in 1999, 11 years before 2010") and not said(
        outcome, "CAL", "ends in"
    )
    export(outcome.folder, tmp_path / "a.csv", table="annuities")
    assert pd.read_csv(tmp_path / "a.csv", dtype=str).implausible.isin(["TRUE", "FALSE"]).all()
    assert pd.read_csv(tmp_path / "a.csv").groupby("country").last_year.max().tolist() == [1999, 2007, 2009]


def test_skipped_models_and_backtests_that_are_not_calibrated_are_named(world, run_here):
    outcome = run_here(world.sel(year=slice(None, None, 2)), models="apc,naive", origins=[1998])
    assert said(outcome, "Skipped apc (all populations)", "consecutive years")
    assert said(outcome, "No backtest had calibrated intervals") and said(outcome, "held far less", "naive")


def test_a_model_that_the_league_leaves_out_is_placed_on_its_own_ages(world, run_here):
    outcome = run_here(world, models="cbd,naive", origins=[1999])
    place = mt.league(outcome.folder, from_age=50).index.get_loc("cbd") + 1
    assert said(outcome, "cbd lacks the younger ages", "from 50", f"{place} of 2")
    assert not said(outcome, "naive lacks")


def test_a_pace_beyond_any_observed_is_flagged(world):
    one = world.sel(country=["AVE"])
    spurt = one.assign(rate=one.rate * np.exp(-0.03 * np.maximum(one.year - 2004, 0)))
    with pytest.warns(mt.FitWarning, match="faster than in any 20 years observed"):
        mt.model("lc_svd", lookback=5).fit(spurt).forecast(30)
    steady = mt.model("lc_svd").fit(one.assign(rate=one.rate * np.exp(-0.03 * (one.year - 2009))))
    steady.forecast(30)
    assert (steady.status.reason == "").all()


@pytest.mark.parametrize("options", [{"name": "lc_svd"}, {"name": "blend", "members": ["lc_svd", "naive"]}])
def test_fitting_the_pandemic_as_normal_years_gets_a_warning_unless_it_is_meant(options, recwarn):
    panel, options = mt.simulated_world(1, ages=(60, 89), years=(2000, 2021)), dict(options)
    model = mt.model(options.pop("name"), **options)
    model.fit(panel, shock_years=())
    model.fit(panel.sel(year=slice(None, 2019)))
    assert not recwarn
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


def test_models_share_a_line_only_where_they_share_its_populations(world, run_here):
    short = world.where(world.year > xr.DataArray([0, 2002, 2003], {"country": world.country}))
    outcome = run_here(short, models="naive,lc_svd", origins=[1994, 2006])
    calibrated = mt.open_results(outcome.folder)["status"]["calibrated"].isel(origin=-1, sex=0).to_pandas()
    assert len(calibrated.drop_duplicates()) > 1
    for model, row in calibrated.iterrows():
        for country, is_calibrated in row.items():
            assert said(outcome, "Uncalibrated", model, f"{country} female") != is_calibrated
