"""The finding: the one form in which users are told of anything that bears on a number.

docs/findings.md lists the codes. A released code keeps its meaning; the text may be reworded.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self, TypedDict, Unpack

Severity = Literal["error", "warning", "note"]
# From the most to the least severe.
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "note")


class Particulars(TypedDict, total=False):
    """The optional fields of a finding."""

    detail: str
    source: str
    model: str
    origin: int | None
    country: str
    sex: str
    year: int | None


@dataclass(frozen=True)
class Finding:
    """Something that was assumed or left out, or a reason to doubt a number.

    Findings with the same severity, code and text have the same cause, and are shown together. So `text`
    states the cause in general, and whatever differs from case to case belongs in `detail` or `source`.

    Attributes
    ----------
    severity
        "note": something was assumed or left out. "warning": the number may be off. "error": do not use
        the number.
    code
        A stable name for the kind of finding, which programs can act on.
    text
        The cause and any remedy, in whole sentences.
    detail
        The figures of this case, as a phrase such as "ends in 2013".
    source
        What the finding was made on, if that is not its scope: a file, a member of a combination, or a
        portfolio's reference.
    model, origin, country, sex
        The scope. A field is empty where the finding applies to all of its values.
    year
        The year of the data that has the fault, where there is one. It distinguishes a new fault from a known one.
    """

    severity: Severity
    code: str
    text: str
    detail: str = ""
    source: str = ""
    model: str = ""
    origin: int | None = None
    country: str = ""
    sex: str = ""
    year: int | None = None

    @classmethod
    def note(cls, code: str, text: str, **particulars: Unpack[Particulars]) -> Self:
        return cls("note", code, text, **particulars)

    @classmethod
    def warning(cls, code: str, text: str, **particulars: Unpack[Particulars]) -> Self:
        return cls("warning", code, text, **particulars)

    @classmethod
    def error(cls, code: str, text: str, **particulars: Unpack[Particulars]) -> Self:
        return cls("error", code, text, **particulars)

    @property
    def cause(self) -> tuple[Severity, str, str]:
        return self.severity, self.code, self.text

    @property
    def message(self) -> str:
        """The text, with the source before it and the detail after it."""
        source = f"{self.source}: " if self.source else ""
        detail = f" ({self.detail})" if self.detail else ""
        return f"{source}{self.text}{detail}"

    def scoped(self, **scope: Unpack[Particulars]) -> Self:
        return replace(self, **scope)

    def inherited_from(self, source: str) -> Self:
        """The finding as it applies to a forecast that is built on the forecast of `source`."""
        return replace(self, source=f"{source}, {self.source}" if self.source else source)


def distinct(*groups: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings of all the groups, in order, without repeats."""
    return tuple(dict.fromkeys(finding for group in groups for finding in group))


def joined_messages(findings: Iterable[Finding]) -> str:
    """The messages as one text, such as the `reason` beside a forecast. It is for reading, never for parsing."""
    messages = list(dict.fromkeys(finding.message for finding in findings))
    earlier = [message if message.endswith(".") else f"{message};" for message in messages[:-1]]
    return " ".join([*earlier, *messages[-1:]])


def to_rows(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """The findings as plain data for JSON, without their empty fields."""
    return [
        {name: value for name, value in asdict(each).items() if value not in ("", None)} for each in findings
    ]


def from_rows(rows: Iterable[Mapping[str, Any]]) -> list[Finding]:
    return [Finding(**{"text": "", **row}) for row in rows]


def to_json(findings: Iterable[Finding]) -> str:
    """The findings as the text of an xarray attribute, which survives a save to netCDF."""
    return json.dumps(to_rows(findings), ensure_ascii=False)


def from_json(text: str) -> list[Finding]:
    return from_rows(json.loads(text))
