"""From a finished forecast of the countries to that of the portfolios which follow them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, Parameter
from mortality.estimates.failures import MODEL_FAULTS, failure_reason
from mortality.estimates.origin_fit import Link, OriginFit
from mortality.forecasting.error import Projection
from mortality.panel.population import Key, Population
from mortality.portfolios.ratio import Experience, Ratio, fit_ratios, sex_correlation

_MOST_YEARS = 20
_USUAL_RATIOS, _MOST_DISPERSION = (0.4, 2.5), 3.0


def following(fitted: OriginFit) -> OriginFit:
    """A portfolio gets all of its reference's ages, whichever it has itself."""
    portfolios: dict[str, list[Population]] = defaultdict(list)
    for population in fitted.populations.values():
        if population.is_portfolio:
            portfolios[population.country].append(population)
    own = {population.key for sexes in portfolios.values() for population in sexes}
    estimates = {key: each for key, each in fitted.estimates.items() if key not in own}
    problems, links = {key: each for key, each in fitted.problems.items() if key not in own}, {}
    for sexes in portfolios.values():
        try:
            for key, found in _follow(sexes, fitted):
                if isinstance(found, str):
                    problems[key] = "skipped", found
                else:
                    estimates[key], links[key] = found
        except MODEL_FAULTS as error:
            problems |= {
                each.key: ("failed", failure_reason(error)) for each in sexes if each.key not in links
            }
    untested = {key for key in own if key not in links or links[key].reference not in fitted.calibrated}
    return replace(
        fitted, estimates=estimates, problems=problems, links=links, calibrated=fitted.calibrated - untested
    )


def _follow(
    sexes: Sequence[Population], fitted: OriginFit
) -> Iterator[tuple[Key, str | tuple[Estimate, Link]]]:
    """Each one's forecast, or why it has none."""
    compared = {}
    for population in sexes:
        state, reason = fitted.status(_reference(population))
        if state != "ok":
            yield (
                population.key,
                f"its reference, {' '.join(_reference(population))}, has the state {state}: {reason}",
            )
        elif (experience := _experience(population, fitted)).expected.any():
            compared[population] = experience
        else:
            yield (
                population.key,
                f"it has no age and year in common with its reference, {population.reference}",
            )
    ratios = fit_ratios(fitted.ages, list(compared.values())) if compared else []
    for (population, experience), ratio in zip(compared.items(), ratios, strict=True):
        link = Link(
            _reference(population), partial(_ratio_ahead, population, fitted, ratio), sex_correlation(ratios)
        )
        earlier = population.years.size - experience.years.size
        log_ratio = ratio.state[0, :, None] + np.pad(ratio.basis, ((0, 0), (earlier, 0)))
        estimate = Estimate(
            _smooth_reference(population, fitted, population.years) + log_ratio,
            _parameters(population.ages, experience, ratio),
            partial(_ahead, population, fitted, link),
            joined_caveats(_caveats(population, fitted, experience, ratio)),
        )
        yield population.key, (estimate, link)


def _reference(portfolio: Population) -> Key:
    return portfolio.reference, portfolio.sex


