"""Errors in a table, which keep the table's name apart from the problem so that several can be reported as one."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import islice, product
from types import TracebackType
from typing import Any, Self, TypeVar

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading import limits

_MAX_SHOWN = 6


# Read options that may resolve an error, by their keywords.
Remedy = dict[str, Any]
# In a remedy, the year that only the user knows.
ANY_YEAR = "YEAR"


class ReadError(InputError):
    """An error that read options may resolve. Its text recommends none of the `remedies`: `read` tries them first."""

    remedies: Sequence[Remedy] = ()

    def proposing(self, *remedies: Remedy) -> Self:
        self.remedies = [*self.remedies, *remedies]
        return self


def joined(first: Remedy, second: Remedy) -> Remedy:
    """The options of both. Column names are pooled, and otherwise the second overrides the first."""
    both = first | second
    for keyword in first.keys() & second.keys():
        old, new = first[keyword], second[keyword]
        if keyword == "quantity" and old != new:
            old, new = ({"*": each} if isinstance(each, str) else each for each in (old, new))
        if keyword == "columns":
            names = {role: [*dict.fromkeys(_listed(old, role) + _listed(new, role))] for role in old | new}
            both[keyword] = {role: each if len(each) > 1 else each[0] for role, each in names.items()}
        elif isinstance(old, dict) and isinstance(new, dict):
            both[keyword] = joined(old, new) if keyword == "labels" else old | new
    return both


def _listed(columns: dict[str, Any], role: str) -> list[str]:
    names = columns.get(role, [])
    return [names] if isinstance(names, str) else names


def _for_all(errors: Sequence[InputError]) -> list[Remedy]:
    """The ways to take one remedy for each of the errors."""
    choices = {repr(error.remedies): error.remedies for error in errors if isinstance(error, ReadError)}
    ways = islice(product(*filter(None, choices.values())), limits.ADVICE_READS + 1)
    return [reduce(joined, way) for way in ways if way]


class TableError(ReadError):
    """A problem in one table, as in "a.csv, line 3: the age is empty." A `line` of 0 stands for the entire table."""

    def __init__(self, table: str, problem: str, line: int = 0, is_predicate: bool = False) -> None:
        super().__init__(table, problem, line, is_predicate)  # all of them, so that the error can be pickled
        self.table = table
        self.problem = problem
        self.line = line
        self.is_predicate = is_predicate

    @classmethod
    def stating(cls, table: str, predicate: str) -> Self:
        """An error whose sentence has the table as its subject, as in "a.csv has no year column."."""
        return cls(table, predicate, is_predicate=True)

    @property
    def place(self) -> str:
        return f"{self.table}, line {self.line}" if self.line else self.table

    @property
    def without_name(self) -> str:
        return f"line {self.line}: {self.problem}" if self.line else self.problem

    def __str__(self) -> str:
        return f"{self.place} {self.problem}" if self.is_predicate else f"{self.place}: {self.problem}"


class NoTable(TableError):
    """The file or sheet holds no table by age. It may be a cover sheet or a list of codes."""


class OtherTable(NoTable):
    """The table holds data of another kind, such as cohort or weekly data, whatever its name says."""


class ErrorCollector:
    """Collects one table's errors, so that the user learns of all of them at once.

    Inside `with ErrorCollector() as collector`, a step that can go on with a placeholder adds its error and goes on.
    The errors are raised together at the end, so a placeholder never leaves the block.
    """

    def __init__(self) -> None:
        self.errors: list[TableError] = []

    def add(self, error: TableError) -> None:
        self.errors.append(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.errors and error is None:
            raise combined(TableError, *self.errors)
        if self.errors and isinstance(error, InputError):
            raise combined(TableError, *self.errors, error) from None


Kind = TypeVar("Kind", bound=TableError)


def combined(kind: type[Kind], first: TableError, *others: InputError) -> Kind:
    """Several errors of one table as a single error, which names the table once."""
    problems = [error.without_name if isinstance(error, TableError) else str(error) for error in others]
    error = kind(first.table, "\nAlso: ".join([first.problem, *problems]), first.line, first.is_predicate)
    return error.proposing(*_for_all([first, *others]))


def merged_error(errors: Sequence[InputError]) -> ReadError:
    """The errors of several tables as a single error. A problem that several tables share is stated once."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    for error in errors:
        if isinstance(error, TableError) and not error.is_predicate:
            places[error.problem][error.place] = None
        else:
            places[str(error)] = {}
    lines = [
        f"{listed(list(names), 2)}: {problem}" if names else problem for problem, names in places.items()
    ]
    if len(lines) > _MAX_SHOWN:
        lines = [*lines[:_MAX_SHOWN], f"And {len(lines) - _MAX_SHOWN:,} more."]
    return ReadError("\n".join(lines)).proposing(*_for_all(errors))
