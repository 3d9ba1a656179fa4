"""Leaving ages out before a fit, and putting the result back on all the ages of the panel."""

from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.estimates.estimate import Estimate
from mortality.forecasting.error import CohortTerm, Projection, Term
from mortality.lifetables.closing import SPARSE_AGE
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.messages.finding import Finding
from mortality.panel.population import Population


def without_closing_age(population: Population) -> Population:
    """A copy without a life table's closing age, whose q of 1 is a convention and not a rate to fit."""
    closing = _is_closing_age(population)
    if not closing.any():
        return replace(population)
    return replace(population, rate=np.where(closing[:, None], np.nan, population.rate))


def closing_age_findings(population: Population) -> list[Finding]:
    """At the oldest ages, life tables extrapolate in any case, so a closing age there needs no finding."""
    closing_ages = population.ages[_is_closing_age(population)]
    if not closing_ages.size or closing_ages[0] >= SPARSE_AGE:
        return []
    text = (
        f"The table's closing age, {closing_ages[0]}, is not forecast, so life tables extrapolate from the "
        "younger ages."
    )
    return [Finding.warning("closing_age_not_forecast", text)]


def on_all_ages(estimate: Estimate, fitted_ages: Bools, has_age: Bools) -> Estimate:
    """`fitted_ages` marks the panel's ages that were fitted, and `has_age` those of them that the population has."""
    pad = partial(_padded, fitted_ages=fitted_ages, has_age=has_age)

    def padded_term(term: Term) -> Term:
        if isinstance(term, CohortTerm):
            term = replace(term, cohort=term.cohort[np.maximum(np.cumsum(fitted_ages) - 1, 0)])
        return replace(term, loading=pad(term.loading))

    def project(horizon: int) -> Projection:
        projection = estimate.project(horizon)
        return replace(projection, errors=[padded_term(term) for term in projection.errors]).mapped(pad)

    return replace(estimate, log_fitted=pad(estimate.log_fitted), project=project)


def _is_closing_age(population: Population) -> Bools:
    always_closes = ((population.rate == CLOSING_RATE) | np.isnan(population.rate)).all(axis=1)
    has_death_counts = population.counted.any(axis=1)
    return always_closes & population.has_age & ~has_death_counts


def _padded(values: Floats, fitted_ages: Bools, has_age: Bools) -> Floats:
    if fitted_ages.all() and has_age.all():
        return values
    padded = np.full((fitted_ages.size, *values.shape[1:]), np.nan)
    padded[np.flatnonzero(fitted_ages)[has_age]] = values[has_age]
    return padded
