"""A finished run, as its caller shows it."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mortality.messages.finding import Finding, distinct, from_rows
from mortality.messages.rendering import Extent, lines, of_the_forecast
from mortality.scores.league import league_table
from mortality.store.findings import stored_extent, stored_findings
from mortality.store.folder import REPORT
from mortality.store.results import open_results, read_manifest


@dataclass(frozen=True)
class Outcome:
    folder: Path
    league: pd.DataFrame
    findings: list[Finding]
    extent: Extent
    manifest: Mapping[str, Any]
    copy_failure: Finding | None = None

    @classmethod
    def of(cls, run: Path) -> Self:
        with open_results(run, verify=False) as results:
            return cls(
                run,
                league_table(results),
                stored_findings(results),
                stored_extent(results),
                read_manifest(run),
            )

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.code == "fit_failed"]

    @property
    def failure_message(self) -> str | None:
        messages = [f"{len(self.failures)} fits failed; the rest is stored."] if self.failures else []
        if self.copy_failure:
            messages.append(self.copy_failure.text)
        return "\n".join(messages) or None

    @property
    def hold_reasons(self) -> list[Finding]:
        """Why the gate held the run. It is empty if the gate did not."""
        return from_rows(self.manifest.get("publication", {}).get("reasons", []))

    @property
    def hold_finding(self) -> Finding | None:
        """What the caller of a held run must be told first."""
        if not self.hold_reasons:
            return None
        command = f"mortality promote {shlex.quote(str(self.folder.parents[1]))} {self.folder.name}"
        text = f"The gate held this run, so it is stored but not published. If it is right, release it: {command}"
        return Finding.error("held", text)

    @property
    def hold_message(self) -> str | None:
        if not self.hold_finding:
            return None
        not_copied = [self.copy_failure.text] if self.copy_failure else []
        return "\n".join([self.hold_finding.text, *lines(self.hold_reasons, self.extent), *not_copied])

    @property
    def main_findings(self) -> tuple[Finding, ...]:
        """The findings for a brief account: any hold or failed copy, the hold's reasons, and those on the forecast."""
        first = [each for each in (self.hold_finding, self.copy_failure) if each]
        return distinct(first, self.hold_reasons, of_the_forecast(self.findings, self.extent))
