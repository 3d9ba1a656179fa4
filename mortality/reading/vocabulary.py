"""The vocabulary of headings, titles and file names, and what each says about the numbers.

A column of labels (a key) has a role: country, sex, age, year or quantity. A column of numbers has a `Meaning`. Words
are matched after `fold`, which removes letter case and accents.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from mortality.reading.labels import SEX_FILLER, SEX_WORDS, YearLabel, fold, parse_age, parse_year, words

# The roles of columns of labels. The last names each row's quantity.
KEYS = ("country", "sex", "age", "year", "quantity")
RATES = ("rate", "qx")
# A life table's survivors, deaths and expectancy, which its rates are checked against.
LIFE_TABLE_PARTS = ("lx", "dx", "ex")
# Rates are never derived from these.
CHECK_ONLY_PARTS = ("dx", "ex")

# Where a table has several columns for one role, the earliest name here wins.
_KEY_NAMES = {
    "country": "popname, pop name, country code, iso 3, country, country name, country or area, cntry, nation, "
    "portfolio, scheme, entity, location, geo, place, territory, county, state, residence state, province, "
    "prefecture, region, area, land, pays, pais, population name, regione, provincia, territorio",
    "sex": "sex, gender, sexe, sexo, sesso, geschlecht, geslacht, kon, sex code, gender code, kjønn, køn, plec",
    "age": "age, ages, age group, agegroup, age groups, age band, age class, age grp, age x, age years, "
    "age in years, age in months, age months, "
    "attained age, age last birthday, age at death, single year ages, five year age groups, "
    "ten year age groups, alter, altersjahr, altersjahre, altersgruppe, edad, eta, leeftijd, alder, x, "
    "exact age, vollendetes alter, age revolu, idade, wiek, vek, ika, edad simple, age exact, "
    "age at time of death, groupe d age, idades exatas, eta e classi di eta",
    "year": "year, years, calendar year, yr, year of death, time period, ref date, jahr, annee, ano, anno, jaar, "
    "ar, period, time, year code, t, periodo, periode, perioden, rok, tid, vuosi, periode de reference",
}
# These names may head something else, so a read option for the same role overrides them.
WEAK_KEYS = frozenset(["regione", "provincia", "territorio", "period", "periodo", "periode", "time", "t"])
_KEY_OF = {
    name: (role, rank) for role, names in _KEY_NAMES.items() for rank, name in enumerate(names.split(", "))
}
# Longer phrases come first, so that "death rate" is not taken for deaths.
_QUANTITIES = {
    "qx": r"(death|mortality) prob(abilit(y|ies)|s)?|probabilit(y|ies) of (death|dying)|n?q ?x(t| x [1n])?|"
    r"sterbewahrscheinlichkeit(en)?|probabilita di morte|probabilidad(es)? de (muerte|morte|morir)|"
    r"riesgo de muerte|quotients? de mortalite|probabilite de deces|sterftekans(en)?|"
    r"quocientes? de mortalidade|dødshyppighed|dødssannsynlighet|dodsrisk(er)?",
    "rate": r"tasas? de mortalidad|tass[oi] di mortalita|taxas? de mortalidade|"
    r"((central|age specific) )?((death|mortality) ?)?rates?|n?m ?xt?|sterberaten?|sterbeziffern?|"
    r"taux( de mortalite)?|haz(ards?)?( rates?)?",
    "lx": r"survivors|surviving|levenden|ue?berlebende|sopravviventi|supervivientes|sobreviventes|survivants|"
    r"overlevende|kvarlevande",
    "ex": r"life expectancy|expectation of life|lebenserwartung|speranza di vita|esperan(za|ca) de vida|"
    r"esperance de vie|levensverwachting|middellevetid|(aterstaende )?medellivslangd",
    "exposure": r"(central )?(exposures?|exposed)( to risk)?|expos?|person ?years|life years|years of risk|"
    r"e ?xt?|etr|exposition|risktid",
    "deaths": r"deaths?|d ?xt?|gestorbene|sterbefa?e?lle|todesfa?e?lle|deces|defunciones|decessi|"
    r"morti|obitos|overledenen|døde|doda|zgony|kuolleet|zemreli|dying",
    "population": r"(mid ?year )?(populations?|pop)( size)?|bevoe?lkerung(sstand)?|poblacion|popolazione",
}
_LIFE_TABLE = re.compile(
    r"life (table|expectancy)|sterbetafel|tavol[ae] di mortalita|tablas? de mortalidad|tables? de mortalite"
)
# A life table's column by its symbol, alone or after words: "l(x)", "nqx", "Number of survivors (lx)", "m(x,n)".
_SYMBOL = re.compile(r"n?([A-Za-z])[ _.]?(?:[xX]\.?|\( ?[xX](?:, ?(?:[nN]|x ?\+ ?[1n]))? ?\))")
_WORDS_AND_SYMBOL = re.compile(
    r".*\w (?:\(n?([a-zLT](?=x)|[QE](?=X))[xX]\)|- n?([a-zLT])x|\[?([a-zLT])\(x(?:, ?n)?\)\]?)"
    r"|n?([a-zLT]|(?<=n)M)x - .*"
)
# What such a heading adds about the age and the radix, as folded words.
_OF_THE_AGE = re.compile(
    r"\b((at|between|from|a l|im) )?(exact )?((ages?|alter|s) )?x( (and|to|et|bis) x [1n])?\b"
    r"|\bof 100 000 born alive|\b(tafelbevolking|kans|jaar)\b| a$"
)
_SYMBOLS = {"q": "qx", "m": "rate", "l": "lx", "d": "dx", "e": "ex"}
_ABOUT_ERROR = re.compile(r"\b(error|variance|deviation|lower|upper|interval|ci|se)\b")
# Statistics Canada's margin of error, whose letters could be a sex and a filler.
_MARGIN = re.compile(r"\bm\.e\.")
_PATTERNS = {quantity: re.compile(rf"\b({pattern})\b") for quantity, pattern in _QUANTITIES.items()}
_DATED = {
    "population_jan1": re.compile(r"\b(0?1 (st |er )?jan(uary?|vier)?|jan(uary)? 1( st)?)\b"),
    "population_dec31": re.compile(r"\b(31 (st )?(de[cz](ember)?|12)|dec(ember)? 31( st)?|year end)\b"),
}
_PER = re.compile(
    r"\b(?:per|pr|je|pro|pour|por) (10?0?(?: ?000)*|thousand|mille|mil|cent)\b( k\b)?(?: surviv(?:ants|ors)\b)?"
)
_NUMBER_WORDS = {"thousand": 1000, "mille": 1000, "mil": 1000, "cent": 100}
# In brackets, or a legend of codes such as "1=male 2=female".
_ASIDE = re.compile(r"\(.*\)|\[.*\]|\s\d ?[-=] ?[^\W\d][\s\S]*\d ?[-=][\s\S]*")
_FOOTNOTE_MARK = re.compile(r"(?i)[\[(]notes? [^\])]*[\])]|[¹²³\u2074-\u2079]")
# A figure such as "at 3% interest" is not the unit of the table.
_PERCENTAGE = re.compile(r"(?i)\b\d\d?([.,]\d+)? ?(%|per ?cent\b)")
MONTH = 1 / 12  # the unit of person-months, in years
_SCALES = {
    1e3: re.compile(
        r"\b(in )?(thousands|tausend)\b|\b(in|x) 1 ?000\b(?! 000)( s\b)?|(?<!\d )\b000( s)?\b|\b1000 s\b"
    ),
    1e6: re.compile(r"\b(in )?millions\b"),
    MONTH: re.compile(r"\b((?<!age )(?<!ages )in|(?<=person)|(?<=life)|(?<=exposure)|^) ?months\b"),
}
# What a heading of labels may add without changing their meaning.
_KEY_FILLER = {
    "age": "x n in years year yrs completed last birthday single group groups at death exact jahre jahren ans annees "
    "anos anni jaar jaren ar en de revolus cumplidos compiuti vollendeten alb months to and from interval band",
    "year": "t yyyy calendar of death code",
    "sex": "code or",
}
# What a heading or a title of numbers may add without changing their meaning.
_NEUTRAL = frozenset(
    words(
        "data table tables sheet x by and age ages sex year years mortality death central life period the in for per "
        "between to from group groups single specific"
    )
)
_FILLER = frozenset(
    words(
        "number numbers num no n nb of count counts anzahl aantal antal value values obs observed actual on at"
    )
)
_LETTERS = {"d": "deaths", "e": "exposure", "q": "qx"}
_VALUE_NAMES = frozenset(
    ["obs value", *words("value values count number n wert anzahl valeur valor indhold content")]
)
_COHORT = re.compile(
    r"\b(cohort|birth year|year of birth|yob|geburtsjahr|jahrgang|kohorte|cohorte|coorte|geboortejaar|"
    r"annee de naissance|ano de nacimiento|anno di nascita)\b"
)


@dataclass(frozen=True)
class Meaning:
    """The known properties of some numbers. `unit` is the factor by which they must be multiplied."""

    quantity: str | None = None
    sex: str | None = None
    year: YearLabel | None = None
    age: tuple[int, float] | None = None
    unit: float | None = None

    def __or__(self, other: "Meaning") -> "Meaning":
        """This meaning, with its gaps filled from the other."""
        return Meaning(**{name: mine or getattr(other, name) for name, mine in vars(self).items()})


@lru_cache(maxsize=2**12)
def key_role(name: str) -> tuple[str, int] | None:
    """The role of a column of labels, and its rank among the names for that role."""
    if is_cohort(name) or symbol(name):
        return None
    name_words = words(_ASIDE.sub(" ", _unbracketed(name)))
    # "Età x" and "Kön / Sex" say one thing twice.
    roles = {_role_of_word(word) for word in name_words}
    twice = (roles.pop(), len(_KEY_OF)) if roles in ({"age"}, {"sex"}) else None
    return _KEY_OF.get(" ".join(name_words), twice)


def role_of(name: str) -> str | None:
    """The role of a column of labels with this heading, or None if the heading names none."""
    found = key_role(name)
    return found[0] if found else None


def unknown_key_words(name: str, role: str) -> list[str]:
    """The words that a heading of ages, years or sexes adds in brackets, and that may change their meaning."""
    aside = _ASIDE.search(_FOOTNOTE_MARK.sub(" ", _unbracketed(name)))
    if not aside or aside[0][0] not in "([":  # a legend of codes says what the labels mean
        return []
    known = {"see", "note", *_KEY_FILLER[role].split(), *(SEX_WORDS if role == "sex" else ())}
    return [
        word
        for word in words(aside[0])
        if word not in known and len(word) > 1 and not word.isdigit() and _role_of_word(word) != role
    ]


def unknown_words(name: str, *, free_text: bool = False) -> list[str]:
    """The words that are not understood in a title or a name, or beside a symbol, as "lapse" in "Lapse rate (qx)"."""
    if not free_text and not _WORDS_AND_SYMBOL.fullmatch(" ".join(name.split())):
        return []
    _, _, leftover = _scan(name)
    rest = _OF_THE_AGE.sub(" ", " " + " ".join(leftover)).split()
    known = {*_NEUTRAL, *_FILLER, *SEX_WORDS, *SEX_FILLER}
    return [word for word in rest if word not in known and len(word) > 2 and not word.isdigit()]


def unit_fits(unit: float, quantity: str | None) -> bool:
    """Whether the quantity can be in that unit: rates per some number, exposure in months, and counts in thousands."""
    if unit == MONTH:
        return quantity == "exposure"
    if quantity in RATES:
        return unit < 1
    return unit >= 1


def symbol(name: str) -> str:
    """The letter of a heading such as q(x) or Lx, with its case kept; empty for any other heading."""
    found = _SYMBOL.fullmatch(_unbracketed(name))
    return found[1] if found else ""


def family(quantity: str | None) -> str | None:
    """The quantity's family, within which quantities can replace each other: deaths, exposure or rate."""
    if quantity and quantity.startswith("population"):
        return "exposure"
    return "rate" if quantity == "qx" else quantity


