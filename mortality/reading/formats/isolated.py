"""Unpack a file in a process of its own.

A few bytes of an xls, ods or R file can ask their libraries for any amount of memory or time, and calamine then
aborts the interpreter. No look at the bytes beforehand would be sure to see that.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

from mortality.errors import InputError
from mortality.reading import limits


def unpacked(name: str, data: bytes, kind: Literal["workbook", "R file"]) -> Any:
    """What `unpacker.py` makes of the file."""
    bounds = (limits.ISOLATED_CELLS, limits.ISOLATED_BYTES, limits.SMALL_BYTES, limits.PACKING_RATIO)
    # -P keeps modules that lie beside the script off the path.
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpacker.py")), kind, *map(str, bounds)]
    advice = "It is damaged, or too large: save the table as CSV."
    try:
        done = subprocess.run(
            command,
            input=data,
            capture_output=True,
            timeout=limits.ISOLATED_SECONDS,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{name} did not open within the limit of {limits.ISOLATED_SECONDS} seconds. {advice}"
        ) from None
    if done.returncode == 0:
        return json.loads(done.stdout)
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode < 0 or "MemoryError" in said:
        raise InputError(
            f"{name} does not open within the limits of {limits.ISOLATED_CELLS:,} cells, "
            f"{limits.ISOLATED_BYTES / 2**20:,.0f} MiB and {limits.PACKING_RATIO} times its size. {advice}"
        )
    cause = said.rpartition("\n")[2][:200]
    raise InputError(
        f"{name} does not open as a whole {kind}: it is damaged, cut off, too large or has a password ({cause})."
    )
