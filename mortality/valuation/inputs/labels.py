"""The labels of a member's status and of the frequency of a pension."""

from mortality.reading.labels import words
from mortality.valuation.inputs.headings import PERIODS, parse_heading

_STATUS_LABELS = {
    "in payment": (
        "in payment, in pay, pensioner, current pensioner, retired, retiree, annuitant, widow, widower, "
        "spouse, spouse pensioner, dependant, dependent, beneficiary, survivor"
    ),
    "deferred": "deferred, deferred member, deferred pensioner, preserved, deferred vested, terminated vested",
    "alive": "alive, living, in force",
    "deceased": "deceased, dead, died",
}
STATUSES = tuple(_STATUS_LABELS)
FREQUENCIES = ("yearly", "half-yearly", "quarterly", "monthly", "four-weekly", "fortnightly", "weekly")
_STATUSES = {label: status for status, labels in _STATUS_LABELS.items() for label in labels.split(", ")}
_LETTERS = {"A": "year", "Y": "year", "Q": "quarter", "M": "month", "W": "week"}


def parse_status(text: str) -> str | None:
    return _STATUSES.get(" ".join(words(text)))


def parse_frequency(text: str) -> int | None:
    """The number of payments a year. A number is not read, as 12 could be payments a year or months apart."""
    heading = parse_heading(_LETTERS.get(text.upper(), text))
    if heading.words or heading.contradictory or set(heading.units) != {"period"}:
        return None
    return PERIODS[heading.units["period"]]
