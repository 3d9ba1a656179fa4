"""Decide from names and first lines which files to read, before any is unpacked in full."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.blocks import listed
from mortality.reading.formats.sources import Source
from mortality.reading.formats.text import preview, refuse_web_page
from mortality.reading.layouts import hmd
from mortality.reading.tables.vocabulary import text_meaning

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
    for source in {source.path: source for source in sources}.values():
        if source.within and (
            source.path.suffix.lower() not in _SUFFIXES or _DOCUMENT.match(source.path.name)
        ):
            if hmd.has_data_name(source.path):  # as in Deaths_1x1.txt.html
                refuse_web_page(source.name, source.head())
            if source.path.suffix.lower() == ".zip":
                notes.append(f"Passed over {source.name}, a zip inside a zip.")
            continue
        reason = hmd.useless_name(source.path)
        item = None if reason and source.within else hmd.describe(source, preview(source.head(), encoding))
        if reason := item.useless if item else reason:
            useless[source] = reason
        elif item:
            items[source] = item
        else:
            others.append(source)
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
        source = min(useless, key=lambda source: not useless[source].startswith(("multi", "cohort")))
        raise InputError(
            f"{source.name} holds {useless[source]}. Forecasts need period data by single calendar year: "
            "use Deaths_1x1.txt with Exposures_1x1.txt, or Mx_1x1.txt (or the 5x1 files, for age groups)."
        )
    for entry in entries:
        limits.check_file(entry.source.name, entry.source.size, entry.source.packed)
    limits.check_total(sum(entry.source.size for entry in entries))
    return entries
