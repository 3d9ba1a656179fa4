"""Decide from names and first lines which files to read, before any is unpacked in full."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.formats.sources import Source
from mortality.reading.formats.text import preview, refuse_web_page
from mortality.reading.layouts import hmd
from mortality.reading.layouts.r import R_SUFFIXES
from mortality.reading.vocabulary import text_meaning

_SUFFIXES = (
    "",
    ".txt",
    ".csv",
    ".tsv",
    ".tab",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".parquet",
    ".pq",
    ".nc",
)
_DOCUMENT = re.compile(r"read.?me|licen[cs]e|copying|notes?\b|citation|makefile", re.I)


@dataclass(frozen=True)
class Entry:
    """A file to read. One that is not `required` is passed over if it holds no table of ages and years."""

    source: Source
    item: hmd.Item | None
    required: bool


def catalogue(sources: Sequence[Source], encoding: str | None, notes: list[str]) -> list[Entry]:
    items, others, useless = {}, [], {}
    # Beside other tables, R's files are as likely to be somebody's results.
    r_alone = not any(
        source.path.suffix.lower() in _SUFFIXES[1:] and not _DOCUMENT.match(source.path.name)
        for source in sources
        if source.within
    )
    suffixes = (*_SUFFIXES, *R_SUFFIXES) if r_alone else _SUFFIXES
    for source in {source.path: source for source in sources}.values():
        if source.within and (
            source.path.suffix.lower() not in suffixes or _DOCUMENT.match(source.path.name)
        ):
            if hmd.has_data_name(source.path):  # as in Deaths_1x1.txt.html
                refuse_web_page(source.name, source.head())
            if source.path.suffix.lower() == ".zip":
                notes.append(f"Passed over {source.name}, a zip inside a zip.")
            elif source.path.suffix.lower() in R_SUFFIXES:
                notes.append(f"Passed over {source.name}; name it to read it.")
            continue
        reason = hmd.useless_name(source.path)
        item = None if reason and source.within else hmd.describe(source, preview(source.head(), encoding))
        if reason := item.useless if item else reason:
            useless[source] = reason
        elif item:
            items[source] = item
        else:
            others.append(source)
    if not items and not any(not source.within for source in others):
        items = _coarser(useless, encoding)
    entries = [Entry(source, item, True) for source, item in hmd.choose(items).items()]
    # A database's download holds raw input tables too, which look like data but must not be mixed in.
    downloads = {source.within for source in items} - {""}
    passed = []
    for source in others:
        required = not source.within or hmd.has_data_name(source.path)
        looks_like_data = bool(text_meaning(source.path.stem).quantity)
        if required or source.within not in downloads:
            entries.append(Entry(source, None, required or looks_like_data))
            continue
        if looks_like_data:
            refuse_web_page(source.name, source.head())
        passed.append(source.name)
    if passed:
        notes.append(f"Passed over, as not the database's own (name a file to read it): {listed(passed, 3)}.")
    named = {source.name for source in [*useless, *items] if not source.within}
    if left := sorted(named - {entry.source.name for entry in entries}):
        notes.append(f"Passed over, as of no use or less use than the other files: {listed(left, 3)}.")
    if useless and not entries:
        source = min(useless, key=lambda source: not useless[source].startswith("cohort"))
        raise InputError(
            f"{source.name} holds {useless[source]}. Forecasts need period data by calendar year: "
            "use Deaths_1x1.txt with Exposures_1x1.txt, or Mx_1x1.txt (or the 5x1 files, for age groups)."
        )
    for entry in entries:
        limits.check_file(entry.source.name, entry.source.size, entry.source.packed)
    limits.check_total(sum(entry.source.size for entry in entries))
    return entries


def _coarser(useless: dict[Source, str], encoding: str | None) -> dict[Source, hmd.Item]:
    """With no files by age and year: those by Lexis triangle, or else those of the shortest periods."""
    items = {}
    for source, reason in useless.items():
        if reason.startswith(hmd.COARSER) and (
            item := hmd.describe(source, preview(source.head(), encoding))
        ):
            items[source] = item
    forms = sorted({item.useless for item in items.values() if item.kind}, key=lambda form: (len(form), form))
    return {
        source: replace(item, useless="")
        for source, item in items.items()
        if item.kind and item.useless == forms[0]
    }
