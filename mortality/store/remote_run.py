"""Finding a run at a URL, and the checksums against which its store is read."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from mortality.errors import InputError
from mortality.store.folder import CHECKSUMS, LATEST, MANIFEST, RUN_ID, RUNS, STORE, combined_digest
from mortality.store.remote import RemoteFolder, remote_folder
from mortality.store.remote_store import RemoteStore

_METADATA = ".zmetadata"
_PARALLEL_READS = 8


@dataclass(frozen=True)
class RemoteRun:
    """`prefix` leads from the folder to the run's files. The run stays the same when `latest` moves on."""

    folder: RemoteFolder
    prefix: str
    manifest: dict[str, Any]

    @classmethod
    def find(cls, url: str) -> Self:
        """The run that `url` means: that of a results folder, a run's folder or its store."""
        folder = remote_folder(url)
        if folder.shown.endswith(f"/{STORE}"):
            before, _, after = url.rpartition(f"/{STORE}")
            folder = remote_folder(before + after)
        prefix = ""
        if (pointer := folder.read(LATEST)) is not None:
            name = pointer.decode(errors="replace").strip()
            if not RUN_ID.fullmatch(name):
                raise InputError(f"{folder.shown} is not a results folder: its `{LATEST}` holds no run's id.")
            prefix = f"{RUNS}/{name}/"
        manifest = _read_json(folder, prefix + MANIFEST)
        if manifest is None and prefix:
            raise InputError(f"{folder.shown} is damaged: {prefix}{MANIFEST} of its latest run is missing.")
        if manifest is None:
            raise InputError(
                f"{folder.shown} has no published run: neither `{LATEST}` nor {MANIFEST} was found there. "
                "Name the URL of a results folder, or of a folder in its runs/."
            )
        if not {"format_version", "store_sha256"} <= manifest.keys():
            raise InputError(f"{folder.shown}/{prefix}{MANIFEST} is not the manifest of a run.")
        return cls(folder, prefix, manifest)

    def __str__(self) -> str:
        return f"{self.folder.shown}/{self.prefix}".rstrip("/")

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    def store(self, verify: bool) -> RemoteStore:
        checksums = self._checksums() if verify else dict.fromkeys(self._possible_files())
        return RemoteStore(self.folder, self.prefix + STORE, checksums)

    def _checksums(self) -> dict[str, Any]:
        """The checksum of each file of the store. The manifest's hash of the whole store vouches for them."""
        checksums = self.manifest.get("store_files") or _read_json(self.folder, self.prefix + CHECKSUMS)
        if checksums is None:
            checksums = self._computed_checksums()
        try:
            is_whole = combined_digest(checksums) == self.manifest["store_sha256"]
        except (TypeError, ValueError):  # an entry is not a checksum
            is_whole = False
        if not is_whole:
            raise InputError(
                f"{self} is damaged: files are missing, or differ from those written. Copy the run again."
            )
        return checksums

    def _computed_checksums(self) -> dict[str, str]:
        """A run of an earlier release that was copied by hand has no list, so all of it must be read once."""

        def checksum(name: str) -> str | None:
            contents = self.folder.read(f"{self.prefix}{STORE}/{name}")
            return None if contents is None else hashlib.sha256(contents).hexdigest()

        names = list(self._possible_files())
        with ThreadPoolExecutor(_PARALLEL_READS) as pool:
            found = list(pool.map(checksum, names))
        return {name: each for name, each in zip(names, found, strict=True) if each}

    def _possible_files(self) -> Iterator[str]:
        """The files that the store's metadata allows for, since a web server lists none."""
        consolidated = _read_json(self.folder, f"{self.prefix}{STORE}/{_METADATA}")
        if consolidated is None or "metadata" not in consolidated:
            raise InputError(f"{self} is damaged: {STORE}/{_METADATA} is missing. Copy the run again.")
        yield _METADATA
        for name, about in consolidated["metadata"].items():
            yield name
            array, _, leaf = name.rpartition("/")
            if leaf == ".zarray":
                sizes = zip(about["shape"], about["chunks"], strict=True)
                counts = [math.ceil(size / max(chunk, 1)) for size, chunk in sizes]
                for position in itertools.product(*map(range, counts)):
                    yield f"{array}/{'.'.join(map(str, position)) or '0'}"


def _read_json(folder: RemoteFolder, name: str) -> dict[str, Any] | None:
    contents = folder.read(name)
    if contents is None:
        return None
    try:
        record = json.loads(contents)
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise InputError(f"{folder.shown}/{name} is damaged, or is not of a run: it holds no JSON object.")
    return record
