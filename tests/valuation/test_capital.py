"""Capital against the quantile of very many paths, over seeds, and against refits."""

import numpy as np
import pytest

import mortality as mt
from tests.refit import capital_by_refit, capital_in_percent, men_of_70

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


def country(last_year):
    """A large simulated country, with a fifth more deaths from 2020 on."""
    world = mt.simulated_world(1, ages=(60, 99), years=(1985, last_year), ragged=False).sel(sex=["male"])
    exposure = world["exposure"] * 2e5 / world["exposure"].sel(age=70).mean()
    smooth = mt.model("lc_poisson").fit(world, shock_years=()).fitted
    expected = exposure * smooth * np.where(world["year"] >= 2020, 1.2, 1.0)
    deaths = expected.copy(data=np.random.default_rng(0).poisson(expected).astype(float))
    return world.assign(deaths=deaths, exposure=exposure, rate=deaths / exposure)


def run(data, shock_years=()):
    return mt.run(data, models="credibility", origins=[], shock_years=list(shock_years), progress=False)


@pytest.fixture(scope="module")
def results():
    return run(country(2019))


def test_capital_hardly_moves_with_the_seed_and_is_the_quantile_of_many_paths(results):
    book = men_of_70("AVE")[:20_000]
    capital = np.array([mt.value(results, book, paths=1000, seed=seed)["capital"][:2] for seed in range(6)])
    run_off, one_year = capital.std(axis=0, ddof=1) / capital.mean(axis=0)
    assert run_off < 0.015
    assert one_year < 0.05
    many = mt.value(results, book, paths=15_000, seed=9)
    by_counting = many["value"].quantile(0.995) - many["best_estimate"]
    assert capital[:, 0].mean() == pytest.approx(float(by_counting), rel=0.04)


def test_a_small_books_capital_is_the_quantile_of_its_own_paths(results):
    valued = mt.value(results, men_of_70("AVE")[:3])
    by_counting = np.quantile(valued["value"], 0.995, method="median_unbiased") - valued["best_estimate"]
    assert valued["capital"].sel(view="run_off") == pytest.approx(float(by_counting))


@pytest.mark.parametrize("last_year", [2019, 2022])
def test_one_year_capital_is_what_a_refit_does_a_year_later(last_year):
    data, shock_years = country(last_year), range(2020, last_year + 1)
    results = run(data, shock_years)
    stated = capital_in_percent(results, "AVE", last_year + 1)
    by_refit = capital_by_refit(data, results, shock_years, 25)
    assert 0.8 < by_refit / stated["one_year"] < 1.25
    assert by_refit < stated["run_off"]
