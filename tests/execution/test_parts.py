"""The parts of a whole: their declaration, counting a person once, and forecasts that add up."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortality as mt
from mortality.planning.parts import pool_of_nations

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

AGES, YEARS = np.arange(60, 90), np.arange(1990, 2020)
QUICK = {"progress": False, "origins": [2009], "horizon": 12}
NESTED = {"N": ["East", "West"], "East": ["R00", "R01"], "West": ["R02", "R03", "R04"]}


def regions(number=5, wander=0.004, size=2e4, seed=0, sexes=("male",)):
    """Regions on one national trend, each with a lasting gap and a random walk with steps of `wander`."""
    rng = np.random.default_rng(seed)
    trend = -0.02 * (YEARS - 2019) + rng.normal(0, 0.012, YEARS.size).cumsum()
    gaps = rng.normal(0, 0.08, (number, 1, 1, 1)) + rng.normal(0, wander, (number, 1, 1, YEARS.size)).cumsum(
        -1
    )
    by_sex = np.array([0.4 * (sex == "male") for sex in sexes])[:, None, None]
    rate = np.exp(-11.2 + 0.1 * AGES[:, None] + trend + gaps + by_sex)
    # The regions differ in size, and in their age structure.
    exposure = size * rng.lognormal(0, 0.5, (number, 1, 1, 1)) * np.ones(rate.shape)
    exposure *= np.exp(-rng.uniform(0.03, 0.07, (number, 1, 1, 1)) * (AGES[:, None] - 60))
    coords = {"country": [f"R{i:02}" for i in range(number)], "sex": list(sexes), "age": AGES, "year": YEARS}
    cells = {"deaths": rng.poisson(exposure * rate).astype(float), "exposure": exposure}
    return xr.Dataset({name: (tuple(coords), values) for name, values in cells.items()}, coords)


def with_sum(panel, name, members=None):
    total = panel.sel(country=members or slice(None)).sum("country").expand_dims(country=[name])
    return xr.concat([panel, total], "country")


def codes(source):
    return set(mt.findings(source)["code"])


def assert_adds_up(rate, exposure, whole, parts):
    weights = exposure.sel(country=parts, year=2019, drop=True)
    weighted = (weights * rate).sum("country", skipna=False) / weights.sum("country")
    assert_allclose(weighted.transpose(*rate.dims[1:]), rate.sel(country=whole), rtol=1e-5)


@pytest.fixture(scope="module")
def nested():
    return mt.run(regions(sexes=("female", "male")), parts=NESTED, models="relational", **QUICK)


def test_every_level_adds_up_in_the_forecast_and_in_each_path(nested):
    paths = mt.scenarios(nested, horizon=12, paths=300).compute()
    assert paths.notnull().all()
    for whole, parts in NESTED.items():
        for rate in (nested["forecast"]["rate"].sel(model="relational"), paths):
            assert_adds_up(rate, nested["observed"]["exposure"], whole, parts)
    assert nested["observed"]["whole"].sel(country=["N", "East", "R04"]).values.tolist() == ["", "N", "West"]
    assert (mt.scenarios(nested, countries="R03", horizon=12, paths=300) == paths.sel(country=["R03"])).all()


def test_the_stored_quantiles_of_a_part_are_those_of_its_paths(nested):
    paths = mt.scenarios(nested, countries=["N", "East", "R00"], sexes="male", horizon=12, paths=3000)
    paths = np.log(paths.sel(year=2031, age=75, sex="male").compute())
    stored = nested["forecast"]["rate_quantile"].sel(model="relational", sex="male", year=2031, age=75)
    sd = np.log(stored.sel(quantile=0.975) / stored.sel(quantile=0.025)) / 3.92
    assert_allclose(paths.std("path"), sd.sel(country=paths["country"]), rtol=0.05)
    of_ratio = nested["generator"]["sd"].sel(model="relational", sex="male", year=2031, age=75, country="R00")
    assert_allclose((paths.sel(country="R00") - paths.sel(country="East")).std(), of_ratio, rtol=0.1)


def test_a_fit_has_the_runs_forecast_and_paths_that_add_up(nested):
    fit = mt.model("relational").fit(regions(sexes=("female", "male")), parts=NESTED, origins=[2009])
    stored = nested["forecast"]["rate"].sel(model="relational")
    assert_allclose(fit.forecast(12)["rate"].sel(country=stored["country"]), stored, rtol=1e-4)
    assert_adds_up(fit.simulate(5, 50), nested["observed"]["exposure"], "West", NESTED["West"])


def test_only_the_nation_is_ranked_and_calibrated_on_and_gaps_are_backtested(nested):
    assert mt.league(nested)["cases"].tolist() == [2, 2]
    assert nested["calibration"]["cases"].sel(model="relational", origin=2019) == 2
    assert nested["scores"]["mse_log"].notnull().all()
    joint = nested["joint_scores"].ds.sel(model="relational", origin=2009, measure="gap_of_parts")
    assert joint["cases"] == (1 + 1 + 3) * 2 * 10
    assert joint["coverage_95"] > 0.8


def test_a_chosen_part_brings_its_wholes_and_keeps_its_forecast(nested):
    chosen = mt.run(
        regions(sexes=("female", "male")), parts=NESTED, countries="R03", models="relational", **QUICK
    )
    rate = chosen["forecast"]["rate"].sel(model="relational")
    assert rate["country"].values.tolist() == ["N", "R03", "West"]
    assert_allclose(
        rate, nested["forecast"]["rate"].sel(model="relational", country=rate["country"]), rtol=1e-6
    )
    assert mt.scenarios(chosen, paths=10, horizon=3).notnull().all()


def test_parts_in_several_blocks_add_up_and_a_fund_can_follow_one():
    panel = regions(28)
    fund = (panel.sel(country=["R27"]) / 10).round().assign_coords(country=["A fund"])
    settings = {"parts": {"N": "all"}, "references": {"A fund": "R27"}, "origins": [], "progress": False}
    results = mt.run(xr.concat([panel, fund], "country"), models="relational", **settings)
    rate = results["forecast"]["rate"].sel(model="relational")
    assert_adds_up(rate, panel["exposure"], "N", panel["country"].values)
    assert_allclose(rate.sel(country="A fund"), rate.sel(country="R27"), rtol=0.1)
    paths = np.log(
        mt.scenarios(results, countries=["A fund", "N"], paths=250).sel(year=2049, age=70)
    ).squeeze()
    assert np.corrcoef(paths)[0, 1] > 0.8


def test_the_capital_of_a_book_over_all_regions_is_the_quantile_of_its_paths(nested):
    book = pd.DataFrame({"population": NESTED["West"] * 3000, "sex": "M", "age": 70.0, "pension": 1.0})
    valued = mt.value(nested, book, paths=1000)
    assert valued["capital"].sel(view="run_off") == pytest.approx(
        2.576 * float(valued["value"].std()), rel=0.12
    )


def test_a_part_keeps_its_own_improvements_on_a_base_table(nested):
    book = pd.DataFrame({"population": "R00", "sex": ["M"] * 500, "age": 70.0, "pension": 1.0})
    own_rates = (
        nested["fitted"]["rate"].sel(model="relational", country=["R00"], year=[2019]).drop_vars("model")
    )
    on_table = mt.value(nested, book, base_table=own_rates.to_dataset(), base_year=2019, paths=250)
    plain = mt.value(nested, book, paths=250)
    assert_allclose(on_table["best_estimate"], plain["best_estimate"], rtol=1e-3)
    assert_allclose(on_table["risk"].sel(source="basis"), plain["risk"].sel(source="basis"), rtol=0.05)


def test_siblings_learn_how_far_gaps_wander():
    def spread(wander):
        fit = mt.model("relational", backtests=0).fit(regions(12, wander, 1e5), parts={"N": "all"})
        paths = np.log(fit.simulate(10, 500).sel(year=2029, age=75))
        return float((paths - paths.sel(country="N")).drop_sel(country="N").std("path").mean())

    assert spread(0.0) < 0.01
    assert spread(0.01) == pytest.approx(0.01 * np.sqrt(10), rel=0.35)


def test_parts_that_cover_only_some_of_their_whole_follow_it_with_a_note():
    panel = with_sum(regions(), "N").sel(country=["N", "R00", "R01"])
    fit = mt.model("relational", backtests=0).fit(panel, parts={"N": "all"})
    assert "partial_parts" in codes(fit)
    assert "exposure_share" not in fit.parameters
    observed = (panel["deaths"] / panel["exposure"]).sel(year=slice(2015, None)).mean(["age", "year"])
    forecast = fit.forecast(3)["rate"].mean(["age", "year"])
    assert_allclose(*(each / each.sel(country="N") for each in (forecast, observed)), rtol=0.03)


def test_the_default_parts_need_no_declaration_and_stand_alone_before_their_whole_begins():
    panel = with_sum(regions(2).assign_coords(country=["DEUTE", "DEUTW"]), "DEUTNP")
    panel = panel.where((panel["country"] != "DEUTNP") | (panel["year"] > 2002))
    results = mt.run(panel, models="relational", origins=[2000, 2009], progress=False)
    assert_adds_up(
        results["forecast"]["rate"].sel(model="relational"), panel["exposure"], "DEUTNP", ["DEUTE", "DEUTW"]
    )
    state = results["status"]["state"].sel(model="relational", origin=2000).squeeze().to_series()
    assert state.to_dict() == {"DEUTE": "ok", "DEUTNP": "skipped", "DEUTW": "ok"}


def test_a_pool_has_each_person_once_and_never_a_whole_in_place_of_a_forecast_part():
    everyone = ["DEUTE", "DEUTNP", "DEUTW", "GBRCENW", "GBRTENW", "GBR_NP", "GBR_SCO", "SWE"]
    assert pool_of_nations(everyone, ["SWE"], {}) == ["DEUTNP", "GBR_NP", "SWE"]
    assert pool_of_nations(everyone, ["GBRTENW"], {}) == ["DEUTNP", "GBRTENW", "SWE"]
    assert pool_of_nations(["A", "SWE"], ["N", "A"], {"A": "N"}) == ["N", "SWE"]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"N": ["R00", "R1"]}, "Unknown part of N 'R1'"),
        ({"R00": ["R01"], "R01": ["R00"]}, "circle: R01 is a part of R00 is a part of R01"),
        ({"R00": ["R00"]}, "circle"),
        ({"A": ["R00", "R01"], "B": ["R01"]}, "R01 is a part of both A and B"),
        ({"R00": "all"}, "The parts of R00 exceed it: in"),
        ({"A": "all", "B": "all"}, "Both A and B"),
        ({"A": []}, "at least one part"),
        (["R00,R01"], "WHOLE=A,B"),
    ],
)
def test_a_bad_declaration_is_refused_before_any_fit(parts, message):
    with pytest.raises(mt.InputError, match=message):
        mt.run(regions(), parts=parts, models="relational", **QUICK)
    with pytest.raises(mt.InputError, match=message):
        mt.model("naive").fit(regions(), parts=parts)


def test_a_whole_cannot_be_summed_from_rates_and_says_which_years_it_lacks():
    panel = regions()
    with pytest.raises(mt.InputError, match="R00 lacks deaths or exposures"):
        mt.model("naive").fit(
            (panel["deaths"] / panel["exposure"]).to_dataset(name="rate"), parts={"N": "all"}
        )
    ragged = panel.where((panel["country"] != "R02") | (panel["year"] < 2018))
    fit = mt.model("relational", backtests=0).fit(ragged, parts={"N": "all"})
    assert {"incomplete_sum", "part_outlasts_whole"} <= codes(fit)
    assert fit.simulate(3, 20).sel(year=2021).notnull().all()


def test_undeclared_wholes_and_aggregates_are_noticed():
    def found(panel):
        findings = mt.findings(mt.model("credibility").fit(panel))
        overlaps = findings[findings["code"].isin(["undeclared_whole", "aggregate_among_countries"])]
        return dict(zip(overlaps["country"], overlaps["text"], strict=True))

    panel = regions(8)
    assert found(panel) == {}
    assert 'parts="N=all"' in found(with_sum(panel, "N"))["N"]
    two = with_sum(with_sum(panel, "A", ["R00", "R03"]), "B", ["R01", "R02", "R05"])
    assert found(two).keys() == {"A", "B"}
    assert 'parts="B=R01,R02,R05"' in found(two)["B"]
    assert found(panel.assign_coords(country=["Africa", "South Africa", *"ABCDEF"])).keys() == {"Africa"}


def test_populations_that_move_as_one_are_no_independent_evidence():
    def fitted(panel):
        fit = mt.model("credibility").fit(panel)
        return float(fit.parameters["pace_credibility"].sel(age=75).mean()), codes(fit)

    alone, _ = fitted(regions(12, 0.0, 1e5).sum("country").expand_dims(country=["N"]))
    as_one, warned = fitted(regions(12, 0.0, 1e5))
    independent, not_warned = fitted(regions(12, 0.015, 1e5))
    assert as_one == pytest.approx(alone, abs=0.05)
    assert independent > alone + 0.15
    assert "populations_move_as_one" in warned - not_warned
