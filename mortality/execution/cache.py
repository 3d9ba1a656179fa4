"""The cache of finished units on disk. It makes reruns quick, and lets an interrupted run resume.

A unit is one fit of one model to one group of populations. It has a record, the encoded result, for each of those
populations, and one for what they share. The record of a failed fit is the reason, as text.
"""

import shutil
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from io import BufferedReader
from pathlib import Path

from mortality.panel.population import Key
from mortality.planning.codec import is_undamaged
from mortality.planning.records import SHARED, Address, Records
from mortality.planning.requests import FitRequest
from mortality.store.folder import ResultsFolder

# The header of each record: its position among the unit's records, and its length.
_HEADER = struct.Struct("<IQ")


class Cache:
    """A unit is one file of records. Each has a checksum, so a damaged file simply counts as absent."""

    def __init__(self, folder: ResultsFolder, requests: Mapping[str, FitRequest]) -> None:
        self._root = folder.cache
        self._drafts = folder.partial / "fits"
        self._requests = requests
        # By unit: the position of each record that has yet to arrive.
        self._pending: dict[str, dict[Key, int]] = {}
        # By unit: the offset and length of each record in its file.
        self._indexes: dict[str, dict[Key, tuple[int, int]]] = {}
        # Failed units are not written, so that the next run tries them again.
        self.failed: set[str] = set()

    def has(self, unit_key: str) -> bool:
        parts = self._parts(unit_key)
        places = _record_places(self._root / unit_key)
        if places.keys() != set(range(len(parts))):
            return False
        self._indexes[unit_key] = {parts[position]: place for position, place in places.items()}
        return True

    def get(self, addresses: Iterable[Address]) -> Records:
        """Read records. `has` must have been true for each of their units."""
        records = Records()
        for unit_key, keys in _by_unit(addresses).items():
            with (self._root / unit_key).open("rb") as file:
                for key in keys:
                    start, length = self._indexes[unit_key][key]
                    file.seek(start)
                    records[unit_key, key] = file.read(length)
        return records

    def keep(self, records: Records) -> None:
        """Store records. A unit is written to a draft, and joins the cache once all its records have arrived."""
        self._drafts.mkdir(parents=True, exist_ok=True)
        for unit_key, keys in _by_unit(records).items():
            if any(isinstance(records[unit_key, key], str) for key in keys):
                self.failed.add(unit_key)
            if unit_key in self.failed:
                continue
            if unit_key not in self._pending:
                self._pending[unit_key] = {
                    key: position for position, key in enumerate(self._parts(unit_key))
                }
            pending = self._pending[unit_key]
            with (self._drafts / unit_key).open("ab") as file:
                for key in filter(pending.__contains__, keys):
                    record = records[unit_key, key]
                    file.writelines([_HEADER.pack(pending.pop(key), len(record)), record])
            if not pending:
                self._root.mkdir(exist_ok=True)
                shutil.move(self._drafts / unit_key, self._root / unit_key)

    def _parts(self, unit_key: str) -> list[Key]:
        return [SHARED, *self._requests[unit_key].keys]


def has_undamaged_units(folder: ResultsFolder, unit_keys: Iterable[str]) -> bool:
    """Whether each unit has a file, and all the records in it are undamaged. This needs no plan."""
    return all(_record_places(folder.cache / unit_key) for unit_key in unit_keys)


def _record_places(path: Path) -> dict[int, tuple[int, int]]:
    """The offset and length of each record, by its position. It is empty if the file is missing or damaged."""
    if not path.is_file():
        return {}
    places = {}
    with path.open("rb") as file:
        for position, length in _headers(file, path.stat().st_size):
            places[position] = file.tell(), length
            if not is_undamaged(file.read(length)):
                return {}
    return places


def _headers(file: BufferedReader, size: int) -> Iterator[tuple[int, int]]:
    while len(header := file.read(_HEADER.size)) == _HEADER.size:
        position, length = _HEADER.unpack(header)
        yield position, min(length, size)


def _by_unit(addresses: Iterable[Address]) -> dict[str, list[Key]]:
    found = defaultdict(list)
    for unit_key, key in addresses:
        found[unit_key].append(key)
    return found
