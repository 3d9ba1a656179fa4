"""What a table's columns leave open: guessed from its surroundings, unless a control says otherwise.

A control without a file's name goes to the tables that say nothing. If all say something else, it overrides them,
so it is never idle.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Any

from mortality.reading.formats.sources import Source
from mortality.reading.labels import When, parse_sex, parse_year, words, years_in
from mortality.reading.layouts.layout import Layout
from mortality.reading.options import ReadOptions
from mortality.reading.places import NAMES, code_of
from mortality.reading.tables.controls import Controls
from mortality.reading.tables.finding import cohort_data
from mortality.reading.tables.header import Header
from mortality.reading.vocabulary import RATES, Meaning, family, other_words, text_meaning

_COHORT = re.compile(
    r"(?i)\b(cohort (\d+x\d+|life|data|death|rate|mortality|[qm]x)|by (birth )?cohort|year of birth)"
)
_GENERATION = re.compile(r"(?i)\b(born|cohort|generation|jahrgang|geburtsjahr|kohorte)")
_ISSUED = re.compile(r"(?i)(released|published|updated|extracted|used in|source|quelle|stand:|©).*")
_FIRST_TITLED_YEAR = 1750


@dataclass(eq=False)
class Table:
    """A grid with a header, and what is taken to hold where its columns are silent.

    `titled` is whether the quantity comes from the title. `quantity` and `rate_unit` are the user's, and go over
    the headings. `doubt` says why there is no guess.
    """

    source: Source
    layout: Layout
    header: Header
    controls: Controls
    default: Meaning
    country: str
    titled: bool = False
    doubt: str = ""
    year_from: str = ""
    quantity: str | None = None
    rate_unit: float | None = None

    @property
    def names(self) -> list[str]:
        """What the user may call it in --quantity."""
        path = self.source.path
        return [n for n in (self.layout.grid.sheet, self.source.name, str(path), path.name, path.stem) if n]

    @property
    def said(self) -> set[str | None]:
        """The quantities by the headings or else by the guess, with None for numbers of no known quantity."""
        if "quantity" in self.header.keys:
            return set()
        return {quantity or self.default.quantity for quantity in self.header.quantities}


def guessed(source: Source, layout: Layout, header: Header, controls: Controls) -> Table:
    """The sheet's name goes before the title, and that before the file's name."""
    table = Table(source, layout, header, controls, layout.says, layout.country, titled=True)
    if layout.whole_years:
        return table
    title, sheet = "\n".join(header.title), layout.grid.sheet
    if _COHORT.search(f"{title}\n{sheet}"):
        raise cohort_data(layout.grid.name)
    by_sheet, by_title, by_file = _name_meaning(sheet), text_meaning(title), _name_meaning(source.path.stem)
    default = layout.says | by_sheet | by_title | replace(by_file, sex=None)
    said = {each.quantity for each in (by_title, by_file)} - {None}
    if len(said) > 1 and {*map(family, said)} != {"exposure"} and not (layout.says | by_sheet).quantity:
        table.doubt = f" Its title says {by_title.quantity}, and its name {by_file.quantity}."
        default = replace(default, quantity=None)
    dated = all(re.match(r"31\.12\.|\d{4}-12-31", header.names[j]) for j in header.values)
    if default.quantity == "population" and dated:
        default = replace(default, quantity="population_dec31")
    table.default, table.titled = default, bool((layout.says | by_title).quantity)
    if not header.has("year"):
        _guess_year(table, title)
    return table


def apply_controls(tables: Sequence[Table], options: ReadOptions) -> None:
    quantities = options.quantities()
    for table in tables:
        named = (q for pattern, q in quantities.items() if pattern != "*" and is_called(pattern, table.names))
        table.quantity = next(named, None)
    if given := quantities.get("*"):
        for table in _nearest([t for t in tables if not t.quantity], lambda table: _distance(table, given)):
            table.quantity = given
    for table in _takers(
        [t for t in tables if not t.header.has("sex")], options.sex, lambda t: t.default.sex
    ):
        table.default = replace(table.default, sex=options.sex)
    if options.year:
        year = When(options.year)
        for table in _takers([t for t in tables if _takes_year(t, year)], year.year, _year_said):
            table.default, table.year_from = replace(table.default, year=year), "--data-year"
    unnamed = [table for table in tables if "country" not in table.header.keys]
    for table in _takers(unnamed, options.country, lambda t: "" if t.layout.country_yields else t.country):
        table.country = str(options.country)
    unit = options.rates_per and 1 / options.rates_per
    with_rates = [t for t in tables if not t.said or {*t.said, t.quantity} & {*RATES}]
    for table in _takers(with_rates, unit, _rate_unit):
        table.rate_unit = unit
    for table in tables:  # a file's name is the weakest word on the sex
        table.default |= Meaning(sex=_name_meaning(table.source.path.stem).sex)


def is_called(pattern: str, names: Sequence[str]) -> bool:
    wanted = PurePosixPath(pattern).as_posix().casefold()
    return any(name.casefold() == wanted or fnmatch(name.casefold(), wanted) for name in names)


def country_hint(table: Table) -> str:
    """A country's code if the sheet, file or folder is named for one, or else the name's other words."""
    path, sheet = table.source.path, table.layout.grid.sheet
    for name in (sheet, path.stem):
        rest = " ".join(other_words(name))
        code = code_of(rest)
        # In lower case, codes such as "fin" and "can" are too often other words.
        if code and (code in name or len(rest) > len(code)):
            return code
    folder = path.parent.parent if path.parent.name.upper() == "STATS" else path.parent
    if folder.name in NAMES:
        return folder.name
    return " ".join(other_words(f"{path.stem} {sheet}")) or f"{folder.name}/"


def _nearest(tables: list[Table], distance: Callable[[Table], int | None]) -> list[Table]:
    distances = {table: found for table in tables if (found := distance(table)) is not None}
    return [table for table, found in distances.items() if found == min(distances.values())]


def _takers(tables: list[Table], given: Any, guess: Callable[[Table], Any]) -> list[Table]:
    return _nearest(tables, lambda table: int(bool(guess(table)) and guess(table) != given)) if given else []


def _distance(table: Table, given: str) -> int | None:
    """0 if the table leaves room for this quantity, 1 if it has a kindred one, 2 if it has just one other."""
    said, vague = table.said, "rate" if given == "qx" else given.partition("_")[0]
    by_heading = None not in table.header.quantities
    if said & {None, given} or (
        vague in said and (vague == "population" if by_heading else not table.titled)
    ):
        return 0
    if family(given) in map(family, said) or (not said and vague == "population"):
        return 1
    return 2 if len(said) <= 1 else None


def _rate_unit(table: Table) -> float | None:
    units = [meaning.unit for meaning in (*table.header.values.values(), table.default)]
    return next((unit for unit in units if unit and unit < 1), 1.0 if table.layout.database else None)


def _year_said(table: Table) -> int | None:
    """-1 stands for a year in the table itself, which gives way only if no other table needs the user's."""
    return -1 if table.header.has("year") else table.default.year and table.default.year.year


