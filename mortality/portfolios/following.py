"""The forecasts of portfolios, from the finished forecasts of their reference countries.

    log m_portfolio(x, t) = log m_reference(x, t) + r(x) + b(x, t)

A portfolio, such as a pension fund, follows one country: its reference. At age x in year t, r is the permanent log
ratio of their death rates, and b, the basis, is a transitory deviation from it. `portfolios.ratio` estimates both
from the portfolio's actual deaths, against those expected at the reference's rates.

A population's `last_year` is its last year of data that is not a shock year, such as one of a pandemic. Its
forecast starts in the next.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mortality.estimates.estimate import Estimate, Parameter
from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason, skipped
from mortality.estimates.origin_fit import OriginFit, ReferenceLink
from mortality.messages.finding import Finding
from mortality.panel.population import Key, Population
from mortality.portfolios.comparison import actual_and_expected, ratio_parameters
from mortality.portfolios.linking import linked, reference_obstacle
from mortality.portfolios.ratio import ActualAndExpected, Ratio, fit_ratios, sex_correlation

_MAX_EXPERIENCE_YEARS = 20
# Outside these limits, a portfolio's ratio to its reference, or the dispersion of its deaths, gets a warning.
_PLAUSIBLE_RATIOS = (0.4, 2.5)
_MAX_DISPERSION = 3.0
_MIN_CREDIBILITY = 0.5


def follow_references(fitted: OriginFit) -> OriginFit:
    """Replace each portfolio's estimate by a ratio to its reference's forecast, at all the reference's ages."""
    portfolios: dict[str, list[Population]] = defaultdict(list)
    for population in fitted.populations.values():
        if population.is_portfolio:
            portfolios[population.country].append(population)
    replaced = {population.key for sexes in portfolios.values() for population in sexes}
    estimates = {key: each for key, each in fitted.estimates.items() if key not in replaced}
    unfitted = {key: each for key, each in fitted.unfitted.items() if key not in replaced}
    links = dict(fitted.links)
    for sexes in portfolios.values():
        try:
            for key, result in _portfolio_forecasts(sexes, fitted):
                if isinstance(result, Finding):
                    unfitted[key] = result
                else:
                    estimates[key], links[key] = result
        except MODEL_FAULTS as error:
            unfitted |= {each.key: failed(failure_reason(error)) for each in sexes if each.key not in links}
    # A portfolio's prediction intervals count as calibrated only if its reference's are.
    uncalibrated = {
        key for key in replaced if key not in links or links[key].reference not in fitted.calibrated
    }
    calibrated = fitted.calibrated - uncalibrated
    return replace(fitted, estimates=estimates, unfitted=unfitted, links=links, calibrated=calibrated)


def _portfolio_forecasts(
    sexes: Sequence[Population], fitted: OriginFit
) -> Iterator[tuple[Key, Finding | tuple[Estimate, ReferenceLink]]]:
    """For each sex of one portfolio, its forecast, or the finding that says why it has none."""
    experiences = {}
    for population in sexes:
        if obstacle := reference_obstacle(population, fitted):
            yield population.key, obstacle
            continue
        reference = population.followed
        experience = actual_and_expected(
            population,
            fitted.populations[reference],
            _MAX_EXPERIENCE_YEARS,
            fitted.estimates[reference].project,
        )
        if experience.expected.any():
            experiences[population] = experience
        else:
            reason = f"it has no age and year in common with its reference, {population.reference}"
            yield population.key, skipped(reason)
    ratios = fit_ratios(fitted.ages, list(experiences.values())) if experiences else []
    for (population, experience), ratio in zip(experiences.items(), ratios, strict=True):
        of_ratio = Estimate(
            ratio.in_years(population.years.size),
            _parameters(population, experience, ratio),
            ratio.project,
            findings=tuple(_findings(population, ratio)),
        )
        yield population.key, linked(population, of_ratio, fitted, sex_correlation(ratios))


def _parameters(portfolio: Population, experience: ActualAndExpected, ratio: Ratio) -> dict[str, Parameter]:
    ages = portfolio.ages
    by_cell = partial(Parameter, ("age", "year"), coords={"age": ages, "year": experience.years})
    actual, expected = np.where(experience.expected > 0, [experience.deaths, experience.expected], np.nan)
    dispersion = ratio.dispersion
    if portfolio.dispersion:
        # The fit was to effective counts. Users compare amounts, whose total has this dispersion.
        of_cells = portfolio.dispersion.at(ages, experience.years)
        actual = actual * of_cells
        expected = expected * of_cells
        dispersion = float(np.nansum(expected * of_cells) / np.nansum(expected))
    return {
        **ratio_parameters(ages, ratio),
        "basis": by_cell(ratio.basis, "transitory deviation of the log ratio", "1"),
        "dispersion": Parameter((), dispersion, "variance of the deaths over their mean"),
        "actual_deaths": by_cell(actual, "deaths in the cells that were compared", "persons"),
        "expected_deaths": by_cell(expected, "deaths at the reference's rates", "persons"),
    }


def _findings(portfolio: Population, ratio: Ratio) -> Iterator[Finding]:
    level = np.exp(ratio.weight @ ratio.permanent)
    if not _PLAUSIBLE_RATIOS[0] < level < _PLAUSIBLE_RATIOS[1]:
        yield Finding.warning(
            "unusual_portfolio_ratio",
            "The portfolio's rates are unusually far from its reference's, so check its exposures.",
            detail=f"{level:.2g} times its reference's",
        )
    if portfolio.dispersion:
        yield Finding.note(
            "known_amount_variance",
            "The portfolio is weighted by amounts, and the variance of its deaths is that of its members' amounts.",
        )
    elif not 1 / _MAX_DISPERSION < ratio.dispersion < _MAX_DISPERSION and portfolio.counted.any():
        yield Finding.warning(
            "weighted_by_amounts",
            "The portfolio's deaths do not have the variance of Poisson counts, so they are taken as weighted by "
            "amounts, which the backtests' coverage and log score do not allow for.",
        )
    if ratio.credibility < _MIN_CREDIBILITY:
        yield Finding.warning(
            "low_portfolio_credibility",
            "The portfolio's deaths are so few that its level is mostly its reference's.",
        )
