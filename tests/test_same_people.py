"""The same people, told differently, must get the same answer, or be told why not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

SHOCKS = range(2020, 2023)
QUICK = {"blend": {"backtests": 0, "member_options": {"deep6": {"epochs": 1, "members": 1}}}}


def long_lived(countries, seed=0, years=(1970, 2019)):
    """True rates and exposures of people who live as long as in Japan. Births grow, so the old are young."""
    rng = np.random.default_rng(seed)
    age, year = np.arange(111), np.arange(years[0] - 110, years[1] + 1)
    x, shape = age[:, None], (countries, 2, 1, 1)
    pace = np.interp(x, [75, 108], [0.021, 0.0]) * rng.normal(1, 0.08, shape)
    progress = np.maximum(year - 2019, -70) + np.cumsum(
        rng.normal(0, 0.4, (countries, 1, 1, year.size)), -1
    ) * (year > 1970)
    level = rng.normal(0, 0.05, shape) + np.array([-0.35, 0.3])[:, None, None]
    ageing = np.exp(0.8 - 0.155 * (110 - x) + level * np.minimum((110 - x) / 40, 1) - pace * progress)
    rate = ageing / (1 + ageing) + (0.0002 + 0.002 * (x == 0) + 4e-7 * x**2) * np.exp(-0.02 * progress)
    alive = np.ones(rate.shape) * 3e5 * 1.012 ** (year - 1950)
    for a in age[1:]:
        alive[:, :, a, 1:] = (alive * np.exp(-rate))[:, :, a - 1, :-1]
    coords = {
        "country": [f"C{i:02}" for i in range(countries)],
        "sex": ["female", "male"],
        "age": age,
        "year": year,
    }
    cells = {"rate": rate, "exposure": alive * np.exp(-rate / 2)}
    return xr.Dataset({name: (tuple(coords), each) for name, each in cells.items()}, coords).sel(
        year=slice(*years)
    )


def observe(truth, seed=0):
    deaths = np.random.default_rng(seed).poisson(truth.rate * truth.exposure).astype(float)
    return xr.Dataset({"deaths": truth.rate.copy(data=deaths), "exposure": truth.exposure})


def regroup(panel, top, abridged=False):
    firsts = np.r_[0, 1, 5 : top + 1 : 5] if abridged else np.arange(top + 1)
    group = panel.age.copy(data=firsts[np.searchsorted(firsts, panel.age, side="right") - 1]).rename("group")
    summed = panel.groupby(group).sum(min_count=1).rename(group="age").transpose(*panel.deaths.dims)
    return summed.assign_coords(age_width=("age", np.append(np.diff(firsts), np.inf)))


def cohort(panel, name="credibility", year=2020, **given):
    fit = mt.model(name, **QUICK.get(name, {})).fit(panel, **given)
    return mt.cohort_life_table(fit.forecast(52).rate, age=65, year=year)


def e65(panel, name="credibility", **given):
    return cohort(panel, name, **given).ex.sel(age=65, drop=True)


@pytest.fixture(scope="module")
def whole():
    return observe(long_lived(3))


@pytest.fixture(scope="module")
def single(whole):
    return whole.sel(age=slice(0, 99))


def test_these_people_live_as_long_as_in_japan(single):
    assert (e65(single).sel(sex="female") > 26).all()


GROUPINGS = pytest.mark.parametrize(("top", "abridged"), [(85, False), (90, False), (85, True), (100, True)])


@GROUPINGS
def test_open_and_abridged_ages(whole, single, top, abridged):
    assert abs(e65(regroup(whole, top, abridged)) - e65(single)).max() < 0.25


def blended_e65(panel):
    """Cohort life expectancy at 65, from a blend in which the network is trained and has its full weight."""
    fit = mt.model("blend", backtests=0, member_options={"deep6": {"members": 1}}).fit(panel)
    assert (fit.parameters["credit"].sel(member="deep6") == 1).all()
    assert (fit.parameters["weight"].sel(member="deep6", horizon=20) > 0.25).all()
    return mt.cohort_life_table(fit.forecast(52).rate, age=65, year=2020).ex.sel(age=65, drop=True)


@pytest.fixture(scope="module")
def large_pool():
    """Enough countries for the network to have weight in the blend, and the blend's result on single ages."""
    panel = observe(long_lived(25))
    single = panel.sel(age=slice(0, 99))
    blended = blended_e65(single)
    assert abs(blended - e65(single)).mean() > 0.02, "the blend is no more than its base"
    return panel, blended


@pytest.mark.slow
@GROUPINGS
def test_open_and_abridged_ages_in_the_blend(large_pool, top, abridged):
    panel, on_single_ages = large_pool
    assert abs(blended_e65(regroup(panel, top, abridged)) - on_single_ages).max() < 0.25


