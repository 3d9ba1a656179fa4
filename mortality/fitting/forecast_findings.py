"""The findings on one population's finished forecast. A run and a fit in Python get the same ones.

A finding is a note, warning or error for the user. Trends are judged without a forecast's `aftermath`, the excess
mortality that persists after a pandemic or other shock. A portfolio, such as a pension fund, is forecast as a ratio
to a country, its reference. `fitted.links` holds the portfolios.
"""

from collections.abc import Iterable, Iterator

from mortality.estimates.origin_fit import OriginFit
from mortality.fitting.level_findings import level_findings
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding
from mortality.panel.population import Key
from mortality.scores import plausibility
from mortality.store.findings import UNCALIBRATED

# A projection must span this many years to be judged.
MIN_HORIZON = plausibility.YEARS + 1
_STALE_YEARS = 5
# The findings on the prediction intervals alone, and those that set the flag `implausible`.
INTERVAL_CODES = ("uninformative_interval", "impossible_interval")
_IMPLAUSIBLE_CODES = (
    "implausible",
    "impossible_life_expectancy",
    "impossible_old_age_rate",
    "impossible_sex_gap",
)


def backtest_findings(fitted: OriginFit, key: Key, projection: Projection) -> list[Finding]:
    """The findings on a backtest's forecast. Nobody prices with one, so none of them is an error."""
    population = fitted.populations[key]
    log_rate = plausibility.first_years(fitted.estimates[key].log_fitted, projection.without_aftermath())
    findings = [plausibility.runaway_rate(log_rate, population.ages)]
    if plausibility.implausible(log_rate, population.ages):
        findings.insert(0, Finding.warning("implausible", plausibility.IMPLAUSIBLE_TEXT))
    return [finding for finding in findings if finding]


def forecast_findings(
    fitted: OriginFit, key: Key, projection: Projection, valuation_year: int
) -> list[Finding]:
    """The findings on the forecast from the data's last year, beyond those that its estimate carries."""
    population = fitted.populations[key]
    log_rate = plausibility.first_years(fitted.estimates[key].log_fitted, projection.without_aftermath())
    findings = [
        plausibility.runaway_rate(log_rate, population.ages),
        plausibility.uninformative_interval(projection),
        plausibility.break_with_the_past(population, log_rate, projection.aftermath is not None),
        _record_improvement(fitted, key, projection),
        _stale_data(fitted, key, valuation_year),
    ]
    if plausibility.implausible(log_rate, population.ages):
        findings.insert(0, Finding.error("implausible", plausibility.IMPLAUSIBLE_TEXT))
    findings = [*level_findings(fitted, key, projection), *findings]
    if fitted.variance_calibrated and key not in fitted.calibrated:
        text = (
            "The population has no backtest of its own, so its prediction intervals are calibrated on other "
            "populations' errors."
        )
        findings.append(Finding.warning("uncalibrated", text))
    return [finding for finding in findings if finding]


def uncalibrated_findings(fitted: OriginFit, key: Key) -> Iterator[Finding]:
    """A fit without backtests is the normal case in Python, so this finding is listed but is no `reason`."""
    if key in fitted.estimates and not fitted.variance_calibrated:
        yield UNCALIBRATED


def is_implausible(findings: Iterable[Finding]) -> bool:
    return any(finding.code in _IMPLAUSIBLE_CODES for finding in findings)


def own_data_errors(fitted: OriginFit, key: Key, data_findings: Iterable[Finding]) -> list[Finding]:
    """The errors in the data of a population that has a forecast."""
    if key not in fitted.estimates:
        return []
    return [
        each
        for each in data_findings
        if each.severity == "error" and each.country == key[0] and each.sex in ("", key[1])
    ]


def reference_data_errors(fitted: OriginFit, key: Key, data_findings: Iterable[Finding]) -> list[Finding]:
    """The errors in the data of a portfolio's reference, as errors on the portfolio's forecast."""
    if key not in fitted.links:
        return []
    reference = fitted.links[key].reference
    return [
        each.inherited_from(f"{fitted.populations[key].relation} {reference[0]}")
        for each in own_data_errors(fitted, reference, data_findings)
    ]


def _record_improvement(fitted: OriginFit, key: Key, projection: Projection) -> Finding | None:
    """A portfolio has its reference's trend, so that is the one to judge."""
    population = fitted.populations[key]
    if key not in fitted.links:
        return plausibility.record_improvement(population, projection)
    reference = fitted.populations[fitted.links[key].reference]
    last_year = max(population.last_year + projection.log_rate.shape[1], reference.last_year + MIN_HORIZON)
    return plausibility.record_improvement(reference, fitted.projection(reference.key, last_year))


def _stale_data(fitted: OriginFit, key: Key, valuation_year: int) -> Finding | None:
    last_year = fitted.populations[key].last_year_seen
    subject = "ends"
    if key in fitted.links:
        reference = fitted.populations[fitted.links[key].reference]
        if reference.last_year_seen < last_year:
            last_year = reference.last_year_seen
            subject = f"its {fitted.populations[key].relation}'s data ends"
    if valuation_year - last_year < _STALE_YEARS:
        return None
    return Finding.warning(
        "stale_data",
        f"The data ends {_STALE_YEARS} or more years before {valuation_year}, so the years since are forecast too.",
        detail=f"{subject} in {last_year}",
    )