def _takes_year(table: Table, given: When) -> bool:
    """A table's own years are no guess, but where one period stands is."""
    header, grid = table.header, table.layout.grid
    texts = grid.distinct(header.keys["year"], header.row + 1) if "year" in header.keys else []
    own = {*filter(None, [*map(parse_year, texts), *(meaning.year for meaning in header.values.values())])}
    return len(own) < 2 and all(when.period or when == given for when in own) and not header.years_in_sections


def _guess_year(table: Table, title: str) -> None:
    """From the sheet's name; or from the title and the file's name, unless they disagree."""
    sheet, stem = table.layout.grid.sheet, table.source.path.stem
    if _GENERATION.search(f"{title} {sheet} {stem}".replace("_", " ")) and "period life" not in title.lower():
        table.doubt += " It may hold a cohort, by year of birth, which cannot be used."
        return
    sources = {"the sheet's name": sheet, "the title": _ISSUED.sub("", title), "the file's name": stem}
    mentioned = {
        source: {when for when in years_in(text) if _FIRST_TITLED_YEAR <= when.year <= date.today().year}
        for source, text in sources.items()
    }
    source, years = next(((source, years) for source, years in mentioned.items() if years), ("", set()))
    if len(years) != 1:
        return
    when, named = min(years), mentioned["the file's name"]
    first, last = when.period or (when.year, when.year)
    if source == "the title" and not sheet and len(named) == 1 and not first <= min(named).year <= last:
        table.doubt += f" Its title says {when.year}, and its name {min(named).year}."
    else:
        table.default, table.year_from = replace(table.default, year=when), source


def _name_meaning(name: str) -> Meaning:
    """A name's numbers are no units, but its last letter may be a sex, as in deaths_f."""
    meaning, last = text_meaning(name), words(name)[-1:]
    lettered = parse_sex(last[0]) if last in (["f"], ["m"]) and meaning.quantity else None
    return Meaning(meaning.quantity, meaning.sex or lettered)
