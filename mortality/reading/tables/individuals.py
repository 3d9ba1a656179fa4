"""Recognise a table with a row for each person, which `read` cannot take, and point to `experience`."""

import re
from collections.abc import Sequence

from mortality.errors import InputError
from mortality.messages.advice import in_shell
from mortality.reading.errors import NoTable, TableError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import words
from mortality.reading.vocabulary import Meaning, column_meaning, family

_BIRTH = re.compile(r"birth|\bdob\b|\bborn\b|geb(?:urt|oor)|naissance|nacimiento|nascita")
_ENTRY = re.compile(r"\b(?:entry|enter\w*|join\w*|eintritt\w*|doe)\b")
_EXIT = re.compile(r"\b(?:exit\w*|leav\w+|left|austritt\w*|do[dx]|date of death|death date|date died)\b")
_DATE = re.compile(r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{4})(?:[ T].*)?")
# The days of birth of people differ, unlike the dates in a table of counts.
_MIN_DISTINCT_DATES = 3


def pointing_to_experience(grid: Grid, error: InputError) -> InputError:
    """The error for a table that could not be read, or a better one if the table holds records of people."""
    if not any(_is_header(row, grid.head[i + 1 :]) for i, row in enumerate(grid.head)):
        return error
    command = "the command mortality experience" if in_shell() else "mortality.experience"
    kind = NoTable if isinstance(error, NoTable) else TableError
    return kind.stating(
        grid.name,
        "looks like records of individual people, and not deaths and exposures by age and year. "
        f"Turn it into those with {command}, and give the result in its place.",
    )


def _is_header(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether the row names a birth and an entry or exit, or both of those, or a birth above many dates."""
    if any(family((column_meaning(cell) or Meaning()).quantity) in ("exposure", "rate") for cell in row):
        return False
    titles = [" ".join(words(cell)) for cell in row]
    named = [
        next((j for j, title in enumerate(titles) if pattern.search(title)), None)
        for pattern in (_BIRTH, _ENTRY, _EXIT)
    ]
    if len(set(named) - {None}) > 1:
        return True
    birth = named[0]
    if birth is None:
        return False
    dates = {each[birth] for each in below if len(each) > birth and _DATE.fullmatch(each[birth])}
    return len(dates) >= _MIN_DISTINCT_DATES
