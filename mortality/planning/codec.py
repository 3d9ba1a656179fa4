"""Fits and data as bytes: a checksum, then compressed JSON and raw arrays. Nothing is pickled."""

import hashlib
import json
from typing import Any

import numpy as np
from numcodecs import Blosc

from mortality.estimates.estimate import Estimate, Parameter
from mortality.fitting.unit_results import StoredProjection, UnitResult
from mortality.forecasting.error import CohortTerm, IndexTerm, JointTerm, Projection, SurfaceTerm
from mortality.messages.finding import Finding
from mortality.panel.amounts import Dispersion
from mortality.panel.population import Population

_CLASSES = {
    cls.__name__: cls
    for cls in (
        CohortTerm,
        Dispersion,
        Estimate,
        Finding,
        IndexTerm,
        JointTerm,
        Parameter,
        Population,
        StoredProjection,
        Projection,
        SurfaceTerm,
        UnitResult,
    )
}
# The sizes in bytes of the checksum, and of the number that gives the JSON's length.
_CHECKSUM = 32
_LENGTH = 8
_BLOSC = Blosc("lz4", 5, Blosc.SHUFFLE)


def encode(result: Any) -> bytes:
    buffer = bytearray()
    header = json.dumps(_to_json(result, buffer)).encode()
    header += b" " * (-len(header) % 8)
    body = _BLOSC.encode(np.frombuffer(len(header).to_bytes(_LENGTH, "little") + header + buffer, np.uint64))
    return hashlib.sha256(body).digest() + body


def is_undamaged(payload: bytes) -> bool:
    return hashlib.sha256(memoryview(payload)[_CHECKSUM:]).digest() == payload[:_CHECKSUM]


def decode(payload: bytes) -> Any:
    if not is_undamaged(payload):
        raise ValueError("a finished fit was damaged on disk; run the same command again to refit it")
    raw = _BLOSC.decode(payload[_CHECKSUM:])
    arrays = _LENGTH + int.from_bytes(raw[:_LENGTH], "little")
    return _from_json(json.loads(raw[_LENGTH:arrays]), raw, arrays)


# These two are not nested functions. One that calls itself is a reference cycle, which would keep the bytes of
# thousands of records in memory until the garbage collector ran.
def _to_json(value: Any, buffer: bytearray) -> Any:
    """The value as JSON. The bytes of its arrays are appended to `buffer`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {"text": value.tolist()}
    if isinstance(value, np.ndarray):
        start = len(buffer)
        buffer.extend(value.tobytes() + bytes(-value.nbytes % 8))
        return {"array": [value.dtype.str, value.shape, start]}
    if isinstance(value, dict):
        return {"pairs": [[_to_json(key, buffer), _to_json(each, buffer)] for key, each in value.items()]}
    if isinstance(value, list | tuple):
        return [_to_json(each, buffer) for each in value]
    if type(value).__name__ in _CLASSES:
        return {"class": type(value).__name__, "fields": _to_json(vars(value), buffer)}
    return value


def _from_json(value: Any, raw: bytes, arrays: int) -> Any:
    """The inverse of `_to_json`. The arrays are views of `raw`, in which they start at the offset `arrays`."""
    match value:
        case list():
            return tuple(_from_json(each, raw, arrays) for each in value)
        case {"text": labels}:
            return np.array(labels)
        case {"array": [dtype, shape, start]}:
            return np.ndarray(shape, dtype, raw, arrays + start)
        case {"pairs": pairs}:
            return {_from_json(key, raw, arrays): _from_json(each, raw, arrays) for key, each in pairs}
        case {"class": name, "fields": fields}:
            return _CLASSES[name](**_from_json(fields, raw, arrays))
    return value
