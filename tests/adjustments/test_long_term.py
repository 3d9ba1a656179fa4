import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.FitWarning")
QUICK = {"blend": {"members": ("credibility", "lc_svd"), "backtests": 1}}


@pytest.fixture(scope="module")
def panel():
    return mt.simulated_world(1, ages=(50, 104), years=(1985, 2019))


def improvement(rate):
    return 1 - rate / rate.shift(year=1)


@pytest.mark.parametrize("name", ["lc_svd", "naive", "apc", "acf", "credibility", "blend"])
def test_any_model_converges_to_the_rate_by_the_stated_curve_and_keeps_its_intervals(panel, name):
    own, assumed = (
        mt.model(name, **QUICK.get(name, {}), **options).fit(panel).forecast(30)
        for options in ({}, {"long_term_rate": 0.03, "long_term_years": 10})
    )
    target = np.interp(panel.age, [85, 110], [0.03, 0])[:, None]
    assert_allclose(improvement(assumed.rate).sel(year=slice(2029, None)) - target, 0, atol=1e-9)
    halfway = (np.log(each.rate).diff("year").sel(year=2024) for each in (own, assumed))
    assert_allclose(0.5 * next(halfway) + 0.5 * np.log1p(-target[:, 0]), next(halfway), atol=1e-9)
    assert_allclose(assumed.rate.sel(year=2020), own.rate.sel(year=2020), rtol=0.005)
    assert_allclose(assumed.rate_quantile / assumed.rate, own.rate_quantile / own.rate)
    assert "3% a year" in assumed.attrs["assumed"] and "assumed" not in own.attrs


def test_paths_are_centred_on_the_assumed_forecast_and_the_fit_says_so(panel):
    with pytest.warns(mt.FitWarning, match="assumes a long-term rate of 0% .* no backtest has tested"):
        fit = mt.model("lc_svd", long_term_rate=0, long_term_taper=(90, 115)).fit(panel)
    paths = fit.simulate(40, paths=2000).isel(year=-1)
    assert abs((paths < fit.forecast(40).rate.isel(year=-1)).mean("path") - 0.5).max() < 0.05
    assert "90-115" in paths.attrs["assumed"]


def test_the_years_count_from_the_datas_end_and_a_shocks_excess_still_passes(panel):
    shocked = panel.copy(deep=True)
    for name in ("deaths", "rate"):
        shocked[name].loc[{"year": [2018, 2019]}] *= 1.2
    own, assumed = (
        improvement(
            mt.model("credibility", **options).fit(shocked, shock_years=[2018, 2019]).forecast(25).rate
        ).sel(age=70)
        for options in ({}, {"long_term_rate": 0.0})
    )
    assert_allclose(assumed.sel(year=2021), own.sel(year=2021), atol=1e-3)
    assert (assumed.sel(year=2021) > 0.03).all() and (assumed.sel(year=2037) > 1e-4).all()
    assert_allclose(assumed.sel(year=slice(2039, None)), 0, atol=1e-6)


def test_an_open_group_follows_the_rate_as_its_single_ages_would(panel):
    counts = panel[["deaths", "exposure"]].drop_vars("age_width")
    cut = (
        counts.groupby(counts.age.clip(max=85)).sum().assign_coords(age_width=("age", [1.0] * 35 + [np.inf]))
    )
    gains = []
    for data in (panel, cut):
        low, high = (
            mt.model("credibility", long_term_rate=rate).fit(data).forecast(50).rate for rate in (0, 0.03)
        )
        gains.append((mt.life_table(high).ex - mt.life_table(low).ex).sel(age=85, year=2069))
    assert_allclose(*gains, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, "0.015 for 1.5%"),
        ({"long_term_years": 10}, "only with a long_term_rate"),
        ({"long_term_rate": 0.01, "long_term_years": 0}, "long_term_years"),
        ({"long_term_rate": 0.01, "long_term_taper": (110, 85)}, "later age"),
        ({"member_options": {"credibility": {"long_term_rate": 0.01}}}, "not to its member"),
    ],
)
def test_an_assumption_that_would_not_act_as_meant_is_refused(panel, options, message):
    with pytest.raises(mt.InputError, match=message):
        mt.model("blend", **options).fit(panel)
