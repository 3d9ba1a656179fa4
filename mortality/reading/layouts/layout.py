"""What is known of a publisher's table: mostly the controls that a user would otherwise have to give."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.places import Database
from mortality.reading.vocabulary import Meaning


@dataclass(frozen=True)
class Layout:
    """A table of no known publisher has a grid and nothing more.

    grid             rewritten, where the publisher's is no plain table
    says             the quantity and sex of the numbers
    columns, labels  as in the options of `read`, which go over them
    counts_in        what deaths and populations must be multiplied by
    country_yields   whether the user's country replaces this one even if other tables need that name
    sparse           missing cells only pad the table, and say nothing of its age groups
    whole_years      every year has every age
    projected_from   the first year that is the publisher's forecast
    """

    grid: Grid
    database: Database | None = None
    modified: str = ""
    country: str = ""
    place: str = ""
    says: Meaning = field(default_factory=Meaning)
    columns: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    decimal: str | None = None
    counts_in: float | None = None
    country_yields: bool = False
    dash_is_zero: bool = False
    last_age_open: bool = False
    sparse: bool = False
    whole_years: bool = False
    projected_from: int | None = None
    notes: tuple[str, ...] = ()


def row_with(grid: Grid, *names: str) -> int | None:
    """The first row that has all these headings, given in lower case."""
    return next((i for i, row in enumerate(grid.head[:30]) if set(names) <= set(map(fold, row))), None)


def present(row: Iterable[str], **choices: str) -> dict[str, str]:
    """For each role, the first of its headings, given as "a|b", that the row has."""
    names = {fold(name): name for name in reversed(list(row))}
    found = {
        role: [names[each] for each in text.split("|") if each in names] for role, text in choices.items()
    }
    return {role: headings[0] for role, headings in found.items() if headings}


def text_of(rows: Iterable[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, row)) for row in rows)
