import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit, ndtri

import mortality as mt

COHORT = ["apc", "rh", "m7", "plat"]


@pytest.fixture
def binomial_panel(panel_of):
    """Makes a panel from (age, year) logits: binomial deaths among so many lives, and the central exposure."""

    def make(y, lives, seed=0, **labels):
        panel = panel_of(y, **labels)
        panel["deaths"][0, 0] = np.random.default_rng(seed).binomial(lives, expit(y))
        return panel.assign(exposure=lives - panel["deaths"] / 2)

    return make


def logit_model(name, **options):
    return mt.model(name, link="logit", **({"clip": 0} if name in COHORT else {}), **options)


def logit_q(rate):
    return logit(rate / (1 + rate / 2))


@pytest.mark.parametrize("name", ["lc_poisson", "cbd", *COHORT])
def test_recovers_the_parameters_of_binomial_deaths(name, truth, binomial_panel):
    y, known = truth(name)
    panel = binomial_panel(y, 10**9)
    fit = logit_model(name, **({"cohort_trend": "zero"} if name in COHORT else {})).fit(panel)
    for parameter, values in known.items():
        error = np.abs(fit.parameters[parameter].squeeze().values - values).max(axis=0)
        assert (error <= 0.03 * np.abs(values - values.mean(axis=0)).max(axis=0) + 1e-12).all(), parameter
    np.testing.assert_allclose(fit.fitted, panel["deaths"] / panel["exposure"], rtol=3e-3)


@pytest.mark.parametrize("name", ["cbd", "apc", "m7"])
def test_agrees_with_a_binomial_glm(name, truth, binomial_panel):
    y, known = truth(name)
    ages, years, lives = np.arange(55, 85), np.arange(1980, 1992), 3000
    panel = binomial_panel(y[:, :12] + 1.5, lives, years=years)
    panel["deaths"][0, 0, 7, 3:6] = np.nan
    fit = logit_model(name, **({"cohort_trend": "free"} if name in COHORT else {})).fit(panel)
    found = fit.parameters.squeeze()

    x, t = np.nonzero(np.isfinite(panel["deaths"].values[0, 0]))
    columns = [np.eye(years.size)[t] * b[x, None] for b in known["bx"].reshape(ages.size, -1).T]
    columns += [np.eye(ages.size)[x]] * ("ax" in known)
    columns += [np.eye(ages.size + years.size - 1)[t - x]] * ("gc" in known)
    u, s, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    deaths = panel["deaths"].values[0, 0, x, t]
    glm = sm.GLM(np.column_stack([deaths, lives - deaths]), u[:, s > 1e-8], sm.families.Binomial()).fit()

    np.testing.assert_allclose(logit_q(fit.fitted.values[0, 0, x, t]), logit(glm.fittedvalues), atol=1e-6)
    np.testing.assert_allclose([found["deviance"], found["aic"]], [glm.deviance, glm.aic], rtol=1e-7)
    np.testing.assert_allclose(found["bic"], glm.bic_llf, rtol=1e-7)
    np.testing.assert_allclose(found["residual"].values[x, t], glm.resid_deviance, atol=1e-4)


def test_the_life_tables_q_and_its_interval_are_those_of_the_forecast_logit(truth, binomial_panel):
    y, _ = truth("lc_poisson")
    fit = logit_model("lc_poisson").fit(binomial_panel(y + 2, 10**6))
    found, forecast, index = fit.parameters, fit.forecast(10), fit.forecast_indexes(10)
    median = (found["ax"] + found["bx"] * index["kt"]).transpose(*forecast["rate"].dims)
    q = mt.life_table(forecast["rate"])["qx"].sel(age=found["age"]).transpose(*median.dims)
    assert q.max() > 0.3
    np.testing.assert_allclose(q, expit(median), rtol=1e-6)
    stated = logit_q(forecast["rate_quantile"].sel(quantile=0.9)) - median
    np.testing.assert_allclose(
        stated / (found["bx"] * (index["kt_quantile"].sel(quantile=0.9) - index["kt"])), 1, atol=0.05
    )


def test_the_bootstrap_adds_the_variance_that_forecasts_have_over_new_data(truth, binomial_panel):
    # With q near a half, Poisson draws would give twice the variance.
    y = truth("apc")[0] - truth("apc")[1]["ax"][:, None]
    panels = [binomial_panel(y, 200, seed) for seed in range(60)]
    plain = [mt.model("apc", link="logit").fit(panel).forecast(5) for panel in panels]
    widened = mt.model("apc", link="logit", bootstrap=100).fit(panels[0]).forecast(5)
    with_it, without = (
        (np.log(each["rate_quantile"].sel(quantile=0.9) / each["rate"]) / ndtri(0.9)).values ** 2
        for each in (widened, plain[0])
    )
    between = np.var([np.log(forecast["rate"]) for forecast in plain], axis=0)
    assert np.mean((with_it - without) / between) == pytest.approx(1, abs=0.25)


def test_more_deaths_than_lives_count_as_all_dying(truth, binomial_panel):
    panel = binomial_panel(truth("cbd")[0], 1000)
    fits = []
    for exposure in (0.1, 1.5):
        panel["deaths"][0, 0, -1, 5], panel["exposure"][0, 0, -1, 5] = 3, exposure
        fits.append(logit_model("cbd").fit(panel).fitted)
    np.testing.assert_allclose(*fits)


def test_passes_the_contract():
    assert "has quantiles that agree with its paths" in mt.check_model("m7", link="logit", bootstrap=2)
