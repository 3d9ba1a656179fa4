import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import mortality as mt
from tests.models.statuses import warned_fit

COHORT = ["apc", "rh", "m7", "plat"]
ALL = ["lc_poisson", "lc_gaussian", "cbd", *COHORT]


def unclipped(name, **options):
    return mt.model(name, **({"clip": 0} if name in COHORT else {}), **options)


def assert_recovered(parameters, known, share):
    assert parameters["converged"] == 1
    for name, values in known.items():
        error = np.abs(parameters[name].squeeze().values - values).max(axis=0)
        assert (error <= share * np.abs(values - values.mean(axis=0)).max(axis=0) + 1e-12).all(), name


@pytest.mark.parametrize("name", ALL)
def test_recovers_the_parameters_of_simulated_deaths(name, truth, panel_of):
    log_rate, known = truth(name)
    options = {"cohort_trend": "zero"} if name in COHORT else {}
    fit = unclipped(name, **options).fit(panel_of(log_rate, exposure=1e9))
    assert_recovered(fit.parameters, known, 0.03)
    np.testing.assert_allclose(np.log(fit.fitted.squeeze()), log_rate, atol=2e-3)


def test_recovers_a_free_cohort_loading(truth, panel_of):
    log_rate, known = truth("rh", free_loading=True)
    fit = unclipped("rh", cohort_loading="free", cohort_trend="zero").fit(panel_of(log_rate, exposure=1e9))
    assert_recovered(fit.parameters, known, 0.03)


@pytest.mark.parametrize(
    ("name", "options"), [("rh", {}), ("rh", {"cohort_loading": "free"}), ("plat", {})], ids=str
)
def test_shrinking_keeps_a_true_cohort_effect(name, options, truth, panel_of):
    log_rate, known = truth(name)
    fit = mt.model(name, **options).fit(panel_of(log_rate))
    assert np.corrcoef(fit.parameters["gc"].squeeze()[8:-8], known["gc"][8:-8])[0, 1] > 0.95
    assert np.abs(np.log(fit.fitted.squeeze()) - log_rate).mean() < 0.005


@pytest.mark.parametrize("name", ["apc", "cbd", "m7", "plat"])
def test_linear_models_agree_with_a_dense_glm(name, truth, panel_of):
    log_rate, known = truth(name)
    ages, years = np.arange(55, 85), np.arange(1980, 1992)
    panel = panel_of(log_rate[:, :12], exposure=3e3, years=years)
    panel["deaths"][0, 0, 7, 3:6] = np.nan
    options = {"cohort_trend": "free"} if name in COHORT else {}
    found = unclipped(name, **options).fit(panel).parameters.squeeze()

    x, t = np.nonzero(np.isfinite(panel["deaths"].values[0, 0]))
    columns = [np.eye(years.size)[t] * b[x, None] for b in known["bx"].reshape(ages.size, -1).T]
    columns += [np.eye(ages.size)[x]] * ("ax" in known)
    columns += [np.eye(ages.size + years.size - 1)[t - x]] * ("gc" in known)
    u, s, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    deaths, exposure = (panel[v].values[0, 0, x, t] for v in ("deaths", "exposure"))
    glm = sm.GLM(deaths, u[:, s > 1e-8], sm.families.Poisson(), exposure=exposure).fit()

    np.testing.assert_allclose([found["deviance"], found["aic"]], [glm.deviance, glm.aic], rtol=1e-7)
    np.testing.assert_allclose(found["bic"], glm.bic_llf, rtol=1e-7)
    np.testing.assert_allclose(found["residual"].values[x, t], glm.resid_deviance, atol=1e-4)
    assert np.isnan(found["residual"][7, 3:6]).all()


def test_lc_poisson_solves_the_score_equations_with_zeros_and_gaps(truth, panel_of):
    panel = panel_of(truth("lc_poisson")[0], exposure=200.0).drop_sel(year=[1990, 1991, 2005])
    panel["deaths"][0, 0, 4, :9] = np.nan
    assert (panel["deaths"] == 0).sum() > 50
    fit = mt.model("lc_poisson").fit(panel)
    excess, found = panel["deaths"] - panel["exposure"] * fit.fitted, fit.parameters
    for score in (excess.sum("year"), (excess * found["kt"]).sum("year"), (excess * found["bx"]).sum("age")):
        np.testing.assert_allclose(score, 0, atol=1e-3)
    assert np.isfinite(fit.fitted).all()


