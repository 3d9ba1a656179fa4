import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortality as mt
from tests.models.known_surfaces import YEARS, B, C, during, lee_carter, noise, panel_of, walk, women
from tests.models.statuses import warned_fit

K = walk(0)
SPECIFIC = walk(1, 0.01, 0.01)


def diverging():
    """Two countries that move apart along C, around a mean rate whose log is exactly Lee-Carter."""
    apart = np.outer(C, SPECIFIC)
    middle = lee_carter(K) - np.log(np.cosh(apart))
    return panel_of(X=middle + apart, Y=middle - apart)


def test_recovers_the_common_and_the_specific_factor():
    found = women(mt.model("acf").fit(diverging()).parameters)
    assert_allclose(found.Bx, B)
    assert_allclose(found.Kt, K, atol=1e-9)
    assert abs(np.corrcoef(found.bx, C)[0, 1]) > 0.999
    assert abs(np.corrcoef(found.kt, SPECIFIC)[0, 1]) > 0.999


def test_forecasts_stay_together_unless_the_specific_index_drifts():
    def gap(specific):
        y = np.log(mt.model("acf", specific=specific).fit(diverging()).forecast(200).rate)
        return abs(women(y, "X") - women(y, "Y")).max("age").values

    assert (np.diff(gap("ar1")) < 0).all()
    assert gap("ar1")[-1] < 0.1 * gap("ar1")[0]
    assert gap("rwd")[-1] > 5 * gap("rwd")[0]


def test_a_lagging_member_follows_the_regions_known_years():
    y = lee_carter(K)
    forecast = mt.model("acf").fit(panel_of(X=y, Y=during(y + 0.3, 1980, 2004))).forecast(3)
    lagging = np.log(women(forecast, "Y"))
    assert_allclose(lagging.rate.sel(year=slice(2005, 2009)), y[:, -5:] + 0.3)
    assert_allclose(lagging.rate_quantile.sel(year=2009, quantile=0.975), y[:, -1] + 0.3)
    future = np.log(women(forecast, "X").rate_quantile.sel(year=slice(2010, None)))
    assert_allclose(lagging.rate_quantile.sel(year=slice(2010, None)), future + 0.3)


@pytest.mark.parametrize("index", ["rwd", "ar1"])
def test_members_share_the_common_indexs_paths_and_other_regions_only_in_part(index):
    y = lee_carter(K)
    panel = panel_of(X=y, Y=during(y + 0.3, 1970, 2004), Z=y)
    paths = mt.model("acf", index=index).fit(panel, regions={"far": ["Z"]}).simulate(10, paths=200)
    x, y, z = (np.log(women(paths, country).sel(age=60, year=2019)) for country in "XYZ")
    assert_allclose(y, x + 0.3, atol=1e-4)
    assert 0.1 < np.corrcoef(x, z)[0, 1] < 0.99


def test_acf_region_gives_each_member_the_regions_forecast():
    rate = mt.model("acf_region").fit(diverging()).forecast(5).rate
    future = lee_carter(K[-1] + np.arange(1, 6) * np.diff(K).mean())
    for country in "XY":
        assert_allclose(np.log(women(rate, country)), future)


def test_acf_regions_interval_allows_for_a_members_deviation():
    y = lee_carter(K)
    forecast = mt.model("acf_region").fit(panel_of(X=y, Y=during(y + 0.6, 1970, 2004))).forecast(1)
    low, high = np.log(women(forecast, "Y").rate_quantile.sel(year=2009, quantile=[0.025, 0.975])).T
    assert ((low < y[:, -1] + 0.6) & (y[:, -1] + 0.6 < high)).all()


def test_data_for_every_other_year_needs_a_drifting_index():
    panel = panel_of(X=np.where(YEARS % 2, lee_carter(K) + noise(0, 0.01), np.nan))
    warned_fit(mt.model("acf"), panel, "specific='rwd'", state="skipped")
    assert np.isfinite(mt.model("acf", specific="rwd").fit(panel).forecast(3).rate).all()
