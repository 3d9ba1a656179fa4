import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import mortality as mt
from mortality.models.functional.curves import smooth_curves
from mortality.panel.population import populations
from tests.models.known_surfaces import AGES, YEARS, A, B, C, lee_carter, panel_of, walk, women
from tests.models.statuses import warned_fit

SECOND = C / np.linalg.norm(C)


def counted(exposure=1e8, **log_rates):
    """Poisson deaths of one country, from each sex's (age, year) log rates."""
    sexes = [panel_of(X=y).assign_coords(sex=[sex]) for sex, y in log_rates.items()]
    rate = xr.concat(sexes, "sex")["rate"]
    deaths = rate.copy(data=np.random.default_rng(0).poisson(exposure * rate).astype(float))
    return xr.Dataset({"deaths": deaths, "exposure": xr.full_like(rate, exposure), "rate": deaths / exposure})


def mean_reverting(seed, size):
    k = lfilter([size], [1, -0.6], np.random.default_rng(seed).normal(size=YEARS.size))
    return k - k.mean()


def test_fdm_recovers_two_components_and_carries_on_the_trend():
    trend, second = walk(1), mean_reverting(2, 0.08)
    second -= trend * (trend @ second) / (trend @ trend)
    fit = mt.model("fdm", components=2).fit(counted(female=lee_carter(trend) + np.outer(SECOND, second)))
    found, length = women(fit.parameters), np.linalg.norm(B)
    np.testing.assert_allclose(found.ax, A, atol=0.005)
    np.testing.assert_allclose(found.bx.T, [B / length, SECOND * np.sign(SECOND.sum())], atol=0.02)
    np.testing.assert_allclose(found.kt.sel(factor=1), trend * length, atol=0.02)
    assert found.order.sel(term="d").values.tolist() == [1, 0]
    ahead = trend[-1] + 30 * np.diff(trend).mean()
    np.testing.assert_allclose(np.log(women(fit.forecast(30).rate)[:, -1]), A + B * ahead, atol=0.03)


def test_smoothing_takes_zeros_without_bias_and_rises_from_65():
    truth = lee_carter(walk(1))
    panel = counted(100, female=truth)
    panel["rate"].loc[{"year": 1980, "age": slice(60, 74)}] = np.nan
    (population,) = populations(panel)
    y = smooth_curves(population)
    assert (population.rate == 0).mean() > 0.05
    assert np.abs((y - truth).mean(axis=1)).max() < 0.1
    assert (y - truth).std() < (population.log_rate - truth).std() / 3
    assert (np.diff(y[AGES >= 65], axis=0) >= 0).all()


def test_smoothing_keeps_the_fall_after_birth():
    (population,) = populations(mt.simulated_world(1, years=(2000, 2009)).sel(sex=["male"]))
    assert np.abs((smooth_curves(population) - population.log_rate)[:2].mean(axis=1)).max() < 0.1


def test_a_year_without_deaths_has_a_curve():
    panel = counted(5, female=lee_carter(walk(1)))
    panel["rate"].loc[{"year": 1990}] = 0
    y = smooth_curves(populations(panel)[0])
    assert -12 < y[:, YEARS == 1990].mean() < y.mean()


def test_product_ratio_recovers_the_product_and_the_ratio():
    trend, gap = walk(1), mean_reverting(3, 0.1)
    ratio = 0.25 + np.outer(SECOND, gap)
    panel = counted(female=lee_carter(trend) - ratio, male=lee_carter(trend) + ratio)
    found = mt.model("product_ratio", components=1).fit(panel).parameters.sel(country="X", factor=1)
    for sex, sign in (("female", -1), ("male", 1)):
        own = found.sel(sex=sex)
        np.testing.assert_allclose(own.Ax + own.Bx * own.Kt, lee_carter(trend), atol=0.01)
        np.testing.assert_allclose(own.ax + own.bx * own.kt, sign * ratio, atol=0.01)


@pytest.fixture(scope="module")
def diverging():
    """Men improve at half the rate of women."""
    return counted(female=lee_carter(walk(1)), male=0.6 + lee_carter(walk(2, drift=-0.25, sigma=0.2)))


