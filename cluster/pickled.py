"""Work that is pickled once, and then travels as opaque bytes."""

import pickle
from typing import Any, SupportsIndex

from distributed.protocol.pickle import dumps


class Pickled:
    """A pickled value that Dask treats as opaque.

    Dask searches every collection among a task's arguments for futures. This wrapper avoids that search, and
    the scheduler forwards it without unpickling the value.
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
        """Return the value and discard the bytes, so that a lingering reference to this object holds no memory."""
        content, self._content = self._content, b""
        return pickle.loads(content)

    @property
    def size(self) -> int:
        return memoryview(self._content).nbytes

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[type, tuple[Any]]:
        # Dask sends a PickleBuffer as it is, without a copy.
        return Pickled, (pickle.PickleBuffer(self._content) if int(protocol) >= 5 else bytes(self._content),)