def undated(quantity: str) -> str:
    """The quantity without its date: "population" for "population_jan1"."""
    return quantity.partition("_")[0]


def meanings_together(names: Sequence[str]) -> list[Meaning | None]:
    """What each name means beside the others: in a life table, dx and ex are not deaths and exposure."""
    letters = [symbol(name) for name in names]
    folded = {letter.lower() for letter in letters}
    full_life_table = bool(folded & {"l", "t", "a"})
    short_life_table = "q" in folded or ("m" in folded and not {"d", "e"} <= folded)
    commutation = {"D", "N"} <= set(letters) and bool({"M", "C"} & set(letters)) and "l" in letters
    meanings = []
    for name, letter in zip(names, letters, strict=True):
        meaning = column_meaning(name)
        if letter in ("d", "e") and (full_life_table or short_life_table):
            meaning = Meaning(_SYMBOLS[letter])
        elif (letter in ("D", "M") and commutation) or (
            letter in ("D", "E") and full_life_table and letter.lower() not in letters
        ):
            meaning = None
        meanings.append(meaning)
    return meanings


def sexes_by_letter(names: Sequence[str]) -> list[str]:
    """Actuaries write x for a man's age and y for a woman's. Where qy stands beside qx, both are spelled out."""
    found = [re.fullmatch(r"([qQlm])[ _(]*([xyXY])\)?", name) for name in names]
    letters = [(each[1].lower(), each[2].lower()) if each else ("", "") for each in found]
    return [
        f"{'male' if age == 'x' else 'female'} ({letter}x)"
        if {(letter, "x"), (letter, "y")} <= {*letters}
        else name
        for name, (letter, age) in zip(names, letters, strict=True)
    ]


