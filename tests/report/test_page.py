"""A typical report in a browser, against the store."""

import numpy as np
import pytest

import mortality as mt
from mortality.report.colours import pens
from mortality.scores.league import league_table


@pytest.fixture
def report(read, usual_run):
    return read(usual_run)


def floats(values):
    return np.array(values, dtype=float)


def measure(central, quantiles, decimals):
    low, high = (float(quantiles.sel(quantile=q)) for q in (0.025, 0.975))
    return [f"{float(central):.{decimals}f}", f"{low:.{decimals}f}\N{EN DASH}{high:.{decimals}f}"]


def expectancy(forecast, age, year):
    at = forecast.sel(age=age, at_age=age, year=year)
    return measure(at.life_expectancy, at.life_expectancy_quantile, 2)


def assert_fan(traces, median, quantiles, **tolerance):
    """The two bands and the line, against stored values along one dimension."""
    (along,) = median.dims
    np.testing.assert_allclose(floats(traces[2]["y"]), median, **tolerance)
    assert traces[2]["x"] == median[along].values.tolist()
    low95, low80, high80, high95 = quantiles.dropna(along).transpose("quantile", along).values
    np.testing.assert_allclose(traces[0]["y"], [*high95, *low95[::-1]], **tolerance)
    np.testing.assert_allclose(traces[1]["y"], [*high80, *low80[::-1]], **tolerance)


def test_the_overview_shows_the_blend_to_the_last_digit(report):
    report.visit("overview").choose(year=2012)
    assert "leads with blend" in report.text("#lead")
    assert report.page.is_visible("#simulated")
    rows = report.rows("#forecasts")
    assert len(rows) == 12
    for name, sex, year, *numbers in rows:
        who = {"country": name[name.index("(") + 1 : name.index(")")], "sex": sex}
        forecast = report.results["forecast"].to_dataset().sel(model="blend", **who)
        observed = report.results["observed"]["life_expectancy"].sel(**who).drop_sel(year=2009).dropna("year")
        assert int(year) == observed.year[-1]
        expected = []
        for age in (0, 65):
            expected += [f"{float(observed.sel(age=age)[-1]):.2f}", *expectancy(forecast, age, 2012), ""]
        assert numbers == expected + measure(forecast.annuity_factor, forecast.annuity_factor_quantile, 3)
    last = report.results["forecast"]["life_expectancy"].sel(model="blend", age=0, year=2017)
    assert report.text("#card-forecast .answer") == f"{float(last.median()):.1f} years"


def test_the_keyboard_sorts_filters_and_opens_a_population(report):
    page = report.visit("overview").page
    page.get_by_role("button", name="Factor").press("Enter")
    page.keyboard.press("Enter")
    factors = [float(row[-2]) for row in report.rows("#forecasts")]
    assert factors == sorted(factors, reverse=True)
    page.get_by_role("searchbox").press_sequentially("calde")
    assert {row[0] for row in report.choose(only="male").rows("#forecasts")} == {"Caldera (CAL)"}
    report.follow(page.locator("#forecasts a"))
    assert report.text("#population-name") == "Caldera (CAL), male"


