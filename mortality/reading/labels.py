"""Parse the labels of ages, years and sexes, in the main European languages."""

import re
import unicodedata
from functools import lru_cache
from math import inf
from typing import NamedTuple

from mortality.reading import limits

# A label that gives only a group's first age; its width comes from its neighbours.
BARE = 0.0
# The first age of an open group whose label does not say where it starts.
UNSTATED = -1


class YearLabel(NamedTuple):
    """A year, or the middle year of a period.

    `side` is +1 or -1 for the HMD's labels such as 1959+ and 1959-, which are after and before a change of territory.
    """

    year: int
    side: int = 0
    period: tuple[int, int] | None = None


SEX_WORDS = {
    word: sex
    for sex, words in {
        "female": "f w female females woman women fem weiblich weibliches frauen femme femmes feminin mujer mujeres "
        "femmine donne vrouwen kvinnor kvinner kvinder mulheres feminino femenino kobiety naiset zeny konur "
        "frau femmina vrouw kvinna kvinne mulher",
        "male": "m male males man men mannlich mannliches maennlich manner maenner homme hommes masculin hombre "
        "hombres maschi uomini mannen menn mænd homens masculino varones mezczyzni miehet muzi karlar "
        "mann maschio homem",
        "total": "t b total both all persons people unisex combined insgesamt gesamt zusammen ensemble totale "
        "totaal ambos totalt ogolem yhteensa celkem",
    }.items()
    for word in words.split()
}
# Words that stand beside those, as in "both sexes" and "maschi e femmine".
SEX_FILLER = frozenset(
    ("sex", "sexe", "sexes", "sexos", "gender", "geschlecht", "and", "e", "et", "y", "und", "en")
)
_TOTAL = re.compile(
    r"\b((sub)?totals?|total[et]|totaal|sum|summe|insgesamt|gesamt|zusammen|ensemble|i alt|ogolem|yhteensa|celkem|"
    r"all (ages|years|causes)|todas las edades|tous ages|alle leeftijden)\b|^\(?all\)?$"
)
_UNKNOWN = re.compile(
    r"\b(unknown|unk|not stated|unspecified|unbekannt|inconnu|ns|no especificad[oa]|no consta|desconocid[oa]|"
    r"ignorad[oa]|non indicat[oa]|onbekend|okand|ukjent|uoplyst)\b|^u$"
)
_FOOTNOTE = re.compile(r"\s*(\*+|†|\[[^\]]*\]|\((?:provisional[^)]*|[a-z]|\d)\))$")
# Words in square brackets, unlike a mark or a code, may change the meaning, as in "2030 [projected]".
_QUALIFIER = re.compile(r"\[(?!(?i:note|footnote|provisional|revised))[^\]]*[a-z]{4}[^\]]*\]$")
_AGE_FILLER = re.compile(
    r"(?<![a-z])(aged?|ages|alter|years?|yrs?|old|of|jahr(e|en|ige?r?)?|ans?|anos?|ann[oi]|jaar|ar|lata?|roku?|let|"
    r"vuotta|de|da|di|von|van|y|x)(?![a-z])"
)
_ONE = re.compile(r"\b(one|un|uno|um|einem|een|ett)\b")
_OPEN = (
    r"\+|-|(?:(?:and|or|&|und|oder|et|ou|e|ed|o|en|og|och|eller|i|a) )?"
    r"(?:over|older|above|more|up|mehr|daruber|plus|mas|mais|piu|oltre|ouder|meer|derover|eldre|aldre|mer|wiecej|vice)"
    r"|und|oder"  # what is left of "und älter"
)
_UNDER = r"<|under|less than|unter|moins(?: d')?|lt|menor(?:es)?|menos|meno|jonger dan|onder|ponizej|alle"
_BARE_AGE = re.compile(r"(\d+)(?:[.,]0+)?")
# Each form of label, with a function from its numbers to the group's first age and width.
_AGE_FORMS = (
    (_BARE_AGE, lambda a: (a, BARE)),
    (re.compile(rf"(\d+) ?(?:{_OPEN})"), lambda a: (a, inf)),
    (re.compile(r"(?:>=|≥|ge|ab) ?(\d+)"), lambda a: (a, inf)),
    (re.compile(r"open(?:[ -]ended)?(?: class| group)?"), lambda: (UNSTATED, inf)),
    (re.compile(rf"(?:{_UNDER}) ?(\d+)"), lambda b: (0, b)),
    (re.compile(r"infants?|sauglinge|(?:on |in )?(?:the )?(?:1st|first)(?: life)?"), lambda: (0, 1)),
    (re.compile(r"(\d+) ?(?:bis unter|to under|tot|- ?<) ?(\d+)"), lambda a, b: (a, b - a)),
    (re.compile(r"\[(\d+), ?(\d+)\)"), lambda a, b: (a, b - a)),
    (re.compile(r"(?:from )?(\d+) ?(?:-|to|bis|a|t/m| ) ?(\d+)"), lambda a, b: (a, b - a + 1)),
)
_YEAR = re.compile(r"(?:x|y|year ?)?(\d[,. ']?\d{3})(?:[.,]0+)?([+-]?)")
_DATE = re.compile(
    r"(\d{4})-(?:01-01|06-30|07-01|12-31)(?:[ t]00:00:00[.0]*)?|(?:0?1\.0?1\.|31\.12\.|1 de enero de )(\d{4})"
)
_PERIOD = re.compile(r"(\d{4}) ?(?:-|/|:|to|bis|_| ) ?(\d{4}|\d\d)")
_YEARS_IN_TEXT = re.compile(
    r"(?<!\d)(?<!\d[.,/-])(?:\d{4} ?(?:-|/|to|bis|_) ?(?:\d{4}|\d\d)|\d{4})(?![\d]|[-/]\d\d)"
)
_PART_OF_YEAR = re.compile(
    r"\d{4}[ -]?(?:(?P<weekly>w\d\d?)|(?P<monthly>m\d\d|-0[1-9]|-1[0-2])|(?P<quarterly>q[1-4]))"
)
_MONTH = re.compile(r"\d{4}-\d\d-\d\d|\d+[/.]\d+[/.]\d+|\b(jan|apr|may|mai|sep|oct|okt)\b")


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """The text in lower case, without accents, and with ASCII hyphens and single spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    lowered = "".join(letters).casefold().replace("ł", "l")
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", lowered).split())


def words(text: str) -> list[str]:
    """The folded words and numbers of a name, which may be in snake_case or CamelCase."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)))


