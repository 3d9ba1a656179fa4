"""A run's findings, arranged for the report: by cause for their own page, and by population for the others.

A finding is a note, warning or error for the user. Findings with the same severity, code and text share a cause,
which is shown once. A scope of a cause is a set of models that have it in the same populations. The run's extent is
all its models, populations and origins, so that a cause that concerns them all need not list them.

The page's JavaScript (static/findings.js) reads the findings from blocks, which are pieces of compressed data
embedded in the page.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from mortality.messages.finding import SEVERITIES, Finding, from_json
from mortality.messages.rendering import Cause, causes, scope_text
from mortality.report.blocks import pack
from mortality.store.findings import stored_extent, stored_findings
from mortality.store.results import HOLD_REASONS

_MAX_PROMINENT_ERRORS = 5


@dataclass(frozen=True)
class Banner:
    """A cause that is shown above the figures, with the models and populations that it concerns."""

    code: str
    scope: str
    text: str


class ReportedFindings:
    """A run's findings. The JavaScript refers to a cause by its position in `causes`, so no text is repeated.

    `hold_reasons` are the reasons why the run was held back from publication, if it was.
    """

    def __init__(self, results: xr.DataTree) -> None:
        self._extent = stored_extent(results)
        self._findings = stored_findings(results)
        self.causes = causes(self._findings, self._extent)
        reasons = from_json(results.attrs.get(HOLD_REASONS, "[]"))
        self.hold_reasons = [self._banner(cause) for cause in causes(reasons, self._extent)]
        self._positions = {cause.findings[0].cause: k for k, cause in enumerate(self.causes)}
        self._by_population: dict[tuple[str, str], list[Finding]] = defaultdict(list)
        for finding in self._findings:
            # Only an error on all populations is repeated beside the numbers of each.
            if finding.country or finding.sex or finding.severity == "error":
                self._by_population[finding.country, finding.sex].append(finding)

    def by_severity(self) -> dict[str, list[tuple[int, Cause]]]:
        """The causes of each severity, with their positions."""
        return {
            severity: [(k, cause) for k, cause in enumerate(self.causes) if cause.severity == severity]
            for severity in SEVERITIES
        }

    def assumptions(self) -> list[Banner]:
        """The long-term improvement rates that the user has imposed."""
        return [self._banner(cause) for cause in self.causes if cause.code == "long_term_rate"]

    def prominent_errors(self, lead: str) -> tuple[list[Banner], int]:
        """The first few errors on the run, the data or the model that is shown first, and the number of others."""
        errors = [each for each in self._findings if each.severity == "error" and each.model in ("", lead)]
        grouped = causes(errors, self._extent)
        banners = [self._banner(cause) for cause in grouped[:_MAX_PROMINENT_ERRORS]]
        return banners, len(grouped) - len(banners)

    def of_population(self, country: str, sex: str) -> list[dict[str, Any]]:
        """The findings on the population's data, and on every model's forecast and backtests of it."""
        return self._for_javascript(self._concerning(country, sex))

    def of_forecast(self, country: str, sex: str, model: str) -> list[dict[str, Any]]:
        """The findings on the population's data, and on one model's forecast of it."""
        return self._for_javascript(
            each
            for each in self._concerning(country, sex)
            if each.model in ("", model) and not self._extent.is_backtest(each)
        )

    def labels(self) -> list[dict[str, str]]:
        return [{"severity": cause.severity, "code": cause.code, "text": cause.text} for cause in self.causes]

    def block(self) -> str:
        """The populations of each scope of each cause, as (country, sex, details).

        There can be thousands, so they are compressed, and become links only when the reader opens the list.
        """
        return pack([[_rows(scope.populations) for scope in cause.scopes] for cause in self.causes])

    def _banner(self, cause: Cause) -> Banner:
        return Banner(cause.code, scope_text(cause, self._extent), cause.text)

    def _concerning(self, country: str, sex: str) -> list[Finding]:
        # An empty country or sex stands for all of them.
        scopes = (("", ""), ("", sex), (country, ""), (country, sex))
        return [finding for scope in scopes for finding in self._by_population.get(scope, ())]

    def _for_javascript(self, findings: Iterable[Finding]) -> list[dict[str, Any]]:
        """The findings in the order of their causes, without their empty fields."""
        entries = []
        for finding in sorted(findings, key=lambda each: self._positions[each.cause]):
            fields = {
                "model": finding.model,
                "backtest": finding.origin if self._extent.is_backtest(finding) else None,
                "detail": finding.detail,
                "source": finding.source,
            }
            given = {name: value for name, value in fields.items() if value}
            entries.append({"cause": self._positions[finding.cause], **given})
        return entries


def _rows(populations: Mapping[tuple[str, str], tuple[str, ...]]) -> list[tuple[str, str, Sequence[str]]]:
    """A row for each population. Details that concern no one population get a row each."""
    rows: list[tuple[str, str, Sequence[str]]] = []
    for (country, sex), details in populations.items():
        if country or sex or not details:
            rows.append((country, sex, details))
        else:
            rows += [("", "", [detail]) for detail in details]
    return rows