def is_cohort(text: str) -> bool:
    return bool(_COHORT.search(" ".join(words(text))))


@lru_cache(maxsize=2**12)
def column_meaning(name: str) -> Meaning | None:
    """What a column of numbers holds. Every word must be known: `covid_deaths` is not deaths."""
    if year := parse_year(name):
        return Meaning(year=year)
    if age := parse_age(name):
        return Meaning(age=age)
    if _MARGIN.search(name):
        return None
    if " ".join(words(name)) in _VALUE_NAMES:
        return Meaning()
    if fold(name) in _LETTERS:
        return Meaning(_LETTERS[fold(name)])
    if (letter := symbol(name)) in ("l", "q", "Q", "m"):
        return Meaning(_SYMBOLS[letter.lower()])
    quantities, unit, rest = _scan(name)
    if unit and not all(unit_fits(unit, quantity) or quantity == "lx" for quantity in quantities):
        return None
    if found := _WORDS_AND_SYMBOL.fullmatch(" ".join(name.split())):
        letter = "".join(found.groups("")).translate(str.maketrans("MQE", "mqe"))
        quantity = None if _ABOUT_ERROR.search(fold(name)) else _SYMBOLS.get(letter)
        # "Deaths (dx)" and "Exposure (ex)" are counts, unless a life table beside them shows otherwise.
        if quantity not in ("dx", "ex") or rest or "ex" in quantities:
            return Meaning(quantity, text_meaning(name).sex, unit=unit) if quantity else None
    if quantities and ("x" in rest or quantities <= {"qx", "lx", "ex"} or "tafelbevolking" in rest):
        rest = _OF_THE_AGE.sub(" ", " " + " ".join(rest)).split()
    rest = [word for word in rest if word not in _FILLER | SEX_FILLER and word != "years"]
    sexes = {SEX_WORDS[word] for word in rest if word in SEX_WORDS}
    years = [year for word in rest if (year := parse_year(word))]
    if len(sexes) == 2:
        sexes.discard("total")
    known = sum(word in SEX_WORDS for word in rest) + len(years)
    if known < len(rest) or max(len(quantities), len(sexes), len(years)) > 1 or not (quantities or known):
        return None
    return Meaning(
        quantity=min(quantities, default=None),
        sex=min(sexes, default=None),
        year=min(years, default=None),
        unit=unit,
    )


