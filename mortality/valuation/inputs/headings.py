"""A column's heading, split into its units and its other words, so that every word is accounted for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from mortality.reading.labels import fold, words

CURRENCY = (
    r"(?:us|[acr]|au|ca|nz|hk)?\$|[£€¥₹₩₪₺₽]|(?<![a-z])(?:gbp|eur|usd|chf|cad|aud|nzd|jpy|sek|nok|dkk|isk|pln|czk|"
    r"huf|zar|inr|brl|mxn|clp|cny|hkd|sgd|kr|euros?|pounds?|sterling|dollars?)(?![a-z])"
)
# The periods, by the number of them in a year.
PERIODS = {
    "year": 1,
    "half-year": 2,
    "quarter": 4,
    "month": 12,
    "four weeks": 13,
    "fortnight": 26,
    "week": 52,
    "day": 365,
}
SCALES = {"thousands": 1e3, "millions": 1e6, "billions": 1e9, "hundredths": 0.01}
FRACTIONS = {"percent": 0.01, "per mille": 0.001, "basis points": 0.0001}
# The years to add to an age of each definition, for the mean exact age.
AGE_DEFINITIONS = {"last birthday": 0.5, "nearest birthday": 0.0, "next birthday": -0.5}

_PER = r"(?:(?:per|pro|par|por|a|each|every|in|en) )?"
_IN = r"(?:(?:in|en) )?"
# Each kind of unit, and the pattern of each of its values. They are tried in order, on whole words.
_UNITS = {
    "date order": {"dmy": r"dd\W?mm\W?yyyy", "mdy": r"mm\W?dd\W?yyyy", "ymd": r"yyyy\W?mm\W?dd"},
    "age definition": {
        "last birthday": r"(?:at )?last birthday|completed years|alb",
        "nearest birthday": r"(?:at )?nearest(?: birthday)?|anb",
        "next birthday": r"(?:at )?next birthday",
    },
    "compounding": {"continuous": r"continuous(?:ly)?(?: compound(?:ed|ing))?|cont\.? comp\.?|stetig\w*"},
    "fraction": {
        "percent": rf"{_IN}(?:%|per ?cent(?:ages?)?|pct|perc|pro[cz]ent\w*|pour ?cent\w*|porcent\w*)",
        "per mille": rf"{_IN}(?:‰|p(?:er|ro) ?mille)",
        "basis points": rf"{_IN}(?:bps?|basis ?(?:points?|punkte\w*|punten))",
    },
    "scale": {
        "millions": (
            rf"{_IN}(?:million(?:s|en)?|miljoen|millones|mn|mio|mln|(?:{CURRENCY}) ?mm?|m(?:eur|usd|gbp|sek|chf|€))"
        ),
        "billions": rf"{_IN}(?:billions?|bn|mrd)",
        "thousands": (
            rf"{_IN}(?:thousands?|tausend|tsd|milliers|duizend\w*|(?<!401)(?<!401\()k|[kt](?:eur|usd|gbp|sek|dkk|nok|chf|kr)|"
            rf"(?<!\d[,.' ])000'?s?|1[,.' ]?000'?s)|(?:x|\u00d7|\*|in|en) ?(?:{CURRENCY})? ?1[,.' ]?000"
        ),
        "hundredths": rf"{_IN}(?:pence|cents)",
    },
    "period": {
        "half-year": rf"{_PER}(?:half[- ]?year(?:ly)?|(?:semi|bi)[- ]?annual(?:ly)?|halbjahrlich|semestr\w*)",
        "four weeks": rf"{_PER}(?:(?:four|4)[- ]?week(?:ly|s)?|lunar(?: month(?:ly)?)?)",
        "fortnight": rf"{_PER}(?:fortnight(?:ly)?|(?:bi|two|2)[- ]?week(?:ly|s)?)",
        "quarter": rf"{_PER}(?:quarter(?:ly|s)?|qtr|p\.? ?q|quartale?|kwartaal|vierteljahrlich|trimestr\w*)",
        "month": (
            rf"{_PER}(?:month(?:ly|s)?|mths?|mthly|mos?|p[./]? ?c?\.?m|mtl|monat(?:en?|liche?)?|mnd|"
            r"maand(?:en|elijks)?|mois|mensuel(?:le)?|mes(?:es|i|e)?|mensu?al|mensile)"
        ),
        "week": rf"{_PER}(?:week(?:ly|s)?|wks?|p[./]? ?w|wochen?|wochentlich|semaines?|semanal)",
        "day": rf"{_PER}(?:days?|daily|tagen?|jours?|dagen|dias)",
        "year": (
            rf"{_PER}(?:year(?:ly|s)?|yrs?|annual(?:ly|i[sz]ed)?|annum|p[./]? ?a|jahr(?:en?|liche?)?|"
            r"\(y\)|ja(?:ar|ren|arlijks)|ans|annees?|annuel(?:le)?|anual|anos?|anni)"
        ),
    },
}
# A compound such as "Monatsrente" states a period too, but stays among the words.
_PERIODS_IN_COMPOUNDS = {
    "month": re.compile(r"month|monat|maand|man[ae]d[se]|miesi|kuukau"),
    "quarter": re.compile(r"quarterly|quartal|kwartaal|kvartal"),
    "week": re.compile(r"weekly|wochen|^week"),
}
# A unit ends where its letters or digits do, so "£000" and "Rate%" hold one, and "2000" and "spa" do not.
_EDGE = r"(?:(?<![a-z])|(?![a-z]))(?:(?<!\d)|(?!\d))"
_PATTERNS = [
    (kind, value, re.compile(rf"{_EDGE}(?:{pattern}){_EDGE}"))
    for kind, values in _UNITS.items()
    for value, pattern in values.items()
]
_CURRENCY = re.compile(rf"(?:\b{_IN})?(?:{CURRENCY})")


@dataclass(frozen=True)
class Heading:
    """`units` holds a value for each kind of unit that is stated. If a kind has two, it is `contradictory`."""

    words: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    contradictory: bool = False

    @property
    def phrase(self) -> str:
        return " ".join(self.words)


def parse_heading(text: str) -> Heading:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:300]).replace("_", " ").replace("\u2019", "'")
    rest = fold(spaced)
    units: dict[str, str] = {}
    contradictory = False
    for kind, value, pattern in _PATTERNS:
        rest, count = pattern.subn(" ", rest)
        if count and units.setdefault(kind, value) != value:
            contradictory = True
    # A lone "s" is the possessive, as in "Spouse's age".
    others = tuple(word for word in words(_CURRENCY.sub(" ", rest)) if word != "s")
    for period, pattern in _PERIODS_IN_COMPOUNDS.items():
        if any(map(pattern.search, others)) and units.setdefault("period", period) != period:
            contradictory = True
    return Heading(others, units, contradictory)


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else, as in a row of units."""
    return not parse_heading(text).words


def described(units: Mapping[str, str]) -> str:
    """The units for a message, as in "thousands, month"."""
    return ", ".join(units.values())
