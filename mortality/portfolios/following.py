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

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, Parameter
from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason, skipped
from mortality.estimates.origin_fit import OriginFit, ReferenceLink
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding, joined_messages
from mortality.panel.population import Key, Population
from mortality.portfolios.ratio import ActualAndExpected, Ratio, fit_ratios, sex_correlation

_MAX_EXPERIENCE_YEARS = 20
# Outside these limits, a portfolio's ratio to its reference, or the dispersion of its deaths, gets a warning.
_PLAUSIBLE_RATIOS = (0.4, 2.5)
_MAX_DISPERSION = 3.0
_MIN_CREDIBILITY = 0.5
_MIN_DIVISOR = 1e-300  # gives 0 in place of 0 / 0, in a year without expected deaths


def follow_references(fitted: OriginFit) -> OriginFit:
    """Replace each portfolio's estimate by a ratio to its reference's forecast, at all the reference's ages."""
    portfolios: dict[str, list[Population]] = defaultdict(list)
    for population in fitted.populations.values():
        if population.is_portfolio:
            portfolios[population.country].append(population)
    replaced = {population.key for sexes in portfolios.values() for population in sexes}
    estimates = {key: each for key, each in fitted.estimates.items() if key not in replaced}
    unfitted = {key: each for key, each in fitted.unfitted.items() if key not in replaced}
    links = {}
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
        reference = _reference(population)
        if (state := fitted.state(reference)) != "ok":
            reason = joined_messages(fitted.findings(reference))
            yield (
                population.key,
                skipped(f"its reference, {' '.join(reference)}, has the state {state}: {reason}"),
            )
        elif (experience := _experience(population, fitted)).expected.any():
            experiences[population] = experience
        else:
            reason = f"it has no age and year in common with its reference, {population.reference}"
            yield population.key, skipped(reason)
    ratios = fit_ratios(fitted.ages, list(experiences.values())) if experiences else []
    for (population, experience), ratio in zip(experiences.items(), ratios, strict=True):
        project_ratio = partial(_project_ratio, population, fitted, ratio)
        link = ReferenceLink(_reference(population), project_ratio, sex_correlation(ratios))
        earlier_years = population.years.size - experience.years.size
        basis = np.pad(ratio.basis, ((0, 0), (earlier_years, 0)))  # 0 before the years that were compared
        log_ratio = ratio.permanent[:, None] + basis
        estimate = Estimate(
            _reference_log_rates(population, fitted, population.years) + log_ratio,
            _parameters(population, experience, ratio),
            partial(_project_portfolio, population, fitted, link),
            findings=tuple(_findings(population, fitted, ratio)),
        )
        yield population.key, (estimate, link)


def _reference(portfolio: Population) -> Key:
    return portfolio.reference, portfolio.sex


def _experience(portfolio: Population, fitted: OriginFit) -> ActualAndExpected:
    """Actual and expected deaths, at the reference's observed rates or, after its `last_year`, its forecast."""
    reference = fitted.populations[_reference(portfolio)]
    recent = slice(-_MAX_EXPERIENCE_YEARS, None)
    years = portfolio.years[recent]
    exposure = portfolio.effective_exposure[:, recent]
    log_rate = np.full(exposure.shape, np.nan)
    variance = np.zeros(exposure.shape)
    _, in_portfolio, in_reference = np.intersect1d(years, reference.years, return_indices=True)
    observed_log_rate = np.where(np.isfinite(reference.rate), reference.log_rate, np.nan)
    log_rate[:, in_portfolio] = observed_log_rate[:, in_reference]
    if (later := years > reference.last_year).any():
        projection = fitted.projection(reference.key, years[-1])
        steps = years[later] - reference.last_year - 1
        log_rate[:, later] = projection.log_rate[:, steps]
        variance[:, later] = projection.variance()[:, steps]
    expected = np.nan_to_num(exposure * np.exp(log_rate))
    # Where the data has a rate but no count of deaths, the deaths are implied by an estimated exposure.
    deaths = np.where(portfolio.counted, portfolio.deaths, portfolio.rate * portfolio.effective_exposure)
    expected_by_year = np.maximum(expected.sum(axis=0), _MIN_DIVISOR)
    reference_variance = np.nansum(expected * variance, axis=0) / expected_by_year
    return ActualAndExpected(
        years,
        np.where(expected > 0, deaths[:, recent], 0.0),
        expected,
        reference_variance,
        has_poisson_variance=portfolio.dispersion is not None,
    )


