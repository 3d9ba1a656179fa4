"""Complete what a table's columns leave open, from its title and its names or else from the read options.

What the title and the names give is the table's default, which holds where a column's heading is silent.
An option that names no file applies to the tables that do not state that property. If all of them state something
else, it overrides them, so an option always has an effect.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from fnmatch import fnmatch
from pathlib import PurePosixPath
from typing import Any

from mortality.reading.formats.sources import Source
from mortality.reading.labels import YearLabel, parse_sex, parse_year, words, years_in
from mortality.reading.layouts.layout import Layout
from mortality.reading.options import ReadOptions
from mortality.reading.places import NAMES, code_of
from mortality.reading.tables.header import Header
from mortality.reading.tables.header_search import cohort_data
from mortality.reading.tables.table_options import TableOptions
from mortality.reading.vocabulary import RATES, Meaning, family, other_words, text_meaning, undated, unit_fits

_COHORT = re.compile(
    r"(?i)\b(cohort (\d+x\d+|life|data|death|rate|mortality|[qm]x)|by (birth )?cohort|year of birth)"
)
_GENERATION = re.compile(r"(?i)\b(born|cohort|generation|jahrgang|geburtsjahr|kohorte)")
_ISSUED = re.compile(r"(?i)(released|published|updated|extracted|used in|source|quelle|stand:|©).*")
_FIRST_TITLED_YEAR = 1750
# This takes the place of a year, for a table that has years in its cells.
_YEARS_IN_CELLS = -1


class YearSource(StrEnum):
    """Where the year of a table without a year column comes from. The values are for messages."""

    SHEET = "the sheet's name"
    TITLE = "the title"
    FILE = "the file's name"
    OPTION = "the read option"


@dataclass(eq=False)
class InputTable:
    """A table's cells with its header, and the `default` meaning of its numbers where the columns give none.

    `from_title` is whether the default quantity comes from the title. `quantity` and `rate_unit` come from the read
    options, and override the headings. `ambiguity` explains why no default could be detected. `quantity_text`
    is the name, or the line of the title, that gives the default quantity.
    """

    source: Source
    layout: Layout
    header: Header
    options: TableOptions
    default: Meaning
    country: str
    from_title: bool = False
    quantity_text: str = ""
    ambiguity: str = ""
    year_source: YearSource | None = None
    quantity: str | None = None
    rate_unit: float | None = None

    @property
    def names(self) -> list[str]:
        """The names by which the option `quantity` may refer to the table."""
        path = self.source.path
        return [n for n in (self.layout.grid.sheet, self.source.name, str(path), path.name, path.stem) if n]

    @property
    def stated_quantities(self) -> set[str | None]:
        """The quantities that the headings or else the default give, with None for numbers of no known quantity."""
        if "quantity" in self.header.keys:
            return set()
        return {quantity or self.default.quantity for quantity in self.header.quantities}


def with_defaults(source: Source, layout: Layout, header: Header, options: TableOptions) -> InputTable:
    """The table with its detected defaults. The order of precedence is sheet name, title, file name."""
    table = InputTable(source, layout, header, options, layout.meaning, layout.country, from_title=True)
    if layout.is_hmd_format:
        return table
    title = "\n".join(header.title)
    sheet = layout.grid.sheet
    if _COHORT.search(f"{title}\n{sheet}"):
        raise cohort_data(layout.grid.name)
    by_sheet = _name_meaning(sheet)
    by_title = text_meaning(title)
    by_file = _name_meaning(source.path.stem)
    # In a | b, the meaning b only fills the gaps of a.
    default = layout.meaning | by_sheet | by_title | replace(by_file, sex=None)
    stated = {each.quantity for each in (by_title, by_file)} - {None}
    if (
        len(stated) > 1
        and {*map(family, stated)} != {"exposure"}
        and not (layout.meaning | by_sheet).quantity
    ):
        table.ambiguity = f" Its title says {by_title.quantity}, and its name {by_file.quantity}."
        default = replace(default, quantity=None)
    at_year_end = all(re.match(r"31\.12\.|\d{4}-12-31", header.names[j]) for j in header.values)
    if default.quantity == "population" and at_year_end:
        default = replace(default, quantity="population_dec31")
    table.default = default
    texts = (sheet, *header.title, source.path.stem)
    table.quantity_text = next((text for text in texts if text_meaning(text).quantity), "")
    table.from_title = bool((layout.meaning | by_title).quantity)
    if not header.has("year"):
        _detect_year(table, title)
    return table


def apply_options(tables: Sequence[InputTable], options: ReadOptions) -> None:
    quantities = options.quantities()
    for table in tables:
        named = (q for pattern, q in quantities.items() if pattern != "*" and is_called(pattern, table.names))
        table.quantity = next(named, None)
    if given := quantities.get("*"):
        for table in _nearest([t for t in tables if not t.quantity], lambda table: _distance(table, given)):
            table.quantity = given
    for table in _targets(
        [t for t in tables if not t.header.has("sex")], options.sex, lambda t: t.default.sex
    ):
        table.default = replace(table.default, sex=options.sex)
    if options.year:
        year = YearLabel(options.year)
        for table in _targets([t for t in tables if _takes_year(t, year)], year.year, _stated_year):
            table.default = replace(table.default, year=year)
            table.year_source = YearSource.OPTION
    unnamed = [table for table in tables if "country" not in table.header.keys]
    for table in _targets(unnamed, options.country, lambda t: "" if t.layout.weak_country else t.country):
        table.country = str(options.country)
    unit = 1 / options.rates_per if options.rates_per else None
    with_rates = [
        t for t in tables if not t.stated_quantities or {*t.stated_quantities, t.quantity} & {*RATES}
    ]
    for table in _targets(with_rates, unit, _rate_unit):
        table.rate_unit = unit
    for table in tables:  # the file's name gives the sex only if nothing else does
        table.default |= Meaning(sex=_name_meaning(table.source.path.stem).sex)


def is_called(pattern: str, names: Sequence[str]) -> bool:
    wanted = PurePosixPath(pattern).as_posix().casefold()
    return any(name.casefold() == wanted or fnmatch(name.casefold(), wanted) for name in names)


def country_hint(table: InputTable) -> str:
    """A country's code if the sheet, file or folder is named for one, or else the name's other words."""
    path = table.source.path
    sheet = table.layout.grid.sheet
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


def _nearest(tables: list[InputTable], distance: Callable[[InputTable], int | None]) -> list[InputTable]:
    """The tables at the smallest distance. A distance of None rules a table out."""
    distances = {table: found for table in tables if (found := distance(table)) is not None}
    return [table for table, found in distances.items() if found == min(distances.values())]


def _targets(tables: list[InputTable], given: Any, detected: Callable[[InputTable], Any]) -> list[InputTable]:
    """The tables that an option applies to: those whose detected value is empty or the same, or else all."""
    if not given:
        return []
    return [table for table in tables if not detected(table) or detected(table) == given] or tables


def _distance(table: InputTable, given: str) -> int | None:
    """How far the table's quantities are from the one that the read option gives.

    It is 0 if they are compatible, 1 if one could replace it (as q can the rate), 2 if the table has a single other
    quantity, and None if it has several.
    """
    stated = table.stated_quantities
    generic = "rate" if given == "qx" else undated(given)
    by_heading = None not in table.header.quantities
    # The option may make a general word precise: "population" in a heading, or any in a file's or sheet's name.
    may_refine = generic == "population" if by_heading else not table.from_title
    if stated & {None, given} or (generic in stated and may_refine):
        return 0
    if family(given) in map(family, stated) or (not stated and generic == "population"):
        return 1
    return 2 if len(stated) <= 1 else None


def _rate_unit(table: InputTable) -> float | None:
    units = [meaning.unit for meaning in (*table.header.values.values(), table.default)]
    return next(
        (unit for unit in units if unit and unit_fits(unit, "rate")), 1.0 if table.layout.database else None
    )


def _stated_year(table: InputTable) -> int | None:
    """The table's year. One in its cells is overridden only if no other table needs the option."""
    if table.header.has("year"):
        return _YEARS_IN_CELLS
    return table.default.year.year if table.default.year else None


