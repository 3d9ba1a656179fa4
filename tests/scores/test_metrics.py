import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import norm, poisson

from mortality.constants import QUANTILES
from mortality.lifetables.kernels import period_expectancy
from mortality.scores.metrics import aggregated, cell_scores, expectancy_noise, log_score
from mortality.scores.plausibility import implausible


def scored(forecast, sd, deaths, exposure):
    bounds = forecast[..., None] * np.exp(sd * ndtri(QUANTILES))
    cells = cell_scores(forecast, bounds, deaths / exposure, deaths, exposure, exposure)
    return {name: float(aggregated(name, values)) for name, values in cells.items()}


def test_point_scores_by_hand():
    deaths = np.array([20.0, 0.0, np.nan])
    scores = scored(np.full(3, 0.01), 0.1, deaths, np.full(3, 1000.0))
    assert (scores["cells"], scores["zero_cells"]) == (2, 1)
    assert scores["mse"] == pytest.approx(1e-4)
    assert scores["mse_log"] == pytest.approx(np.log(2) ** 2)
    assert scores["mape"] == pytest.approx(0.5)
    ratio = poisson.logpmf(deaths[:2], deaths[:2]) - poisson.logpmf(deaths[:2], 10)
    assert scores["deviance"] == pytest.approx(2 * ratio.mean())


@pytest.mark.parametrize("expected_deaths", [15, 300, 1e6])
def test_a_true_forecast_has_nominal_coverage_and_the_best_interval_score(expected_deaths):
    rng, forecast = np.random.default_rng(0), np.full(40_000, 0.01)
    exposure = expected_deaths / forecast
    deaths = rng.poisson(expected_deaths * np.exp(rng.normal(0, 0.2, forecast.size))).astype(float)
    narrow, right, wide = (scored(forecast, sd, deaths, exposure) for sd in (0.05, 0.2, 0.5))
    assert right["coverage_95"] == pytest.approx(0.95, abs=0.015)
    assert right["coverage_80"] == pytest.approx(0.80, abs=0.03)
    assert narrow["coverage_95"] < 0.9
    assert right["interval_score"] < min(narrow["interval_score"], wide["interval_score"])


def test_the_sampling_variance_of_life_expectancy_matches_simulation():
    ages, widths = np.arange(100), np.ones(100)
    rate = 2e-4 + 3e-5 * np.exp(0.095 * ages)[:, None]
    exposure = 5000 * np.exp(-np.cumsum(rate, axis=0))
    draws = np.random.default_rng(0).poisson(rate * exposure, (100, 4000)) / exposure
    simulated = period_expectancy(draws, ages, widths, "male", [0]).var()
    expectancy = period_expectancy(rate, ages, widths, "male", ages.tolist())
    assert expectancy_noise(rate, expectancy, widths, exposure)[0] == pytest.approx(simulated, rel=0.1)


@pytest.mark.parametrize(
    ("age", "factor", "flagged"),
    [(65, 2.1, True), (65, 1.9, False), (90, 0.14, True), (90, 0.16, False), (30, 5, False)],
)
def test_the_plausibility_rule(age, factor, flagged):
    log_rate = np.zeros((100, 21))
    log_rate[age] = np.linspace(0, np.log(factor), 21)
    assert implausible(log_rate, np.arange(100)) is flagged


@pytest.mark.parametrize(("deaths", "expected"), [(0, 0.02), (0, 9), (3, 0.1), (40, 50), (9000, 8000)])
@pytest.mark.parametrize("sd", [0.001, 0.1, 0.7])
def test_the_log_score_is_that_of_a_poisson_count_with_a_lognormal_mean(deaths, expected, sd):
    error = np.linspace(-12, 12, 200_001) * sd
    probability = np.trapezoid(poisson.pmf(deaths, expected * np.exp(error)) * norm.pdf(error, 0, sd), error)
    score = log_score(np.array([deaths]), np.array([expected]), np.array([sd]))
    assert score[0] == pytest.approx(-np.log(probability), abs=1e-3)
