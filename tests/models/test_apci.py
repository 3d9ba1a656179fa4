import numpy as np
import pytest
import xarray as xr
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.FitWarning")

AGES, YEARS = np.arange(60, 90), np.arange(1990, 2022)
BORN = np.arange(YEARS[0] - AGES[-1], YEARS[-1] - AGES[0] + 1)
COHORT, TIME = YEARS - AGES[:, None] - BORN[0], YEARS - YEARS.mean()


def without_trend(x, values, degree):
    return values - Polynomial.fit(x, values, degree)(x)


TRUTH = {
    "alpha": -10 + 0.09 * AGES + 0.05 * np.sin(AGES / 6),
    "beta": -0.02 + 1e-5 * (AGES - 60) ** 2,
    "kappa": without_trend(YEARS, 0.04 * np.sin(YEARS / 5), 1),
    "gamma": without_trend(BORN, 0.05 * np.sin(BORN / 5), 2),
}


def panel_of(lives):
    alpha, beta, kappa, gamma = TRUTH.values()
    y = alpha[:, None] + np.outer(beta, TIME) + kappa + gamma[COHORT]
    deaths = np.random.default_rng(0).poisson(lives * np.exp(y))[None, None] * 1.0
    dims = ("country", "sex", "age", "year")
    return xr.Dataset(
        {"deaths": (dims, deaths), "exposure": (dims, np.full(deaths.shape, lives))},
        {"country": ["A"], "sex": ["male"], "age": AGES, "year": YEARS},
    )


def log_forecast(panel, shock_years=(), **options):
    return np.log(mt.model("apci", **options).fit(panel, shock_years=shock_years).forecast(30)["rate"])


def test_recovers_the_parameters_of_simulated_deaths():
    found = mt.model("apci").fit(panel_of(1e11), shock_years=()).parameters.squeeze()
    for name, values in TRUTH.items():
        assert_allclose(found[name], values, atol=0.01 * np.abs(values - values.mean()).max(), err_msg=name)


def test_minimises_the_weighted_deviance_plus_the_penalties():
    panel, weight = panel_of(1e5), np.where(YEARS == 2021, 0.25, 1.0)
    fit = mt.model("apci", year_weights={2021: 0.25}, period_smoothing=6).fit(panel, shock_years=())
    found = fit.parameters.squeeze()
    slope = 2 * weight * (panel["exposure"] * fit.fitted - panel["deaths"]).values[0, 0]
    terms = {
        "alpha": (slope.sum(axis=1), 1e7, 3, None),
        "beta": (slope @ TIME, 1e9, 3, None),
        "kappa": (slope.sum(axis=0), 1e6, 2, 1),
        "gamma": (np.bincount(COHORT.ravel(), slope.ravel()), 1e7, 3, 2),
    }
    for name, (of_deviance, size, order, held) in terms.items():
        differences = np.diff(np.eye(of_deviance.size), order, axis=0)
        gradient = of_deviance + 2 * size * differences.T @ differences @ found[name].values
        free = gradient if held is None else without_trend(np.arange(gradient.size), gradient, held)
        assert np.abs(free).max() < 1e-4 * np.abs(of_deviance).max(), name


@pytest.mark.parametrize(
    ("options", "years"),
    [({}, 20), ({"long_term_rate": 0.03}, 20), ({"long_term_rate": 0, "long_term_years": 8}, 8)],
)
def test_improvements_converge_once_by_age_and_fade_by_cohort(options, years):
    fit = mt.model("apci", **options).fit(panel_of(1e8), shock_years=())
    found, y = fit.parameters.squeeze(), np.log(fit.fitted.values[0, 0])
    assert_allclose(found["period_improvement"] + found["cohort_improvement"], y[:, -2] - y[:, -1])
    target = -np.polyfit(YEARS, y.T, 1)[0]
    if options:
        target = -np.log1p(-np.interp(AGES, [85, 110], [options["long_term_rate"], 0]))
    improvement = -np.diff(np.log(fit.forecast(30)["rate"].values[0, 0]), prepend=y[:, -1:])
    for h in range(1, 31):
        u = min(h / years, 1)
        initial = found["period_improvement"] + found["cohort_improvement"].shift(age=h, fill_value=0)
        expected = target + (initial - target) * (1 - 3 * u**2 + 2 * u**3)
        assert_allclose(improvement[:, h - 1], expected, atol=1e-3 if h == 1 else 1e-9)