def test_a_population_follows_its_controls_and_has_a_link(report):
    report.visit("population").choose(
        country="DUN", sex="male", model="apc", age2=73, year=2014, tested="m80"
    )
    report.page.locator("#view-population [value=kpca][name=with]").check()
    report.visit(report.settled().page.url.partition("#")[2])

    who = {"country": "DUN", "sex": "male"}
    forecast = report.results["forecast"].to_dataset().sel(who)
    chosen = forecast.sel(model="apc")
    quantiles = chosen.life_expectancy_quantile.sel(at_age=65)
    assert_fan(report.traces("expectancy-1"), chosen.life_expectancy.sel(age=65), quantiles, atol=0.00501)
    for figure, where in {"rate-1": {"age": 73}, "age-curve": {"year": 2014}}.items():
        at = chosen.sel(where)
        assert_fan(report.traces(figure), 1000 * at.rate, 1000 * at.rate_quantile, rtol=0.003)
    past = report.results["backtest"].to_dataset().sel(model="apc", origin=2002, age=80, **who)
    assert_fan(report.traces("backtest-1"), 1000 * past.rate, 1000 * past.rate_quantile, rtol=0.003)
    assert "uncalibrated" in report.text("#backtest-0")
    assert "uncalibrated" not in report.text("#backtest-1")

    overlaid = report.trace("rate-1", "kpca")
    np.testing.assert_allclose(
        floats(overlaid["y"]), 1000 * forecast.rate.sel(model="kpca", age=73), rtol=0.001
    )
    assert overlaid["line"]["color"] == pens(["kpca"])["kpca"].colour
    observed = 1000 * report.results["observed"]["rate"].sel(age=73, **who)
    for name, drawn in {"observed": observed.year < 2009, "shock year": observed.year == 2009}.items():
        np.testing.assert_allclose(
            floats(report.trace("rate-1", name)["y"]), observed.where(drawn), rtol=0.001
        )

    rows = {row[0]: row[1:] for row in report.rows("#measures")}
    at = forecast.sel(model="lc_svd")
    assert rows["lc_svd"] == [
        *expectancy(at, 0, 2014),
        *expectancy(at, 65, 2014),
        *measure(at.cohort_life_expectancy, at.cohort_life_expectancy_quantile, 2),
        *measure(at.annuity_factor, at.annuity_factor_quantile, 3),
    ]


def test_parameters_and_residuals_match_the_stored_ones(report):
    report.visit("population?country=BRI&sex=female&inside=apc")
    stored = report.results["parameters/apc"].to_dataset().sel(country="BRI", sex="female")
    for name in ("ax", "kt", "gc"):
        (trace,) = report.traces(f"parameter-{name}")
        np.testing.assert_allclose(floats(trace["y"]), stored[name], rtol=3e-4, atol=1e-9)
    (heat,) = report.traces("residuals")
    drawn = floats(heat["z"])[:, np.searchsorted(heat["x"], stored.year)]
    known = stored.residual.notnull().values
    np.testing.assert_allclose(drawn[known], stored.residual.values[known], rtol=0.01, atol=0.06)
    assert len(report.choose(inside="cbd").traces("parameter-kt")) == 2
    assert report.page.is_hidden("#parameter-gc")


def test_the_league_follows_metric_origin_and_ages(report):
    report.visit("comparison").choose(metric="mape", origin=2002)
    scores = report.results["scores"]["mape"].sel(origin=2002).drop_sel(model="cbd")
    mean = scores.mean(["country", "sex"]).to_series().sort_values()
    rows = report.rows("#league")
    assert [(row[0], row[2]) for row in rows] == [(name, f"{value:.1%}") for name, value in mean.items()]
    assert "cbd" in report.text("#league-basis")
    for figure, node in {"by-horizon": "scores_by_horizon", "by-age": "scores_by_age"}.items():
        stored = report.results[node]["mape"].sel(origin=2002, model="lc_svd").mean(["country", "sex"])
        np.testing.assert_allclose(floats(report.trace(figure, "lc_svd")["y"]), stored)
    inner = report.results["scores"]["coverage_80"].sel(origin=2002, model=list(mean.index))
    np.testing.assert_allclose(report.trace("coverage", "80% interval")["x"], inner.mean(["country", "sex"]))
    by_country = scores.mean("sex").sel(model=list(mean.index)).T
    ratio = np.log2(by_country / by_country.median("model"))
    np.testing.assert_allclose(report.traces("by-country")[0]["z"], ratio, atol=1e-3)

    report.choose(**{"metric": "mse_log", "origin": "all", "from": 50})
    older, rows = league_table(report.results, from_age=50), report.rows("#league")
    assert [row[0] for row in rows] == list(older.index)
    assert "cbd" in older.index
    for row, (_, expected) in zip(rows, older.iterrows(), strict=True):
        decimals = len(row[2].partition(".")[2])
        assert row[2:5] == [f"{expected[name]:.{decimals}f}" for name in ("mean", "median")] + [
            f"{expected.wins:.0f}"
        ]
    assert "no split by age" in report.choose(metric="life_expectancy_error").text("#no-comparison")


