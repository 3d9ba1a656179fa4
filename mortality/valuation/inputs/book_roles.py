"""The roles of a book's columns (what each is used for), and the headings that state them."""

from collections.abc import Collection

from mortality.valuation.inputs.headings import Heading

MEANINGS = {
    "id": "the member's identifier",
    "population": "the population in the run",
    "sex": "the member's sex",
    "age": "the member's exact age on the valuation date",
    "date_of_birth": "the member's date of birth",
    "pension": "the whole pension, as now paid or as it will start, and yearly unless a period is stated",
    "frequency": "the period that each amount is for, so that the amounts are not yet yearly",
    "start_age": "the age at which the pension starts",
    "start_date": "the date on which the pension starts",
    "escalation": "the yearly increase of the whole pension in payment",
    "revaluation": "the yearly increase of the whole pension from the valuation date until it starts",
    "status": "the member's status",
    "date_of_death": "the member's date of death",
    "as_at": "the date on which the ages and amounts hold",
    "spouse_sex": "the spouse's sex",
    "spouse_age": "the spouse's exact age on the valuation date",
    "spouse_date_of_birth": "the spouse's date of birth",
    "spouse_share": "the spouse's pension as a share of the member's",
    "spouse_pension": "the amount of the spouse's pension, and yearly unless a period is stated",
}
_TEXTS = ("population", "sex", "spouse_sex", "status", "frequency")
LABELLED_ROLES = (*_TEXTS, "escalation", "revaluation")
AMOUNTS = ("pension", "spouse_pension")
AGES = ("age", "spouse_age", "start_age")
SHARES = ("escalation", "revaluation", "spouse_share")
DATES = ("date_of_birth", "spouse_date_of_birth", "start_date", "date_of_death", "as_at")
# A book needs one role from each of these groups.
REQUIRED = (("sex",), ("age", "date_of_birth"), ("pension",))

_BIRTH = "date of birth, birth date, birthdate, dateofbirth, dob, d o b, born, birthday"
_PENSION = "pension, amount, annuity, pension amount, annuity amount"
_TITLES = {
    "population": "population, country, portfolio",
    "sex": "sex, gender, sex m f, gender m f, sex f m, gender f m",
    "age": "age, current age, exact age",
    "date_of_birth": _BIRTH,
    "pension": f"{_PENSION}, current pension, gross pension, pension gross, pension in payment",
    "frequency": "frequency, freq, payment frequency, pay frequency, pension frequency",
    "start_age": (
        "start age, starting age, retirement age, pension age, normal retirement age, normal pension age, "
        "age at retirement, nra, npa"
    ),
    "start_date": (
        "retirement date, date of retirement, date retired, normal retirement date, nrd, pension start date, "
        "pension commencement date"
    ),
    "escalation": (
        "escalation, indexation, escalation rate, indexation rate, pension increase, pension increases, "
        "pension increase rate, pension escalation"
    ),
    "revaluation": (
        "revaluation, revaluation rate, revaluation in deferment, deferred revaluation, deferment revaluation"
    ),
    "status": "status, membership status, pension status",
    "date_of_death": "date of death, death date, dod, d o d",
    "as_at": "as at, as of, as at date, as of date, valuation date",
    "spouse_sex": "spouse sex, spouse gender",
    "spouse_age": "spouse age",
    "spouse_date_of_birth": ", ".join(f"spouse {title}" for title in _BIRTH.split(", ")),
    "spouse_share": "spouse share, spouse fraction, spouse proportion, reversion, spouse reversion",
    "spouse_pension": ", ".join(f"spouse {title}" for title in _PENSION.split(", ")),
}
_ROLES = {title: role for role, titles in _TITLES.items() for title in titles.split(", ")}
_SPOUSE_WORDS = ("spouse", "spouses", "partner", "partners", "survivor")
# Beside one of these, a known word names something else, as in "age at entry" or "lump sum amount".
_OTHER_MEANING = frozenset(
    """entry joining joined leaving left exit death died lump cash commuted commutation transfer value cap capped
    max maximum min minimum floor previous prior last original initial pre post gmp excess bridging temporary
    child children net tax state end cease guarantee guaranteed contribution contributions salary arrears
    deferment revaluation type basis date age birth residence marital band group factor increase retirement
    widow widower dependant dependent beneficiary second wife husband reversionary contingent hundreds lakh
    lakhs crore crores tens""".split()  # noqa: SIM905
)


def stated_role(heading: Heading) -> str | None:
    """The role that the heading states, with no word left over and no unit that does not fit."""
    role = _with_unit(_ROLES.get(" ".join(_normalised_words(heading))), heading)
    if _normalised_words(heading) == ["spouse"] and "fraction" in heading.units:
        role = "spouse_share"
    return role if role and fits(role, heading) else None


def resembled_role(heading: Heading) -> tuple[str, list[str]] | None:
    """The role of the longest known title among the heading's words, and the words that are left over."""
    normalised = _normalised_words(heading)
    titles = [title for title in _ROLES if set(title.split()) <= set(normalised)]
    if not titles:
        return None
    title = max(titles, key=lambda each: (each.count(" "), _ROLES[each] != "pension"))
    role = _with_unit(_ROLES[title], heading)
    return (role, [word for word in normalised if word not in title.split()]) if role else None


def may_keep_its_meaning(leftover: Collection[str]) -> bool:
    """False if a word is known to change the meaning, or could be a unit: a letter, or a number but a year."""
    return not any(
        word in _OTHER_MEANING
        or word == "spouse"
        or len(word) == 1
        or (word.isdigit() and not _is_year(word))
        for word in leftover
    )


def fits(role: str, heading: Heading) -> bool:
    """Whether the role can have all the heading's units."""
    kinds = set(heading.units)
    if role in AMOUNTS:
        allowed = {"scale", "period"}
    elif role in AGES:
        allowed = {"period"} if role == "start_age" else {"period", "age definition"}
    elif role in SHARES:
        allowed = {"fraction", "period"} if heading.units.get("period") == "year" else {"fraction"}
    elif role in DATES:
        allowed = {"date order"}
    else:
        # A label has no unit, so here such a word is a leftover one, which the user may confirm.
        return True
    return kinds <= allowed and not heading.contradictory


def _normalised_words(heading: Heading) -> list[str]:
    normalised = ["spouse" if word in _SPOUSE_WORDS else word for word in heading.words]
    return normalised[1:] if normalised[:1] == ["member"] else normalised


def _with_unit(role: str | None, heading: Heading) -> str | None:
    if role in _TEXTS and heading.units:
        return None
    return "spouse_share" if role == "spouse_pension" and "fraction" in heading.units else role


def _is_year(digits: str) -> bool:
    return len(digits) == 4 and digits.startswith(("19", "20"))