def quantity_meaning(name: str) -> Meaning | None:
    """The meaning of a quantity that a read option or a layout names. Here dx and ex are life-table functions."""
    meaning = Meaning(name) if name in LIFE_TABLE_PARTS else column_meaning(name)
    return meaning if meaning and meaning.quantity else None


def text_meaning(text: str) -> Meaning:
    """What a title or a file's name says, where it names just one quantity or one sex."""
    quantities, unit, rest = _scan(re.sub(r"(?:https?://|www\.)\S+", " ", text))
    if quantities & {*RATES}:
        quantities -= {"population"}
    if is_life_table(text) or "ex" in quantities:  # a life table's deaths and years lived are not counts
        quantities &= {*RATES, "lx"}
    if len(quantities) > 1:
        quantities.discard("lx")
    # Single letters and words such as "all" mean too many things in free text.
    sexes = {
        SEX_WORDS[word] for word in rest if word in SEX_WORDS and word not in ("b", "t", "m", "f", "w", "man")
    }
    sexes.discard("total")
    quantity, sex = (found.pop() if len(found) == 1 else None for found in (quantities, sexes))
    return Meaning(quantity, sex, unit=unit)


def is_life_table(text: str) -> bool:
    return bool(_LIFE_TABLE.search(" ".join(words(text))))


