"""Decide which population each block belongs to, so that none are merged or split by accident.

A block holds one quantity for one population, from one table. A table's `hint` is the country that the name of its
file, sheet or folder suggests.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.blocks import Block, TableInfo
from mortality.reading.labels import words
from mortality.reading.places import NAMES, code_of

UNNAMED = "unnamed"


def resolve_countries(blocks: Sequence[Block], findings: list[Finding]) -> tuple[list[Block], dict[str, str]]:
    """The blocks with their final countries, and each country's full name."""
    blocks = _with_default_countries(blocks, findings)
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for block in blocks:
        spellings[_caseless(block.country)][block.country] += block.value.size
    commonest = {key: counts.most_common(1)[0][0] for key, counts in spellings.items()}
    for key, counts in spellings.items():
        if len(counts) > 1:
            text = "Names that differ only in letter case are read as one population."
            findings.append(
                Finding.note("merged_names", text, country=commonest[key], detail=listed(sorted(counts)))
            )
    blocks = [replace(block, country=commonest[_caseless(block.country)]) for block in blocks]
    _refuse_similar_names(blocks)
    tables_by_country: dict[str, dict[TableInfo, None]] = defaultdict(dict)
    for block in blocks:
        tables_by_country[block.country][block.table] = None
    names = {}
    for country, tables in tables_by_country.items():
        databases = {table.database: table for table in tables}
        known = [(database.name, table.name) for database, table in databases.items() if database]
        if len(known) > 1:
            first, second = (f"{database} ({table})" for database, table in known[:2])
            raise InputError(
                f"{country} is in two databases: {first} and {second}. "
                "Their methods differ, so they are not mixed; read one of them."
            )
        if len(databases) > 1:
            text = "The population combines a database with another file."
            database_name, _ = known[0]
            detail = f"{database_name} and {databases[None].name}"
            findings.append(Finding.note("mixed_sources", text, country=country, detail=detail))
        if len(dates := sorted({table.modified for table in tables} - {""})) > 1:
            text = "The population's files were last modified on different dates."
            findings.append(Finding.note("mixed_vintages", text, country=country, detail=listed(dates)))
        place = next((table.place for table in tables if table.place), "")
        if place and not code_of(place):
            names[country] = place
        else:
            names[country] = NAMES.get(country, place or country)
    return blocks, names


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _refuse_similar_names(blocks: Sequence[Block]) -> None:
    """Refuse names that differ only in accents or punctuation and share no cell, as they are likely one population."""
    similar: dict[str, dict[str, list[Block]]] = defaultdict(lambda: defaultdict(list))
    for block in blocks:
        similar["".join(words(block.country)) or block.country][block.country].append(block)
    for names in similar.values():
        if len(names) > 1:
            pair = list(names.values())[:2]
            first, second = (
                {(b.sex, b.quantity, *cell) for b in group for cell in zip(b.year, b.age, strict=True)}
                for group in pair
            )
            if first.isdisjoint(second):
                a, b = (f"{group[0].country!r} ({group[0].where(0)})" for group in pair)
                raise InputError(f"{a} and {b} look like one population. Spell them alike, or clearly apart.")


def _gives_rates(blocks: Sequence[Block]) -> bool:
    quantities = {block.quantity for block in blocks}
    return "rate" in quantities or ("deaths" in quantities and len(quantities) > 1)


def _with_default_countries(blocks: Sequence[Block], findings: list[Finding]) -> list[Block]:
    """Tables that name no country are one population, unless their files' names differ and each gives rates."""
    by_hint = defaultdict(list)
    for block in blocks:
        if not block.country:
            by_hint[block.table.hint].append(block)
    if not by_hint:
        return list(blocks)
    named = {block.country for block in blocks} - {""}
    known = sorted(hint for hint in by_hint if hint in NAMES)
    files = listed(list(dict.fromkeys(b.table.name for group in by_hint.values() for b in group)), 3)
    each_gives_rates = all(_gives_rates(group) for hint, group in by_hint.items() if hint not in known)
    advice = f"Otherwise give {read_option(country='NAME')}."
    sexes = [frozenset(block.sex for block in group) for group in by_hint.values()]
    if len(known) == len(by_hint) or (each_gives_rates and len(by_hint) > 1 and len(set(sexes)) == 1):
        country = {hint: hint.rstrip("/") or UNNAMED for hint in by_hint}
        text = f"The country is taken from the name of the file, sheet or folder. {advice}"
        findings.append(Finding.note("assumed_country", text, source=files))
    elif len(known) > 1 or (named and not _gives_rates([b for group in by_hint.values() for b in group])):
        raise InputError(
            f"It is unclear which country {files} belongs to, among {listed(sorted({*named, *known}))}. "
            f"Say which with {read_option(country=...)}, or add a country column."
        )
    else:
        name = known[0] if known else UNNAMED
        country = dict.fromkeys(by_hint, name)
        text = f"No country is named, so the data is read as one population. {advice}"
        findings.append(
            Finding.note("assumed_country", text, source=files, country=name, detail=f"as {name!r}")
        )
    return [block if block.country else replace(block, country=country[block.table.hint]) for block in blocks]
