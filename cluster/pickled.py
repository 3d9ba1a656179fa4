"""Work that is pickled once, and then travels as opaque bytes."""

import pickle
from typing import Any, SupportsIndex

from distributed.protocol.pickle import dumps


class Pickled:
    """Dask looks inside every collection that it is handed, to find futures.

    This gives it nothing to look at, and the scheduler passes it on without unpacking it.
    """

    __slots__ = ("_content",)

    def __init__(self, content: Any) -> None:
        self._content = content

    @classmethod
    def of(cls, value: Any) -> "Pickled":
        return cls(dumps(value, protocol=5))

    def value(self) -> Any:
        return pickle.loads(self._content)

    def take(self) -> Any:
        """The value. The holder is left empty, so that a lingering reference to it holds no memory."""
        content, self._content = self._content, b""
        return pickle.loads(content)

    @property
    def size(self) -> int:
        return memoryview(self._content).nbytes

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[type, tuple[Any]]:
        # Dask sends a PickleBuffer as it is, without a copy.
        return Pickled, (pickle.PickleBuffer(self._content) if int(protocol) >= 5 else bytes(self._content),)
