import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mortality as mt
from mortality.models.regional import regional_curve
from mortality.panel.population import populations
from tests.models.known_surfaces import AGES, YEARS, during, lee_carter, noise, panel_of, walk, women
from tests.models.statuses import warned_fit


def curve_of(**log_rates):
    return regional_curve(populations(panel_of(**log_rates)))


def test_a_full_group_gives_the_unweighted_mean_of_its_rates():
    x, y = lee_carter(walk(0)), lee_carter(walk(1)) + 0.5
    assert_allclose(np.exp(curve_of(X=x, Y=y).log_rate), (np.exp(x) + np.exp(y)) / 2)


def test_the_curve_does_not_jump_as_members_come_and_go():
    y = lee_carter(walk(0))
    gappy = np.where(np.isin(YEARS, [1985, 1986, 1999]), np.nan, y - 0.4)
    curve = curve_of(X=during(y, 1970, 1995), Y=during(y + 1.0, 1990, 2009), Z=during(gappy, 1975, 2004))
    assert_allclose(curve.log_rate, y + np.log(np.exp([0.0, 1.0, -0.4]).mean()))
    assert not curve.findings


def test_a_step_that_no_member_spans_is_crossed_at_the_mean_improvement_rate_and_reported():
    y = lee_carter(-0.5 * np.arange(YEARS.size))
    curve = curve_of(X=during(y, 1970, 1985), Y=during(y + 1.0, 1990, 2009))
    assert_allclose(curve.log_rate, y[:, curve.years - 1970] + np.log((1 + np.e) / 2))
    assert [(each.code, each.detail) for each in curve.findings] == [("regional_gap", "from 1985 to 1990")]


@pytest.mark.parametrize("name", ["acf", "acf_region", "cae"])
def test_a_finding_on_the_regions_curve_reaches_its_members(name):
    y = lee_carter(walk(0))
    panel = panel_of(X=during(y, 1970, 1985), Y=during(y + 1.0, 1990, 2009))
    warned_fit(mt.model(name), panel, "its region: No country", "from 1985 to 1990")


def test_a_member_counts_only_at_the_ages_it_has():
    y = lee_carter(walk(0))
    curve = curve_of(X=y, Y=np.where(AGES[:, None] < 70, y, np.nan))
    assert_allclose(curve.log_rate, y)


@pytest.mark.parametrize("name", ["acf", "acf_region", "acf_tppca", "cae", "cae_tppca"])
def test_an_overlapping_member_is_forecast_but_moves_nobody_else(name):
    whole = during(lee_carter(walk(0)) + noise(0, 0.01), 1975, 2004)
    part = lee_carter(walk(1)) + noise(1, 0.01)
    part[:3] = np.nan
    together = mt.model(name).fit(panel_of(FRATNP=whole, FRACNP=part)).forecast(5).rate
    alone = mt.model(name).fit(panel_of(FRATNP=whole)).forecast(10).rate
    assert_allclose(women(together, "FRATNP"), women(alone, "FRATNP"))
    has_forecast = np.isfinite(women(together, "FRACNP"))
    assert_array_equal(has_forecast, np.outer(AGES >= 63, together.year > 2009))


@pytest.mark.parametrize("name", ["acf_region", "cae"])
def test_a_group_of_one_is_lee_carter(name):
    panel = panel_of(X=lee_carter(walk(0)) + noise(0, 0.02))
    ours, plain = (mt.model(each).fit(panel).forecast(10) for each in (name, "lc_svd"))
    assert_allclose(ours.rate_quantile, plain.rate_quantile)
