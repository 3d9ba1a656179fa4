"""Putting a fit to single ages back into the data's age groups."""

from dataclasses import replace

import numpy as np

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate
from mortality.forecasting.error import CohortTerm, Projection, Term
from mortality.lifetables.kernels import period_expectancy
from mortality.lifetables.ungrouping import SingleAges
from mortality.panel.population import Population


def regrouped(estimate: Estimate, population: Population, single: SingleAges, weight: Floats) -> Estimate:
    """The estimate by age group. `population` is by single ages, and `weight` is each age's share of its group.

    Fitted rates are crude rates, like the observed ones. Forecast rates are life-table rates, so that the rate of
    an open group is the reciprocal of its life expectancy.
    """

    def project(horizon: int) -> Projection:
        projection = estimate.project(horizon)
        log_rate, derivative = _life_table_rates(projection.log_rate, population, single)

        def in_groups(change: Floats) -> Floats:
            return single.sums(np.nan_to_num(change.T * derivative).T)

        errors = [_in_groups(term, in_groups(term.loading)) for term in projection.errors]
        # `aftermath` is the part of the log rate that is excess mortality after a pandemic or other shock.
        aftermath = None if projection.aftermath is None else in_groups(projection.aftermath)
        return Projection(log_rate, errors, projection.indexes, aftermath)

    log_fitted = np.log(single.sums(weight * np.exp(estimate.log_fitted)))
    return replace(estimate, log_fitted=log_fitted, project=project)


def _life_table_rates(log_rate: Floats, population: Population, single: SingleAges) -> tuple[Floats, Floats]:
    """The groups' log rates, and their derivatives with respect to each single age's log rate in the first year."""
    rate = np.exp(np.where(population.has_age[:, None], log_rate, np.nan))
    hazard = np.cumsum(np.nan_to_num(rate), axis=0)
    person_years = np.exp(np.nan_to_num(rate) / 2 - hazard)
    deaths = person_years * rate
    grouped = single.sums(deaths) / single.sums(person_years)
    derivative = (deaths / single.sums(deaths)[single.group])[:, 0]
    if single.splits_open:
        inside = single.group == single.group[-1]
        ages = single.ages[inside].tolist()
        expectancy = period_expectancy(rate, single.ages, single.widths, population.sex, ages)
        grouped[-1] = 1 / expectancy[0]
        years_lost = (deaths[inside] * expectancy)[:, 0]
        derivative[inside] = years_lost / (expectancy[0, 0] * np.exp(-hazard[~inside][-1, 0]))
    return np.log(grouped), derivative


def _in_groups(term: Term, loading: Floats) -> Term:
    if isinstance(term, CohortTerm):
        raise TypeError("a model with an error by cohort cannot have its ages regrouped")
    return replace(term, loading=loading)
