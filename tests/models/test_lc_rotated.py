import numpy as np
import pytest
import xarray as xr

import mortality as mt
from tests.models.statuses import warned_fit

AGES, YEARS = np.arange(100), np.arange(1970, 2010)
A = np.log(0.0003 + 0.01 * np.exp(-2.0 * AGES) + 0.00003 * np.exp(0.095 * AGES))
B = np.interp(AGES, [0, 30, 65, 69, 99], [4.0, 2.0, 1.5, 1.5, 0.3])
B /= B.sum()
DRIFT, LEVEL = np.array([-2.0, -1.7]), np.array([0.0, 0.4])


def log_rates(years, b=B):
    """(sex, age, year)."""
    return A[:, None] + LEVEL[:, None, None] + b[:, None] * DRIFT[:, None, None] * (years - YEARS.mean())


def labelled(years, b=B):
    coords = {"country": ["X"], "sex": ["female", "male"], "age": AGES, "year": years}
    return xr.DataArray(np.exp(log_rates(years, b))[None], coords, name="rate")


def e0(rate):
    return mt.life_table(rate).ex.sel(age=0, drop=True)


@pytest.fixture(scope="module")
def fit():
    return mt.model("lc_rotated", jump_off="fitted").fit(labelled(YEARS).to_dataset())


def test_it_recovers_the_shared_b_and_each_sexs_a_and_k(fit):
    found = fit.parameters.sel(country="X")
    np.testing.assert_allclose(found.bx, [B, B])
    np.testing.assert_allclose(found.ax, A + LEVEL[:, None])
    np.testing.assert_allclose(found.kt.diff("year").mean("year"), DRIFT)
    ultimate = np.where(AGES < 65, B[15:65].mean(), B * B[15:65].mean() / B[65])
    np.testing.assert_allclose(found.ultimate_bx[0], ultimate / ultimate.sum())


def test_the_pattern_rotates_as_life_expectancy_rises_and_leaves_it_unchanged(fit):
    rate = fit.forecast(150).rate
    unrotated = e0(labelled(rate.year.values))
    np.testing.assert_allclose(e0(rate), unrotated, atol=1e-7)
    w = ((unrotated.mean("sex").values[0] - 80) / 22).clip(0, 1)
    assert w[0] == 0 and w[-1] > 0.5
    weight = np.sqrt((1 + np.sin(np.pi * (w - 0.5))) / 2)
    rotated = np.outer(B, 1 - weight) + np.outer(fit.parameters.ultimate_bx[0, 0], weight)
    fall = log_rates(YEARS[-1:]) - np.log(rate.values[0])
    np.testing.assert_allclose(fall / fall.sum(axis=1, keepdims=True), [rotated, rotated], atol=1e-9)


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        (labelled(YEARS).sel(age=slice(60, 89)), "at birth; the data starts at age 60"),
        (labelled(YEARS).sel(age=slice(0, 69)), "stops too young"),
        (labelled(YEARS).where(lambda rate: rate.age != 30), "a gap in its ages"),
        (labelled(YEARS, np.where(AGES < 60, B, -B)), "no pattern to rotate to"),
    ],
)
def test_what_it_cannot_rotate_is_skipped_with_the_reason(rate, reason):
    warned_fit(mt.model("lc_rotated"), rate.to_dataset(), reason, state="skipped")


def test_one_sex_alone_gets_a_warning():
    warned_fit(mt.model("lc_rotated"), labelled(YEARS).sel(sex=["male"]).to_dataset(), "no other sex")


def test_sexes_with_different_years_are_skipped_and_with_different_ages_get_a_warning():
    panel = mt.simulated_world(1, years=(1990, 2009))
    is_woman = panel.sex == "female"
    warned_fit(
        mt.model("lc_rotated"), panel.where(is_woman | (panel.year < 2009)), "one lacks 2009", state="skipped"
    )
    warned_fit(
        mt.model("lc_rotated"),
        panel.where(is_woman | (panel.age < 97)),
        "One sex lacks",
        "of the ages, from 97",
    )
