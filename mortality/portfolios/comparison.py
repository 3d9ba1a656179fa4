"""Actual against expected deaths of a population that follows a reference, and the parameters of their ratio."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mortality.arrays import Ints
from mortality.estimates.estimate import Parameter
from mortality.forecasting.error import Projection
from mortality.panel.population import Population
from mortality.portfolios.ratio import ActualAndExpected, Ratio

_MIN_DIVISOR = 1e-300  # gives 0 in place of 0 / 0, in a year without expected deaths


def actual_and_expected(
    population: Population,
    reference: Population,
    max_years: int,
    forecast: Callable[[int], Projection] | None = None,
) -> ActualAndExpected:
    """Compare the population's last years with the reference's observed rates.

    After the reference's `last_year`, its `forecast` stands in for those. Without one, such years are not compared.
    """
    recent = slice(-max_years, None)
    years = population.years[recent]
    exposure = population.effective_exposure[:, recent]
    log_rate = np.full(exposure.shape, np.nan)
    variance = np.zeros(exposure.shape)
    _, in_population, in_reference = np.intersect1d(years, reference.years, return_indices=True)
    observed_log_rate = np.where(np.isfinite(reference.rate), reference.log_rate, np.nan)
    log_rate[:, in_population] = observed_log_rate[:, in_reference]
    if forecast and (later := years > reference.last_year).any():
        projection = forecast(int(years[-1]) - reference.last_year)
        steps = years[later] - reference.last_year - 1
        log_rate[:, later] = projection.log_rate[:, steps]
        variance[:, later] = projection.variance()[:, steps]
    expected = np.nan_to_num(exposure * np.exp(log_rate))
    # Where the data has a rate but no count of deaths, the deaths are implied by an estimated exposure.
    deaths = np.where(population.counted, population.deaths, population.rate * population.effective_exposure)
    expected_by_year = np.maximum(expected.sum(axis=0), _MIN_DIVISOR)
    reference_variance = np.nansum(expected * variance, axis=0) / expected_by_year
    return ActualAndExpected(
        years,
        np.where(expected > 0, deaths[:, recent], 0.0),
        expected,
        reference_variance,
        has_poisson_variance=population.dispersion is not None,
    )


def ratio_parameters(ages: Ints, ratio: Ratio) -> dict[str, Parameter]:
    by_age = partial(Parameter, ("age",), coords={"age": ages})
    return {
        "ratio": by_age(
            np.exp(ratio.permanent), "permanent ratio of the rates to those of the reference or whole"
        ),
        "ratio_error": by_age(ratio.permanent_standard_error, "standard error of the log of that ratio"),
        "basis_size": Parameter(
            (), ratio.basis_size, "stationary standard deviation of the log ratio's deviation"
        ),
        "own_weight": Parameter(
            (), ratio.credibility, "credibility of the population's own deaths in its level"
        ),
    }
