"""Findings in the attributes of a panel, a scenario set or a valuation."""

from collections.abc import Iterable, Mapping
from typing import Any

from mortality.messages.finding import Finding, distinct, from_json, to_json


def findings_attribute(findings: Iterable[Finding]) -> dict[str, str]:
    return {"findings": to_json(distinct(findings))}


def attached_findings(attrs: Mapping[Any, Any]) -> list[Finding]:
    """Without the attribute `findings`, as from an earlier release, each line of `notes` is a finding."""
    if "findings" in attrs:
        return from_json(attrs["findings"])
    return [Finding.note("note", line) for line in str(attrs.get("notes", "")).splitlines() if line]
