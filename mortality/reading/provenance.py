"""The panel's attributes: where the data came from, and the findings made in reading it."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from mortality.messages.attributes import attached_findings, findings_attribute
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.messages.rendering import plain_lines
from mortality.reading.contents import Contents
from mortality.reading.places import Database

_MAX_FILES = 3


def provenance(contents: Sequence[Contents], findings: Sequence[Finding]) -> dict[str, str | int]:
    """The attributes of the panel that is made of these contents. Saved panels pass theirs on."""
    saved = [each.panel.attrs | {"name": each.name} for each in contents if each.panel is not None]
    dates = _modification_dates(contents)
    databases = [database.name for database in dates]
    other_files = {
        Path(each.name).name: None for each in contents for block in each.blocks if not block.table.database
    }
    sources = [*databases, listed(list(other_files), _MAX_FILES)]
    sources += [Path(attrs["name"]).name for attrs in saved if not attrs["source"]]
    found = [replace(each, detail=_one_line(each.detail), source=_one_line(each.source)) for each in findings]
    if len(databases) > 1:
        text = "The populations come from different databases."
        found.append(Finding.note("mixed_sources", text, detail=listed(databases)))
    found += [finding for attrs in saved for finding in attached_findings(attrs)]

    def with_saved(key: str, separator: str, values: Iterable[str]) -> str:
        return separator.join(dict.fromkeys(filter(None, [*values, *(attrs[key] for attrs in saved)])))

    return {
        "source": with_saved("source", "; ", sources),
        "vintage": with_saved("vintage", "; ", _vintages(dates)),
        "credit": with_saved("credit", " ", (database.credit for database in dates)),
        "notes": "\n".join(plain_lines(found)),
        **findings_attribute(found),
        "columns": "\n".join(_column_lines(contents)),
        "files": json.dumps([{"name": each.name, "sha256": each.sha256} for each in contents]),
        "simulated": int(any(attrs["simulated"] for attrs in saved)),
    }


def _modification_dates(contents: Sequence[Contents]) -> dict[Database, set[str]]:
    dates: dict[Database, set[str]] = defaultdict(set)
    for table in dict.fromkeys(block.table for each in contents for block in each.blocks):
        if table.database:
            dates[table.database] |= {table.modified} - {""}
    return dates


def _vintages(dates: dict[Database, set[str]]) -> list[str]:
    vintages = []
    for database, days in dates.items():
        if days:
            name = f"{database.name} " if len(dates) > 1 else ""
            oldest = f" (oldest file {min(days)})" if len(days) > 1 else ""
            vintages.append(f"{name}last modified {max(days)}{oldest}")
    return vintages


def _column_lines(contents: Sequence[Contents]) -> list[str]:
    """A line for each distinct assignment of roles to columns, after the names of the tables that have it."""
    tables: dict[str, dict[str, None]] = defaultdict(dict)
    for each in contents:
        for name, roles in each.column_roles:
            tables[_one_line(roles)][_one_line(name)] = None
    return [f"{listed(list(names), 2)}: {roles}" for roles, names in tables.items()]


def _one_line(text: str) -> str:
    return " ".join(text.split())
