"""What the benchmarks share: the real data, and a measured `mortality run`."""

import io
import os
import subprocess
import sys
import tarfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import psutil

from mortality.errors import FitWarning
from mortality.store.results import find_run, read_manifest

Result = TypeVar("Result")

EARLIER_RELEASE = "96f74f0"
_ROOT = Path(__file__).parents[1]


@contextmanager
def work_folder() -> Iterator[Path]:
    """The folder named on the command line, which keeps the runs; or else a temporary one."""
    with TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def real_zip() -> Path:
    if not (folder := os.environ.get("MORTALITY_TEST_DATA")):
        sys.exit("Set MORTALITY_TEST_DATA to the folder that holds hmd_20241010.zip.")
    return Path(folder) / "hmd_20241010.zip"


def in_fresh_process(work: Callable[[Path], Result], folder: Path) -> tuple[Result, float]:
    """Return the result of `work`, and the peak memory in GB of a process that does nothing else."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        process = psutil.Process(fresh.submit(os.getpid).result())
        running = fresh.submit(_quietly, work, folder)
        peak = 0
        while not running.done():
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        return running.result(), peak / 1e9


def _quietly(work: Callable[[Path], Result], folder: Path) -> Result:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return work(folder)


def earlier_release(folder: Path) -> Path:
    """Extract the earlier release's code from this checkout's history, and return its folder."""
    archive = subprocess.run(
        ["git", "archive", EARLIER_RELEASE], cwd=_ROOT, capture_output=True, check=True
    ).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / EARLIER_RELEASE, filter="data")
    return folder / EARLIER_RELEASE


@dataclass(frozen=True)
class Measured:
    """Wall seconds; the peak memory in GB of all processes together and of the driver; the manifest's timings."""

    seconds: float
    memory: float
    driver: float
    timings: dict[str, float]

    def __str__(self) -> str:
        busy = self.timings.get("worker_busy", 0) / (self.timings.get("workers", 1) * self.seconds)
        return (
            f"{self.seconds:6.1f} s, {self.memory:.1f} GB ({self.driver:.1f} in the driver), busy {busy:.0%}"
        )


def measured_run(out: Path, *arguments: object, code: Path = _ROOT) -> Measured:
    command = [sys.executable, "-P", "-m", "flows", "run", *map(str, arguments), "--out", str(out)]
    started = time.perf_counter()
    total = driver = 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, env={**os.environ, "PYTHONPATH": str(code)})
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            sizes = [each.memory_info().rss for each in (process, *process.children(recursive=True))]
            total, driver = max(total, sum(sizes)), max(driver, sizes[0])
        time.sleep(0.25)
    seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"{' '.join(command)} ended with status {process.returncode}.")
    return Measured(seconds, total / 1e9, driver / 1e9, read_manifest(find_run(out))["timings"])
