"""Portfolios that follow a reference."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

FOLLOWS = {"FUND": "AVE"}


@pytest.fixture(scope="module")
def nations():
    return mt.simulated_world(3, ages=(50, 99), years=(1985, 2019), ragged=False)


def with_fund(nations, lives, ratio=0.8, years=(2010, 2019), seed=0, amounts=False, name="FUND"):
    rng, rate = (
        np.random.default_rng(seed),
        nations.rate.sel(country="AVE", age=slice(60, 95), year=slice(*years)),
    )
    exposure = np.exp(-rate.cumsum("age"))
    exposure = exposure * lives / exposure.sum(["sex", "age"])
    deaths = rate.copy(data=rng.poisson(rate * exposure * ratio).astype(float))
    if amounts:  # each an exponential pension, which doubles the variance
        deaths, exposure = deaths.copy(data=rng.gamma(deaths.values, amounts)), exposure * amounts
    fund = xr.Dataset({"deaths": deaths, "exposure": exposure, "rate": deaths / exposure})
    fund = fund.assign_coords(country=name, country_name=name).expand_dims("country").drop_vars("age_width")
    return xr.concat(
        [nations, fund.reindex_like(nations.drop_vars("country"))],
        "country",
        coords="different",
        compat="equals",
        join="outer",
    )


def follow(panel, **options):
    return mt.model("relational").fit(panel, references=FOLLOWS, **{"origins": [], **options})


def test_a_large_fund_gives_back_its_ratio_by_age_and_a_tiny_one_stays_near_its_reference(nations):
    true = xr.DataArray(np.linspace(0.6, 1.0, 36), {"age": np.arange(60, 96)})
    large = follow(with_fund(nations, 1e6, true))
    rate = large.forecast(20).rate
    np.testing.assert_allclose(
        *xr.broadcast((rate.sel(country="FUND") / rate.sel(country="AVE")).sel(age=true.age), true), rtol=0.04
    )
    assert rate.notnull().all() and (large.parameters.own_weight.sel(country="FUND") > 0.99).all()
    tiny = follow(with_fund(nations, 10, 0.5))
    assert (abs(np.log(tiny.parameters.ratio.sel(country="FUND", age=80))) < 0.25).all()
    assert "mostly its reference's" in tiny.status.reason.sel(country="FUND", sex="male").item()


@pytest.mark.parametrize("amounts", [False, 5000.0, 0.002])
def test_the_ratios_error_is_as_stated_by_lives_and_by_amounts(nations, amounts):
    panel = nations.sel(country=["AVE"], year=slice(2005, None))
    for seed in range(30):
        panel = with_fund(panel, 3000, seed=seed, amounts=amounts, name=f"F{seed}")
    fit = mt.model("relational").fit(panel, references={f"F{seed}": "AVE" for seed in range(30)}, origins=[])
    found = fit.parameters.drop_sel(country="AVE").sel(age=80)
    error = np.log(found.ratio / 0.8)
    assert abs(error.mean()) < 0.025 and 0.5 < error.std() / found.ratio_error.mean() < 1.15
    assert found.dispersion.mean() == pytest.approx(2 * amounts or 1, rel=0.1)
    assert ("by amounts" in fit.status.reason.sel(country="F0", sex="male").item()) == bool(amounts)


@pytest.mark.parametrize(("fund_ends", "nation_ends"), [(2019, 2019), (2012, 2019), (2019, 2014)])
def test_paths_are_the_references_times_basis_risk_whichever_data_ends_first(nations, fund_ends, nation_ends):
    panel = with_fund(nations, 50_000, years=(fund_ends - 9, fund_ends))
    fit = follow(panel.where((panel.country == "FUND") | (panel.year <= nation_ends)), origins=[1999, 2009])
    forecast, paths = fit.forecast(20).sel(age=75), np.log(fit.simulate(20, paths=2000).sel(age=75))
    fund = forecast.sel(country="FUND").dropna("year")
    assert fund.year[0] == fund_ends + 1 and abs(np.log(fund.rate).diff("year")).max() < 0.06
    below = (np.exp(paths.sel(country="FUND", year=fund.year)) < fund.rate_quantile).mean("path")
    assert abs(below - fund["quantile"]).max() < 0.035
    basis = (paths.sel(country="FUND") - paths.sel(country="AVE")).sel(year=2039)
    np.testing.assert_allclose(np.exp(basis.mean("path")), 0.8, rtol=0.06)
    assert 0.01 < basis.std("path").min() < basis.std("path").max() < 0.08
    assert abs(xr.corr(basis, paths.sel(country="AVE", year=2039), "path")).max() < 0.08


@pytest.fixture(scope="module")
def runs(nations, run_here):
    """Without and with a wild fund, whose data outlasts the nations'."""
    panel = with_fund(nations, 1e6, xr.DataArray(np.linspace(2, 0.5, 10), {"year": np.arange(2010, 2020)}))
    panel = panel.where((panel.country == "FUND") | (panel.year <= 2017))
    settings = {
        "models": "blend,relational,acf,cae,lc_svd",
        "options": {"deep6": {"epochs": 1, "members": 1}},
        "long_term_rate": 0.01,
    }
    outcomes = (
        run_here(nations.sel(year=slice(2017)), **settings),
        run_here(panel, references=FOLLOWS, **settings),
    )
    return [mt.open_results(each.folder) for each in outcomes]


