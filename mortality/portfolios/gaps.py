"""The gaps between the log rates of a whole and of its parts, such as a nation and its states.

A gap is the log ratio of the model for portfolios (see `ratio`), with a prior that the parts estimate together. It
rests on the whole's observed rates alone, so one fit serves every model whose parts follow their wholes.

If the parts cover the whole, their ratios are divided by their weighted mean, so that they add up to it. The weights
are their shares of the exposure at each age in the last year of data.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import ClassVar

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.estimates.estimator import Estimator, Scope
from mortality.forecasting.error import IndexTerm, Projection, scaled
from mortality.forecasting.timeseries import response_root
from mortality.messages.finding import Finding
from mortality.panel.declared_parts import TOLERANCE
from mortality.panel.population import Key, Population
from mortality.portfolios.comparison import actual_and_expected, ratio_parameters
from mortality.portfolios.prior import RatioPrior
from mortality.portfolios.ratio import (
    ActualAndExpected,
    Ratio,
    fit_ratios,
    impulse_response,
    sex_correlation,
    state_coefficients,
)
from mortality.portfolios.siblings import estimate_prior
from mortality.simulation.noise import FACTORS
from mortality.simulation.terms import TINY

_MAX_YEARS = 30
_GROUP_WIDTH = 5  # years of age that are fitted as one cell
_MATCHED_HORIZON = 10  # at which a part's variance is matched to that of its adjusted paths
_MIN_SCALE = 1e-3


class Gaps(Estimator):
    """The group is one whole and its parts. Each part's estimate is of its log ratio to the whole."""

    name: ClassVar[str] = "gaps of parts"
    scope: ClassVar[Scope] = "all"
    cost: ClassVar[float] = 0.03

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        parts = parts_in(group)
        wholes = {p.sex: p for p in group if p.country == parts[0].whole}
        ages = parts[0].ages
        compared = {p.key: actual_and_expected(p, wholes[p.sex], _MAX_YEARS) for p in parts}
        by_part: dict[str, dict[str, ActualAndExpected]] = defaultdict(dict)
        for (country, sex), each in compared.items():
            by_part[country][sex] = each
        prior = estimate_prior(ages, list(by_part.values()))

        estimates: dict[Key, Estimate] = {}
        populations = {p.key: p for p in parts}
        for country, by_sex in by_part.items():
            fitted = fit_ratios(ages, [_in_age_groups(each, ages) for each in by_sex.values()], prior)
            for sex, ratio in zip(by_sex, fitted, strict=True):
                key = country, sex
                parameters = ratio_parameters(ages, ratio)
                parameters |= _prior_parameters(prior, sex_correlation(fitted))
                log_ratio = ratio.in_years(populations[key].years.size)
                findings = tuple(_findings(populations[key], wholes[sex]))
                estimates[key] = Estimate(
                    log_ratio, parameters, _projector(ratio, prior.period_sd), findings=findings
                )
        for sex, whole in wholes.items():
            siblings = [p for p in parts if p.sex == sex]
            if (shares := _exposure_shares(siblings, whole)) is not None:
                estimates |= _adding_up(siblings, shares, estimates)
        return GroupEstimate([estimates[p.key] for p in parts])


def parts_in(group: Sequence[Population]) -> list[Population]:
    """The parts in a group of one whole and its parts. The whole may itself be a part of a population outside it."""
    countries = {p.country for p in group}
    return [p for p in group if p.whole in countries]


def can_be_compared(part: Population, whole: Population) -> bool:
    _, in_part, in_whole = np.intersect1d(part.years[-_MAX_YEARS:], whole.years, return_indices=True)
    return bool(np.isfinite(part.rate[:, -_MAX_YEARS:][:, in_part] + whole.rate[:, in_whole]).any())


