"""Unpack a file in a separate process.

A few bytes of an xls, ods or R file can make its library ask for any amount of memory or time, and calamine then
aborts the interpreter. No inspection of the bytes beforehand could be sure to detect that.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.unpacker import OVER_LIMIT_STATUS


def unpacked(name: str, data: bytes, kind: Literal["workbook", "R file"]) -> Any:
    """The file's contents, as `unpacker.py` gives them."""
    bounds = (limits.ISOLATED_CELLS, limits.ISOLATED_BYTES, limits.SMALL_BYTES, limits.PACKING_RATIO)
    # -P keeps modules that lie beside the script off the path.
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpacker.py")), kind, *map(str, bounds)]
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
            f"{name} did not open within the limit of {limits.ISOLATED_SECONDS} seconds. The machine may be busy: "
            "try again, or save the table as CSV."
        ) from None
    if done.returncode == 0:
        return json.loads(done.stdout)
    if done.returncode < 0 or done.returncode == OVER_LIMIT_STATUS:
        raise InputError(
            f"{name} does not open within the limits of {limits.ISOLATED_CELLS:,} cells, "
            f"{limits.ISOLATED_BYTES / 2**20:,.0f} MiB and {limits.PACKING_RATIO} times its size. "
            "It is damaged, or too large: save the table as CSV."
        )
    cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    raise InputError(
        f"{name} does not open as a valid {kind}: it is damaged, cut off, too large or has a password ({cause})."
    )
