"""Time and peak memory of `read`, at the size of the HMD and at ten times that.

Without MORTALITY_TEST_DATA, a zip of the same size and layout is simulated. Each reading runs in a process of its own.
Exits with status 1 if time or memory grows faster than the data.
"""

import io
import multiprocessing
import os
import re
import sys
import threading
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

from benchmarks.harness import real_zip
from mortality.reading.read import read

SCALE = 10
# Growth counts as linear if it is within this factor of the data's.
SLACK = 1.3
PERIOD_FILE = re.compile(r"(\w+)\.((?:Deaths|Exposures|Mx)_1x1\.txt)$")


def simulated_files() -> dict[tuple[str, str], bytes]:
    rng = np.random.default_rng(0)
    labels = [
        f"  {year}{'110+' if age == 110 else age:>12}" for year in range(1920, 2021) for age in range(111)
    ]
    exposure = rng.uniform(1e3, 1e5, (len(labels), 3))
    deaths = rng.poisson(exposure * 0.01)
    texts = {}
    for item, title, values, places in (
        ("Deaths", "Deaths", deaths, 2),
        ("Exposures", "Exposure to risk", exposure, 2),
        ("Mx", "Death rates", deaths / exposure, 6),
    ):
        rows = (
            label + "".join(f"{x:17.{places}f}" for x in row)
            for label, row in zip(labels, values, strict=True)
        )
        lines = [f"Simulated, {title} (period 1x1)", "", "Year Age Female Male Total", *rows, ""]
        texts[f"{item}_1x1.txt"] = "\n".join(lines).encode()
    return {(f"P{i}", item): text for i in range(50) for item, text in texts.items()}


def real_files(path: Path) -> dict[tuple[str, str], bytes]:
    with zipfile.ZipFile(path) as archive:
        matches = filter(None, map(PERIOD_FILE.search, archive.namelist()))
        return {(found[1], found[2]): archive.read(found.string) for found in matches}


def write_zip(path: Path, files: dict[tuple[str, str], bytes], copies: int) -> Path:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for copy in range(copies):
            for (code, item), text in files.items():
                archive.writestr(f"{code}_{copy}.{item}", text)
    return path


def parse_with_pandas(path: Path) -> None:
    """The baseline, which only parses the files. It checks nothing and builds no panel."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            pd.read_csv(io.BytesIO(archive.read(name)), skiprows=2, sep=r"\s+", na_values=".")


def measure(path: Path, parse: Callable[[Path], object]) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor time, and the MiB added at the peak."""
    process = psutil.Process()
    done = threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.05):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    clock, cpu = time.perf_counter(), time.process_time()
    parse(path)
    done.set()
    return time.perf_counter() - clock, time.process_time() - cpu, (max(sizes) - sizes[0]) / 2**20


def main() -> int:
    files = real_files(real_zip()) if os.environ.get("MORTALITY_TEST_DATA") else simulated_files()
    results = []
    with TemporaryDirectory() as folder:
        small, large = (write_zip(Path(folder, f"{copies}.zip"), files, copies) for copies in (1, SCALE))
        for label, path, parse in (
            ("pandas", small, parse_with_pandas),
            ("read", small, read),
            (f"read, {SCALE}x", large, read),
        ):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results.append(pool.submit(measure, path, parse).result())
            print("{:10} {:6.2f} s {:6.2f} s CPU {:6.0f} MiB".format(label, *results[-1]))
    baseline, once, scaled = np.array(results)
    _, cpu, memory = scaled / once
    print(f"{SCALE} times the data: {cpu:.1f} times the CPU, {memory:.1f} times the memory")
    print(f"read against pandas: {once[1] / baseline[1]:.2f} times the CPU")
    return int(max(cpu, memory) > SCALE * SLACK)


if __name__ == "__main__":
    sys.exit(main())
