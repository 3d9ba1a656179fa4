"""Ages, years and sexes as people write them."""

import re
import unicodedata
from functools import lru_cache
from math import inf

from mortality.reading import limits

# A label that gives only a group's first age; its width comes from its neighbours.
BARE = 0.0

SEX_WORDS = {
    word: sex
    for sex, words in {
        "female": "f w female females woman women fem weiblich frauen femme femmes feminin mujer mujeres "
        "femmine donne vrouwen kvinnor kvinner kvinder",
        "male": "m male males man men mannlich maennlich manner maenner homme hommes masculin hombre hombres "
        "maschi uomini mannen menn",
        "total": "t b total both all persons people unisex combined insgesamt gesamt zusammen "
        "ensemble totale "
        "totaal ambos",
    }.items()
    for word in words.split()
}
_TOTAL = re.compile(
    r"\b((sub)?totals?|totale|totaal|sum|summe|insgesamt|gesamt|zusammen|ensemble|all (ages|years))\b|^all$"
)
_UNKNOWN = re.compile(r"\b(unknown|unk|not stated|unspecified|unbekannt|inconnu|ns)\b|^u$")
_FOOTNOTE = re.compile(r"\s*(\*+|†|\[[^\]]*\]|\((?:provisional[^)]*|[a-z]|\d)\))$")
_AGE_FILLER = re.compile(
    r"(?<![a-z])(aged?|ages|alter|years?|yrs?|old|of|jahr(e|en|ige)?|ans?|anos?|y|x)(?![a-z])"
)
_OPEN = r"\+|plus|(?:and|or|&|und|oder|et|ou) (?:over|older|above|more|up|mehr|alter|plus)|mas"
_AGE_FORMS = (
    (re.compile(r"(\d+)(?:[.,]0+)?"), lambda a: (a, BARE)),
    (re.compile(rf"(\d+) ?(?:{_OPEN})"), lambda a: (a, inf)),
    (re.compile(r"(?:>=|≥|ge) ?(\d+)"), lambda a: (a, inf)),
    (re.compile(r"(?:<|under|less than|unter|moins de|moins d'|lt) ?(\d+)"), lambda b: (0, b)),
    (re.compile(r"(\d+) ?(?:bis unter|to under|- ?<) ?(\d+)"), lambda a, b: (a, b - a)),
    (re.compile(r"\[(\d+), ?(\d+)\)"), lambda a, b: (a, b - a)),
    (re.compile(r"(\d+) ?(?:-|to|bis|a| ) ?(\d+)"), lambda a, b: (a, b - a + 1)),
)
_YEAR = re.compile(r"(?:x|y|year ?)?(\d[,. ']?\d{3})(?:[.,]0+)?([+-]?)")
_DATE = re.compile(r"(\d{4})-(?:01-01|06-30|07-01|12-31)(?:[ t]00:00:00[.0]*)?|(?:0?1\.0?1|31\.12)\.(\d{4})")
_PERIOD = re.compile(r"\d{4} ?(-|/|to) ?\d{2,4}")
_MONTH = re.compile(r"\d{4}-\d\d-\d\d|\d+[/.]\d+[/.]\d+|\b(jan|apr|may|mai|sep|oct|okt)\b")


@lru_cache(maxsize=2**14)
def fold(text: str) -> str:
    """Lower case, with no accents, and plain single spaces and hyphens."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", "".join(letters)).casefold().split())


def words(text: str) -> list[str]:
    """The folded words and numbers of a name, which may be in snake_case or CamelCase."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)))


def is_total(text: str) -> bool:
    return bool(_TOTAL.search(fold(text)))


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.search(fold(text)))


@lru_cache(maxsize=2**12)
def parse_sex(text: str) -> str | None:
    found = {SEX_WORDS.get(word) for word in words(_plain(text)) if word not in ("sexes", "sexos", "and")}
    if found == {"female", "male"}:
        return "total"
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=2**12)
def parse_age(text: str) -> tuple[int, float] | None:
    """The group's first age and its width, which is infinite if open and BARE if not stated."""
    plain = _plain(text).replace("_", " ").replace("-jahr", " jahr")
    plain = " ".join(_AGE_FILLER.sub(" ", plain).split())
    for form, group in _AGE_FORMS:
        if len(plain) < 30 and (found := form.fullmatch(plain)):
            age, width = group(*map(int, found.groups()))
            stated = width > 0 or form is _AGE_FORMS[0][0]
            if stated and age <= limits.LAST_AGE and (width == inf or age + width <= limits.LAST_AGE + 1):
                return age, float(width)
    return None


@lru_cache(maxsize=2**12)
def parse_year(text: str) -> tuple[int, int] | None:
    """The year, and +1 or -1 for the HMD's marks of a change of territory."""
    plain = _plain(text).replace("_", " ")
    if found := _YEAR.fullmatch(plain):
        year, side = int(re.sub(r"\D", "", found[1])), {"+": 1, "-": -1, "": 0}[found[2]]
    elif found := _DATE.fullmatch(plain):
        year, side = int(found[1] or found[2]), 0
    else:
        return None
    return (year, side) if limits.FIRST_YEAR <= year <= limits.LAST_YEAR else None


def is_period(text: str) -> bool:
    return bool(_PERIOD.fullmatch(fold(text)))


def age_label(age: float, width: float) -> str:
    return f"{age:.0f}" + ("+" if width == inf else f"-{age + width - 1:.0f}" if width > 1 else "")


def complaint(role: str, text: str) -> str:
    """Why a label could not be read, and what to do."""
    if not text:
        return f"the {role} is empty. Fill it in, or delete the row."
    shown = repr(text[:60])
    if role == "country":
        return f"the name {shown} holds control characters. Remove them."
    if role == "sex":
        return f"{shown} is not a sex. Write female, male or total (F, M, T), not a numeric code."
    if role == "year" and is_period(text):
        return (
            f"{shown} is a period of several years. Forecasts need single years, as in the HMD's 1x1 files."
        )
    if role == "year":
        return f"{shown} is not a year within the limits of {limits.FIRST_YEAR} to {limits.LAST_YEAR}."
    if _MONTH.search(fold(text)):
        return (
            f"the age {shown} is a date. Spreadsheets turn groups such as 1-4 into dates; retype it as text."
        )
    return f"{shown} is not an age such as 65, 1-4 or 85+, within the limit of {limits.LAST_AGE}."


def _plain(text: str) -> str:
    if re.fullmatch(r"\d\.\d+[eE]\+?0*[0-3]", text):  # as NumPy's savetxt writes whole numbers
        return f"{float(text):.12g}"
    # Superscripts are footnote marks, and folding would make digits of them.
    return _FOOTNOTE.sub("", fold(re.sub("[¹²³\u2070-\u2079]", "", text[:100]))).removeprefix("'")
