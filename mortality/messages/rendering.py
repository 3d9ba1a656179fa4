"""The one renderer of findings, for the terminal, Python, the report, exports and Prefect.

Errors come first, and each cause is shown once, with the models and populations that it concerns.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mortality.errors import FitWarning
from mortality.messages.finding import SEVERITIES, Finding, Severity
from mortality.messages.lists import listed

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("severity", "code", "model", "origin", "country", "sex", "text")
_MAX_NAMES = 4
_MAX_SCOPES = 3
_MAX_WARNED = 12
_MAX_CASES = 20
# For a terminal.
STYLES = {"error": "red", "warning": "yellow", "note": None}


@dataclass(frozen=True)
class Extent:
    """All that a set of results covers, so that a finding about all of it need not list it.

    `populations` are (country, sex). Origins before `last_origin` are backtests.
    """

    models: Sequence[str] = ()
    populations: Sequence[tuple[str, str]] = ()
    last_origin: int | None = None

    def is_backtest(self, finding: Finding) -> bool:
        return (
            finding.origin is not None and self.last_origin is not None and finding.origin < self.last_origin
        )


_UNKNOWN_EXTENT = Extent()


@dataclass(frozen=True)
class Scope:
    """Models that have a finding in just the same populations.

    `populations` maps each (country, sex) to the distinct details there. `backtests` is empty for the
    forecast itself.
    """

    models: tuple[str, ...]
    backtests: tuple[int, ...]
    populations: Mapping[tuple[str, str], tuple[str, ...]]


@dataclass(frozen=True)
class Cause:
    """The findings that share a severity, a code and a text. `sources` are theirs, without repeats."""

    severity: Severity
    code: str
    text: str
    sources: tuple[str, ...]
    scopes: tuple[Scope, ...]
    findings: tuple[Finding, ...]


def causes(findings: Iterable[Finding], extent: Extent = _UNKNOWN_EXTENT) -> list[Cause]:
    """The findings grouped by cause: by severity, and within it those on the forecast before the backtests'."""
    groups: dict[tuple[Severity, str, str], list[Finding]] = defaultdict(list)
    for finding in dict.fromkeys(findings):
        groups[finding.cause].append(finding)
    result = [
        Cause(*cause, _sources(group), _scopes(group, extent), tuple(group))
        for cause, group in groups.items()
    ]

    def rank(cause: Cause) -> tuple[int, bool]:
        return SEVERITIES.index(cause.severity), all(scope.backtests for scope in cause.scopes)

    return sorted(result, key=rank)


def line(cause: Cause, extent: Extent = _UNKNOWN_EXTENT) -> str:
    """One cause on one line, as in "Warning [stale_data] all models; RUS (ends in 2014): The data ..."."""
    heading = " ".join(
        filter(None, [f"{cause.severity.capitalize()} [{cause.code}]", scope_text(cause, extent)])
    )
    return f"{heading}: {cause.text}"


def full_lines(cause: Cause) -> list[str]:
    """One cause of a panel's findings, and under it a line for each file or population that has a detail."""
    heading = f"{cause.severity.capitalize()} [{cause.code}]"
    cases = [each for each in cause.findings if each.detail]
    if len({each.detail for each in cause.findings}) == 1:
        return [f"{heading} {plain_line(cause)}"]
    details = [f"  {_subject(each)}: {each.detail}" for each in cases[:_MAX_CASES]]
    if others := cases[_MAX_CASES:]:
        details.append(f"  and more in {listed(list(dict.fromkeys(map(_subject, others))))}")
    return [f"{heading} {cause.text}", *details]


def plain_line(cause: Cause) -> str:
    """One cause with all its details, and without its severity and code, as in the attribute `notes`."""
    # By detail, the files, models or populations that have it.
    subjects: dict[str, dict[str, None]] = defaultdict(dict)
    for each in cause.findings:
        subjects[each.detail][_subject(each)] = None
    names = {detail: listed([name for name in own if name], _MAX_NAMES) for detail, own in subjects.items()}
    if len(names) == 1:
        first = cause.findings[0]
        return replace(first, source=names[first.detail]).message
    details = "; ".join(": ".join(filter(None, [own, detail])) for detail, own in names.items())
    return f"{cause.text} ({details})"


def plain_lines(findings: Iterable[Finding]) -> list[str]:
    return [plain_line(cause) for cause in causes(findings)]


def lines(findings: Iterable[Finding], extent: Extent = _UNKNOWN_EXTENT) -> list[str]:
    return [line(cause, extent) for cause in causes(findings, extent)]


def scope_text(cause: Cause, extent: Extent = _UNKNOWN_EXTENT) -> str:
    """The models, populations and sources that the cause concerns. Empty if it concerns everything."""
    scopes = cause.scopes
    if len(scopes) > _MAX_SCOPES:
        models = tuple(dict.fromkeys(model for scope in scopes for model in scope.models))
        populations = {key for scope in scopes for key in scope.populations}
        where = f"{_models_text(models, extent)}, each in some of {len(populations):,} populations"
    else:
        where = "; ".join(filter(None, (_one_scope_text(scope, extent) for scope in scopes)))
    sources = listed(cause.sources, 2)
    return f"{where}, from {sources}" if where and sources else where or sources


