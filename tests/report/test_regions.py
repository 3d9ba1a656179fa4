"""The page that ranks a whole's parts, and the rest of the report of a run with parts, in a browser."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.lifetables.kernels import period_expectancy
from mortality.report import detail, redraw

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

CITY = "<b>City & co"
PARTS = {"NATION": ["North", "South", "Isle"], "North": [CITY, "Hills"]}
# Each population's size and its ratio to the simulated country's rates.
REGIONS = {
    CITY: (0.3, 0.8),
    "Hills": (0.1, 1.1),
    "South": (0.5, 1.0),
    "Isle": (0.01, 1.7),
    "Fund": (0.02, 0.9),
}


@pytest.fixture(scope="module")
def regions():
    country = mt.simulated_world(1, years=(1990, 2019), ragged=False).isel(country=0, drop=True)
    size, ratio = (
        xr.DataArray(list(values), {"country": list(REGIONS)})
        for values in zip(*REGIONS.values(), strict=True)
    )
    exposure = size * country["exposure"]
    expected = exposure * country["rate"] * ratio
    deaths = expected.copy(data=np.random.default_rng(0).poisson(expected.fillna(0)) * 1.0)
    return xr.Dataset({"deaths": deaths, "exposure": exposure})


@pytest.fixture(scope="module")
def nested_run(make_run, regions):
    """A nation, its states, one state's counties, and a portfolio."""
    settings = {"models": "relational", "origins": "2012", "horizon": 20, "shock_years": "2019"}
    return make_run(regions, parts=PARTS, references={"Fund": "NATION"}, **settings)


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def bounds(text):
    return [number(each) for each in text.split(" to ")]


def ranking(report):
    """The table's cells by region, in the table's order."""
    names = report.page.locator("#ranking tbody th a").all_text_contents()
    return {name: cells for name, (_, *cells) in zip(names, report.rows("#ranking"), strict=True)}


@pytest.mark.parametrize(("whole", "age"), [("NATION", 0), ("North", 65)])
def test_the_ranks_and_gaps_are_those_of_the_store(read, nested_run, whole, age):
    report = read(nested_run).visit(f"regions?whole={whole}&sex=male&age={age}&year=2030")
    rows = ranking(report)
    assert set(rows) == set(PARTS[whole])
    # The latest year is a shock year, so the one before it is shown.
    observed = report.results["observed"]["life_expectancy"].sel(year=2018)
    forecast = report.results["forecast"]["life_expectancy"].sel(model="relational", year=2030)
    for first, stored, figure in ((0, observed, "ranking-observed"), (4, forecast, "ranking-forecast")):
        level = stored.sel(sex="male", age=age).to_series().astype(float)
        gaps = (level[PARTS[whole]] - level[whole]).sort_values(ascending=False)
        for rank, (name, gap) in enumerate(gaps.items(), 1):
            assert rows[name][first : first + 2] == [str(rank), f"{level[name]:.2f}"]
            assert number(rows[name][first + 2]) == round(gap, 2)
        np.testing.assert_allclose(report.trace(figure, "gap")["x"], gaps, atol=0.0051)
        assert report.page.locator(f"#{figure} .ytick text").all_text_contents() == list(gaps.index)
        assert f"{level[whole]:.2f}" in report.text("#regions-about")
    assert list(rows) == list(gaps.index)
    assert report.page.is_hidden("#regions-no-interval") and report.page.locator("b").count() == 0


def test_the_prediction_interval_is_that_of_the_gap_in_the_scenarios(read, nested_run):
    report = read(nested_run)
    paths = mt.scenarios(report.results, sexes="male", horizon=20, paths=3000).squeeze("sex")
    paths = paths.sel(year=[2021, 2039]).transpose("age", "country", "year", "path").compute()
    ages, widths = paths["age"].values, report.results["observed"]["age_width"].values
    expectancy = paths.sel(age=[0, 65]).copy(
        data=period_expectancy(paths.values, ages, widths, "male", [0, 65])
    )
    for whole, parts in PARTS.items():
        report.visit(f"regions?whole={whole}&sex=male")
        for age, year in ((0, 2021), (0, 2039), (65, 2039)):
            rows = ranking(report.choose(age=age, year=year))
            simulated = expectancy.sel(age=age, year=year)
            for name in parts:
                level = simulated.sel(country=name)
                low, high = np.quantile(level - simulated.sel(country=whole), [0.025, 0.975])
                assert bounds(rows[name][7]) == pytest.approx([low, high], abs=0.08 * (high - low) + 0.005)
                if year == 2039:
                    assert high - low < 0.7 * np.ptp(np.quantile(level, [0.025, 0.975]))


def test_a_regions_history_has_the_tables_figures(read, nested_run):
    report = read(nested_run).visit("regions?whole=NATION&sex=male&part=Isle&past=2000")
    _, _, gap, interval, _, _, central, prediction = ranking(report)["Isle"]
    observed = report.trace("gap-history", "observed")
    t = observed["x"].index(2000)
    bars = observed["error_y"]
    assert observed["y"][t] == pytest.approx(number(gap))
    assert number(gap) + np.array([-bars["arrayminus"][t], bars["array"][t]]) == pytest.approx(
        bounds(interval)
    )
    line = report.trace("gap-history", "relational")
    assert [line["y"][-1], *line["customdata"][-1]] == pytest.approx([number(central), *bounds(prediction)])
    # The smallest region has by far the widest confidence interval.
    assert np.ptp(bounds(interval)) > 5 * np.ptp(bounds(ranking(report)["South"][3]))
    assert report.choose(whole="North").text("#gap-history h4").startswith(CITY)


