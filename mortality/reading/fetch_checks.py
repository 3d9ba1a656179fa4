"""Checks of one population's downloaded files: that they are whole, and no older than the earlier ones."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading.download import File
from mortality.reading.fetch_sources import COUNTS, POPULATION
from mortality.reading.formats.sources import Source
from mortality.reading.formats.text import preview, refuse_web_page
from mortality.reading.layouts import hmd
from mortality.reading.options import ReadOptions
from mortality.reading.read import read_contents, to_panel


@dataclass(frozen=True)
class Vintage:
    """`last_year` is the last with a rate. `modified` has the date in each file's title line, or ""."""

    last_year: int
    modified: Mapping[str, str]

    @property
    def has_one_date(self) -> bool:
        return len(set(self.modified.values())) == 1

    def regressions(self, earlier: "Vintage") -> list[str]:
        """The ways in which these files go back on the earlier ones."""
        found = []
        if self.last_year < earlier.last_year:
            found.append(f"ends in {self.last_year}, in place of {earlier.last_year}")
        for item, date in self.modified.items():
            if date and date < earlier.modified.get(item, ""):
                found.append(f"last modified {date}, in place of {earlier.modified[item]}")
        if lost := [item for item in COUNTS if item in earlier.modified and item not in self.modified]:
            found.append(f"lacks {listed(lost)}")
        return list(dict.fromkeys(found))


def checked_vintage(url: str, folder: PurePosixPath, files: Mapping[str, File]) -> Vintage:
    """Read the files as if they lay in `folder`, from which the reader takes the database and the code."""
    sources = []
    for item, file in sorted(files.items()):
        name = f"{url}/{item}"
        refuse_web_page(name, file.content)
        opener = partial(io.BytesIO, file.content)
        sources.append(Source(name, folder / item, url, len(file.content), None, opener))
    panel = to_panel(read_contents(sources, [], ReadOptions(), []), [url], [])
    _refuse_uneven(url, files)
    years = panel["year"].values[panel["rate"].notnull().any(["country", "sex", "age"]).values]
    if not years.size:
        raise InputError(f"{url}: the files give no death rates.")
    return Vintage(int(years[-1]), {source.path.name: _modified(source) for source in sources})


def _modified(source: Source) -> str:
    item = hmd.describe(source, preview(source.head(), None))
    return item.modified if item and re.fullmatch(r"\d{4}-\d\d-\d\d", item.modified) else ""


def _refuse_uneven(url: str, files: Mapping[str, File]) -> None:
    """A file that is cut off exactly at the end of a year can be detected only by comparison with the others."""
    lasts = {item: file.content.rstrip().rpartition(b"\n")[2].split()[:2] for item, file in files.items()}
    lasts.pop(POPULATION, None)
    if len({tuple(last) for last in lasts.values()}) > 1:
        ends = ", ".join(
            f"{item} at {b' age '.join(last).decode(errors='replace')}" for item, last in lasts.items()
        )
        raise InputError(
            f"{url}: the files end in different places ({ends}), so one is cut off or out of date."
        )
