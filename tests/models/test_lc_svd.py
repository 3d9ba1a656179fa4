import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortality as mt
from tests.models.known_surfaces import AGES, YEARS, A, B, C, lee_carter, panel_of, walk, women
from tests.models.statuses import warned_fit


def test_recovers_the_factors_and_continues_the_drift():
    k = walk(0)
    fit = mt.model("lc_svd").fit(panel_of(X=lee_carter(k)))
    for name, truth in {"ax": A, "bx": B, "kt": k}.items():
        assert_allclose(women(fit.parameters)[name], truth, atol=1e-10)
    future = k[-1] + np.arange(1, 6) * np.diff(k).mean()
    assert_allclose(np.log(women(fit.forecast(5)).rate), lee_carter(future))


def test_two_factors_fit_a_surface_of_rank_two():
    y = lee_carter(walk(0)) + np.outer(C, walk(1, 0.0, 0.02))
    assert_allclose(np.log(women(mt.model("lc_svd", factors=2).fit(panel_of(X=y)).fitted)), y)


@pytest.mark.parametrize("factors", [1, 2])
def test_refit_matches_each_years_deaths(world, factors):
    world = world.sel(country=["AVE", "CAL"])
    fit = mt.model("lc_svd", refit="deaths", factors=factors).fit(world)
    assert_allclose((fit.fitted * world.exposure).sum("age"), world.deaths.sum("age"), rtol=1e-8)
    assert_allclose(fit.parameters.kt.sum("year"), 0.0, atol=1e-8)


def test_refit_matches_each_years_life_expectancy(world):
    world = world.sel(country=["AVE"])

    def expectancy(rate):
        return mt.life_table(rate).ex.isel(age=0)

    refitted, plain = (mt.model("lc_svd", refit=refit).fit(world).fitted for refit in ("e0", "none"))
    assert_allclose(expectancy(refitted), expectancy(world.rate), rtol=1e-8)
    assert abs(expectancy(plain) - expectancy(world.rate)).max() > 1e-3


def test_a_year_that_no_k_can_match_is_reported():
    # Half the ages rise as the others fall, so deaths have a minimum, and one year is below it.
    y = -4.0 + np.outer(np.linspace(-1.0, 1.0, AGES.size), np.linspace(-1.0, 1.0, YEARS.size))
    y[:, 20] -= 0.3
    panel = panel_of(X=y)
    panel = panel.assign(deaths=panel.rate * 1e5, exposure=panel.rate * 0 + 1e5)
    warned_fit(mt.model("lc_svd", refit="deaths"), panel, "no period index matches", "(deaths in 1990)")


@pytest.mark.parametrize(("refit", "reason"), [("deaths", "rates alone"), ("e0", "stops too young")])
def test_a_refit_without_its_data_is_skipped(refit, reason):
    warned_fit(
        mt.model("lc_svd", refit=refit),
        panel_of(X=lee_carter(walk(0))).sel(age=slice(60, 69)),
        reason,
        state="skipped",
    )
