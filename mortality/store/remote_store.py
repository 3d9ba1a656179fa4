"""A Zarr store at a URL, which fetches each file when it is used and checks it against its checksum."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Iterable, Mapping

from cachetools import LRUCache
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from mortality.errors import InputError
from mortality.store.remote import RemoteFolder

# An export reads the observed rates again for each model.
_CACHE_BYTES = 64_000_000


class RemoteStore(Store):
    """`checksums` lists the files below `prefix`. One whose checksum is None is not checked, and may be absent.

    Zarr fills a chunk that has no file with NaN, and writes no file for some chunks that hold only NaN. So only
    the list can tell a lost file from an empty chunk.
    """

    supports_writes = False
    supports_partial_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, folder: RemoteFolder, prefix: str, checksums: Mapping[str, str | None]) -> None:
        super().__init__(read_only=True)
        self._folder = folder
        self._prefix = prefix
        self._checksums = checksums
        self._cache: LRUCache[str, bytes] = LRUCache(_CACHE_BYTES, getsizeof=len)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"{self._folder.shown}/{self._prefix}"

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("A checksum covers a whole file, and Zarr format 2 reads no less.")
        if key not in self._checksums:
            return None
        contents = self._cache.get(key)
        if contents is None:
            contents = await asyncio.to_thread(self._fetch, key)
        if contents is None:
            return None
        if len(contents) <= _CACHE_BYTES:
            self._cache[key] = contents
        return prototype.buffer.from_bytes(contents)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._checksums

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def set_partial_values(self, key_start_values: object) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self._checksums:
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.rstrip('/')}/" if prefix else ""
        below = [key.removeprefix(start) async for key in self.list_prefix(start)]
        for name in dict.fromkeys(key.partition("/")[0] for key in below):
            yield name

    def _fetch(self, key: str) -> bytes | None:
        contents = self._folder.read(f"{self._prefix}/{key}")
        checksum = self._checksums[key]
        if checksum is not None and (contents is None or hashlib.sha256(contents).hexdigest() != checksum):
            fault = "is missing" if contents is None else "differs from the file that was written"
            raise InputError(f"{self} is damaged: {key} {fault}. Copy the run again, unless it was pruned.")
        return contents