def is_total(text: str) -> bool:
    return bool(_TOTAL.search(fold(text)))


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.search(fold(text)))


@lru_cache(maxsize=2**12)
def parse_sex(text: str) -> str | None:
    found = {
        SEX_WORDS.get(word) for word in words(re.sub(r"^\d ", "", _cleaned(text))) if word not in SEX_FILLER
    }
    if found - {"total"} == {"female", "male"}:
        return "total"
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=2**12)
def parse_age(text: str) -> tuple[int, float] | None:
    """The group's first age and its width, which is infinite if open and BARE if not stated."""
    label = _cleaned(text).replace("_", " ").replace("-jahr", " jahr")
    label = re.sub("[~\u301c]", "-", label)
    label = " ".join(_AGE_FILLER.sub(" ", _ONE.sub("1", label)).split())
    for form, group in _AGE_FORMS:
        if len(label) < 30 and (found := form.fullmatch(label)):
            age, width = group(*map(int, found.groups()))
            stated = width > 0 or form is _BARE_AGE
            if stated and age <= limits.LAST_AGE and (width == inf or age + width <= limits.LAST_AGE + 1):
                return age, float(width)
    return None


@lru_cache(maxsize=2**12)
def parse_year(text: str) -> YearLabel | None:
    label = _cleaned(text).replace("_", " ")
    if found := _YEAR.fullmatch(label):
        when = YearLabel(int(re.sub(r"\D", "", found[1])), {"+": 1, "-": -1, "": 0}[found[2]])
    elif found := _DATE.fullmatch(label):
        when = YearLabel(int(found[1] or found[2]))
    elif (found := _PERIOD.fullmatch(label)) and not (part_of_year(label) and not _is_near(*found.groups())):
        first, last = int(found[1]), _last_year(*found.groups())
        if not 0 <= last - first <= limits.LONGEST_PERIOD:
            return None
        when = YearLabel((first + last) // 2, 0, (first, last) if last > first else None)
    else:
        return None
    return when if limits.FIRST_YEAR <= when.year <= limits.LAST_YEAR else None


def _last_year(first: str, last: str) -> int:
    return int(last) if len(last) == 4 else int(first) + (int(last) - int(first)) % 100


def _is_near(first: str, last: str) -> bool:
    """2010-12 is three years, where 1990-12 is a month."""
    return 0 < _last_year(first, last) - int(first) <= 5


def years_in(text: str) -> set[YearLabel]:
    """The years and periods that a title or a name mentions, dates aside."""
    found = map(parse_year, _YEARS_IN_TEXT.findall(fold(text)))
    return {when for when in found if when}


def part_of_year(text: str) -> str | None:
    """The frequency that a label such as 2015-W01 implies: "weekly", "monthly" or "quarterly"."""
    found = _PART_OF_YEAR.fullmatch(fold(text))
    return found.lastgroup if found else None


def not_yearly(kind: str) -> str:
    return f"The data is {kind}, and forecasts need complete calendar years. Sum it over each year first."


def age_label(age: float, width: float) -> str:
    if width == inf:
        return f"{age:.0f}+"
    if width > 1:
        return f"{age:.0f}-{age + width - 1:.0f}"
    return f"{age:.0f}"


def label_problem(role: str, text: str) -> str:
    """Why a label could not be read in its `role` of country, sex, year or age, and what to do."""
    if not text:
        return f"the {role} is empty. Fill it in, or delete the row."
    shown = repr(text[:60])
    if role == "country":
        return f"the name {shown} holds control characters. Remove them."
    if role == "sex":
        return f"{shown} is not a sex such as female, male or total (F, M, T)."
    if role == "year" and (kind := part_of_year(text)):
        return f"{shown} is part of a year. {not_yearly(kind)}"
    if role == "year":
        return f"{shown} is not a year within the limits of {limits.FIRST_YEAR} to {limits.LAST_YEAR}."
    if _MONTH.search(fold(text)):
        return (
            f"the age {shown} is a date. Spreadsheets turn groups such as 1-4 into dates; retype it as text."
        )
    return f"{shown} is not an age such as 65, 1-4 or 85+, within the limit of {limits.LAST_AGE}."


def _cleaned(text: str) -> str:
    """The folded label, without footnote marks."""
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?0*[0-3]", text):  # as NumPy's savetxt writes whole numbers
        return f"{float(text):.12g}"
    if _QUALIFIER.search(text):
        return fold(text[:100])
    # Superscripts are footnote marks, and folding would make digits of them.
    return _FOOTNOTE.sub("", fold(re.sub("[¹²³\u2070-\u2079]", "", text[:100]))).removeprefix("'")