def test_a_portfolio_changes_no_countrys_forecast_or_interval(runs):
    alone, beside = (
        run["forecast"].ds[["rate", "rate_quantile"]].sel(year=slice(2018, 2040)) for run in runs
    )
    xr.testing.assert_allclose(alone, beside.drop_sel(country="FUND"), rtol=1e-5)


def test_it_is_backtested_on_its_last_years_and_inherits_the_assumption(runs):
    results = runs[1]
    assert results["scores"]["origin"].values.tolist() == [1997, 2007, 2014]
    assert results["scores"]["cells"].sel(model="blend", country="FUND", origin=2014).values.tolist() == [
        180,
        180,
    ]
    status = results["status"].ds.sel(country="FUND", sex="male").isel(origin=-1)
    assert status.calibrated.sel(model="blend") and status.state.sel(model="deep6") == "skipped"
    assert "assumes" in status.reason.sel(model="blend").item()
    late = mt.scenarios(results, horizon=100, paths=250).sel(age=70, year=[2099, 2119]).compute()
    pace = np.log(late).mean("path").diff("year") / 20
    np.testing.assert_allclose(pace.sel(country="FUND"), pace.sel(country="AVE"), atol=1e-3)


def test_nothing_after_the_origin_changes_a_portfolios_backtest(nations, run_here):
    panel = with_fund(nations, 5000)
    factor = xr.where(panel.year > 2014, 1.5, 1.0)
    before, after = (
        mt.open_results(run_here(data, models="relational", references=FOLLOWS, origins=[2004, 2014]).folder)[
            "backtest"
        ].ds
        for data in (panel, panel.assign(deaths=panel.deaths * factor, rate=panel.rate * factor))
    )
    assert before.rate.sel(model="relational", country="FUND", origin=2014, year=2016).notnull().all()
    xr.testing.assert_identical(before, after)