def test_product_ratio_does_not_diverge_in_100_years_where_fdm_does(diverging):
    def gap(rate):
        return np.log(rate).diff("sex").mean("age").values.ravel()

    past = gap(diverging.rate)
    apart, together = (
        gap(mt.model(name, components=2).fit(diverging).forecast(100).rate)
        for name in ("fdm", "product_ratio")
    )
    assert apart[-1] > past.max() + 0.5
    assert past.min() < together.min() and together.max() < past.max() + 0.05
    assert abs(together[-1] - together[-11]) < 0.02


def test_one_sex_alone_gets_fdm_with_a_warning(diverging):
    men = diverging.sel(sex=["male"])
    alone = warned_fit(
        mt.model("product_ratio", components=2), men, "no ratio, and this is the forecast of fdm"
    )
    expected = mt.model("fdm", components=2).fit(men).forecast(10)
    xr.testing.assert_allclose(alone.forecast(10), expected)


def test_a_total_moves_neither_sex(diverging):
    total = diverging[["deaths", "exposure"]].sum("sex").expand_dims(sex=["total"])
    three = xr.concat([diverging, total.assign(rate=total.deaths / total.exposure)], "sex")
    model = mt.model("product_ratio", components=1)
    with_total, without = (model.fit(panel).forecast(10).rate for panel in (three, diverging))
    xr.testing.assert_allclose(with_total.sel(sex=["female", "male"]), without)
    assert (with_total.sel(sex="total") > without.sel(sex="female")).all()


@pytest.fixture(scope="module")
def ragged():
    """Three countries with different trends. One starts late, and one ends early and lacks the oldest ages."""
    drifts = {"A": -0.5, "B": -0.3, "C": -0.7}
    panel = xr.concat(
        [
            counted(female=lee_carter(walk(1, drift=drift))).assign_coords(country=[name])
            for name, drift in drifts.items()
        ],
        "country",
    )
    late, early = (panel.country == "B") & (panel.year < 1985), (panel.country == "C") & (panel.year > 2004)
    return panel.where(~late & ~early & ~((panel.country == "C") & (panel.age > 86)))


def test_countries_with_different_years_stay_together_unless_only_the_sexes_are_to(ragged):
    def spread(**options):
        rate = mt.model("product_ratio", components=2, **options).fit(ragged).forecast(100).rate
        level = np.log(rate.sel(age=slice(None, 86))).mean("age").dropna("year")
        return (level.max("country") - level.min("country")).values.ravel()

    together = spread()
    with pytest.warns(mt.FitWarning, match="no ratio"):
        apart = spread(together="sexes")
    assert together[-1] < together[0] + 0.05 and apart[-1] > 2 * apart[0]


def test_a_country_that_ends_early_goes_on_from_its_own_level(ragged):
    fit = mt.model("product_ratio", components=2).fit(ragged)
    step = np.log(fit.forecast(1).rate.sel(year=2005) / ragged.rate.sel(year=2004)).sel(country="C")
    assert abs(step.mean()) < 0.05


def test_one_early_reporter_moves_no_other_country():
    panel = xr.concat(
        [counted(female=lee_carter(walk(i))).assign_coords(country=[name]) for i, name in enumerate("ABC")],
        "country",
    )
    early = panel.where((panel.country == "A") | (panel.year < YEARS[-1]))
    worse = early * xr.where(early.year == YEARS[-1], 1.2, 1)
    model = mt.model("product_ratio", components=2)
    baseline, shocked = (model.fit(each[["rate"]]).forecast(20).rate for each in (early, worse))
    np.testing.assert_allclose(baseline.sel(country="B"), shocked.sel(country="B"), rtol=0.01)
    assert (shocked > baseline).sel(country="A", year=YEARS[-1] + 1).all()


@pytest.mark.parametrize("together", ["all", "sexes"])
def test_the_paths_of_product_ratio_do_not_diverge_either(together):
    trend = lee_carter(walk(1))
    panel = counted(female=trend, male=trend + 0.5 + np.outer(SECOND, mean_reverting(3, 0.01)))
    fit = mt.model("product_ratio", components=2, together=together).fit(panel)
    paths = fit.simulate(100, paths=400).isel(year=-1)
    level = np.log(paths).mean("age")
    assert level.diff("sex").std("path").item() < 0.05 * level.std("path").min()
    below = paths < fit.forecast(100, quantiles=[0.9]).rate_quantile.isel(year=-1)
    assert below.mean().item() == pytest.approx(0.9, abs=0.04)
