import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.planning.plan import make_plan
from mortality.settings import load_settings


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"models": "lc_sdv"}, "Did you mean lc_svd"),
        ({"countries": "AVR"}, "Did you mean AVE"),
        ({"countries": "avelonia"}, "Use its code, AVE"),
        ({"sexes": "total"}, "Unknown sex 'total'"),
        ({"origins": "2009"}, "choose from 1980 to 2008"),
        ({"origins": "1900"}, "Origin 1900 is outside the data"),
        ({"origins": "soon"}, "expected a number"),
        ({"ages": "0-20"}, "The data has ages 40-89"),
        ({"years": "2000-1990"}, "must not be after the last"),
        ({"horizon": 0}, "Setting horizon = 0"),
        ({"interest": 3}, "Setting interest = 3.*0.03, which is 3%"),
        ({"country": "AVE"}, "Did you mean countries"),
        ({"columns": {"age": "x"}}, "under the setting read"),
        ({"horizn": 5}, "Did you mean horizon"),
        ({"annuity_age": 30}, "No age group starts at the annuity age 30"),
        ({"shock_years": "1900-2100"}, "Every year of the data is a shock year"),
        ({"options": {"kpca": {"kernal": "rbf"}}}, "Did you mean kernel"),
        ({"options": {"kcpa": {"kernel": "rbf"}}}, "Did you mean kpca"),
        ({"options": {"lc_svd": {"model": "naive"}}}, "cannot stand for naive"),
        ({"regions": {"North": ["AVX"]}}, "Did you mean AVE"),
        ({"regions": {"North": ["AVE"], "South": ["AVE"]}}, "AVE is in two regions"),
        ({"models": "lc_svd", "years": "2007-2009"}, "No chosen model applies.*needs 5 years"),
        ({"out": __file__}, "is a file"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(world, tmp_path, given, message):
    with pytest.raises(mt.InputError, match=message):
        make_plan(load_settings(**{"out": tmp_path / "out", **given}), world)
    assert not list(tmp_path.iterdir())


def test_a_gap_in_the_ages_is_refused_and_one_in_the_years_is_kept_as_missing(world):
    with pytest.raises(mt.InputError, match="the group at 49 is followed by 51"):
        make_plan(load_settings(), world.drop_sel(age=50))
    plan = make_plan(load_settings(), world.drop_sel(year=2005))
    assert plan.inputs.filled(plan.data).panel.rate.sel(year=2005).isnull().all()


def test_short_backtests_and_young_last_ages_get_a_warning(world):
    notes = " ".join(
        each.text for each in make_plan(load_settings(origins=[2007], ages="40-82"), world).findings
    )
    assert "backtests reach only 2 years" in notes and "The ages stop at 82" in notes


def test_deaths_alone_are_refused(world):
    with pytest.raises(mt.InputError, match="Exposures are missing for AVE"):
        make_plan(load_settings(), world.assign(exposure=world.exposure * np.nan, rate=world.rate * np.nan))


def test_a_settings_file_gives_second_names_and_yields_to_flags(world, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        'out = "here"\nhorizon = 5\nages = "50-79"\n[options.laplace]\nmodel = "kpca"\nkernel = "laplace"\n'
    )
    plan = make_plan(load_settings(config, horizon=7, seed=None), world)
    assert (plan.settings.out, plan.settings.horizon, plan.settings.ages) == (
        str(tmp_path / "here"),
        7,
        (50, 79),
    )
    assert (plan.models["kpca"].kernel, plan.models["laplace"].kernel) == ("rbf", "laplace")


def test_the_total_is_used_only_where_it_is_all_there_is(world):
    total = world.sel(sex=["male"]).assign_coords(sex=["total"])
    both = xr.concat([world, total], "sex")
    assert make_plan(load_settings(), both).inputs.panel.sex.values.tolist() == ["female", "male"]
    mixed = make_plan(load_settings(), both.where((both.country != "BRI") | (both.sex == "total")))
    (keys,) = mixed.origin_plans["credibility"][2009].units.values()
    assert [key for key in keys if key[1] == "total"] == [("BRI", "total")]
