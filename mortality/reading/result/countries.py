"""Decide which population each block belongs to, so that none are merged or split by accident."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading.blocks import Block, Origin
from mortality.reading.labels import words
from mortality.reading.places import NAMES, code_of

UNNAMED = "unnamed"


def settle_countries(blocks: Sequence[Block], notes: list[str]) -> tuple[list[Block], dict[str, str]]:
    """The blocks with their final countries, and each country's full name."""
    blocks = _name_the_unnamed(blocks, notes)
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for block in blocks:
        spellings[_caseless(block.country)][block.country] += block.value.size
    usual = {key: counts.most_common(1)[0][0] for key, counts in spellings.items()}
    for key, counts in spellings.items():
        if len(counts) > 1:
            notes.append(
                f"{listed(sorted(counts))} differ only in letter case, and are read as {usual[key]}."
            )
    blocks = [replace(block, country=usual[_caseless(block.country)]) for block in blocks]
    _refuse_lookalikes(blocks)
    origins: dict[str, dict[Origin, None]] = defaultdict(dict)
    for block in blocks:
        origins[block.country][block.origin] = None
    names = {}
    for country, tables in origins.items():
        databases = {origin.database: origin for origin in tables}
        known = [(database.name, origin.name) for database, origin in databases.items() if database]
        if len(known) > 1:
            raise InputError(
                f"{country} is in two databases: {known[0][0]} ({known[0][1]}) and {known[1][0]} "
                f"({known[1][1]}). Their methods differ, so they are not mixed; read one of them."
            )
        if len(databases) > 1:
            notes.append(f"{country} combines the {known[0][0]} with {databases[None].name}.")
        if len(dates := sorted({origin.modified for origin in tables} - {""})) > 1:
            notes.append(f"{country}: the files were last modified on different dates ({listed(dates)}).")
        place = next((origin.place for origin in tables if origin.place), "")
        names[country] = NAMES.get(country, place or country) if code_of(place) or not place else place
    return blocks, names


def _caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _refuse_lookalikes(blocks: Sequence[Block]) -> None:
    """Names that differ only in accents or punctuation, and share no cell, are one population."""
    alike: dict[str, dict[str, list[Block]]] = defaultdict(lambda: defaultdict(list))
    for block in blocks:
        alike["".join(words(block.country)) or block.country][block.country].append(block)
    for names in alike.values():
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


def _name_the_unnamed(blocks: Sequence[Block], notes: list[str]) -> list[Block]:
    """Tables that name no country are one population, unless their names differ and each is whole."""
    by_hint = defaultdict(list)
    for block in blocks:
        if not block.country:
            by_hint[block.origin.hint].append(block)
    if not by_hint:
        return list(blocks)
    named = {block.country for block in blocks} - {""}
    known = sorted(hint for hint in by_hint if hint in NAMES)
    files = listed(list(dict.fromkeys(b.origin.name for group in by_hint.values() for b in group)), 3)
    whole = all(_gives_rates(group) for hint, group in by_hint.items() if hint not in known)
    sexes = [frozenset(block.sex for block in group) for group in by_hint.values()]
    if len(known) == len(by_hint) or (whole and len(by_hint) > 1 and len(set(sexes)) == 1):
        country = {hint: hint.rstrip("/") or UNNAMED for hint in by_hint}
        notes.append(f"The country is taken from the name of {files} (see --data-country).")
    elif len(known) > 1 or (named and not _gives_rates([b for group in by_hint.values() for b in group])):
        raise InputError(
            f"It is unclear which country {files} belongs to, among {listed(sorted({*named, *known}))}. "
            "Say which with --data-country, or add a country column."
        )
    else:
        country = dict.fromkeys(by_hint, known[0] if known else UNNAMED)
        notes.append(
            f"No country is named in {files}: read as one population, {min(country.values())!r} "
            "(see --data-country)."
        )
    return [
        block if block.country else replace(block, country=country[block.origin.hint]) for block in blocks
    ]
