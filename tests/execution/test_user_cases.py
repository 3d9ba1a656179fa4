"""Data that trips other packages, through a whole run."""

import numpy as np
import pytest

import mortality as mt
from mortality.model_api.registry import REGISTRY, model_class

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

QUICK = {name: {"epochs": 1} for name in REGISTRY if name.startswith("deep")} | {"forest": {"trees": 5}}


def final(outcome):
    results = mt.open_results(outcome.folder)
    return results["forecast"].ds, results["status"].ds.isel(origin=-1)


@pytest.mark.slow
def test_switzerland_with_a_few_zero_rates_fits_every_model_and_counts_the_zeros(hmd, run_here):
    outcome = run_here(hmd, countries="CHE", ages="0-90", models="all", origins="none", options=QUICK)
    forecast, status = final(outcome)
    assert (status.state == "ok").all() and (forecast.rate.sel(age=slice(50, 90)) > 0).all()
    zeros = int(
        (
            hmd.rate.sel(country="CHE", sex=["female", "male"], age=slice(0, 90), year=slice(1950, None)) == 0
        ).sum()
    )
    assert zeros and any(
        note.startswith(f"Cells with a zero rate: {zeros}.") for note in outcome.manifest["notes"]
    )


def test_a_population_of_50_000_fits_count_models_and_fails_none(run_here):
    large = mt.simulated_world(1, years=(1990, 2019)).sel(sex=["female"])
    exposure = large.exposure * 25_000 / large.exposure.sum("age")
    deaths = exposure.copy(data=np.random.default_rng(0).poisson(exposure * large.rate).astype(float))
    assert (deaths.sel(age=slice(1, 30)) == 0).mean() > 0.8
    small = large.assign(deaths=deaths, exposure=exposure, rate=deaths / exposure)
    forecast, status = final(run_here(small, models="all", origins="none", options=QUICK))
    assert (status.state != "failed").all() and (
        status.reason.where(status.state == "skipped", "-") != ""
    ).all()
    assert (
        status.state.sel(model=[name for name in REGISTRY if model_class(name).needs_counts]) == "ok"
    ).all()
    e0 = forecast.life_expectancy.sel(model=["lc_poisson", "credibility"], age=0, year=2020)
    assert abs(e0 - mt.life_table(large.rate.sel(year=2019)).ex.sel(age=0)).max() < 2


def test_abridged_ages_fit_without_cohorts_and_life_tables_use_the_widths(run_here):
    single = mt.simulated_world(1, ages=(0, 110), years=(1990, 2019))
    firsts = np.array([0, 1, *range(5, 90, 5)])
    group = single.age.copy(data=firsts[np.searchsorted(firsts, single.age, side="right") - 1]).rename(
        "group"
    )
    grouped = single[["deaths", "exposure"]].groupby(group).sum().rename(group="age")
    forecast, status = final(
        run_here(grouped, models="lc_poisson,credibility,apc", origins=[2009], report=True)
    )
    assert status.state.sel(sex="male").squeeze().values.tolist() == ["ok", "ok", "skipped"]
    assert "single years of age" in status.reason.sel(model="apc", sex="male").item()
    exact = final(run_here(single, models="lc_poisson", origins="none"))[0].sel(model="lc_poisson")
    for name, where in [("life_expectancy", {"age": 0, "year": 2020}), ("annuity_factor", {})]:
        assert abs(forecast[name].sel(model="lc_poisson", **where) - exact[name].sel(where)).max() < 0.3


def test_ages_60_to_89_give_life_expectancy_from_60_and_none_at_birth(world, run_here):
    forecast, _ = final(run_here(world, models="lc_svd", ages="60-89"))
    assert forecast.at_age.values.tolist() == [60, 65] and 0 not in forecast.age
    e60 = forecast.life_expectancy.sel(age=60, year=2015)
    assert ((e60 > 15) & (e60 < 32)).all()


def test_a_population_that_stops_younger_than_the_rest_gets_a_warning(world, run_here):
    _, status = final(
        run_here(
            world.where((world.country != "BRI") | (world.age < 80)), models="lc_poisson", origins="none"
        )
    )
    reasons = status.reason.sel(model="lc_poisson", sex="male").values.tolist()
    assert ["The ages stop at 79" in reason for reason in reasons] == [False, True, False]
