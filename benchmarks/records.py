"""The figures of docs/records.md: `python -m benchmarks.records [scale|funds]`. They need no real data.

Exits with status 1 if five million records miss a mark.
"""

import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import mortality as mt
from benchmarks.harness import in_fresh_process
from tests.records.fund import END, recovery

RECORDS = 5_000_000
MAX_SECONDS, MAX_GB, MAX_GROWTH = 60, 2, 12
FUNDS = 50


def scale() -> bool:
    """Time `experience` on a file of records over ten years, with identifiers and amounts, and on a tenth of it."""
    records = mt.simulated_records(RECORDS)
    passed = True
    with TemporaryDirectory() as scratch:
        for ending in ("csv", "parquet"):
            cpu_seconds = []
            for rows in (RECORDS // 10, RECORDS):
                path = Path(scratch, f"{rows}.{ending}")
                getattr(records[:rows], f"to_{ending}")(path, index=False)
                (wall, cpu), peak = in_fresh_process(_timed_experience, path)
                print(
                    f"{rows:9,} records as {ending:8}{wall:5.1f} s {cpu:5.1f} s CPU {peak:5.2f} GB",
                    flush=True,
                )
                cpu_seconds.append(cpu)
            growth = cpu_seconds[1] / cpu_seconds[0]
            print(f"Ten times the rows take {growth:.1f} times the CPU.")
            passed &= wall < MAX_SECONDS and peak < MAX_GB and growth <= MAX_GROWTH
    print(f"The marks are {MAX_SECONDS} s, {MAX_GB} GB and {MAX_GROWTH} times.")
    return passed


def _timed_experience(path: Path) -> tuple[float, float]:
    experience = mt.experience  # the import is not timed
    wall, cpu = time.perf_counter(), time.process_time()
    experience(path, end=END, amounts="pension")
    return time.perf_counter() - wall, time.process_time() - cpu


def funds() -> bool:
    """How well funds of 20,000 records give back their true ratio and value, through `run` and `value`."""
    rows = {
        (amounts or "lives", seed): recovery(seed, amounts)
        for amounts in (None, "pension")
        for seed in range(FUNDS)
    }
    table = pd.DataFrame(rows).T
    for name in ("ratio", "value"):
        table[f"{name}_covered"] = table[f"{name}_miss"].abs() < 1.96 * table[f"{name}_error"]
    print(
        "In percent:", (100 * table.astype(float).groupby(level=0).agg(["mean", "std"]).T).round(2), sep="\n"
    )
    return True


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.FitWarning)
    results = [part() for part in (scale, funds) if part.__name__ in (sys.argv[1:] or [part.__name__])]
    sys.exit(not all(results))