def test_an_open_group_keeps_the_width_of_the_interval(whole, single):
    spreads = [
        mt.cohort_life_table(mt.model("credibility").fit(panel).simulate(46, paths=1000), age=65, year=2020)
        .ex.sel(age=65)
        .std("path")
        for panel in (regroup(whole, 85, True).isel(country=[0]), single.isel(country=[0]))
    ]
    np.testing.assert_allclose(*spreads, rtol=0.15)


def test_observed_life_expectancy_allows_for_an_open_groups_youth(whole, run_here):
    one = whole.isel(country=[0])
    grouped = regroup(one, 85)
    stored = mt.open_results(run_here(grouped, models="naive", origins="none").folder)["observed"]
    true, crude = (mt.life_table(p.deaths / p.exposure).ex.sel(age=65, year=2019) for p in (one, grouped))
    assert (crude - true > 0.2).all()
    assert abs(stored["life_expectancy"].sel(age=65, year=2019) - true).max() < 0.1


@pytest.mark.parametrize(("name", "top"), [("lc_poisson", 85), ("lc_svd", 90), ("credibility", 75)])
def test_where_an_open_group_changes_the_answer_the_user_is_told(whole, name, top):
    with pytest.warns(mt.FitWarning, match=rf"open group {top}\+"):
        mt.model(name).fit(regroup(whole, top))


@pytest.mark.parametrize("size", [1, 2])
def test_the_size_of_the_pool(size):
    panel = observe(long_lived(12, seed=1)).sel(age=slice(40, 99))
    few, many = (
        mt.annuity(cohort(each, "blend"), 65, 0.03) for each in (panel.isel(country=range(size)), panel)
    )
    assert abs(few / many - 1).max() < 0.02


@pytest.mark.parametrize("lives", [300, 5000])
def test_thinned_deaths(lives):
    truth = long_lived(1, years=(1999, 2039)).sel(sex=["male"], age=slice(60, 99))
    truth["exposure"] = truth.exposure * lives / truth.exposure.sum("age")
    fits = [
        mt.model("credibility").fit(observe(truth, seed).sel(year=slice(None, 2019))) for seed in range(40)
    ]
    found = xr.concat([mt.life_table(fit.forecast(20).rate).ex.sel(age=60) for fit in fits], "draw")
    assert abs((found - mt.life_table(truth.rate).ex.sel(age=60)).sel(year=2020).mean()) < 0.3
    assert (found.sel(year=2039) < found.sel(year=2020)).mean() <= 0.05
    for name in ("naive", "lc_svd", "lc_poisson", "acf"):
        assert "so few deaths" in mt.model(name).fit(observe(truth)).status.reason.item()
    assert ("most of it is assumed" in fits[0].status.reason.item()) == (lives == 300)


@pytest.mark.parametrize(("years", "warned"), [(14, True), (15, False)])
def test_a_short_series_is_said_to_be_so_unless_the_model_has_more_to_go_by(years, warned):
    panel = observe(long_lived(2)).sel(age=slice(50, 99))
    panel = panel.where((panel.country == "C00") | (panel.year > 2019 - years))

    def is_warned(name):
        return "under 15 years" in mt.model(name).fit(panel).status.reason.sel(country="C01")[0].item()

    assert is_warned("lc_poisson") == is_warned("fdm") == warned
    assert not is_warned("credibility") and not is_warned("acf")


def test_a_young_fund_is_short_of_years_at_its_oldest_ages():
    panel = observe(long_lived(1)).sel(age=slice(60, 94), sex=["male"])
    young = panel.where(panel.year - panel.age >= 1915)
    assert "under 15 years" in mt.model("lc_poisson").fit(young).status.reason.item()


@pytest.mark.parametrize(
    ("step", "pace", "said"), [(0, -0.02, ""), (0.1, -0.02, "start over 7%"), (0, 0.01, "to rise")]
)
def test_a_break_with_the_past_is_remarked_on(step, pace, said):
    class Breaking(mt.models.PopulationModel):
        name = "breaking"

        def estimate_one(self, population, seed):
            def project(horizon):
                return mt.models.Projection(population.log_rate[:, -1:] + step + pace * np.arange(horizon))

            return mt.models.Estimate(population.log_rate, {}, project)

    fit = Breaking().fit(observe(long_lived(1)).sel(age=slice(50, 99), sex=["male"]))
    fit.forecast(5)
    assert said in fit.status.reason.item() and bool(said) == bool(fit.status.reason.item())


