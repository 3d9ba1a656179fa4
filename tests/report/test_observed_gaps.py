"""The sampling variance of a part's observed gap to its whole, against simulated deaths."""

import numpy as np
import pytest

from mortality.lifetables.kernels import period_expectancy
from mortality.panel.population import Population
from mortality.report.observed_gaps import Experience, gap_variance

DRAWS = 4000
SINGLE_AGES = np.arange(100), np.ones(100)
OPEN_AT_85 = np.arange(86), np.append(np.ones(85), np.inf)


def experience(deaths, exposure, ages, widths):
    """Each draw of the deaths is a year."""
    exposure = np.broadcast_to(exposure, deaths.shape)
    rate = deaths / exposure
    years = np.arange(deaths.shape[1])
    population = Population("A", "male", "Other", False, ages, widths, years, deaths, exposure, rate)
    return Experience(population, period_expectancy(rate, ages, widths, "male", ages.tolist()), exposure)


def simulated(share, ages, widths):
    rate = 2e-4 + 3e-5 * np.exp(0.095 * np.arange(110))[:, None]
    exposure = 20_000 * np.exp(-np.cumsum(rate, axis=0))
    deaths = rate * exposure
    if np.isinf(widths[-1]):
        deaths, exposure = (np.add.reduceat(each, ages) for each in (deaths, exposure))
    deaths, exposure = deaths[: ages.size], exposure[: ages.size]
    rng = np.random.default_rng(0)
    own, others = (rng.poisson(each * deaths, (ages.size, DRAWS)) * 1.0 for each in (share, 1 - share))
    return experience(own, share * exposure, ages, widths), experience(own + others, exposure, ages, widths)


@pytest.mark.parametrize("share", [0.03, 0.5, 0.9])
@pytest.mark.parametrize("table", [SINGLE_AGES, OPEN_AT_85], ids=["to 99", "open at 85"])
def test_the_confidence_interval_covers_the_true_gap(share, table):
    part, whole = simulated(share, *table)
    gap = (part.expectancy - whole.expectancy)[[0, 65]]
    covered = np.abs(gap) <= 1.96 * np.sqrt(gap_variance(part, whole, [0, 65]))
    assert covered.mean(axis=1) == pytest.approx(0.955, abs=0.02)


def test_a_year_without_deaths_is_not_certain():
    part, whole = simulated(0.03, *SINGLE_AGES)
    nobody_dies = experience(0 * part.population.deaths, part.exposure, *SINGLE_AGES)
    variance = (part.expectancy - whole.expectancy)[0].var()
    assert gap_variance(nobody_dies, whole, [0]).mean() == pytest.approx(variance, rel=0.15)
