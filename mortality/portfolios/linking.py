"""A forecast from that of a ratio and that of the population which is followed.

A portfolio follows its reference, and a part its whole. Both are called the reference here. A population's
`last_year` is its last year of data that is not a shock year, and its forecast starts in the next.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate
from mortality.estimates.failures import skipped
from mortality.estimates.origin_fit import OriginFit, ReferenceLink
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding, joined_messages
from mortality.panel.population import Population
from mortality.simulation.future import AddingUp


def reference_obstacle(population: Population, fitted: OriginFit) -> Finding | None:
    """The reason why the population cannot follow its reference, if that has no forecast."""
    reference = population.followed
    if (state := fitted.state(reference)) == "ok":
        return None
    reason = joined_messages(fitted.findings(reference))
    return skipped(f"its {population.relation}, {' '.join(reference)}, has the state {state}: {reason}")


def linked(
    population: Population,
    ratio: Estimate,
    fitted: OriginFit,
    sex_correlation: float,
    adding_up: AddingUp | None = None,
) -> tuple[Estimate, ReferenceLink]:
    """The estimate of the rates, from that of their log `ratio` to the reference's, and the link for their paths."""
    reference = population.followed
    project_ratio = partial(_project_ratio, population, fitted, ratio.project)
    link = ReferenceLink(reference, project_ratio, sex_correlation, adding_up)
    inherited = [
        each.inherited_from(f"{population.relation} {reference[0]}") for each in fitted.findings(reference)
    ]
    estimate = Estimate(
        _reference_log_rates(population, fitted, population.years) + ratio.log_fitted,
        ratio.parameters,
        partial(_project_rates, population, fitted, link),
        findings=(*inherited, *ratio.findings),
    )
    return estimate, link


def _reference_log_rates(population: Population, fitted: OriginFit, years: Ints) -> Floats:
    """The reference's (age, year) log rates: fitted, interpolated linearly across gaps, or forecast."""
    key = population.followed
    reference = fitted.populations[key]
    past = fitted.estimates[key].log_fitted
    future = fitted.projection(key, years[-1]).log_rate
    past_years = reference.years[-past.shape[1] :]
    future_years = reference.last_year + 1 + np.arange(future.shape[1])
    known = np.append(past_years, future_years)
    return np.array([np.interp(years, known, row) for row in np.hstack([past, future])])


def _project_ratio(
    population: Population, fitted: OriginFit, project: Callable[[int], Projection], horizon: int
) -> Projection:
    """The forecast of r + b, which simulation adds to the reference's paths of log rates.

    Those paths start after the reference's `last_year`, so in any earlier year its log rates are added here.
    """
    projection = project(horizon)
    years = population.last_year + np.arange(1, horizon + 1)
    if (known := years <= fitted.populations[population.followed].last_year).any():
        projection.log_rate[:, known] += _reference_log_rates(population, fitted, years[known])
    return projection


def _project_rates(
    population: Population, fitted: OriginFit, link: ReferenceLink, horizon: int
) -> Projection:
    """The population's forecast log rates: the reference's plus the log ratio.

    The error terms are the ratio's alone, since simulated paths get the reference's error from its own paths.
    For quantiles, the sum of both variances is given as `floor`, the lower bound on the variance. `aftermath` is
    the reference's excess mortality after shock years, which the population shares.
    """
    ratio = link.ratio(horizon)
    reference = fitted.projection(link.reference, population.last_year + horizon)
    steps = population.last_year - fitted.populations[link.reference].last_year + np.arange(horizon)

    def in_population_years(values: Floats) -> Floats:
        # Multiplying by 0 keeps NaN at the ages that the reference lacks.
        return np.where(steps >= 0, values[:, np.maximum(steps, 0)], 0 * values[:, :1])

    return replace(
        ratio,
        log_rate=ratio.log_rate + in_population_years(reference.log_rate),
        aftermath=None if reference.aftermath is None else in_population_years(reference.aftermath),
        floor=ratio.variance() + in_population_years(reference.variance()),
    )