def _reference_log_rates(portfolio: Population, fitted: OriginFit, years: Ints) -> Floats:
    """The reference's (age, year) log rates: fitted, interpolated linearly across gaps, or forecast."""
    key = _reference(portfolio)
    reference = fitted.populations[key]
    past = fitted.estimates[key].log_fitted
    future = fitted.projection(key, years[-1]).log_rate
    past_years = reference.years[-past.shape[1] :]
    future_years = reference.last_year + 1 + np.arange(future.shape[1])
    known = np.append(past_years, future_years)
    return np.array([np.interp(years, known, row) for row in np.hstack([past, future])])


def _project_ratio(portfolio: Population, fitted: OriginFit, ratio: Ratio, horizon: int) -> Projection:
    """The forecast of r + b, which simulation adds to the reference's paths of log rates.

    Those paths start after the reference's `last_year`, so in any earlier year its log rates are added here.
    """
    projection = ratio.project(horizon)
    years = portfolio.last_year + np.arange(1, horizon + 1)
    if (known := years <= fitted.populations[_reference(portfolio)].last_year).any():
        projection.log_rate[:, known] += _reference_log_rates(portfolio, fitted, years[known])
    return projection


def _project_portfolio(
    portfolio: Population, fitted: OriginFit, link: ReferenceLink, horizon: int
) -> Projection:
    """The portfolio's forecast log rates: the reference's plus the log ratio.

    The error terms are the ratio's alone, since simulated paths get the reference's error from its own paths.
    For quantiles, the sum of both variances is given as `floor`, the lower bound on the variance. `aftermath` is
    the reference's excess mortality after shock years, which the portfolio shares.
    """
    ratio = link.ratio(horizon)
    reference = fitted.projection(link.reference, portfolio.last_year + horizon)
    steps = portfolio.last_year - fitted.populations[link.reference].last_year + np.arange(horizon)

    def in_portfolio_years(values: Floats) -> Floats:
        # Multiplying by 0 keeps NaN at the ages that the reference lacks.
        return np.where(steps >= 0, values[:, np.maximum(steps, 0)], 0 * values[:, :1])

    return replace(
        ratio,
        log_rate=ratio.log_rate + in_portfolio_years(reference.log_rate),
        aftermath=None if reference.aftermath is None else in_portfolio_years(reference.aftermath),
        floor=ratio.variance() + in_portfolio_years(reference.variance()),
    )


def _parameters(portfolio: Population, experience: ActualAndExpected, ratio: Ratio) -> dict[str, Parameter]:
    ages = portfolio.ages
    by_age = partial(Parameter, ("age",), coords={"age": ages})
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
        "ratio": by_age(
            np.exp(ratio.permanent), "permanent ratio of the portfolio's rates to its reference's"
        ),
        "ratio_error": by_age(ratio.permanent_standard_error, "standard error of the log of that ratio"),
        "basis": by_cell(ratio.basis, "transitory deviation of the log ratio", "1"),
        "basis_size": Parameter((), ratio.basis_size, "stationary standard deviation of that deviation"),
        "own_weight": Parameter(
            (), ratio.credibility, "credibility of the portfolio's own deaths in its level"
        ),
        "dispersion": Parameter((), dispersion, "variance of the deaths over their mean"),
        "actual_deaths": by_cell(actual, "deaths in the cells that were compared", "persons"),
        "expected_deaths": by_cell(expected, "deaths at the reference's rates", "persons"),
    }


def _findings(portfolio: Population, fitted: OriginFit, ratio: Ratio) -> Iterator[Finding]:
    for finding in fitted.findings(_reference(portfolio)):
        yield finding.inherited_from(f"reference {portfolio.reference}")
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
            "The portfolio is weighted by amounts, and the variance of its deaths is that of its members' amounts. "
            "The backtests' coverage and log score do not allow for it.",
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