def test_lc_gaussian_with_equal_weights_is_the_svd_on_rates_alone(truth, panel_of):
    panel = panel_of(truth("lc_gaussian")[0], exposure=1e4)
    rates = (panel["deaths"] / panel["exposure"]).to_dataset(name="rate")
    fit = mt.model("lc_gaussian", weights="equal").fit(rates)
    np.testing.assert_allclose(fit.fitted, mt.model("lc_svd").fit(rates).fitted, rtol=1e-5)
    errors = np.log(rates["rate"] / fit.fitted).values.ravel()
    log_likelihood = stats.norm.logpdf(errors, scale=np.sqrt((errors**2).mean())).sum()
    assert fit.parameters["aic"].item() == pytest.approx(2 * (2 * 30 + 40 - 2 + 1) - 2 * log_likelihood)


def test_lc_gaussian_restores_missing_cells(truth, panel_of):
    log_rate, _ = truth("lc_gaussian")
    panel = panel_of(log_rate, seed=None)
    rate = (panel["deaths"] / panel["exposure"]).where(np.random.default_rng(0).random(log_rate.shape) > 0.2)
    fit = mt.model("lc_gaussian").fit(rate.to_dataset(name="rate"))
    np.testing.assert_allclose(np.log(fit.fitted.squeeze()), log_rate, atol=1e-5)


def test_lc_gaussian_weights_discount_the_noisy_ages(truth, panel_of):
    log_rate, known = truth("lc_gaussian")
    panel = panel_of(log_rate, exposure=np.where(np.arange(30) < 10, 1e3, 1e6)[:, None])

    def error(weights):
        k = mt.model("lc_gaussian", weights=weights).fit(panel).parameters["kt"].values.ravel()
        return 1 - np.corrcoef(k, known["kt"])[0, 1]

    assert error("deaths") < error("equal") / 20


def test_m7_forecasts_a_fixed_cubic_in_age_as_fixed(panel_of):
    x = np.linspace(-1, 1, 30)[:, None]
    log_rate = -4 + 1.3 * x + 0.2 * x**3 - 0.02 * np.arange(60)
    panel = panel_of(log_rate[:, :40], seed=None)
    fit, free = unclipped("m7").fit(panel), unclipped("m7", cohort_trend="free").fit(panel)
    np.testing.assert_allclose(fit.fitted, free.fitted, rtol=1e-9)
    np.testing.assert_allclose(np.log(fit.forecast(20)["rate"].squeeze()), log_rate[:, 40:], atol=1e-5)


@pytest.mark.parametrize(("name", "youngest"), [("cbd", 50), ("m7", 50), ("plat", 40)])
def test_models_for_older_ages_leave_the_rest_blank(name, youngest, world):
    one = world.isel(country=[0], sex=[0])
    for model, first in ((mt.model(name), youngest), (mt.model(name, min_age=62), 62)):
        covered = np.isfinite(model.fit(one).forecast(3)["rate"]).all(["country", "sex", "year"])
        np.testing.assert_array_equal(covered, one["age"] >= first)


def test_grouped_ages_suit_only_the_models_without_cohorts(panel_of):
    ages, middles = np.array([50, 51, 55, 60, 70]), np.array([50.5, 53, 57.5, 65, 75])
    log_rate = -10 + 0.1 * middles[:, None] - 0.01 * np.arange(40)
    panel = panel_of(log_rate, seed=None, ages=ages).assign_coords(age_width=("age", [1, 4, 5, 10, np.inf]))
    for name in ("lc_poisson", "lc_gaussian", "cbd"):
        np.testing.assert_allclose(np.log(mt.model(name).fit(panel).fitted.squeeze()), log_rate, atol=1e-5)
    warned_fit(mt.model("apc"), panel, "follows cohorts", state="skipped")


@pytest.mark.parametrize(
    ("name", "options", "cut", "reason"),
    [
        ("apc", {"clip": 40}, {}, "too few ages or years for clip=40"),
        ("rh", {}, {"year": slice(None, None, 5)}, "needs consecutive years"),
        ("cbd", {}, {"age": [0]}, "needs 2 ages"),
    ],
)
def test_a_skipped_fit_gives_its_reason(name, options, cut, reason, truth, panel_of):
    warned_fit(mt.model(name, **options), panel_of(truth(name)[0]).isel(cut), reason, state="skipped")


@pytest.mark.parametrize("name", ["lc_poisson", "apc"])
def test_a_year_with_rates_alone_is_a_gap_to_a_count_model(name, truth, panel_of):
    panel = panel_of(truth(name)[0])
    panel["rate"] = panel["deaths"] / panel["exposure"]
    panel["deaths"].loc[{"year": 1990}] = np.nan
    fit, gap = mt.model(name).fit(panel), mt.model(name).fit(panel.drop_sel(year=1990))
    np.testing.assert_allclose(fit.forecast(5)["rate"], gap.forecast(5)["rate"])
    assert 1990 not in fit.parameters["year"]
    warned_fit(
        mt.model(name), panel.sel(year=slice(None, 1990)), "1990 has none at its ages", state="skipped"
    )
