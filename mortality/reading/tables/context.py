"""What a table's surroundings say of it: the title, the footnotes, the file's name and the user's options."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import PurePosixPath

from mortality.errors import InputError
from mortality.reading.blocks import Origin
from mortality.reading.formats.grid import Grid
from mortality.reading.formats.sources import Source
from mortality.reading.layouts.hmd import LIFE_TABLE, Item, iso_date
from mortality.reading.options import ReadOptions
from mortality.reading.places import DESTATIS, NAMES, WONDER, code_of
from mortality.reading.tables.header import Header
from mortality.reading.tables.labels import parse_sex, words
from mortality.reading.tables.vocabulary import Meaning, other_words, text_meaning


@dataclass(frozen=True)
class Context:
    """`default` fills what a column's name leaves open. `forced` is the user's quantity for this file."""

    origin: Origin
    default: Meaning
    country: str
    forced: str | None = None
    doubt: str = ""


def names_of(source: Source, sheet: str = "") -> list[str]:
    """What the user may call a table in --quantity."""
    return [
        name for name in (sheet, source.name, str(source.path), source.path.name, source.path.stem) if name
    ]


def is_called(pattern: str, names: list[str]) -> bool:
    wanted = PurePosixPath(pattern).as_posix().casefold()
    return any(name.casefold() == wanted or fnmatch(name.casefold(), wanted) for name in names)


def context_of(
    source: Source,
    item: Item | None,
    grid: Grid,
    header: Header,
    footer: list[str],
    options: ReadOptions,
    notes: list[str],
) -> Context:
    given = options.quantity if isinstance(options.quantity, dict) else {"*": options.quantity}
    names = names_of(source, grid.sheet)
    forced = next((q for pattern, q in given.items() if pattern != "*" and is_called(pattern, names)), None)
    if item:
        origin = Origin(grid.name, item.database, item.modified, item.place, unused=header.unused)
        default = Meaning(None if item.kind == LIFE_TABLE else item.kind, item.sex or options.sex)
        return Context(origin, default, item.code or options.country or "", forced)
    title, below = "\n".join(header.title), "\n".join(footer)
    if re.search(r"(?i)\b(cohort (\d+x\d+|life|data|death|rate)|by (birth )?cohort|year of birth)", title):
        raise InputError(f"{grid.name} holds cohort data, by year of birth. Forecasts need calendar years.")
    named = [_name_meaning(text) for text in (grid.sheet, source.path.stem)]
    titled = text_meaning(title)
    default = named[0] | titled | named[1]
    said = {meaning.quantity for meaning in (titled, named[0] if named[0].quantity else named[1])} - {None}
    doubt = ""
    if len({"exposure" if q and q.startswith("pop") else q for q in said}) > 1 and not named[0].quantity:
        doubt, default = (
            f" Its title says {titled.quantity}, and its name {named[1].quantity}.",
            replace(default, quantity=None),
        )
    if default.quantity == "population" and _dated_at_year_end(header):
        default = replace(default, quantity="population_dec31")
    # A bare --quantity is for files that do not say, and settles the kind of population or rate.
    rest = given.get("*")
    if rest and (not default.quantity or not titled.quantity) and _may_replace(default.quantity, rest):
        default = replace(default, quantity=rest)
    default = replace(default, sex=named[0].sex or titled.sex or options.sex or default.sex)
    origin = Origin(grid.name, hint=_hint(source, grid.sheet), unused=header.unused)
    context = Context(origin, default, options.country or "", forced, doubt)
    if "Query Parameters" in below or "wonder.cdc.gov" in below or "Year Code" in header.names:
        return _wonder(context, below, notes)
    if re.search("GENESIS|Destatis", title + below):
        date = re.search(r"Stand: ([\d.]+)", below)
        origin = replace(origin, database=DESTATIS, modified=iso_date(date[1], "%d.%m.%Y") if date else "")
        country = "DEUTNP" if "Deutschland" in header.title else ""
        return replace(context, origin=origin, country=context.country or country)
    return context


def _name_meaning(name: str) -> Meaning:
    """A name's numbers are no units, but its last letter may be a sex, as in deaths_f."""
    meaning, last = text_meaning(name), words(name)[-1:]
    lettered = parse_sex(last[0]) if last in (["f"], ["m"]) and meaning.quantity else None
    return Meaning(meaning.quantity, meaning.sex or lettered)


def _may_replace(guess: str | None, given: str) -> bool:
    return (
        guess is None or (guess == "rate" and given == "qx") or (guess == "population" and given[:3] == "pop")
    )


def _dated_at_year_end(header: Header) -> bool:
    return all(re.match(r"31\.12\.|\d{4}-12-31", header.names[j]) for j in header.values)


def _hint(source: Source, sheet: str) -> str:
    """A country's code if the sheet, file or folder is named for one, or else the name's other words."""
    for name in (sheet, source.path.stem):
        rest = " ".join(other_words(name))
        code = code_of(rest)
        # In lower case, codes such as "fin" and "can" are too often other words.
        if code and (code in name or len(rest) > len(code)):
            return code
    folder = source.path.parent.parent if source.path.parent.name.upper() == "STATS" else source.path.parent
    if folder.name in NAMES:
        return folder.name
    return " ".join(other_words(f"{source.path.stem} {sheet}")) or f"{folder.name}/"


def _wonder(context: Context, below: str, notes: list[str]) -> Context:
    """The query under a CDC WONDER export says whom and what the table covers."""
    query = dict(re.findall(r"(?m)^([^:\n]+): (.*)$", below))
    name = context.origin.name
    date = " ".join(query.get("Query Date", "").split()[:3])
    state = re.sub(r" \(\d+\)", "", query.get("States", query.get("Residence States", "USA")))
    sex = parse_sex(query.get("Gender", query.get("Sex", "")))
    if query.get("Show Zero Values") == "False" or query.get("Show Suppressed") == "False":
        notes.append(
            f"{name}: the export omits any rows with no deaths or suppressed counts; those are missing."
        )
    for key, value in query.items():
        if re.search("ICD|Race|Hispanic|Urbanization|Injury", key):
            notes.append(f"{name} covers only {key}: {value[:100]}")
    origin = replace(context.origin, database=WONDER, modified=iso_date(date, "%b %d, %Y"))
    return replace(
        context, origin=origin, country=context.country or state, default=Meaning(sex=sex) | context.default
    )
