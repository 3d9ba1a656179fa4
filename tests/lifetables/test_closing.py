import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortality as mt


def fallback(table):
    return table.fallback.flag_meanings.split()[table.fallback.item()]


@pytest.mark.parametrize(("end", "reported"), [(100, "none"), (90, "none"), (80, "fitted_below_80")])
def test_extension_recovers_a_kannisto_curve(curve, end, reported):
    table = mt.life_table(curve[:end])
    assert_allclose(table.mx, curve, rtol=1e-9)
    assert (table.modelled == (table.age >= end)).all()
    assert table.age_width[-1] == np.inf
    assert fallback(table) == reported


@pytest.mark.parametrize("top", [85, 90])
def test_open_group_without_a_rate_comes_from_the_curve(curve, abridge, top):
    single = mt.life_table(curve)
    rate = abridge(single, top)
    for given in (rate.where(rate.age < top), rate[:-1]):
        table = mt.life_table(given)
        assert table.ex.sel(age=top) == pytest.approx(single.ex.sel(age=top).item(), abs=0.1)
        assert table.modelled.sel(age=top)


def test_zeros_and_gaps_at_the_oldest_ages_are_replaced_and_reported(curve):
    raw = curve.copy()
    raw[102:] = [0, 3, np.nan, 0, np.nan, np.nan, 6, np.nan, 0]
    table = mt.life_table(raw)
    assert table.ex[0] == pytest.approx(mt.life_table(curve).ex[0].item(), abs=0.01)
    assert (table.ex[100:] < 4).all()
    assert table.age[table.modelled].values.tolist() == [102, 104, 105, 106, 107, 109, 110]
    assert fallback(table) == "rates_replaced"


@pytest.mark.parametrize("age", [85, 99, 104, 110])
@pytest.mark.parametrize("value", [0, 0.3, 0.999, 1, 2])
def test_almost_equal_schedules_close_almost_equally(curve, age, value):
    rate = curve[: max(age + 1, 100)]
    one, other = (mt.life_table(rate.where(rate.age != age, value + step)) for step in (0, 1e-7))
    assert_allclose(one.ex, other.ex, atol=1e-4)


def test_falling_old_age_rates_are_held_level_and_reported(curve):
    table = mt.life_table(curve.where(curve.age < 80, 0.1 - 0.001 * (curve.age - 80))[:90])
    assert_allclose(table.mx[90:], 0.0955, atol=1e-3)
    assert fallback(table) == "slope_imposed"


def test_no_old_age_deaths_give_nan_and_say_so(curve):
    table = mt.life_table(curve.where(curve.age < 80, 0)[:100])
    assert table.ex.isnull().all()
    assert fallback(table) == "not_closed"


def test_constant_closing_holds_the_last_rate(curve):
    table = mt.life_table(curve[:51], close="constant")
    assert_allclose(table.mx, curve[:51])
    assert table.ex[-1] == pytest.approx(1 / curve.values[50])
