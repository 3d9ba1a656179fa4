"""The findings on a fit in Python. Those on a forecast depend on its horizon, so they follow each forecast made."""

from collections.abc import Iterable, Sequence

from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason
from mortality.estimates.origin_fit import OriginFit
from mortality.fitting.forecast_findings import (
    INTERVAL_CODES,
    MIN_HORIZON,
    forecast_findings,
    own_data_errors,
    reference_data_errors,
    uncalibrated_findings,
)
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding, distinct
from mortality.messages.rendering import Extent
from mortality.panel.population import Key


class FitReview:
    """`origin` is the last year of the data, and `general` are the findings on the data and the arguments."""

    def __init__(self, model: str, fitted: OriginFit, origin: int, general: Sequence[Finding]) -> None:
        self._model = model
        self._fitted = fitted
        self._origin = origin
        self._general = general
        self._on_forecast: dict[Key, tuple[Finding, ...]] = {}
        # The populations whose latest projection raised an exception.
        self._failures: dict[Key, Finding] = {}
        self._forecast_made = False
        self.extent = Extent([model], list(fitted.populations), origin)

    def project(self, key: Key, last_year: int, extra_years: int = 0) -> Projection | None:
        """Project to `extra_years` beyond `last_year`, and judge the years to `last_year`. None if that fails."""
        horizon = last_year - self._fitted.populations[key].last_year
        judged = max(horizon, MIN_HORIZON)
        try:
            projection = self._fitted.estimates[key].project(max(horizon + extra_years, judged))
        except MODEL_FAULTS as error:
            self._failures[key] = failed(failure_reason(error))
            return None
        self._failures.pop(key, None)
        found = forecast_findings(self._fitted, key, projection.until(judged), self._origin + 1)
        earlier = self._on_forecast.get(key, ())
        codes = {finding.code for finding in found}
        self._on_forecast[key] = (*found, *(finding for finding in earlier if finding.code not in codes))
        return projection.until(horizon + extra_years)

    def state(self, key: Key) -> str:
        return "failed" if key in self._failures else self._fitted.state(key)

    def of_population(self, key: Key) -> tuple[Finding, ...]:
        """What `status` shows beside the population: the errors in its data, and the findings on its fit."""
        return (*own_data_errors(self._fitted, key, self._general), *self._shown(self._on_fit(key)))

    def warnings(self) -> list[Finding]:
        """The findings to warn of when the model is fitted."""
        on_fits = [each for key in self._fitted.populations for each in self._scoped(key, self._on_fit(key))]
        return [*self._general, *self._shown(on_fits)]

    def on_forecast_made(self) -> list[Finding]:
        """Note that the user now has a forecast, and give the findings to warn of again with it."""
        self._forecast_made = True
        latest = self._on_forecast | {key: (failure,) for key, failure in self._failures.items()}
        data_errors = [each for each in self._general if each.severity == "error"]
        return [
            *data_errors,
            *(each for key, findings in latest.items() for each in self._scoped(key, findings)),
        ]

    def findings(self) -> list[Finding]:
        findings = list(self._general)
        for key in self._fitted.populations:
            findings += self._scoped(key, [*self._on_fit(key), *uncalibrated_findings(self._fitted, key)])
        return findings

    def _on_fit(self, key: Key) -> tuple[Finding, ...]:
        if key in self._failures:
            return (self._failures[key],)
        inherited = reference_data_errors(self._fitted, key, self._general)
        return distinct(inherited, self._fitted.findings(key), self._on_forecast.get(key, ()))

    def _shown(self, findings: Iterable[Finding]) -> list[Finding]:
        """Findings on the prediction intervals are shown once the user has some."""
        return [each for each in findings if self._forecast_made or each.code not in INTERVAL_CODES]

    def _scoped(self, key: Key, findings: Iterable[Finding]) -> list[Finding]:
        country, sex = key
        return [
            each.scoped(model=self._model, origin=self._origin, country=country, sex=sex) for each in findings
        ]
