"""Numbers packed into text blocks, which the page unpacks on demand (static/blocks.js).

A block is a JSON tree and the cells of its grids, each compressed. A grid is an array that is rounded to multiples
of a step and differenced along its last two axes, which leaves smooth rates at two or three bits a cell.
"""

import base64
import json
import zlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mortality.arrays import Floats

# `log` is for rates and counts, and keeps zeros. `signed` keeps the relative precision of any number.
Scale = Literal["linear", "log", "signed"]

LOG_FLOOR = -40.0
SIGNED_UNIT = 1e-7
_MAX_IN_BYTE = 127
_ESCAPE = -128  # marks a difference that a byte cannot hold
_MAX_STEPS = 2**28  # so that a second difference fits in 32 bits


@dataclass(frozen=True)
class Grid:
    """`cells` has a byte for each difference, and then four for each one that a byte cannot hold."""

    shape: tuple[int, ...]
    step: float
    scale: Scale
    cells: bytes


def grids(values: Floats, step: float | Floats, scale: Scale = "linear") -> list[Grid | None]:
    """A grid for each entry of the first axis, or None where it holds no number. `step` may differ by entry."""
    if not values.size:
        return [None] * len(values)
    steps = np.broadcast_to(step, len(values))
    integers = _quantised(values, steps, scale)
    present = [each.any() for each in integers]
    for axis in range(max(integers.ndim - 2, 1), integers.ndim):
        along = np.moveaxis(integers, axis, 0)
        along[1:] -= along[:-1].copy(order="K")
    return [
        Grid(values.shape[1:], size, scale, _cells(each.ravel())) if any_number else None
        for each, size, any_number in zip(integers, steps.tolist(), present, strict=True)
    ]


def pack(tree: Any) -> str:
    """JSON values, arrays and grids as base64 text, which is safe anywhere in a page."""
    cells = bytearray()
    starts: dict[bytes, int] = {}

    def serialisable(value: Any) -> Any:
        if isinstance(value, Grid):
            if value.cells not in starts:  # models can share a fit, as a blend does with its base
                starts[value.cells] = len(cells)
                cells.extend(value.cells)
            return {"$grid": [starts[value.cells], value.shape, value.step, value.scale]}
        array = np.asarray(value)
        if array.dtype.kind == "f":
            return np.where(np.isfinite(array), array.astype(object), None).tolist()  # type: ignore[call-overload]
        return array.tolist()

    head = json.dumps(tree, default=serialisable, allow_nan=False, separators=(",", ":"))
    # Differences have runs but no repeats worth a search, so this is both quicker and smaller.
    # A low memLevel gives short stretches separate Huffman codes, which suits the mix of smooth and noisy grids.
    runs = zlib.compressobj(memLevel=5, strategy=zlib.Z_RLE)
    return f"{pack_text(head)}.{base64.b64encode(runs.compress(cells) + runs.flush()).decode()}"


def pack_text(text: str) -> str:
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()


def _quantised(values: Floats, steps: Floats, scale: Scale) -> np.ndarray:
    """The values in steps. Zero stands for a missing value, so non-negative counts are moved up by one."""
    if scale == "log":
        scaled = np.log(np.maximum(values, values.dtype.type(np.exp(LOG_FLOOR))))
    else:
        # Double precision, so that a step of 0.01 rounds just as printing two decimals does.
        scaled = values.astype(float) if scale == "linear" else np.arcsinh(values / SIGNED_UNIT)
    scaled *= (1 / steps).astype(scaled.dtype).reshape(-1, *[1] * (values.ndim - 1))
    np.rint(scaled, out=scaled)
    scaled += scaled >= 0
    scaled[~(np.abs(scaled) < _MAX_STEPS)] = 0
    return scaled.astype(np.int32, order="C")


def _cells(differences: np.ndarray) -> bytes:
    small = differences.astype(np.int8)
    large = np.flatnonzero(np.abs(differences) > _MAX_IN_BYTE)
    small[large] = _ESCAPE
    # All the lowest bytes come first, then all the second bytes and so on, which compresses better.
    planes = differences[large].astype("<i4").view(np.uint8).reshape(-1, 4).T
    return small.tobytes() + planes.tobytes()
