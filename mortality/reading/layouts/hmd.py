"""The HMD and its sister databases: parse a file's title line, and choose which files of a download to read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import PurePosixPath

from mortality.errors import InputError
from mortality.reading.formats.sources import Source
from mortality.reading.places import CHMD, HMD, JMD, NAMES, PROVINCES, USMD, Database, code_of

LIFE_TABLE = "life table"
_TITLE = re.compile(
    r"(?:(?P<place>.*?)\s*,\s*)?(?P<item>death\s*rates?|deaths|exposures?(?:[\s-]*to[\s-]*risk)?|"
    r"population(?:\s*size)?|life\s*tables?|births|life\s*expectancy[\w\s]*?)"
    r"\s*\((?P<form>[^)]*)\)(?P<rest>.*)",
    re.I,
)
# The kind of file, by the first six letters of the item in its title, without spaces.
_ITEMS = {
    "deathr": "rate",
    "deaths": "deaths",
    "exposu": "exposure",
    "popula": "population_jan1",
    "lifeta": LIFE_TABLE,
}
_STEPS = re.compile(r"(\d+)\s*x\s*(\d+)", re.I)
_FILE_ITEM = (
    r"c?(?:Deaths|Exposures|Mx)_(?:\d+x\d+|lexis)|[bfm]lt(?:per|coh)_\d+x\d+|Population5?\b|Births|E0"
)
_FILE_NAME = re.compile(rf"(?:(?P<code>.+?)(?P<joint>[._ -]))?(?P<item>{_FILE_ITEM})", re.I)
_USMD_HEADER = re.compile(r"\W*PopName\W+Sex\W+Year\W+Age\W+mx\W+qx", re.I)
# In order of preference: the kinds of file that must be present, and the kinds that are read with them.
_PREFERENCE: Sequence[tuple[set[str], set[str]]] = (
    ({"deaths", "exposure"}, {"rate"}),
    ({"rate", "exposure"}, set()),
    ({"deaths", "population_jan1"}, {"rate"}),
    ({"rate", "deaths"}, set()),
    ({"rate", "population_jan1"}, set()),
    ({"rate"}, set()),
    ({LIFE_TABLE}, set()),
)
# The sex, by the first two letters of the title's word for it, or of a life table's file name such as fltper.
_SEXES = {
    "fe": "female",
    "ma": "male",
    "to": "total",
    "bo": "total",
    "fl": "female",
    "ml": "male",
    "bl": "total",
}


@dataclass(frozen=True)
class Unusable:
    """Why a file is not period data by age and single year. `contents` says what it holds, for a message.

    `steps` is set for coarser data, which serves if there is nothing better: the years and ages that a cell spans,
    with 0 years for Lexis triangles.
    """

    contents: str
    is_cohort: bool = False
    steps: tuple[int, int] | None = None


@dataclass(frozen=True)
class Item:
    """A file in the format of the HMD or a sister database.

    `kind` is its quantity, or LIFE_TABLE. `code` and `place` are the population's code and its name in the title.
    `grouped` is whether the ages are in groups, and not single years.
    """

    database: Database
    kind: str = ""
    unusable: Unusable | None = None
    code: str = ""
    place: str = ""
    sex: str | None = None
    grouped: bool = False
    modified: str = ""


def has_data_name(path: PurePosixPath) -> bool:
    """Whether the name is one that the databases give to period data, such as SWE.Deaths_1x1.txt."""
    found = _FILE_NAME.match(path.name)
    return bool(found and (_STEPS.search(found["item"]) or path.stem.endswith("Population")))


def unusable_name(path: PurePosixPath) -> Unusable | None:
    """Whether the name alone shows the file to be unusable, which spares opening most files of the full download."""
    found = _FILE_NAME.match(path.name)
    if not found:
        return None
    item = found["item"].lower()
    if item in ("births", "e0"):
        return Unusable("life expectancy" if item == "e0" else item) if path.suffix == ".txt" else None
    return _unusable_form(item, is_cohort=item.startswith("c") or "coh" in item)


def describe(source: Source, start: str) -> Item | None:
    """The file as its first lines describe it, or None if it is not in the HMD's format."""
    lines = [line for line in start.splitlines() if line.strip(' \t,;"')]
    grouped = bool(re.search(r'[\s,;"]\d{1,2}-\d{1,2}[\s,;"]', "\n".join(lines[2:])))
    if len(lines) > 1 and _USMD_HEADER.match(lines[0]):
        code = re.split(r"[\s,;]", lines[1].strip())[0].strip('"')
        return Item(USMD, LIFE_TABLE, unusable_name(source.path), code, grouped=grouped)
    titles = (_TITLE.match(line[:300].strip(' \t"#').replace('"', "")) for line in lines[:3])
    title = next(filter(None, titles), None)
    if not title or not (_STEPS.search(title["form"]) or re.search(r"last\s*modified", title["rest"], re.I)):
        return None
    place = " ".join((title["place"] or "").split())
    kind = _ITEMS.get(re.sub(r"\s", "", title["item"].lower())[:6], "")
    database = _database(source.path, title[0], place)
    form = title["form"].lower()
    unusable = _unusable_form(form, is_cohort="cohort" in form)
    if not unusable and not kind:
        unusable = Unusable(title["item"].lower())
    if unusable and not unusable.steps:
        return Item(database, unusable=unusable)
    sex = re.match(r"\W*(female|male|total|both)", title["rest"], re.I)
    named = _FILE_NAME.match(source.path.name)
    letter = named["item"][:2].lower() if named else ""
    first = re.search(r"^\W*PopName\b.*\s+\W*(\w+)", "\n".join(lines[1:]), re.I | re.M)
    code = first[1] if first else _code(source, place, database)
    sex_of_table = _SEXES.get(sex[1][:2].lower() if sex else letter)
    return Item(database, kind, unusable, code, place, sex_of_table, grouped, _modified(title["rest"]))


