"""Shares of error, and the scores of joint paths, in worlds whose true shares are known."""

import numpy as np
import pytest

import mortality as mt
from mortality.panel.dataset import make_panel
from mortality.scores.joint import MEASURES, JointCase, joint_scores
from mortality.simulation.noise import DEFAULT_SHARES

pytestmark = pytest.mark.filterwarnings("ignore::mortality.FitWarning")
AGES, YEARS = np.arange(60, 90, 5), np.arange(1700, 2020)
NAMES = [f"C{i:02}" for i in range(12)]
REGIONS = {f"R{r}": NAMES[r::4] for r in range(4)}


def walking(shares, lives=1e6, seed=0):
    rng = np.random.default_rng(seed)
    world, region, country, own = (
        rng.normal(size=(*shape, YEARS.size)) for shape in [(1, 1), (4, 1), (12, 1), (12, 2)]
    )
    steps = sum(
        np.sqrt(share) * part
        for share, part in zip(shares, [world, np.tile(region, (3, 1, 1)), country, own], strict=True)
    )
    rate = np.exp(-4 + 0.1 * (AGES - 60)[:, None] + 0.015 * steps.cumsum(axis=-1)[:, :, None])
    exposure = np.full(rate.shape, lives)
    deaths = rng.poisson(rate * exposure).astype(float)
    cells = {"deaths": deaths, "exposure": exposure, "rate": deaths / exposure}
    return make_panel(
        cells, countries=NAMES, sexes=["female", "male"], ages=AGES, widths=np.full(6, 5.0), years=YEARS
    )


def learned(panel, **arguments):
    regions = REGIONS if panel.sizes["country"] == 12 else None
    return mt.model("lc_svd").fit(panel, regions=regions, **arguments)._fitted.shares


@pytest.mark.parametrize("shares", [(0.6, 0.1, 0.2, 0.1), (0.05, 0.4, 0.15, 0.4)])
@pytest.mark.parametrize("origins", [None, [1950, 1970, 1990]])
def test_the_true_shares_are_found(shares, origins):
    assert learned(walking(shares), origins=origins) == pytest.approx(shares, abs=0.13)


def test_the_chance_in_few_deaths_is_not_taken_for_a_populations_own_trend():
    assert learned(walking((0.5, 0.1, 0.35, 0.05), lives=3000)).own < 0.15


def test_with_no_evidence_the_usual_shares_stand():
    panel = walking((0, 0, 0, 1))
    assert learned(panel.isel(year=slice(-10, None))) == DEFAULT_SHARES
    assert learned(panel.isel(country=[0], sex=[0])) == DEFAULT_SHARES
    assert learned(panel.isel(country=[0])).own > 0.6


def test_shares_at_an_origin_know_nothing_after_it(run_here):
    panel = walking((0.1, 0.1, 0.1, 0.7)).sel(year=slice(1950, None))
    other = panel.where(panel.year <= 2000, walking((0.9, 0, 0, 0.1)).sel(year=panel.year))
    one, two = (
        mt.open_results(run_here(each, models="lc_svd", origins="1985,2000").folder)["calibration"][
            "share"
        ].values[0]
        for each in (panel, other)
    )
    np.testing.assert_array_equal(one[:2], two[:2])
    assert np.abs(one[2] - two[2]).max() > 0.01


def test_joint_scores_tell_the_true_joint_law_from_independent_paths():
    rng, keys = np.random.default_rng(0), [(name, sex) for name in NAMES[:5] for sex in ("female", "male")]
    draws = 0.7 * rng.normal(size=(1, 1, 600, 501)) + 0.6 * rng.normal(size=(5, 1, 600, 501))
    draws = (draws + 0.3 * rng.normal(size=(5, 2, 600, 501))).reshape(10, 600, 501)
    chance = rng.normal(0, 0.2, (10, 600))
    cases = {
        key: JointCase(draws[i, :, 0] + chance[i], np.full(600, 0.04), draws[i, :, 1:])
        for i, key in enumerate(keys)
    }
    cases[keys[0]].error[:100] = np.nan
    scores = joint_scores(cases)
    assert scores["cases"].tolist() == [5900, 2900, 2900, 11600, 600, 0]
    assert scores["coverage_95"][:-1] == pytest.approx(0.95, abs=0.02)
    apart = dict(zip(MEASURES, scores["coverage_95_if_independent"], strict=True))
    assert apart["mean_of_sexes"] < 0.88 and apart["mean_of_all"] < 0.65 and apart["gap_of_sexes"] > 0.999
