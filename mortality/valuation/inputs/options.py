"""The read options for a book or a curve, and advice on them that is tried before it is given.

A role is what a column is used for, such as "pension" or "term".
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.labels import fold

SKIP = "skip"
# An option is not offered if the read that follows has one of these findings.
_FAILED_CHECKS = ("unlikely_amounts", "unlikely_curve", "unit_not_applied")

Result = TypeVar("Result")


@dataclass(frozen=True)
class InputOptions:
    """What the user states about a book or a curve. `columns` and `labels` are keyed by role.

    `other_columns` holds the columns that were given for the other of the two, which advice must repeat.
    `by` names the columns of a book, by heading or role, that subtotals are by.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    dates: str | None = None
    decimal: str | None = None
    other_columns: Mapping[str, str] = field(default_factory=dict)
    by: tuple[str, ...] = ()

    def for_roles(self, roles: Collection[str]) -> "InputOptions":
        return replace(
            self,
            columns={role: name for role, name in self.columns.items() if role in roles},
            labels={role: meanings for role, meanings in self.labels.items() if role in roles},
            other_columns={role: name for role, name in self.columns.items() if role not in roles},
        )

    def with_offer(self, offered: Mapping[str, Any]) -> "InputOptions":
        """These options, with those of an offer added."""
        return replace(
            self,
            columns={**self.columns, **offered.get("columns", {})},
            ignore=(*self.ignore, *offered.get("ignore", ())),
            dates=offered.get("dates", self.dates),
            decimal=offered.get("decimal", self.decimal),
        )

    def ignores(self, name: str) -> bool:
        return fold(name) in map(fold, self.ignore)

    def require_ignored_among(self, names: Sequence[str]) -> None:
        for name in self.ignore:
            if fold(name) not in map(fold, names):
                raise unknown("column to ignore", name, names)


def checked_options(
    columns: object, labels: object, ignore: object, roles: Collection[str], labelled_roles: Collection[str]
) -> InputOptions:
    """The public arguments as read options. Names and labels become text, as a DataFrame's may be numbers."""
    columns = {} if columns is None else columns
    labels = {} if labels is None else labels
    ignore = [] if ignore is None else ignore
    if isinstance(ignore, str):
        ignore = [ignore]
    if not isinstance(columns, Mapping):
        raise InputError(f"columns must give a column's heading for each role; got {columns!r}.")
    if not isinstance(labels, Mapping) or not all(isinstance(each, Mapping) for each in labels.values()):
        raise InputError(f"labels must give, for each role, the meaning of each label; got {labels!r}.")
    if not isinstance(ignore, Iterable):
        raise InputError(f"ignore must be a list of headings; got {ignore!r}.")
    for kind, given, valid in (("role", columns, roles), ("role with labels", labels, labelled_roles)):
        for role in given:
            if role not in valid:
                raise unknown(kind, str(role), valid)
    return InputOptions(
        {role: str(name) for role, name in columns.items()},
        {role: {str(text): str(meaning) for text, meaning in each.items()} for role, each in labels.items()},
        tuple(map(str, ignore)),
    )


@dataclass(frozen=True)
class Offer:
    """Options that would mend a read, on a condition that only the user can confirm, as in "the day is first"."""

    condition: str
    options: Mapping[str, Any]


class NeedsOption(InputError):
    """The read cannot go on without an option. `otherwise` names the options in general, and guesses nothing."""

    def __init__(self, problem: str, otherwise: str, offers: Sequence[Offer] = ()) -> None:
        super().__init__(f"{problem} {otherwise}")
        self.problem = problem
        self.otherwise = otherwise
        self.offers = offers


def with_tried_advice(
    read: Callable[[InputOptions], tuple[Result, Sequence[Finding]]], options: InputOptions
) -> tuple[Result, Sequence[Finding]]:
    """The result of `read`. If it needs an option, the error gives just those offers with which it succeeds."""
    try:
        return read(options)
    except NeedsOption as error:
        problem, otherwise, offers = error.problem, error.otherwise, error.offers
    advice = [
        f"If {offer.condition}, give {option(**_in_full(options, offer.options))}."
        for offer in offers
        if _succeeds(read, options.with_offer(offer.options))
    ]
    raise InputError(" ".join([problem, *advice, otherwise]))


def _succeeds(
    read: Callable[[InputOptions], tuple[object, Sequence[Finding]]], options: InputOptions
) -> bool:
    try:
        _, findings = read(options)
    except InputError:
        return False
    return not any(finding.code in _FAILED_CHECKS for finding in findings)


def _in_full(options: InputOptions, offered: Mapping[str, Any]) -> dict[str, Any]:
    """The offered options with what was already given for them, so that the advice can replace the argument."""
    followed = options.with_offer(offered)
    followed = replace(followed, columns={**options.other_columns, **followed.columns})
    return {name: getattr(followed, name) for name in offered}
