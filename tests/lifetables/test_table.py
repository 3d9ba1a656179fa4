import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mortality as mt


def test_columns_follow_the_textbook(curve):
    table = mt.life_table(curve, sex="male")
    m = curve.values
    a = np.r_[0.14929 - 1.99545 * m[0], np.full(109, 0.5), 1 / m[-1]]
    q = np.r_[(m / (1 + (1 - a) * m))[:-1], 1]
    alive = 1e5 * np.r_[1, np.cumprod(1 - q[:-1])]
    lived = alive * (1 - q) + a * alive * q
    above = np.cumsum(lived[::-1])[::-1]
    expected = {"mx": m, "qx": q, "ax": a, "lx": alive, "dx": alive * q, "Lx": lived, "Tx": above}
    for name, values in (expected | {"ex": above / alive}).items():
        assert_allclose(table[name], values, rtol=1e-7, err_msg=name)
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in table.values())


@pytest.mark.parametrize(
    ("m0", "female", "male"),
    [(0.01, 0.128477, 0.129336), (0.05, 0.240715, 0.191331), (0.2, 0.31411, 0.29915)],
)
def test_infant_rule_reads_the_sex_coordinate(curve, m0, female, male):
    rate = curve.where(curve.age > 0, m0).expand_dims(sex=["male", "total", "female"])
    assert_allclose(mt.life_table(rate).ax.sel(age=0), [male, (male + female) / 2, female], atol=1e-6)
    assert mt.life_table(rate.sel(sex="male")).ax[0] == pytest.approx(male, abs=1e-6)


def test_other_dimensions_are_kept_and_do_not_mix(world, tmp_path):
    rate = world.rate.transpose("year", "age", "sex", "country")
    before = rate.copy(deep=True)
    table = mt.life_table(rate)
    assert table.ex.dims == rate.dims
    one = {"country": rate.country.values[0], "sex": "male", "year": 2000}
    xr.testing.assert_allclose(table.sel(one), mt.life_table(rate.sel(one)))
    xr.testing.assert_identical(rate, before)
    table.to_netcdf(tmp_path / "table.nc")


def test_rate_of_0_6_in_a_five_year_group(curve, abridge):
    rate = abridge(mt.life_table(curve), 100)
    table = mt.life_table(rate.where(rate.age < 90, 0.6))
    assert table.qx.sel(age=90) == pytest.approx(1 - np.exp(-3))
    assert (table.lx > 0).all()


@settings(max_examples=40, deadline=None)
@given(st.lists(st.floats(0, 6), min_size=7, max_size=7))
def test_any_rates_give_a_coherent_table(values):
    rate = xr.DataArray([*values, 0.5], {"age": [0, 1, 5, 6, 7, 12, 17, 22]})
    table = mt.life_table(rate, close="constant")
    assert ((table.qx >= 0) & (table.qx <= 1) & (table.lx > 0)).all()
    assert ((table.ax > 0) & (table.ax < table.age_width)).all()
    assert_allclose(table.dx.sum(), 1e5)
    assert_allclose(table.dx / table.Lx, rate, atol=1e-12)


@pytest.mark.parametrize("top", [85, 100])
def test_grouped_ages_use_their_widths(curve, abridge, top):
    single = mt.life_table(curve)
    rate = abridge(single, top)
    table = mt.life_table(rate)
    assert_allclose(table.ex, single.ex.sel(age=rate.age), atol=0.02)
    assert table.ex[-1] == pytest.approx(1 / rate.values[-1])
    assert not table.modelled.any()
    xr.testing.assert_identical(mt.life_table(rate.drop_vars("age_width")), table)


def test_ages_60_to_89_give_no_expectancy_at_birth(curve):
    table = mt.life_table(curve[60:90])
    assert table.age[0] == 60
    assert_allclose(table.ex, mt.life_table(curve).ex[60:])
    padded = mt.life_table(curve.where((curve.age >= 60) & (curve.age < 90)))
    assert padded.ex[:60].isnull().all()
    assert_allclose(padded.lx[60:], table.lx)


def test_missing_rate_below_the_old_ages_is_not_filled(curve):
    table = mt.life_table(curve.where(curve.age != 40))
    assert table.ex[:41].isnull().all()
    assert table.lx[41:].isnull().all()
    assert_allclose(table.ex[41:], mt.life_table(curve).ex[41:])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r.to_dataset(name="rate"), {}, "DataArray"),
        (lambda r: r.rename(age="x"), {}, "dimension 'age'"),
        (lambda r: r[:0], {}, "empty"),
        (lambda r: r.assign_coords(age=r.age / 2), {}, "whole numbers"),
        (lambda r: r[[0, 0, 1]], {}, "twice"),
        (np.log, {}, "at age 0.*not their logs"),
        (lambda r: r.assign_coords(age_width=("age", np.ones(111)))[::5], {}, "do not join up"),
        (lambda r: r[:51], {}, "stop at age 50"),
        (lambda r: r[:51:5], {}, "stop at age 54"),
        (lambda r: r.where(r.age <= 50), {}, "stop at age 50"),
        (lambda r: r, {"sex": "femal"}, "Did you mean female"),
        (lambda r: r.assign_coords(sex="male"), {"sex": "female"}, "contradicts"),
        (lambda r: r, {"close": "gompertz"}, "Unknown closing"),
    ],
)
def test_bad_input_names_its_cause(curve, change, options, message):
    with pytest.raises(mt.InputError, match=message):
        mt.life_table(change(curve), **options)


@pytest.mark.parametrize("ages", [slice(0, 100), slice(60, 90), slice(90, 100)])
def test_rates_that_look_like_per_1000_get_a_warning(curve, ages, recwarn):
    mt.life_table(curve[ages])
    assert not recwarn
    with pytest.warns(mt.FitWarning, match=r"\[suspect_rate_unit\].*per 1,000") as caught:
        mt.life_table(1000 * curve[ages])
    assert [warning.filename for warning in caught] == [__file__]
