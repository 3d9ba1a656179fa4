"""The panel's attributes: where the data came from, and what was assumed."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from mortality.messages.lists import listed
from mortality.reading.contents import Contents
from mortality.reading.places import Database


def merged(lines: Iterable[str], tables: Collection[str]) -> list[str]:
    """What is said alike of several tables, as "name: text", is said once."""
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for line in lines:
        name, _, text = line.partition(": ")
        if text and name in tables:
            groups[": " + text][name] = None
        else:
            groups[line] = {}
    return [listed(list(names), 2) + text for text, names in groups.items()]


def _lines(texts: Iterable[str]) -> list[str]:
    return [" ".join(text.split()) for text in texts]


def provenance(contents: Sequence[Contents], notes: list[str]) -> dict[str, str | int]:
    tables = {block.origin.name for each in contents for block in each.blocks}
    origins = list(dict.fromkeys(block.origin for each in contents for block in each.blocks))
    saved = [each.panel.attrs | {"name": each.name} for each in contents if each.panel is not None]
    dates: dict[Database, set[str]] = defaultdict(set)
    for origin in origins:
        if origin.database:
            dates[origin.database] |= {origin.modified} - {""}
    own = list(
        dict.fromkeys(Path(each.name).name for each in contents for b in each.blocks if not b.origin.database)
    )
    vintages = [
        (f"{database.name} " if len(dates) > 1 else "")
        + (f"last modified {max(days)}" + (f" (oldest file {min(days)})" if len(days) > 1 else ""))
        for database, days in dates.items()
        if days
    ]
    sources = [*(database.name for database in dates), listed(own, 3)]
    if len(dates) > 1:
        notes.append(f"The populations come from different databases: {listed(sources[:-1])}.")

    def joined(separator: str, ours: Iterable[str], key: str) -> str:
        return separator.join(dict.fromkeys(filter(None, [*ours, *(attrs[key] for attrs in saved)])))

    return {
        "source": joined("; ", sources + [Path(a["name"]).name for a in saved if not a["source"]], "source"),
        "vintage": joined("; ", vintages, "vintage"),
        "credit": joined(" ", (database.credit for database in dates), "credit"),
        "notes": joined("\n", merged(_lines(notes), tables), "notes"),
        "columns": "\n".join(merged(_lines(line for each in contents for line in each.taken), tables)),
        "files": json.dumps([{"name": each.name, "sha256": each.sha256} for each in contents]),
        "simulated": int(any(attrs["simulated"] for attrs in saved)),
    }