def _experience(portfolio: Population, fitted: OriginFit) -> Experience:
    """Against the reference's observed rates; or after its last normal year, its forecast."""
    reference, recent = fitted.populations[_reference(portfolio)], slice(-_MOST_YEARS, None)
    years, exposure = portfolio.years[recent], portfolio.effective_exposure[:, recent]
    log_rate, variance = np.full(exposure.shape, np.nan), np.zeros(exposure.shape)
    _, here, there = np.intersect1d(years, reference.years, return_indices=True)
    log_rate[:, here] = np.where(np.isfinite(reference.rate), reference.log_rate, np.nan)[:, there]
    if (later := years > reference.last_year).any():
        projection, ahead = (
            fitted.projection(reference.key, years[-1]),
            years[later] - reference.last_year - 1,
        )
        log_rate[:, later], variance[:, later] = (
            projection.log_rate[:, ahead],
            projection.variance()[:, ahead],
        )
    expected = np.nan_to_num(exposure * np.exp(log_rate))
    deaths = np.where(portfolio.counted, portfolio.deaths, portfolio.rate * portfolio.effective_exposure)[
        :, recent
    ]
    doubt = np.nansum(expected * variance, axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    return Experience(years, np.where(expected > 0, deaths, 0.0), expected, doubt)


def _smooth_reference(portfolio: Population, fitted: OriginFit, years: Ints) -> Floats:
    """Its (age, year) log rates: fitted, in a line across gaps, or forecast."""
    key = _reference(portfolio)
    past, reference = fitted.estimates[key].log_fitted, fitted.populations[key]
    ahead = fitted.projection(key, years[-1]).log_rate
    known = np.append(reference.years[-past.shape[1] :], reference.last_year + 1 + np.arange(ahead.shape[1]))
    return np.array([np.interp(years, known, row) for row in np.hstack([past, ahead])])


def _ratio_ahead(portfolio: Population, fitted: OriginFit, ratio: Ratio, horizon: int) -> Projection:
    """As `PathSource` takes it: until the reference's forecast begins, its rates are part of this."""
    projection, years = ratio.project(horizon), portfolio.last_year + np.arange(1, horizon + 1)
    if (known := years <= fitted.populations[_reference(portfolio)].last_year).any():
        projection.log_rate[:, known] += _smooth_reference(portfolio, fitted, years[known])
    return projection


def _ahead(portfolio: Population, fitted: OriginFit, link: Link, horizon: int) -> Projection:
    """The reference's error is in the variance. The paths take it from the reference's own."""
    own, followed = link.ratio(horizon), fitted.projection(link.reference, portfolio.last_year + horizon)
    ahead = portfolio.last_year - fitted.populations[link.reference].last_year + np.arange(horizon)

    def in_step(values: Floats) -> Floats:
        return np.where(ahead >= 0, values[:, np.maximum(ahead, 0)], 0 * values[:, :1])

    return replace(
        own,
        log_rate=own.log_rate + in_step(followed.log_rate),
        aftermath=None if followed.aftermath is None else in_step(followed.aftermath),
        floor=own.variance() + in_step(followed.variance()),
    )


def _parameters(ages: Ints, experience: Experience, ratio: Ratio) -> dict[str, Parameter]:
    by_age = partial(Parameter, ("age",), coords={"age": ages})
    actual, expected = np.where(experience.expected > 0, [experience.deaths, experience.expected], np.nan)
    by_cell = partial(Parameter, ("age", "year"), coords={"age": ages, "year": experience.years})
    return {
        "ratio": by_age(np.exp(ratio.state[0]), "lasting ratio of the portfolio's rates to its reference's"),
        "ratio_error": by_age(
            np.linalg.norm(ratio.error[0], axis=1), "standard error of the log of that ratio"
        ),
        "basis": by_cell(ratio.basis, "passing departure of the log ratio", "1"),
        "basis_size": Parameter((), ratio.basis_size, "standard deviation of that departure in the long run"),
        "own_weight": Parameter((), ratio.credibility, "weight of the portfolio's own deaths in its level"),
        "dispersion": Parameter((), ratio.dispersion, "variance of the deaths over their mean"),
        "actual_deaths": by_cell(actual, "deaths in the cells that were compared", "persons"),
        "expected_deaths": by_cell(expected, "deaths at the reference's rates", "persons"),
    }


def _caveats(portfolio: Population, fitted: OriginFit, experience: Experience, ratio: Ratio) -> Iterator[str]:
    for caveat in filter(None, fitted.estimates[_reference(portfolio)].caveat.split("; ")):
        yield f"{portfolio.reference}: {caveat}"
    if not _USUAL_RATIOS[0] < (level := np.exp(ratio.weight @ ratio.state[0])) < _USUAL_RATIOS[1]:
        yield f"its rates are {level:.2g} times its reference's, which is unusual, so check its exposures"
    if not 1 / _MOST_DISPERSION < ratio.dispersion < _MOST_DISPERSION and portfolio.counted.any():
        yield (
            "its deaths do not scatter as counts of lives do, so they are taken as weighted by amounts, "
            "which the backtests' coverage and log score do not allow for"
        )
    if ratio.credibility < 0.5:
        yield "its deaths are so few that its level is mostly its reference's"