def choose(items: dict[Source, Item]) -> dict[Source, Item]:
    """The best available files for each population."""
    codes = defaultdict(set)
    for item in items.values():
        if item.code:
            codes[item.place].add(item.code)
    groups: dict[tuple[Database, str], dict[Source, Item]] = defaultdict(dict)
    for source, item in items.items():
        if not item.unusable:
            # A renamed file takes the code of the others with its title.
            others = codes[item.place] if item.place else set()
            code = item.code or (min(others) if len(others) == 1 else item.place)
            groups[item.database, code][source] = replace(item, code=code)
    return {source: item for group in groups.values() for source, item in _best(group).items()}


def _best(group: dict[Source, Item]) -> dict[Source, Item]:
    places = {
        code_of(item.place) or item.place.casefold(): source for source, item in group.items() if item.place
    }
    if len(places) > 1:
        first, second = list(places.values())[:2]
        raise InputError(
            f"{first.name} is for {group[first].place} and {second.name} is for {group[second].place}, "
            "but their names or folders give them the same code. Rename one."
        )
    lone = [({kind}, {"exposure"}) for kind in ("deaths", "exposure", "population_jan1")]
    for choices in (_PREFERENCE, lone):
        for grouped in (False, True):
            kinds = {item.kind for item in group.values() if item.grouped == grouped}
            for needed, extra in choices:
                if needed <= kinds:
                    return {
                        source: item
                        for source, item in group.items()
                        if item.grouped == grouped and item.kind in needed | extra
                    }
    return {}


def _unusable_form(form: str, *, is_cohort: bool) -> Unusable | None:
    """`form` is the part of a name or title that gives the resolution, as in "period 1x5"."""
    steps = _STEPS.search(form)
    if "lexis" in form:
        return Unusable("Lexis triangles", steps=(0, 1))
    if is_cohort:
        return Unusable("cohort data, by year of birth", is_cohort=True)
    if steps and int(steps[2]) > 1:
        contents = f"multi-year periods ({steps[2]} years each, {steps[1]}x{steps[2]})"
        return Unusable(contents, steps=(int(steps[2]), int(steps[1])))
    return None


def _database(path: PurePosixPath, title: str, place: str) -> Database:
    if re.search("JMD|IPSS", title):
        return JMD
    # The Canadian database's national files look just like the HMD's, so only the folder distinguishes them.
    if re.match(r"canada\W+\w", place, re.I) or (code_of(place) == "CAN" and "chmd" in str(path).lower()):
        return CHMD
    return HMD


def _code(source: Source, place: str, database: Database) -> str:
    """The population's code, from the file's name, its folder or its title; empty if none gives it."""
    path = source.path
    titled = code_of(place)
    in_stats = path.parent.name.upper() == "STATS"
    folder = path.parent.parent.name if in_stats else path.parent.name
    if database is JMD and in_stats and re.fullmatch(r"[0-4]\d", folder):
        return "JPN" if folder == "00" else f"JPN_{folder}"
    if database is CHMD:
        return titled or (f"CAN_{folder.upper()}" if folder.upper() in PROVINCES else "")
    named = _FILE_NAME.match(path.name)
    prefix = (named["code"] or "") if named else ""
    for code, official in ((prefix, bool(named and named["joint"] == ".")), (folder, in_stats)):
        if code.upper() in NAMES and (official or code.isupper()):
            if titled and titled != code.upper():
                raise InputError(
                    f"{source.name} is filed under {code}, but its title line says {place}. Rename "
                    "or move it."
                )
            return code.upper()
        if re.fullmatch(r"[A-Z][A-Z0-9_]*", code) and (official or (code == prefix and not titled)):
            return code
    return titled or ""


def _modified(text: str) -> str:
    found = re.search(r"last\s*modified\W*(\d{4}-\d\d-\d\d|\d\d?[ -][a-z]{3}[ -]\d{4})", text, re.I)
    return iso_date(found[1].replace("-", " "), "%Y %m %d", "%d %b %Y") if found else ""


def iso_date(text: str, *forms: str) -> str:
    """The date as YYYY-MM-DD, or as written if it fits none of the forms."""
    for form in forms:
        try:
            return datetime.strptime(text, form).date().isoformat()
        except ValueError:
            continue
    return text