def test_an_interval_that_says_nothing_is_said_to():
    panel = observe(long_lived(1)).sel(age=slice(20, 99), sex=["male"])
    erratic = panel.assign(
        deaths=panel.deaths * np.where(panel.age == 20, 100, 1)[:, None] ** (panel.year.values % 2)
    )
    for data, expected in ((panel, False), (erratic, True)):
        fit = mt.model("lc_svd").fit(data)
        low, high = fit.forecast(20, quantiles=[0.025, 0.975]).rate_quantile.transpose("quantile", ...)
        assert bool((high > 1000 * low).any()) == ("says nothing" in fit.status.reason.item()) == expected


@pytest.mark.parametrize("abridged", [False, True])
def test_q_or_m(whole, tmp_path, abridged):
    panel = (regroup(whole, 100, abridged)).isel(country=[0], age=slice(-1))
    rate = panel.deaths / panel.exposure
    q = mt.life_table(rate).qx.sel(age=rate.age).to_series().rename("qx").reset_index()
    q["age"] = [f"{a}-{b - 1}" for a, b in pd.Series(np.append(rate.age[1:], 100), rate.age)[q.age].items()]
    q.to_csv(tmp_path / "q.csv", index=False)
    np.testing.assert_allclose(mt.read(tmp_path / "q.csv").rate, rate, rtol=1e-7)
    assert abs(e65(mt.read(tmp_path / "q.csv")) - e65(panel)).max() < 0.15


def test_a_year_more_or_less(single):
    found = [
        mt.annuity(cohort(single.sel(year=slice(*span))), 65, 0.03)
        for span in ((1970, 2019), (1970, 2018), (1971, 2019))
    ]
    assert abs(found[1] / found[0] - 1).max() < 0.01 and abs(found[2] / found[0] - 1).max() < 0.001


@pytest.fixture(scope="module")
def calm():
    return long_lived(3, years=(1980, 2025)).sel(age=slice(40, 99))


def shocked(truth, last, excess=(0.12, 0.2, 0.1, 0.05, 0.04, 0.04)):
    by_year = xr.DataArray(list(excess), {"year": np.arange(2020, 2026)}).reindex(
        year=truth.year, fill_value=0
    )
    return observe(truth.assign(rate=truth.rate * np.exp(by_year))).sel(year=slice(None, last))


def test_shock_years_leave_a_passing_part_a_lasting_part_and_wider_intervals(calm):
    model = mt.model("credibility")
    after = model.fit(shocked(calm, 2021), shock_years=SHOCKS).forecast(20).sel(age=slice(60, 89))
    before = model.fit(shocked(calm, 2019), shock_years=SHOCKS).forecast(22).sel(age=slice(60, 89))
    left = np.log(after.rate / before.rate).mean(["country", "sex", "age"])
    assert 0.07 < left.sel(year=2022) < 0.14 and (left.sel(year=slice(None, 2026)).diff("year") < 0).all()
    assert 0.03 < left.sel(year=2040) < 0.06
    widths = [
        np.log(each.rate_quantile.sel(quantile=0.975) / each.rate).sel(year=2023) for each in (after, before)
    ]
    assert (widths[0] > 1.1 * widths[1]).all()


def test_shock_years_without_an_excess_leave_nothing(calm):
    panel = shocked(calm, 2022, [0] * 6)
    found = [e65(each, year=2024, shock_years=SHOCKS) for each in (panel, panel.sel(year=slice(None, 2019)))]
    assert abs(found[0] - found[1]).max() < 0.15


def test_the_answer_moves_little_as_the_years_of_a_shock_come_in(calm):
    found = xr.concat(
        [e65(shocked(calm, last), year=2026, shock_years=SHOCKS) for last in range(2020, 2025)], "last"
    )
    assert abs(found.diff("last")).max() < 0.3


def test_a_country_that_has_yet_to_report_a_shock_shares_the_others(calm):
    panel = shocked(calm, 2022)
    late = panel.where((panel.country != "C00") | (panel.year < 2020))
    found = [e65(each, year=2024, shock_years=SHOCKS).sel(country="C00") for each in (late, panel)]
    assert abs(found[0] - found[1]).max() < 0.15


def test_a_member_that_ignores_the_shock_does_not_undo_it(calm):
    model = mt.model("blend", members=["credibility", "lc_svd"], backtests=0)
    rates = [model.fit(shocked(calm, last), shock_years=SHOCKS).forecast(15).rate for last in (2022, 2019)]
    lasting = mt.model("credibility").fit(shocked(calm, 2022), shock_years=SHOCKS).parameters.shock_lasting
    assert abs(np.log(rates[0] / rates[1]).sel(year=2034) - lasting).sel(age=slice(60, 90)).max() < 0.002


