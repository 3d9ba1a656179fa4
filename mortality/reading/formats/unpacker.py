"""The script that `isolated.py` runs. It reads a file from standard input, and writes its contents as JSON."""

import bz2
import gzip
import io
import json
import lzma
import resource
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

# The exit status for a file that exceeds the budget. Any other failure gives 1.
OVER_LIMIT_STATUS = 3
# The opener of each compression format, by the first bytes of a file.
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"BZh": bz2.open,
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass
class Budget:
    """The cells and the bytes of memory that unpacking may use.

    A compressed file may grow to `small` bytes, or to `ratio` times its size if that is more.
    """

    cells: int
    memory: int
    small: int
    ratio: int

    def cap_memory(self) -> None:
        """Call this once the libraries are loaded, so that their size does not count against the file."""
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        cap = psutil.Process().memory_info().vms + self.memory
        with suppress(ValueError):  # a lower cap is in force already, or the system has none
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    def spend(self, cells: int) -> None:
        self.cells -= cells
        if self.cells < 0:
            raise MemoryError


def workbook(data: bytes, budget: Budget) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    budget.cap_memory()
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            budget.spend((sheet.total_height + 1) * (sheet.total_width + 1))
            rows = enumerate(sheet.to_python(skip_empty_area=False), start=1)
            sheets[about.name] = {
                "visible": about.visible == SheetVisibleEnum.Visible,
                "rows": [(line, row) for line, row in rows if any(str(cell).strip() for cell in row)],
            }
    return sheets


def r_file(data: bytes, budget: Budget) -> Any:
    """Lists become objects, and vectors and matrices {"values": ...}. Functions and the like become null."""
    import numpy as np
    import pandas as pd
    import rdata

    def to_json(value: Any) -> Any:
        budget.spend(1)
        if isinstance(value, dict | pd.DataFrame):
            items = {str(name): to_json(each) for name, each in value.items()}
            return {"frame" if isinstance(value, pd.DataFrame) else "list": items}
        if not hasattr(value, "shape"):
            return None
        budget.spend(value.size)
        cells = np.ma.filled(value.astype(object), np.nan) if np.ma.isMA(value) else np.asarray(value, object)
        names = [[*map(str, value.indexes.get(dim, []))] for dim in getattr(value, "dims", ())]
        return {"values": np.where(pd.isna(cells), np.array(None), cells).tolist(), "names": names}

    budget.cap_memory()
    max_bytes = max(budget.small, budget.ratio * len(data))
    for mark, opener in _PACKINGS.items():
        if data.startswith(mark):
            data = opener(io.BytesIO(data)).read(max_bytes + 1)
            break
    if len(data) > max_bytes:
        raise MemoryError
    warnings.simplefilter("ignore")  # about classes that have no constructor in Python, as none of ours has
    return to_json(rdata.conversion.convert(rdata.parser.parse_data(data), default_encoding="utf_8"))


if __name__ == "__main__":
    unpack = workbook if sys.argv[1] == "workbook" else r_file
    try:
        contents = unpack(sys.stdin.buffer.read(), Budget(*map(int, sys.argv[2:])))
        sys.stdout.write(json.dumps(contents, default=str))
    except MemoryError:
        sys.exit(OVER_LIMIT_STATUS)