def _in_age_groups(compared: ActualAndExpected, ages: Ints) -> ActualAndExpected:
    """Put the deaths of each five years of age at their middle age, which makes the fit five times as quick."""
    first_rows = np.unique(np.where(ages == 0, -1, ages // _GROUP_WIDTH), return_index=True)[1]
    middle_rows = (first_rows + np.append(first_rows[1:], ages.size) - 1) // 2
    deaths, expected = np.zeros((2, *compared.deaths.shape))
    deaths[middle_rows] = np.add.reduceat(compared.deaths, first_rows)
    expected[middle_rows] = np.add.reduceat(compared.expected, first_rows)
    return replace(compared, deaths=deaths, expected=expected)


def _projector(ratio: Ratio, period_sd: float) -> partial[Projection]:
    """The forecast of the ratio, in a form that is small enough to keep for thousands of parts.

    The error of the state is written as three terms that are uncorrelated on average over the ages: the error in the
    first year, what remains of that in the tenth, and what remains of the permanent one.
    """
    at_horizons = np.column_stack(
        [state_coefficients(ratio.phi, _MATCHED_HORIZON)[:, [0, -1]], [1.0, 0.0, 0.0]]
    ).T
    errors = np.tensordot(at_horizons, ratio.error, 1)
    standardised = (errors / np.linalg.norm(errors[0], axis=1, keepdims=True)).reshape(3, -1)
    products = standardised @ standardised.T
    root = np.linalg.cholesky(products / products[0, 0] + 1e-10 * np.eye(3))
    loadings = [_leading_factors(each) for each in np.tensordot(np.linalg.inv(root), errors, 1)]
    # The large array of errors is left behind.
    ratio = replace(ratio, error=np.empty(0))
    return partial(_project, ratio, loadings, np.linalg.solve(at_horizons, root), period_sd)


def _leading_factors(loading: Floats) -> Floats:
    """The leading principal components over ages, rescaled to keep the variance at each age."""
    values, vectors = np.linalg.eigh(loading @ loading.T)
    leading = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, -FACTORS:]
    return (
        leading
        * (np.linalg.norm(loading, axis=1) / np.maximum(np.linalg.norm(leading, axis=1), TINY))[:, None]
    )


def _project(
    ratio: Ratio, loadings: Sequence[Floats], mix: Floats, period_sd: float, horizon: int
) -> Projection:
    """Unlike a portfolio's, a part's forecast error includes the period effect."""
    coefficients = state_coefficients(ratio.phi, horizon)
    courses = coefficients.T @ mix
    courses[0, 1:] = 0.0  # as they are, apart from rounding
    errors = [
        *(IndexTerm(loading, course[:, None]) for loading, course in zip(loadings, courses.T, strict=True)),
        IndexTerm(ratio.innovation, response_root(impulse_response(ratio.phi, horizon))),
        IndexTerm(np.full((ratio.permanent.size, 1), period_sd), np.eye(horizon)),
    ]
    return Projection(ratio.state.T @ coefficients, errors)


def _exposure_shares(siblings: Sequence[Population], whole: Population) -> Floats | None:
    """The siblings' shares of the exposure by age in their last common year, if they cover the whole."""
    everyone = [p.with_shock_years() for p in (whole, *siblings)]
    common = set.intersection(*({*p.years[np.nansum(p.exposure, axis=0) > 0].tolist()} for p in everyone))
    if not siblings or not common:
        return None
    of_whole, *of_siblings = (np.nan_to_num(p.exposure[:, p.years == max(common)][:, 0]) for p in everyone)
    exposure = np.array(of_siblings)
    if abs(exposure[:, of_whole > 0].sum() / of_whole.sum() - 1) > TOLERANCE:
        return None
    # At an age that nobody has reached, the shares are those of all ages.
    exposure[:, exposure.sum(axis=0) == 0] = exposure.sum(axis=1, keepdims=True)
    return exposure / exposure.sum(axis=0)


def _adding_up(
    siblings: Sequence[Population], shares: Floats, estimates: Mapping[Key, Estimate]
) -> Iterator[tuple[Key, Estimate]]:
    """The siblings' estimates, with ratios whose weighted mean is 1.

    A path is divided by that mean too, which turns the error e_i into about e_i - sum of s_j e_j, for the shares s
    of the deaths. Each error is scaled to the variance of that, so that quantiles need no sibling.
    """
    last_year = max(p.last_year for p in siblings)

    def from_last_year(population: Population, horizon: int) -> Projection:
        lead = last_year - population.last_year
        projection = estimates[population.key].project(lead + horizon)
        return Projection(projection.log_rate[:, lead:], floor=projection.variance()[:, lead:])

    @cache
    def log_mean(horizon: int) -> Floats:
        ratios = (np.exp(from_last_year(p, horizon).log_rate) for p in siblings)
        return np.log(sum(share[:, None] * ratio for share, ratio in zip(shares, ratios, strict=True)))

    matched = [from_last_year(p, _MATCHED_HORIZON) for p in siblings]
    variance = np.array([each.variance()[:, -1] for each in matched])
    of_deaths = shares * np.exp(
        [each.log_rate[:, -1] - log_mean(_MATCHED_HORIZON)[:, -1] for each in matched]
    )
    adjusted = (1 - 2 * of_deaths) * variance + (of_deaths**2 * variance).sum(axis=0)
    scales = np.sqrt(np.maximum(adjusted / variance, _MIN_SCALE**2))

    def project(population: Population, estimate: Estimate, scale: Floats, horizon: int) -> Projection:
        projection = estimate.project(horizon)
        # Before the last sibling's forecast begins, the first mean that is known stands in.
        steps = np.maximum(np.arange(horizon) - (last_year - population.last_year), 0)
        log_rate = projection.log_rate - log_mean(int(steps[-1]) + 1)[:, steps]
        return Projection(log_rate, [scaled(term, scale) for term in projection.errors])

    estimates = dict(estimates)
    for population, share, scale in zip(siblings, shares, scales, strict=True):
        by_age = partial(Parameter, ("age",), coords={"age": population.ages})
        estimate = estimates[population.key]
        parameters = {
            **estimate.parameters,
            "exposure_share": by_age(share, "share of the whole's exposure, by which the parts add up to it"),
            "gap_scale": by_age(scale, "factor on the gap's standard error that is due to adding up"),
        }
        yield (
            population.key,
            replace(estimate, parameters=parameters, project=partial(project, population, estimate, scale)),
        )


def _prior_parameters(prior: RatioPrior, correlation: float) -> dict[str, Parameter]:
    return {
        "gap_persistence": Parameter(
            (), prior.phi, "double root of the AR(2) of the gap's mean-reverting part"
        ),
        "sex_correlation": Parameter((), correlation, "correlation of the errors of the sexes' gaps"),
    }


def _findings(part: Population, whole: Population) -> Iterator[Finding]:
    if part.last_year > whole.last_year:
        yield Finding.warning(
            "part_outlasts_whole",
            "The part's data goes on after its whole's, and those later years are not used.",
            detail=f"{whole.country} ends in {whole.last_year}",
        )
