"""Finished units on disk, by key: what makes reruns cheap and a killed run resumable."""

import shutil
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from io import BufferedReader

from mortality.panel.population import Key
from mortality.planning.codec import is_whole
from mortality.planning.records import EVERYONE, Address, Records
from mortality.planning.requests import FitRequest
from mortality.store.folder import ResultsFolder

# Before each record: its place among the unit's, and its length.
_HEAD = struct.Struct("<IQ")


class Cache:
    """A unit is one file of records. Each has a checksum, so a damaged file simply counts as absent."""

    def __init__(self, folder: ResultsFolder, requests: Mapping[str, FitRequest]) -> None:
        self._root, self._drafts, self._requests = folder.cache, folder.partial / "fits", requests
        self._awaited: dict[str, dict[Key, int]] = {}
        self._indexes: dict[str, dict[Key, tuple[int, int]]] = {}
        # Failed units are not written, so that the next run tries them again.
        self.failed: set[str] = set()

    def has(self, unit_key: str) -> bool:
        if not (path := self._root / unit_key).is_file():
            return False
        parts, index = self._parts(unit_key), {}
        with path.open("rb") as file:
            for place, length in _heads(file, path.stat().st_size):
                start = file.tell()
                if place >= len(parts) or not is_whole(file.read(length)):
                    return False
                index[parts[place]] = start, length
        self._indexes[unit_key] = index
        return len(index) == len(parts)

    def get(self, addresses: Iterable[Address]) -> Records:
        """Of units that it `has`."""
        records = Records()
        for unit_key, keys in _by_unit(addresses).items():
            with (self._root / unit_key).open("rb") as file:
                for key in keys:
                    start, length = self._indexes[unit_key][key]
                    file.seek(start)
                    records[unit_key, key] = file.read(length)
        return records

    def keep(self, records: Records) -> None:
        """Take whole units or parts. A unit is written aside, and joins the cache once it is complete."""
        self._drafts.mkdir(parents=True, exist_ok=True)
        for unit_key, keys in _by_unit(records).items():
            if any(isinstance(records[unit_key, key], str) for key in keys):
                self.failed.add(unit_key)
            if unit_key in self.failed:
                continue
            if unit_key not in self._awaited:
                self._awaited[unit_key] = {key: place for place, key in enumerate(self._parts(unit_key))}
            awaited = self._awaited[unit_key]
            with (self._drafts / unit_key).open("ab") as file:
                for key in filter(awaited.__contains__, keys):
                    record = records[unit_key, key]
                    file.writelines([_HEAD.pack(awaited.pop(key), len(record)), record])
            if not awaited:
                self._root.mkdir(exist_ok=True)
                shutil.move(self._drafts / unit_key, self._root / unit_key)

    def _parts(self, unit_key: str) -> list[Key]:
        return [EVERYONE, *self._requests[unit_key].keys]


def _heads(file: BufferedReader, size: int) -> Iterator[tuple[int, int]]:
    while len(head := file.read(_HEAD.size)) == _HEAD.size:
        place, length = _HEAD.unpack(head)
        yield place, min(length, size)


def _by_unit(addresses: Iterable[Address]) -> dict[str, list[Key]]:
    found = defaultdict(list)
    for unit_key, key in addresses:
        found[unit_key].append(key)
    return found
