"""The layout: what is known of a publisher's table, which a user would otherwise have to give as read options."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.places import Database
from mortality.reading.vocabulary import Meaning


@dataclass(frozen=True)
class Layout:
    """The known properties of a table. For a table of no known publisher, only `grid` is set.

    grid             the table, rewritten with a single header row where the publisher's has none
    meaning          the quantity and sex of the numbers
    columns, labels  as in the read options, which override them
    counts_in        the factor by which deaths and populations must be multiplied
    weak_country     whether the option `country` overrides this country even if other tables have none
    sparse           whether missing cells only pad the table, and so do not define its age groups
    is_hmd_format    whether the file is in the HMD's format, where every year has every age
    projected_from   the first year that is the publisher's projection
    """

    grid: Grid
    database: Database | None = None
    modified: str = ""
    country: str = ""
    place: str = ""
    meaning: Meaning = field(default_factory=Meaning)
    columns: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    counts_in: float | None = None
    weak_country: bool = False
    dash_is_zero: bool = False
    last_age_open: bool = False
    sparse: bool = False
    is_hmd_format: bool = False
    projected_from: int | None = None
    findings: tuple[Finding, ...] = ()


def row_with(grid: Grid, *names: str) -> int | None:
    """The first row that has all these headings, given in lower case."""
    return next((i for i, row in enumerate(grid.head[:30]) if set(names) <= set(map(fold, row))), None)


def present(row: Iterable[str], **choices: str) -> dict[str, str]:
    """For each keyword, such as `age`, the first of its headings, given as "a|b", that the row has."""
    names = {fold(name): name for name in reversed(list(row))}
    found = {
        role: [names[each] for each in text.split("|") if each in names] for role, text in choices.items()
    }
    return {role: headings[0] for role, headings in found.items() if headings}


def text_of(rows: Iterable[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in rows)
