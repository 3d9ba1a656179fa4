"""A fit's goodness-of-fit statistics, and the findings on it."""

from collections.abc import Iterator, Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Parameter
from mortality.messages.finding import Finding
from mortality.models.apc.likelihood import Gaussian, Likelihood, log_rate_of
from mortality.models.apc.newton import Solution
from mortality.models.apc.specification import PredictorTerms, Specification
from mortality.models.convergence import not_converged
from mortality.panel.population import Population

# Pseudo-deaths are reported if they exceed this share of an age's or a year's observed deaths.
_MATERIAL_SHARE = 0.1
# Yearly changes in a log rate beyond any that a real population has sustained.
_MIN_TREND, _MAX_TREND = -0.15, 0.08
# A death rate is reported if it exceeds `_MAX_RATE`, or would on its trend within `_TREND_YEARS`.
_MAX_RATE = 3
_TREND_YEARS = 30


def parameters(
    spec: Specification, data: Likelihood, solution: Solution, y: Floats, pseudo_deaths: Floats | None
) -> dict[str, Parameter]:
    """The goodness-of-fit statistics, over the observed cells that have weight and without pseudo-deaths."""
    residual = data.residuals(y)
    observed = data.observed
    deviance = float(np.vdot(residual, residual))
    minus_2_log_l = -2 * data.log_likelihood(deviance)
    free = spec.free_parameters(solution.terms)
    if isinstance(data, Gaussian):
        free += 1  # for the variance
    by_age = np.zeros(len(residual)) if pseudo_deaths is None else pseudo_deaths.sum(axis=1)
    return {
        "converged": Parameter((), float(solution.converged), "1 if the fit reached a maximum, else 0"),
        "iterations": Parameter((), solution.iterations, "Newton steps"),
        "deviance": Parameter((), deviance, "deviance"),
        "aic": Parameter((), minus_2_log_l + 2 * free, "Akaike information criterion"),
        "bic": Parameter((), minus_2_log_l + np.log(observed.sum()) * free, "Bayesian information criterion"),
        "residual": Parameter(("age", "year"), np.where(observed, residual, np.nan), "deviance residual"),
        "borrowed": Parameter(("age",), by_age, "deaths added as a prior where data is thin", "persons"),
    }


def findings(
    population: Population,
    data: Likelihood,
    terms: PredictorTerms,
    y: Floats,
    solution: Solution,
    pseudo_deaths: Floats | None,
    refits: Sequence[Solution] = (),
) -> list[Finding]:
    """The findings on a fit. `terms` are the solution's after identification, and y is their predictor."""
    return [
        *_convergence_findings(solution),
        *_prior_findings(population, data, solution, pseudo_deaths),
        *_trend_findings(population, data, terms, y),
        *_bootstrap_findings(refits),
    ]


def _convergence_findings(solution: Solution) -> Iterator[Finding]:
    if not solution.converged:
        yield not_converged("Newton's method", solution.iterations)
    if solution.diverged:
        yield Finding.warning(
            "extreme_fitted_rates",
            "Some fitted rates are thousands of times above or below their age's mean.",
        )


def _prior_findings(
    population: Population, data: Likelihood, solution: Solution, pseudo_deaths: Floats | None
) -> Iterator[Finding]:
    if solution.prior_everywhere:
        yield Finding.warning(
            "vanishing_rates",
            "The likelihood drove some rates toward zero, so every cell is shrunk toward a smooth surface.",
        )
    elif pseudo_deaths is not None:
        ages = population.ages[pseudo_deaths.sum(axis=1) > _MATERIAL_SHARE * data.deaths.sum(axis=1)]
        years = population.years[pseudo_deaths.sum(axis=0) > _MATERIAL_SHARE * data.deaths.sum(axis=0)]
        thin = [_described(labels, name) for labels, name in ((ages, "age"), (years, "year")) if labels.size]
        if thin:
            yield Finding.warning(
                "thin_data",
                "Some ages or years have too few deaths to estimate, so the fit there is shrunk toward a "
                "smooth surface.",
                detail=" and ".join(thin),
            )


def _trend_findings(
    population: Population, data: Likelihood, terms: PredictorTerms, y: Floats
) -> Iterator[Finding]:
    trend = terms.b @ (terms.k[-1] - terms.k[0]) / (population.years[-1] - population.years[0])
    if trend.min() < _MIN_TREND or trend.max() > _MAX_TREND:
        worst = np.maximum(trend / _MIN_TREND, trend / _MAX_TREND).argmax()
        yield Finding.warning(
            "extreme_trend",
            "The fitted period trend is not credible: no real population has sustained so fast a change.",
            detail=f"{np.expm1(trend[worst]):+.0%} a year at age {population.ages[worst]}",
        )
    extrapolated = log_rate_of(data, y[:, -1] + _TREND_YEARS * np.maximum(trend, 0.0))
    if extrapolated.max() > np.log(_MAX_RATE):
        yield Finding.warning(
            "excessive_rate",
            f"A fitted death rate is above {_MAX_RATE}, or will be within {_TREND_YEARS} years on its trend.",
            detail=f"age {population.ages[extrapolated.argmax()]}",
        )


def _bootstrap_findings(refits: Sequence[Solution]) -> Iterator[Finding]:
    if unconverged := sum(not refit.converged for refit in refits):
        yield Finding.warning(
            "not_converged",
            "Some bootstrap refits did not converge, so the prediction intervals may be off.",
            detail=f"{unconverged} of {len(refits)} refits",
        )


def _described(labels: Ints, name: str) -> str:
    if labels.size > 1:
        return f"{labels.size} {name}s from {labels[0]} to {labels[-1]}"
    return f"{name} {labels[0]}"