def test_links_lead_down_and_up_the_levels(read, nested_run):
    report = read(nested_run).visit("population?country=NATION&sex=male")

    def follow(container, name):
        return report.follow(report.page.locator(container).get_by_role("link", name=name))

    assert follow("#population-links", "its 3 regions").text("#regions-name") == "Regions of NATION, male"
    assert follow("#ranking", "North").text("#population-name") == "North, male"
    assert follow("#population-links", "its 2 regions").text("#regions-name") == "Regions of North, male"
    assert follow("#ranking", "Hills").text("#population-name") == "Hills, male"
    assert follow("#population-links", "regions of North").text("#gap-history h4").startswith("Hills")
    assert follow("#regions-links", "regions of NATION").text("#gap-history h4").startswith("North")
    assert follow("#regions-links", "Forecast of NATION").text("#population-name") == "NATION, male"
    assert report.choose(country="Fund").page.is_hidden("#population-links")


def test_only_the_portfolio_shows_actual_against_expected(read, nested_run):
    report = read(nested_run).visit("population?country=Fund")
    assert "follows NATION" in report.text("#portfolio-about")
    for part in ("North", "Hills"):
        assert report.choose(country=part).page.is_hidden("#portfolio")
    assert "Regions of NATION" in report.tour()


def test_the_coverage_of_gaps_between_parts_is_the_stored_one(read, nested_run):
    report = read(nested_run).visit("comparison")
    stored = report.results["joint_scores"]["coverage_95"].sel(model="relational", measure="gap_of_parts")
    assert report.page.locator("#joint thead th").last.inner_text() == "Gap between two parts of one whole"
    assert report.rows("#joint")[0][-1].split()[0] == f"{stored.item():.0%}"
    assert f"covered {stored.item():.0%}" in report.visit("regions").text("#regions-coverage")


def test_the_coverage_by_age_leaves_parts_out(read, nested_run):
    report = read(nested_run).visit("overview")
    stored = report.results["scores_by_age"]["coverage_80"].sel(
        model="relational", country=["NATION", "Fund"]
    )
    shown = [float(cell[:-1]) / 100 for cell in report.rows("#coverage-by-age")[0][1:-1]]
    np.testing.assert_allclose(shown, stored.mean(["origin", "country", "sex"]), atol=0.00501)


def test_a_large_run_keeps_every_fifth_year(read, nested_run, tmp_path, monkeypatch):
    in_full = ranking(read(nested_run).visit("regions?year=2034"))
    copy = shutil.copytree(nested_run, tmp_path / nested_run.name)
    monkeypatch.setattr(detail, "_MAX_POPULATIONS_IN_FULL", 5)
    redraw(copy)
    report = read(copy).visit("regions?year=2034")
    assert ranking(report) == in_full
    assert report.trace("gap-history", "relational")["x"][-5:] == [2020, 2024, 2029, 2034, 2039]
    assert "every fifth year" in report.text("#view-regions")


@pytest.fixture(scope="module")
def germany():
    """The codes of the Human Mortality Database make these parts without a declaration."""
    world = mt.simulated_world(3, years=(1990, 2009), ragged=False).drop_vars("country_name")
    data = world.assign_coords(country=["DEUTE", "DEUTNP", "DEUTW"])
    for name in ("deaths", "exposure"):
        data[name][1] = data[name].values[[0, 2]].sum(axis=0)
    return data.drop_vars("rate")


def test_a_whole_that_is_only_in_the_pool_has_no_ranking(read, make_run, germany):
    report = read(make_run(germany, models="credibility", origins="none", countries="DEUTE", pool="all"))
    assert "DEUTE" in report.tour()
    assert "Regions" not in report.text("nav")


def test_a_model_that_does_not_follow_wholes_has_central_gaps_alone(read, make_run, germany):
    report = read(make_run(germany, models="lc_svd", origins="none")).visit("regions")
    stored = report.results["forecast"]["life_expectancy"].sel(model="lc_svd", sex="female", age=0, year=2017)
    *_, confidence, _, _, gap, prediction = ranking(report)["DEUTE"]
    assert number(gap) == round(stored.sel(country="DEUTE").item() - stored.sel(country="DEUTNP").item(), 2)
    assert confidence and not prediction
    assert "lc_svd does not forecast these regions as ratios" in report.text("#regions-no-interval")
    assert report.page.is_visible("#regions-no-interval") and report.tour()


@pytest.mark.parametrize("name", ["format_1", "format_2", "format_2_joint"])
def test_a_store_of_an_earlier_release_is_drawn_without_the_page(read, tmp_path, name):
    shutil.unpack_archive(Path(__file__).parents[1] / "store" / f"{name}.zip", tmp_path)
    report = read(redraw(tmp_path).parent)
    assert "whole" not in report.results["observed"].coords
    assert "Every population" in report.tour()
    assert "Regions" not in report.text("nav")
