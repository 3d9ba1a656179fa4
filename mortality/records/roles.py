"""The roles of the columns of records (what each is used for), and the headings that state them."""

from mortality.valuation.inputs.book_roles import stated_role as role_in_book
from mortality.valuation.inputs.headings import Heading

ROLES = ("id", "sex", "date_of_birth", "entry", "exit", "died", "date_of_death", "entry_age")
LABELLED_ROLES = ("sex", "died", "by")
TIMES = ("date_of_birth", "entry", "exit", "date_of_death", "entry_age")
# The column of the argument `amounts` has this role, so that it is parsed as a book's pensions are.
AMOUNTS = "pension"

_ENTRY = "entry, enter, entered, start, joined, joining, join, commencement"
_EXIT = "exit, exited, end, left, leaving, leave"
_DATED = ("{}", "{} date", "date {}", "date of {}", "{}date")
_AGED = ("{} age", "age {}", "age at {}")


def _titles(events: str, forms: tuple[str, ...]) -> set[str]:
    return {form.format(event) for event in events.split(", ") for form in forms}


_TITLES = {
    "date_of_birth": {"birth"},
    "entry": _titles(_ENTRY, _DATED),
    "exit": _titles(_EXIT, _DATED),
    "entry_age": _titles(_ENTRY, _AGED),
    "exit_age": _titles(_EXIT, _AGED),
    "died": {"died", "dead", "death", "deceased", "event", "is dead", "death flag", "death indicator"},
    "status": {"exit status", "exit reason", "exit type", "reason for exit", "cause of exit", "vital status"},
    "date_of_death": {"date died", "deathdate"},
}
# The roles that are used only if no column has the role that they stand for.
STAND_INS = {"entry_age": "entry", "exit_age": "exit", "status": "died"}


def stated_role(heading: Heading) -> str | None:
    """The role, or the stand-in for one, that the heading states with no word left over."""
    role = role_in_book(heading)
    if role in ("sex", "date_of_birth", "date_of_death", "status"):
        return role
    return next((role for role, titles in _TITLES.items() if heading.phrase in titles), None)


def fits(role: str, heading: Heading) -> bool:
    """Whether the role can have the heading's units. An age must be exact, and in years."""
    if role not in TIMES:
        return True
    return all(kind == "date order" or unit == "year" for kind, unit in heading.units.items())