def of_the_forecast(findings: Iterable[Finding], extent: Extent) -> list[Finding]:
    """What a brief account shows: all findings but the backtests' warnings and notes."""
    return [each for each in findings if each.severity == "error" or not extent.is_backtest(each)]


def warn(findings: Iterable[Finding], extent: Extent = _UNKNOWN_EXTENT, *, stacklevel: int) -> None:
    """Issue one `FitWarning` for these findings, if there are any. `stacklevel` counts from the caller."""
    found = lines(findings, extent)
    if len(found) > _MAX_WARNED:
        found = [
            *found[:_MAX_WARNED],
            f"And {len(found) - _MAX_WARNED:,} more, which mortality.findings lists.",
        ]
    if found:
        warnings.warn("\n".join(found), FitWarning, stacklevel + 1)


def table(findings: Iterable[Finding]) -> "pd.DataFrame":
    """A row for each finding, errors first. An empty `origin` is NA, and any other empty field is ""."""
    import pandas as pd  # imported here, so that the command line starts at once

    ordered = sorted(dict.fromkeys(findings), key=lambda finding: SEVERITIES.index(finding.severity))
    rows = [(f.severity, f.code, f.model, f.origin, f.country, f.sex, f.message) for f in ordered]
    types = dict.fromkeys(COLUMNS, "str") | {"origin": "Int64"}
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def _subject(finding: Finding) -> str:
    return finding.source or " ".join(filter(None, [finding.model, finding.country, finding.sex]))


def _sources(group: Sequence[Finding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(each.source for each in group if each.source and not _is_file_detail(each)))


def _is_file_detail(finding: Finding) -> bool:
    """A detail of one file, such as its unused columns, is shown beside that file's name."""
    return bool(finding.source and finding.detail and not finding.model)


def _detail(finding: Finding, with_model: bool) -> str:
    if _is_file_detail(finding):
        return f"{finding.source}: {finding.detail}"
    return f"{finding.model} {finding.detail}" if with_model else finding.detail


def _scopes(group: Sequence[Finding], extent: Extent) -> tuple[Scope, ...]:
    # By model, and by whether they are backtests.
    parts: dict[tuple[str, bool], list[Finding]] = defaultdict(list)
    for finding in group:
        parts[finding.model, extent.is_backtest(finding)].append(finding)
    # By the backtests and the populations that the models have in common.
    alike: dict[tuple[tuple[int, ...], frozenset[tuple[str, str]]], list[Finding]] = defaultdict(list)
    for (_, in_backtests), part in parts.items():
        # A finding on all populations includes the same finding on some of them.
        part = [each for each in part if not each.country] or part
        origins = {each.origin for each in part if in_backtests and each.origin is not None}
        alike[tuple(sorted(origins)), frozenset((each.country, each.sex) for each in part)] += part
    scopes = [
        Scope(tuple(dict.fromkeys(each.model for each in part if each.model)), backtests, _details(part))
        for (backtests, _), part in alike.items()
    ]
    return tuple(sorted(scopes, key=lambda scope: bool(scope.backtests)))


def _details(findings: Sequence[Finding]) -> dict[tuple[str, str], tuple[str, ...]]:
    """Where several models have details of their own for a population, each detail names its model."""
    by_population: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in findings:
        by_population[finding.country, finding.sex].append(finding)
    details = {}
    for key, own in by_population.items():
        differ = len({each.detail for each in own}) > 1 and len({each.model for each in own}) > 1
        texts = (_detail(each, with_model=differ) for each in own if each.detail)
        details[key] = tuple(dict.fromkeys(texts))
    return details


def _one_scope_text(scope: Scope, extent: Extent) -> str:
    models = _models_text(scope.models, extent)
    populations = _populations_text(scope.populations, extent)
    if ("", "") in scope.populations:
        text = " ".join(filter(None, [models, populations]))
    else:
        text = " in ".join(filter(None, [models, populations]))
    if scope.backtests:
        text += f", backtest from {', '.join(map(str, scope.backtests))}"
    return text


def _models_text(models: Sequence[str], extent: Extent) -> str:
    if len(models) > 2 and set(models) == set(extent.models):
        return "all models"
    return ", ".join(models)


def _populations_text(details: Mapping[tuple[str, str], tuple[str, ...]], extent: Extent) -> str:
    def named(name: str, own: Sequence[str]) -> str:
        return f"{name} ({listed(own, _MAX_NAMES)})".lstrip() if own else name

    distinct_details = set(details.values())
    if len(details) > 2 and details.keys() == set(extent.populations) and len(distinct_details) == 1:
        return named("all populations", distinct_details.pop())
    sexes: dict[str, set[str]] = defaultdict(set)
    for country, sex in extent.populations:
        sexes[country].add(sex)
    names = []
    for (country, sex), own in details.items():
        # A country stands for its sexes where they all have the same details.
        whole = len(sexes[country]) > 1 and all(
            details.get((country, each)) == own for each in sexes[country]
        )
        names.append(named(country if whole else f"{country} {sex}".strip(), own))
    return listed(list(dict.fromkeys(filter(None, names))), _MAX_NAMES)
