import numpy as np
import pytest

import mortality as mt
from mortality.panel.noise import effective_exposure
from mortality.panel.parts import counted_once
from mortality.panel.zeros import filled_log_rate, impute_country_mean

YEARS = np.arange(2000, 2011)


def test_a_zero_counts_as_half_a_death_and_a_gap_is_interpolated():
    rate, exposure = np.full((2, 11), 0.004), np.full((2, 11), 1000.0)
    rate[0, 5], rate[1, 4:7] = 0, [0.002, np.nan, 0.008]
    np.testing.assert_allclose(np.exp(filled_log_rate(rate, exposure, YEARS))[:, 5], [0.0005, 0.004])


def test_in_a_tiny_population_zeros_leave_the_level_near_the_crude_rate():
    exposure = np.full((40, 11), 300.0)
    rate = np.random.default_rng(0).poisson(2e-4 * exposure) / exposure
    # Half a death in every empty cell would give about eight times the crude rate.
    assert np.exp(filled_log_rate(rate, exposure, YEARS).mean()) == pytest.approx(rate.mean(), rel=0.5)


def test_the_papers_rule_takes_the_mean_of_positive_rates_and_adds_no_year(world):
    data = world.copy(deep=True)
    cell = {"sex": "male", "age": 50, "year": 2000}
    data["rate"].loc[cell] = [0.01, 0, 0.03]
    imputed = impute_country_mean(data).rate
    np.testing.assert_allclose(imputed.sel(cell), [0.01, 0.02, 0.03])
    assert imputed.isnull().equals(data.rate.isnull())


def test_the_scatter_of_rates_reveals_the_exposure():
    one = mt.simulated_world(2).sel(country="BRI", sex="male", age=slice(40, 80)).dropna("year")
    implied = effective_exposure(one.rate.values, np.full(one.rate.shape, np.nan))
    assert np.median(implied / one.exposure.values) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize(
    ("present", "counted"),
    [
        ("GBR_NP GBRTENW GBRCENW GBR_SCO GBR_NIR", "GBR_NP"),
        ("GBR_NP GBR_SCO SWE", "GBR_NP SWE"),
        ("DEUTNP DEUTE DEUTW FRATNP FRACNP", "DEUTNP FRATNP"),
        ("NZL_NP NZL_MA NZL_NM", "NZL_NP"),
        ("JPN JPN_13 CAN_ONT", "JPN CAN_ONT"),
        ("NZL_NM FRACNP", "NZL_NM FRACNP"),
    ],
)
def test_overlapping_populations_count_once(present, counted):
    assert counted_once([(code, "male") for code in present.split()]) == {
        (c, "male") for c in counted.split()
    }


def test_a_total_is_not_counted_beside_both_sexes():
    sexes = [("A", "female"), ("A", "male"), ("B", "total")]
    assert counted_once([*sexes, ("A", "total")]) == set(sexes)


def test_the_simulated_world_is_seeded_and_lifelike():
    world = mt.simulated_world()
    assert world.identical(mt.simulated_world()) and not world.equals(mt.simulated_world(seed=1))
    assert mt.simulated_world(30).isel(country=slice(12)).equals(world)
    e0 = mt.life_table(world.rate.sel(year=[1985, 2015])).ex.sel(age=0)
    assert ((e0 > 60) & (e0 < 92)).all() and (e0.diff("year") > 0).all() and (e0.diff("sex") < 0).all()
    assert (world.deaths == 0).any() and world.rate.isnull().any()
