"""Finished units on disk, by key: what makes reruns cheap and a killed run resumable."""

from collections.abc import Sequence
from pathlib import Path

from mortality.core.units import failure_reason
from mortality.pipeline.codec import is_whole
from mortality.pipeline.requests import EncodedUnit, FitRequest, failed_unit


class Cache:
    """Each entry carries a checksum, so one that is damaged or half-written simply counts as absent."""

    def __init__(self, root: Path) -> None:
        self._root = root
        # Failed units are not written, so that the next run tries them again.
        self.failed: dict[str, bytes] = {}

    def has(self, key: str) -> bool:
        path = self._root / key
        return path.is_file() and is_whole(path.read_bytes())

    def get(self, key: str) -> bytes:
        return self.failed.get(key) or (self._root / key).read_bytes()

    def keep(self, requests: Sequence[FitRequest], result: Sequence[EncodedUnit] | BaseException) -> None:
        """Take a job's result, or the error that ended it."""
        if isinstance(result, BaseException):
            result = [failed_unit(request, failure_reason(result)) for request in requests]
        for request, unit in zip(requests, result, strict=True):
            if unit.failed:
                self.failed[request.key] = unit.payload
            else:
                self.put(request.key, unit.payload)

    def put(self, key: str, payload: bytes) -> None:
        self._root.mkdir(exist_ok=True)
        # Aside first, so that a full disk cannot spoil the entry that `--fresh` replaces.
        draft = self._root / "draft"
        try:
            draft.write_bytes(payload)
            draft.replace(self._root / key)
        finally:
            draft.unlink(missing_ok=True)