def test_diagnostics_show_what_is_stored(report):
    report.visit("diagnostics").choose(country="EST", sex="male")
    stored = report.results["parameters"]
    for figure, model, name in (("year_weight-3", "lc_tppca", "weight"), ("tuning-2", "kpca", "tuning_mape")):
        expected = stored[model][name].sel(country="EST", sex="male")
        np.testing.assert_allclose(floats(report.trace(figure, model)["y"]), expected, rtol=3e-4)
    used = stored["kpca"]["kernel_parameter"].sel(country="EST", sex="male")
    np.testing.assert_allclose(report.trace("tuning-2", "used")["x"], used, rtol=3e-4)
    weight = stored["blend"]["weight"].isel(origin=-1).sel(member="naive").mean("horizon")
    np.testing.assert_allclose(report.trace("blend-age-6", "naive")["y"], weight, atol=1e-4)


def test_a_link_to_an_unknown_country_says_so(report):
    assert "no country \N{LEFT DOUBLE QUOTATION MARK}XXX" in report.visit("population?country=XXX").text(
        "#page-error"
    )


@pytest.mark.parametrize("media", ["screen", "print"])
def test_nothing_sticks_out_of_a_phone_or_a_sheet_of_paper(report, media):
    page = report.page
    for view in ("overview", "population", "comparison", "notes"):
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 1300 if media == "print" else 360, "height": 800})
        report.visit(view)
        if media == "print":
            page.emulate_media(media="print")
            page.set_viewport_size({"width": 688, "height": 800})
        edges = page.eval_on_selector_all(
            ".main-svg", "all => all.map((svg) => svg.getBoundingClientRect().right)"
        )
        assert (
            max([page.evaluate("document.documentElement.scrollWidth"), *edges])
            <= page.viewport_size["width"]
        )


def test_the_map_of_improvements_is_the_notebooks_and_the_first_view_has_the_error_at_65(report):
    report.visit("population?country=AVE&sex=male&model=lc_svd")
    (heat,) = report.traces("improvements")
    (expected,) = mt.plot.improvements(report.results, "AVE", "male", model="lc_svd").data
    drawn = floats(heat["z"])[:, np.searchsorted(heat["x"], expected.x)]
    np.testing.assert_allclose(drawn, expected.z, atol=0.11)
    rate = report.results["forecast"]["rate"].sel(model="lc_svd", country="AVE", sex="male")
    np.testing.assert_allclose(expected.z[:, -1], 100 * (1 - rate[:, -1] / rate[:, -2]), atol=1e-4)
    error = league_table(report.results)["e65_error"]["blend"]
    assert f"blend {error:.2f}" in report.visit("overview").page.inner_text("#error-65")


def test_the_coverage_by_age_is_the_mean_of_the_stored_scores(report):
    rows = report.visit("overview").rows("#coverage-by-age")
    bands = report.results["scores_by_age"]["age_band"].values.tolist()
    _, *labels, last = report.page.locator("#coverage-by-age thead th").all_text_contents()
    assert labels == [f"{a}\N{EN DASH}{b - 1}" for a, b in zip(bands, [*bands[1:], 100], strict=True)]
    assert last == "Life expectancy at 65"
    for row, level in zip(rows, (80, 95), strict=True):
        by_band = report.results["scores_by_age"][f"coverage_{level}"].sel(model="blend")
        at_65 = report.results["scores"][f"e65_coverage_{level}"].sel(model="blend")
        shares = [*by_band.mean(["origin", "country", "sex"]).values, at_65.mean().item()]
        assert row == [f"{level}%", *(f"{share:.0%}" for share in shares)]
