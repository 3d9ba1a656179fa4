import numpy as np
import pytest

import mortality as mt
from benchmarks.park import her_scores
from mortality.studies import park, prepare

CHEAP = {
    "fdm": {"components": 1},
    "product_ratio": {"components": 1},
    "blend": {"members": ("credibility", "lc_svd"), "backtests": 1},
}


@pytest.fixture
def three(pool, monkeypatch):
    monkeypatch.setattr(park, "COUNTRIES", ("DNK", "ISL", "SWE"))
    monkeypatch.setattr(park, "LARGE", ("DNK",))
    return pool


@pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")
def test_scores_follow_her_rule_for_zeros_and_blend_is_the_default_one(three, run, lee_carter):
    overall, countries, *_ = run("park", three, options=CHEAP)
    overall, countries = overall.set_index("model"), countries.set_index("country")
    hers = three.rate.where(three.rate != 0, 9e-6).clip(max=1)
    train, test = {"year": slice(None, 2005)}, {"year": slice(2006, 2015)}
    forecast = [lee_carter(sex, 10)["forecast"] for sex in hers.sel(country="SWE").sel(train)]
    error = np.log(forecast / hers.sel(country="SWE").sel(test)) ** 2
    assert countries.loc["SWE", "lc_svd"] == pytest.approx(float(error.mean()), rel=1e-4)
    blend = mt.model("blend", **CHEAP["blend"]).fit(three.sel(train)).forecast(10).rate
    error = np.log(blend / hers.sel(test)) ** 2
    expected = [error.mean(), error.sel(country="DNK").mean(), error.where(three.rate > 0).mean()]
    assert overall.loc["blend", ["all", "large", "with_deaths"]].tolist() == pytest.approx(
        np.array(expected), rel=1e-4
    )
    assert countries["zeros"].sum() == (three.rate.sel(test) == 0).sum() > 0


def test_no_fit_depends_on_the_test_years(three, saved, tmp_path):
    revised = three * (1 + 0.5 * (three["year"] > 2005))
    before, after = (
        [request.key for request in prepare("park", saved(panel), tmp_path).to_fit()]
        for panel in (three, revised)
    )
    assert before == after != []


def test_a_country_without_test_years_is_named(three, saved, tmp_path):
    short = three.where((three["country"] != "SWE") | (three["year"] < 2006))
    with pytest.raises(mt.InputError, match="both sexes of SWE within 2006-2015"):
        prepare("park", saved(short), tmp_path)


def test_the_large_countries_have_no_zeros_and_her_quoted_means_are_from_her_file(hmd, real_data):
    rate = hmd.rate.sel(country=list(park.COUNTRIES), sex=["female", "male"], age=slice(0, 99))
    zeros = (rate.sel(year=slice(2006, 2015)) == 0).any(["sex", "age", "year"])
    assert tuple(rate.country.values[~zeros.values]) == park.LARGE
    hers = her_scores(real_data, rate.country_name.to_series())
    for name, (_, _, large) in park.PAPER.items():
        assert hers.loc[list(park.LARGE), name].mean() == pytest.approx(large, abs=5.1e-4)
