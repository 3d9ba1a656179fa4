"""Decide from names and first lines which files to read, before any is unpacked in full."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading import limits
from mortality.reading.formats.sources import Source
from mortality.reading.formats.text import preview, refuse_web_page
from mortality.reading.layouts import hmd
from mortality.reading.layouts.r import R_SUFFIXES
from mortality.reading.vocabulary import text_meaning

_SUFFIXES = (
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
    """A file to read.

    `item` describes a file in the HMD's format, and is None for any other. A file that is not `required` is skipped
    if it holds no table of ages and years.
    """

    source: Source
    item: hmd.Item | None
    required: bool


def catalogue(sources: Sequence[Source], encoding: str | None, findings: list[Finding]) -> list[Entry]:
    """The files to read: the best of each database download, and every other file that may hold a table."""
    items: dict[Source, hmd.Item] = {}
    unusable: dict[Source, hmd.Unusable] = {}
    others = []
    for source in _candidates(sources, findings):
        reason = hmd.unusable_name(source.path)
        item = None if reason and source.within else hmd.describe(source, preview(source.head(), encoding))
        if reason := item.unusable if item else reason:
            unusable[source] = reason
        elif item:
            items[source] = item
        else:
            others.append(source)
    if not items and all(source.within for source in others):
        items = _coarser(unusable, encoding)
    entries = [Entry(source, item, True) for source, item in hmd.choose(items).items()]
    entries += _other_entries(others, {source.within for source in items} - {""}, findings)
    named = {source.name for source in [*unusable, *items] if not source.within}
    for name in sorted(named - {entry.source.name for entry in entries}):
        text = "The file is skipped, because it cannot be used or the other files give better data."
        findings.append(Finding.note("skipped_file", text, source=name))
    if unusable and not entries:
        source = min(unusable, key=lambda source: not unusable[source].is_cohort)
        raise InputError(
            f"{source.name} holds {unusable[source].contents}. Forecasts need period data by calendar year: "
            "use Deaths_1x1.txt with Exposures_1x1.txt, or Mx_1x1.txt (or the 5x1 files, for age groups)."
        )
    for entry in entries:
        limits.check_file(entry.source.name, entry.source.size, entry.source.packed)
    limits.check_total(sum(entry.source.size for entry in entries))
    return entries


def _candidates(sources: Sequence[Source], findings: list[Finding]) -> Iterator[Source]:
    """The files that the user named, and the files in folders and zips whose names suggest a table."""
    # Beside other tables, an R file is as likely to hold somebody's results as data.
    no_other_tables = not any(_has_table_name(source, _SUFFIXES) for source in sources if source.within)
    suffixes = ["", *_SUFFIXES]
    if no_other_tables:
        suffixes += R_SUFFIXES
    for source in {source.path: source for source in sources}.values():
        if not source.within or _has_table_name(source, suffixes):
            yield source
            continue
        if hmd.has_data_name(source.path):  # as in Deaths_1x1.txt.html
            refuse_web_page(source.name, source.head())
        if source.path.suffix.lower() == ".zip":
            text = "A zip inside a zip is skipped."
            findings.append(Finding.note("skipped_file", text, source=source.name))
        elif source.path.suffix.lower() in R_SUFFIXES:
            text = "An R file beside other tables is skipped. Name the file to read it."
            findings.append(Finding.note("skipped_file", text, source=source.name))


def _has_table_name(source: Source, suffixes: Sequence[str]) -> bool:
    return source.path.suffix.lower() in suffixes and not _DOCUMENT.match(source.path.name)


def _other_entries(sources: Sequence[Source], downloads: set[str], findings: list[Finding]) -> list[Entry]:
    """The entries for files that are not in the HMD's format.

    `downloads` are the folders and zips of a database. They also hold raw input tables, which must not be mixed in.
    """
    entries = []
    skipped = []
    for source in sources:
        required = not source.within or hmd.has_data_name(source.path)
        looks_like_data = bool(text_meaning(source.path.stem).quantity)
        if required or source.within not in downloads:
            entries.append(Entry(source, None, required or looks_like_data))
            continue
        if looks_like_data:
            refuse_web_page(source.name, source.head())
        skipped.append(source.name)
    if skipped:  # one finding for all, since a download can hold thousands
        text = (
            "Files in a database's download that are not in its format are skipped. Name a file to read it."
        )
        findings.append(Finding.note("skipped_file", text, source=listed(skipped, 3)))
    return entries


def _coarser(unusable: dict[Source, hmd.Unusable], encoding: str | None) -> dict[Source, hmd.Item]:
    """The fallback where no file is by age and year: the files by Lexis triangle, or else by the shortest period."""
    by_steps: dict[tuple[int, int], dict[Source, hmd.Item]] = defaultdict(dict)
    for source, reason in unusable.items():
        item = hmd.describe(source, preview(source.head(), encoding)) if reason.steps else None
        if item and item.kind:
            steps = item.unusable.steps if item.unusable else None
            by_steps[steps or (0, 0)][source] = replace(item, unusable=None)
    return by_steps[min(by_steps)] if by_steps else {}
