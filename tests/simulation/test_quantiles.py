"""Exact covariances and the quantiles of life measures, against many simulated paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortality.constants import QUANTILES
from mortality.forecasting import timeseries
from mortality.forecasting.error import CohortTerm, IndexTerm, JointTerm, Projection, SurfaceTerm
from mortality.lifetables.kernels import cohort_values, period_expectancy
from mortality.lifetables.sensitivity import cohort_sensitivity, period_sensitivity
from mortality.simulation.covariance import covariance_of, covariance_with_sums, draw_weights
from mortality.simulation.future import PathSource
from mortality.simulation.noise import DEFAULT_SHARES, Noise
from mortality.simulation.paths import PathGenerator
from mortality.simulation.quantiles import LogRates

AGES, H, PATHS = np.arange(50, 90), 46, 8000
WIDTHS = np.ones(AGES.size)
LOG_RATE = -10.5 + 0.1 * AGES[:, None] - 0.01 * np.arange(H)
SLOPE = np.linspace(-1, 1, AGES.size)
LOADING = 0.012 * np.column_stack([np.ones(AGES.size), 0.5 * SLOPE, 0.4 * np.cos(4 * SLOPE)])
COHORTS = np.arange(H) + np.arange(AGES.size)[::-1, None]
ERRORS = {
    "walk": [IndexTerm(LOADING, timeseries.walk_root(H, 30))],
    "regional": [IndexTerm(LOADING, np.tri(H), regional=True), IndexTerm(3 * LOADING, np.ones((H, 1)))],
    "cohort": [
        IndexTerm(LOADING[:, :1], np.tri(H)),
        CohortTerm(np.full((AGES.size, 1), 0.02), np.tri(COHORTS.max() + 1)[:, 10:], COHORTS),
    ],
    "joint": [
        JointTerm(
            LOADING[:, :2],
            np.array([np.tri(H) * (np.arange(H) >= 2), timeseries.response_root(0.9 ** np.arange(H))]),
            np.array([[1.0, 0.0], [0.8, 0.5]]),
            np.array([[0.3], [1.0]]),
        )
    ],
}


def source(kind, sex="male", first_year=2020):
    generator = PathGenerator.of(Projection(LOG_RATE, ERRORS[kind]), first_year)
    return PathSource(generator, Noise.of("X", sex, "north", DEFAULT_SHARES, 0))


def portfolio(first_year):
    ratio = PathGenerator.of(Projection(0 * LOG_RATE - 0.2, ERRORS["regional"][1:]), first_year)
    return PathSource(ratio, Noise.of_basis("FUND", "male", 0.5, 0), source("walk"))


SOURCES = {kind: source(kind) for kind in ERRORS} | {
    "later fund": portfolio(2023),
    "earlier fund": portfolio(2018),
}


@pytest.mark.parametrize("across_years", [False, True])
@pytest.mark.parametrize("name", SOURCES)
def test_the_covariances_with_sums_are_those_of_the_paths(name, across_years):
    errors = SOURCES[name].errors(2034, range(PATHS // 125)).astype(float)
    weights = np.random.default_rng(0).random((*errors.shape[:2], 2))
    sums = np.einsum("xhk,xhp->hkp", weights, errors)
    if across_years:
        sums = np.broadcast_to(sums.sum(axis=0), sums.shape)
    simulated = np.einsum("xhp,hkp->xhk", errors, sums) / PATHS
    exact = covariance_with_sums(SOURCES[name], weights, across_years)
    assert_allclose(exact, simulated, atol=0.05 * simulated.max())


@pytest.mark.parametrize("name", ERRORS)
def test_the_covariance_of_two_populations_sums_is_that_of_their_paths(name):
    sources = source(name), source(name, "female", 2022)
    weights = np.random.default_rng(0).random((AGES.size, 12))
    simulated = [
        np.tensordot(weights, each.errors(each.generator.first_year + 11, range(PATHS // 125)))
        for each in sources
    ]
    in_draws = [draw_weights([(each, weights)]) for each in sources]
    exact = [[covariance_of(one, other) for other in in_draws] for one in in_draws]
    assert_allclose(exact, np.cov(simulated), atol=0.05 * np.var(simulated[0]))


@pytest.mark.parametrize("name", ["walk", "cohort", "joint", "later fund"])
def test_the_quantiles_of_life_measures_are_those_of_the_paths(name):
    def period(rate):
        return period_expectancy(rate, AGES, WIDTHS, "male", [50, 65])

    def cohort(rate):
        return np.stack(cohort_values(rate, AGES, WIDTHS, "male", 70, 0.03))[:, None]

    paths = SOURCES[name].paths(2065, range(PATHS))
    by_period = LogRates.by_period(SOURCES[name], range(2064, 2066), AGES, [50, 65]).quantiles(period)
    by_cohort = LogRates.by_cohort(SOURCES[name], range(2025, 2066), AGES, 70).quantiles(cohort)
    for computed, values in ((by_period, period(paths[:, -2:])), (by_cohort, cohort(paths[:, -41:]))):
        simulated = np.moveaxis(np.quantile(values, QUANTILES, axis=-1), 0, -1)
        half_width = (simulated[..., -1:] - simulated[..., :1]) / 2
        assert np.abs((computed - simulated) / half_width).max() < 0.06


def test_a_forecast_without_error_has_its_central_value_at_every_quantile():
    certain = PathSource(
        PathGenerator.of(Projection(LOG_RATE, [IndexTerm(0 * LOADING, np.tri(H))]), 2020), None
    )
    central = period_expectancy(np.exp(LOG_RATE[:, :3]), AGES, WIDTHS, "male", [65])
    quantiles = LogRates.by_period(certain, range(2020, 2023), AGES, [65]).quantiles(
        lambda rate: period_expectancy(rate, AGES, WIDTHS, "male", [65])
    )
    assert_allclose(quantiles, np.repeat(central[..., None], 4, axis=2), rtol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        *(terms[-1] for terms in ERRORS.values()),
        SurfaceTerm(np.random.default_rng(0).normal(size=(AGES.size, H, 3))),
    ],
)
def test_a_sum_over_one_age_has_the_variance_of_that_age(term):
    weights = np.zeros(LOG_RATE.shape)
    weights[7] = 2.0
    assert_allclose((term.weighted(weights) ** 2).sum(axis=1), 4 * term.variance()[7])


def test_the_sensitivities_are_near_the_derivatives_of_full_life_tables():
    ages = np.arange(50, 111)
    widths = np.append(np.ones(60), np.inf)
    rate = np.tile(1 / (1 + np.exp(10.5 - 0.1 * ages))[:, None], 61)
    raised = rate * np.exp(0.01 * np.eye(61))
    change = period_expectancy(rate, ages, widths, "male", [65]) - period_expectancy(
        raised, ages, widths, "male", [65]
    )
    assert_allclose(period_sensitivity(rate, ages, 65)[:, 0], change[0] / 0.01, atol=0.005)
    annuities = [cohort_values(rate * factor, ages, widths, "male", 65, 0.03)[1] for factor in (1, 1.01)]
    assert cohort_sensitivity(rate, ages, 65, 0.03).sum() == pytest.approx(
        -np.diff(annuities)[0] / 0.01, rel=0.02
    )