def _takes_year(table: InputTable, given: YearLabel) -> bool:
    """Whether the option `year` may apply. It cannot change a table's years, but it can place a single period."""
    header = table.header
    texts = table.layout.grid.distinct(header.keys["year"], header.row + 1) if "year" in header.keys else []
    years = {*filter(None, [*map(parse_year, texts), *(meaning.year for meaning in header.values.values())])}
    return (
        len(years) < 2
        and all(when.period or when == given for when in years)
        and not header.years_in_sections
    )


def _detect_year(table: InputTable, title: str) -> None:
    """Take the year from the sheet's name, or else from the title or the file's name unless those two disagree."""
    sheet = table.layout.grid.sheet
    stem = table.source.path.stem
    if _GENERATION.search(f"{title} {sheet} {stem}".replace("_", " ")) and "period life" not in title.lower():
        table.ambiguity += " It may hold a cohort, by year of birth, which cannot be used."
        return
    sources = {YearSource.SHEET: sheet, YearSource.TITLE: _ISSUED.sub("", title), YearSource.FILE: stem}
    mentioned = {
        source: {when for when in years_in(text) if _FIRST_TITLED_YEAR <= when.year <= date.today().year}
        for source, text in sources.items()
    }
    source, years = next(((source, years) for source, years in mentioned.items() if years), (None, set()))
    if len(years) != 1:
        return
    when = min(years)
    named = mentioned[YearSource.FILE]
    first, last = when.period or (when.year, when.year)
    if source is YearSource.TITLE and not sheet and len(named) == 1 and not first <= min(named).year <= last:
        table.ambiguity += f" Its title says {when.year}, and its name {min(named).year}."
    else:
        table.default = replace(table.default, year=when)
        table.year_source = source


def _name_meaning(name: str) -> Meaning:
    """The meaning of a file's or sheet's name. It gives no unit, but its last letter may be a sex, as in deaths_f."""
    meaning = text_meaning(name)
    last = words(name)[-1:]
    lettered = parse_sex(last[0]) if last in (["f"], ["m"]) and meaning.quantity else None
    return Meaning(meaning.quantity, meaning.sex or lettered)