def test_a_reference_in_another_block_gives_the_same_numbers_fresh_and_cached(run_here, tmp_path):
    world = mt.simulated_world(25, ages=(70, 89), years=(2000, 2019), ragged=False, fund=5000)
    # The last block holds the fund alone.
    world = world.assign_coords(country=[*world.country.values[:-1], "ZZZ"])
    settings = {"models": "relational", "references": "ZZZ=AVE", "origins": "none", "horizon": 5}
    whole = [
        mt.open_results(run_here(world, tmp_path, **settings, seed=0, interest=each).folder)
        for each in (0.02, 0.03)
    ]
    alone = mt.open_results(run_here(world, **settings, countries="ZZZ", pool="all").folder)
    assert alone["forecast"]["country"].values.tolist() == ["AVE", "ZZZ"]
    for results in whole:
        for path in ("forecast/rate_quantile", "parameters/relational/ratio"):
            xr.testing.assert_equal(results[path].sel(country="ZZZ"), alone[path].sel(country="ZZZ"))
    paths = mt.model("relational").fit(world, references={"ZZZ": "AVE"}, origins=[]).simulate(5, paths=5)
    np.testing.assert_allclose(
        mt.scenarios(whole[0], countries="ZZZ", horizon=5, paths=5), paths.sel(country=["ZZZ"]), rtol=1e-4
    )


def test_what_cannot_follow_says_why(nations):
    panel = with_fund(nations, 5000)
    status = follow(panel.where((panel.country != "AVE") | (panel.sex == "male"))).status
    assert "its reference, AVE female" in status.reason.sel(country="FUND", sex="female").item()
    assert status.state.sel(country="FUND").values.tolist() == ["skipped", "ok"]
    assert (
        "no reference, so this is the forecast of credibility"
        in status.reason.sel(country="CAL", sex="male").item()
    )
    young = follow(panel.where((panel.country != "AVE") | (panel.age < 60))).status
    assert "no age and year in common" in young.reason.sel(country="FUND", sex="male").item()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"references": {"FUND": "AVA"}}, "Unknown reference 'AVA'"),
        ({"references": {"FOND": "AVE"}}, "Unknown portfolio"),
        ({"references": {"FUND": "AVE", "AVE": "CAL"}}, "a portfolio too"),
        ({"references": "FUND"}, "PORTFOLIO=COUNTRY"),
        ({"references": ["FUND=AVE", "FUND=CAL"]}, "one PORTFOLIO=COUNTRY for each"),
        ({"references": FOLLOWS, "pool": "AVE,FUND"}, "never enters the pool"),
    ],
)
def test_bad_references_are_refused(nations, run_here, settings, message):
    with pytest.raises(mt.InputError, match=message):
        run_here(with_fund(nations, 100), **settings)


def test_a_fund_in_age_bands_beside_its_nation_gets_the_annuity_of_its_single_ages(run_here):
    world = mt.simulated_world(1, ages=(50, 99), years=(1990, 2019), fund=20_000)
    rows = (
        world[["deaths", "exposure"]]
        .to_dataframe()
        .dropna()
        .reset_index()[["country", "sex", "age", "year", "deaths", "exposure"]]
    )
    nation, fund = rows.query("country == 'AVE'"), rows.query("country == 'FUND' and age < 95")
    bands = fund.assign(age=[f"{age - age % 5}-{age - age % 5 + 4}" for age in fund.age])
    panels = mt.read(nation, fund), mt.read(nation, bands.groupby(["country", "sex", "age", "year"]).sum())
    assert "summed into the widest" in panels[1].notes and panels[1].deaths.sum() == panels[0].deaths.sum()
    single, banded = (
        mt.value(
            run_here(each, models="relational", references=FOLLOWS, origins="none").folder,
            mt.simulated_members(99),
            paths=20,
        )
        for each in panels
    )
    assert banded.best_estimate.item() == pytest.approx(single.best_estimate.item(), rel=0.004)


def test_a_fund_not_split_by_sex_follows_its_references_total(run_here):
    world = mt.simulated_world(1, ages=(60, 99), years=(2000, 2019), fund=20_000)[["deaths", "exposure"]]
    total = world.sum("sex", min_count=1).expand_dims(sex=["total"])
    panel = xr.concat([world.where(world.country == "AVE"), total], "sex")
    results = mt.open_results(run_here(panel, models="relational", references=FOLLOWS, origins="none").folder)
    assert 0.75 < results["parameters/relational"]["ratio"].sel(country="FUND", sex="total", age=80) < 0.9