def test_nothing_after_the_origin_reaches_ungrouping_shocks_or_the_pool(run_here):
    panel = regroup(observe(long_lived(3, years=(1975, 2019))), 85, abridged=True)
    noise = xr.where(
        panel.year > 2005,
        panel.deaths.copy(data=np.random.default_rng(0).uniform(1, 3, panel.deaths.shape)),
        1,
    )
    options = {"blend": {"members": ["credibility", "acf"]}}
    settings = {"origins": [1990, 2005], "shock_years": "2004-2007", "countries": "C00", "pool": "all"}
    before, after = (
        mt.open_results(run_here(each, models="blend", options=options, **settings).folder)
        for each in (panel, panel.assign(deaths=panel.deaths * noise, exposure=panel.exposure * noise**0.5))
    )
    assert before["backtest"]["rate"].sel(origin=2005, year=2010).notnull().all()
    xr.testing.assert_identical(before["backtest"].ds, after["backtest"].ds)
    assert not before["forecast"]["rate"].equals(after["forecast"]["rate"])


def valued(panel, run_here, **given):
    results = mt.open_results(run_here(panel, models="credibility", origins="none", **given).folder)
    return results["forecast"]["cohort_life_expectancy"], results["status"]["reason"].values.ravel().tolist()


def test_a_cohort_valued_in_the_past_allows_for_an_open_groups_youth(whole, run_here):
    one = whole.isel(country=[0])
    found = [valued(each, run_here, valuation_year=1985)[0] for each in (regroup(one, 85), one)]
    assert abs(found[0] - found[1]).max() < 0.15


def test_a_small_plans_past_is_fitted_and_a_missing_year_is_named(run_here):
    truth = long_lived(1, years=(1999, 2019)).sel(sex=["male"], age=slice(60, 99))
    plan = observe(truth.assign(exposure=truth.exposure * 300 / truth.exposure.sum("age")))
    (found, reasons), (true, _) = (
        valued(each, run_here, valuation_year=2000) for each in (plan, observe(truth))
    )
    assert abs(found - true) < 1.5 and "fitted rates stand in" in reasons[0]
    found, reasons = valued(plan.where(plan.year != 2005), run_here, valuation_year=2000)
    assert found.isnull().all() and "so it has no annuity" in reasons[0]


def test_very_coarse_groups_and_an_open_group_without_counts_get_warnings(whole):
    counts = regroup(whole.isel(country=[0]), 85).sel(age=slice(65, None))
    two = xr.concat(
        [counts.sel(age=slice(65, 84)).sum("age"), counts.sel(age=85, drop=True)],
        pd.Index([65, 85], name="age"),
    )
    with pytest.warns(mt.FitWarning, match="can be years out"):
        mt.model("credibility").fit(two.assign_coords(age_width=("age", [20, np.inf])))
    with pytest.warns(mt.FitWarning, match="a rate for the open group 85. but no counts"):
        mt.model("credibility").fit((counts.deaths / counts.exposure).to_dataset(name="rate"))


@pytest.mark.parametrize("closing", [(95, 95), (92, 100)])
def test_a_tables_closing_age_is_not_forecast_as_a_rate(single, closing):
    rate = (single.deaths / single.exposure).isel(country=[0]).sel(age=slice(50, None))
    q = mt.life_table(rate).qx
    end = xr.where(q.year < 2005, *closing)
    table = q.where(q.age < end, 1).where(q.age <= end).to_series().dropna().rename("qx").reset_index()
    assert abs(e65(mt.read(table)) - e65(rate.to_dataset(name="rate"))).max() < 0.15


def test_shock_years_with_no_normal_year_before_them_are_said_to_be_unused(calm):
    panel = shocked(calm, 2024)
    with pytest.warns(
        mt.FitWarning, match="in C00: The population has no normal year before its shock years"
    ):
        mt.model("credibility").fit(
            panel.where((panel.country != "C00") | (panel.year > 2019)), shock_years=SHOCKS
        )


@pytest.mark.parametrize("name", ["credibility", "relational", "blend", "acf"])
def test_a_nation_told_as_its_regions_moves_no_forecast(name):
    world = observe(long_lived(3, years=(1995, 2019))).sel(age=slice(60, 99))
    nation = world.sel(country="C00", drop=True)
    north = (nation * 0.3).assign(deaths=lambda part: (1.1 * part["deaths"]).round())
    regions = xr.concat([north, nation - north], "country").assign_coords(country=["North", "South"])
    whole = e65(world, name)
    in_place_of_it = xr.concat([world.drop_sel(country="C00"), regions], "country")
    for panel in (in_place_of_it, xr.concat([world, regions], "country")):
        told = e65(panel, name, parts={"C00": ["North", "South"]})
        np.testing.assert_allclose(told.sel(country=whole["country"]), whole, rtol=1e-6)
        assert (told.sel(country="North") < told.sel(country="South")).all()