def other_words(text: str) -> list[str]:
    """The words of a name that say nothing of quantity, sex, year or layout."""
    generic = {
        *SEX_WORDS,
        *_FILLER,
        "data",
        "table",
        "sheet",
        "x",
        "by",
        "and",
        "age",
        "sex",
        "year",
        "mortality",
    }
    _, _, leftover = _scan(text)
    return [word for word in leftover if word not in generic and not word.isdigit()]


def _role_of_word(word: str) -> str:
    return _KEY_OF[word][0] if word in _KEY_OF else ""


def _unbracketed(name: str) -> str:
    return re.sub(r"^\(([^()]*)\)$", r"\1", name.strip())


def _scan(text: str) -> tuple[set[str], float | None, list[str]]:
    """The quantities named, their unit, and the words left over."""
    text = _PERCENTAGE.sub(" percentage ", _FOOTNOTE_MARK.sub(" ", text))
    rest = " ".join(words(text.replace("‰", " per mille ").replace("%", " per cent ")))
    rest = re.sub(r"\b(in )?(percent|prozent)\b|\bin per cent\b", "per cent", rest)
    rest = re.sub(r"\b(nombre|numero) d[ei]?\b", " ", rest)
    unit = None
    if per := _PER.search(rest):
        number, k_suffix = per.groups()  # as in "per 100k"
        base = _NUMBER_WORDS.get(number) or int(number.replace(" ", ""))
        unit = 1 / (base * (1000 if k_suffix else 1))
        rest = re.sub(r"\bdeaths\b", "rate", _PER.sub(" ", rest)).replace("population", " ")
    elif unit := next((scale for scale, pattern in _SCALES.items() if pattern.search(rest)), None):
        rest = _SCALES[unit].sub(" years " if unit == MONTH else " ", rest)
    found = set()
    for quantity, pattern in _PATTERNS.items():
        rest, count = pattern.subn(" ", rest)
        if count:
            found.add(quantity)
    if "qx" in found:
        found.discard("rate")
    if "ex" in found:  # whose symbol is E(x)
        found.discard("exposure")
    if "exposure" in found:
        found.discard("population")
    for quantity, pattern in _DATED.items():
        if "population" in found and pattern.search(rest):
            found = (found - {"population"}) | {quantity}
            rest = pattern.sub(" ", rest)
    return found, unit, fold(rest).split()