def test_a_run_replaces_the_long_term_rate_as_a_fit_does(run_here):
    panel = panel_of(1e6)
    outcome = run_here(panel, models="apci", origins=[], long_term_rate=0.03)
    stored = mt.open_results(outcome.folder)["forecast"]["rate"].sel(model="apci", year=2040)
    assert_allclose(
        np.log(stored), log_forecast(panel, [2020, 2021], long_term_rate=0.03).sel(year=2040), atol=1e-5
    )


def test_a_shock_year_has_no_weight_unless_it_is_given_one():
    normal = panel_of(1e6)
    shocked = normal.assign(deaths=normal["deaths"] * xr.where(normal["year"] > 2019, 1.2, 1))
    shocks = [2020, 2021]
    left_out, included = log_forecast(shocked, shocks), log_forecast(shocked)
    assert_allclose(left_out, log_forecast(normal, year_weights={2020: 0, 2021: 0}))
    assert_allclose(included, log_forecast(shocked, shocks, year_weights={2020: 1, 2021: 1}))
    partly = log_forecast(shocked, shocks, year_weights={2021: 0.25})
    assert left_out.mean() < partly.mean() < included.mean()


def test_only_the_window_and_the_adult_ages_are_fitted():
    panel = mt.simulated_world(1, ages=(15, 104)).sel(sex=["male"])
    fit = mt.model("apci").fit(panel)
    fitted = fit.fitted.dropna("age", how="all").dropna("year")
    assert [fitted[dim].values[[0, -1]].tolist() for dim in ("age", "year")] == [[20, 100], [1979, 2019]]
    assert_allclose(
        fit.forecast(5)["rate"], mt.model("apci").fit(panel.sel(year=slice(1979, None))).forecast(5)["rate"]
    )


def test_an_open_group_does_not_bend_the_ages_below_it():
    closed = panel_of(1e5)
    opened = closed.assign(deaths=closed["deaths"] * xr.where(closed["age"] == 89, 1.7, 1))
    opened = opened.assign_coords(age_width=("age", np.where(AGES == 89, np.inf, 1.0)))
    one, other = (
        mt.model("apci").fit(each, shock_years=()).fitted.sel(age=slice(88)) for each in (closed, opened)
    )
    assert_allclose(one, other, rtol=0.01)


def test_weights_must_be_shares_and_leave_enough_years():
    with pytest.raises(mt.InputError, match="year_weights"):
        mt.model("apci", year_weights={2020: 25})
    status = mt.model("apci", window=10).fit(panel_of(1e5), shock_years=[2020, 2021]).status
    assert status["state"].item() == "skipped" and "among its last 10; has 8" in status["reason"].item()


def test_years_without_data_or_weight_do_not_set_the_long_term_rate():
    panel = panel_of(1e6)
    recent = mt.model("apci", window=12).fit(panel, shock_years=()).parameters["mean_improvement"]
    unweighted = mt.model("apci", year_weights=dict.fromkeys(YEARS[:-12].tolist(), 0)).fit(
        panel, shock_years=()
    )
    assert_allclose(unweighted.parameters["mean_improvement"], recent, atol=5e-4)
    gapped = panel.sel(year=[YEARS[0], *YEARS[-12:]])
    assert_allclose(log_forecast(gapped, window=30), log_forecast(panel, window=12), atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"year_weights": {21: 0.5}}, {"year_weights": {2021: 0}, "jump_off": "smoothed"}]
)
def test_weights_that_would_have_no_effect_are_refused(options):
    with pytest.raises(mt.InputError, match="year_weights"):
        mt.model("apci", **options)
