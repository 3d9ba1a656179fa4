"""What a fit says about itself: its goodness, and anything that the user should be warned of."""

from collections.abc import Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Parameter
from mortality.models.apc.likelihood import Gaussian, Likelihood, log_rate_of
from mortality.models.apc.newton import Solution
from mortality.models.apc.specification import Specification, Terms
from mortality.panel.population import Population

# Borrowed deaths are worth a warning from this share of an age's, or a year's, own.
_MATERIAL = 0.1
# Yearly changes in a log rate beyond any that a real population has kept up.
_FASTEST_FALL, _FASTEST_RISE = -0.15, 0.08
_HIGHEST_RATE = 3


def parameters(
    spec: Specification, data: Likelihood, solution: Solution, y: Floats, borrowed: Floats | None
) -> dict[str, Parameter]:
    """Measured on the observed cells that have weight, without any borrowed deaths."""
    residual, observed = data.residuals(y), data.observed
    deviance = float(np.vdot(residual, residual))
    misfit = -2 * data.log_likelihood(deviance)
    free = spec.free_parameters(solution.terms) + isinstance(data, Gaussian)
    by_age = np.zeros(len(residual)) if borrowed is None else borrowed.sum(axis=1)
    return {
        "converged": Parameter((), float(solution.converged), "1 if the fit reached a maximum, else 0"),
        "iterations": Parameter((), solution.iterations, "Newton steps"),
        "deviance": Parameter((), deviance, "deviance"),
        "aic": Parameter((), misfit + 2 * free, "Akaike information criterion"),
        "bic": Parameter((), misfit + np.log(observed.sum()) * free, "Bayesian information criterion"),
        "residual": Parameter(("age", "year"), np.where(observed, residual, np.nan), "deviance residual"),
        "borrowed": Parameter(("age",), by_age, "deaths added as a prior where data is thin", "persons"),
    }


def caveat(
    population: Population,
    data: Likelihood,
    terms: Terms,
    y: Floats,
    solution: Solution,
    borrowed: Floats | None,
    refits: Sequence[Solution],
) -> str:
    notes = []
    if not solution.converged:
        notes.append(f"did not converge in {solution.iterations} iterations")
    if solution.runaway:
        notes.append("some fitted rates are thousands of times above or below their age's mean")
    if solution.held_back:
        notes.append("the likelihood drove some rates toward zero, so every cell leans on a smooth surface")
    elif borrowed is not None:
        for axis, name, labels in ((1, "age", population.ages), (0, "year", population.years)):
            if thin := _listed(labels[borrowed.sum(axis) > _MATERIAL * data.deaths.sum(axis)], name):
                notes.append(f"too few deaths for {thin}, so the fit there leans on a smooth surface")
    trend = terms.b @ (terms.k[-1] - terms.k[0]) / (population.years[-1] - population.years[0])
    if trend.min() < _FASTEST_FALL or trend.max() > _FASTEST_RISE:
        worst = np.maximum(trend / _FASTEST_FALL, trend / _FASTEST_RISE).argmax()
        change = f"{np.expm1(trend[worst]):+.0%} a year at age {population.ages[worst]}"
        notes.append(f"the period trend of {change} is not credible")
    ahead = log_rate_of(data, y[:, -1] + 30 * np.maximum(trend, 0.0))
    if ahead.max() > np.log(_HIGHEST_RATE):
        age = population.ages[ahead.argmax()]
        notes.append(f"the rate at age {age} is above {_HIGHEST_RATE}, or heads there within 30 years")
    if unfinished := sum(not refit.converged for refit in refits):
        notes.append(f"{unfinished} of {len(refits)} bootstrap refits did not converge")
    return "; ".join(notes)


def _listed(labels: Ints, name: str) -> str:
    if labels.size > 1:
        return f"{labels.size} {name}s from {labels[0]} to {labels[-1]}"
    return f"{name} {labels[0]}" if labels.size else ""
