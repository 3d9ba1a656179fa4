"""The findings on a fit in Python. Those on a forecast depend on its horizon, so they follow each forecast made."""

from collections.abc import Iterable, Sequence

from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason
from mortality.estimates.origin_fit import OriginFit
from mortality.fitting.forecast_findings import MIN_HORIZON, forecast_findings, uncalibrated_findings
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding, distinct
from mortality.messages.rendering import Extent
from mortality.panel.population import Key


class FitReview:
    """`origin` is the last year of the data, and `general` are the findings that concern no single population."""

    def __init__(self, model: str, fitted: OriginFit, origin: int, general: Sequence[Finding]) -> None:
        self._model = model
        self._fitted = fitted
        self._origin = origin
        self._general = general
        self._on_forecast: dict[Key, tuple[Finding, ...]] = {}
        # The populations whose latest projection raised an exception.
        self._failures: dict[Key, Finding] = {}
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
        if key in self._failures:
            return (self._failures[key],)
        return distinct(self._fitted.findings(key), self._on_forecast.get(key, ()))

    def warnings(self) -> list[Finding]:
        """The findings to warn of when the model is fitted."""
        own = (
            each for key in self._fitted.populations for each in self._scoped(key, self.of_population(key))
        )
        return [*self._general, *own]

    def on_projections(self) -> list[Finding]:
        """The findings to warn of again with each forecast."""
        latest = self._on_forecast | {key: (failure,) for key, failure in self._failures.items()}
        return [each for key, findings in latest.items() for each in self._scoped(key, findings)]

    def findings(self) -> list[Finding]:
        uncalibrated = (
            each
            for key in self._fitted.estimates
            for each in self._scoped(key, uncalibrated_findings(self._fitted, key))
        )
        return [*self.warnings(), *uncalibrated]

    def _scoped(self, key: Key, findings: Iterable[Finding]) -> list[Finding]:
        country, sex = key
        return [
            each.scoped(model=self._model, origin=self._origin, country=country, sex=sex) for each in findings
        ]
