"""The age-period-cohort fitter beside pystmomo and R's gnm: `python -m benchmarks.peers`.

Reads the real data from MORTALITY_TEST_DATA. Times are CPU seconds on one thread. Ours are for the
entire public call, labels and diagnostics included; the peers' are for their fit alone.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import xlogy
from threadpoolctl import threadpool_limits

import mortality as mt
from benchmarks.harness import real_zip

YEARS = slice(1950, 2019)
# gnm is too slow for every population. The males of these have all 70 years, and differ in size.
SAMPLE = ["FRATNP", "SWE", "USA"]
OPTIONS: dict[str, dict[str, Any]] = {
    "lc_poisson": {},
    "apc": {"clip": 0},
    "rh": {"clip": 0, "cohort_trend": "free"},
}


@dataclass(frozen=True)
class Timing:
    seconds: float
    deviance: float
    converged: bool


def fastest(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return min(times), result


def ours(name: str, panel: xr.Dataset) -> tuple[float, xr.Dataset]:
    """Seconds a population, and the parameters."""
    seconds, fit = fastest(lambda: mt.model(name, **OPTIONS[name]).fit(panel), 5)
    return seconds / int((fit.status["state"] == "ok").sum()), fit.parameters


def pystmomo(name: str, cells: xr.Dataset) -> Timing:
    lc = import_module("pystmomo").lc

    deaths, exposure, ages, years = (cells[v].values for v in ("deaths", "exposure", "age", "year"))
    # Its default weights would leave out the corner cohorts.
    seconds, fit = fastest(lambda: lc().fit(deaths, exposure, ages, years, wxt=np.ones(deaths.shape)), 2)
    mean = exposure * fit.fitted_rates
    return Timing(seconds, 2 * float((xlogy(deaths, deaths / mean) - deaths + mean).sum()), fit.converged)


def gnm(name: str, cells: xr.Dataset) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "cells.csv"
        cells[["deaths", "exposure"]].reset_coords(drop=True).to_dataframe().to_csv(table)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), name, str(table)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.run(
            command, env=one_thread, stdout=subprocess.PIPE, text=True, check=True
        ).stdout
    seconds, deviance, converged = map(float, printed.split()[-3:])
    return Timing(seconds, deviance, bool(converged))


def installed_peers() -> list[Callable[[str, xr.Dataset], Timing]]:
    peers: list[Callable[[str, xr.Dataset], Timing]] = []
    if find_spec("pystmomo"):
        peers.append(pystmomo)
    else:
        print(
            "pystmomo is not installed, so it is left out. It pins an older pandas; put it beside ours with\n"
            "  pip install --no-deps --target DIR pystmomo matplotlib cycler fonttools kiwisolver pyparsing\n"
            "and run with PYTHONPATH=DIR."
        )
    probe = ["Rscript", "-e", "library(gnm)"]
    if shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0:
        peers.append(gnm)
    else:
        print("R's gnm is not installed, so it is left out. On Debian: apt-get install r-cran-gnm")
    return peers


def compare(name: str, panel: xr.Dataset, peer: Callable[[str, xr.Dataset], Timing], mark: int) -> None:
    """Compare on the populations that have every cell, so that all fitters see the same table."""
    complete = panel.isel(country=(panel["exposure"] > 0).all(["sex", "age", "year"]))
    sample = complete.sel(country=SAMPLE, sex=["male"]) if peer is gnm else complete
    seconds, parameters = ours(name, sample)
    keys = [{"country": c, "sex": s} for c in sample["country"].values for s in sample["sex"].values]
    theirs = [peer(name, sample.sel(key)) for key in keys]
    deviances = np.array([parameters["deviance"].sel(key).item() for key in keys])
    excess = deviances / [timing.deviance for timing in theirs] - 1
    their_seconds = np.mean([timing.seconds for timing in theirs])
    ratio = their_seconds / seconds
    verdict = "met" if ratio >= mark and (excess < 1e-6).all() else "MISSED"
    print(
        f"  {peer.__name__} on {len(keys)} populations ({sum(t.converged for t in theirs)} converged):"
        f" {their_seconds * 1e3:,.1f} ms against our {seconds * 1e3:.2f} ms, {ratio:,.0f}x;"
        f" mark {mark:,}x {verdict}\n"
        f"    our deviance over theirs, minus 1: from {excess.min():.1e} to {excess.max():.1e}"
    )
    for key, deviance, timing in zip(keys, deviances, theirs, strict=True):
        if key["country"] in SAMPLE and key["sex"] == "male":
            print(f"    {key['country']:7} male: ours {deviance:11.3f}, theirs {timing.deviance:11.3f}")


def main() -> int:
    hmd = mt.read(real_zip()).sel(sex=["female", "male"], year=YEARS)
    peers = installed_peers()
    work = [
        ("lc_poisson", 0, 99, {pystmomo: 30, gnm: 1000}),
        ("apc", 55, 89, {gnm: 20}),
        ("rh", 55, 89, {gnm: 20}),
    ]
    # Convergence is counted below.
    warnings.simplefilter("ignore", mt.FitWarning)
    with threadpool_limits(1):
        for name, youngest, oldest, marks in work:
            panel = hmd.sel(age=slice(youngest, oldest))
            seconds, parameters = ours(name, panel)
            converged = parameters["converged"]
            print(
                f"{name}, ages {youngest}-{oldest}: {seconds * 1e3:.2f} ms a fit over all populations;"
                f" {int(converged.sum())} of {converged.size} converged"
            )
            for peer in peers:
                if peer in marks:
                    compare(name, panel, peer, marks[peer])
    return 0


if __name__ == "__main__":
    sys.exit(main())
