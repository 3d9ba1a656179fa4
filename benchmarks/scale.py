"""Simulated worlds of 500 and 2,500 countries, each with two sexes."""

import shutil
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import mortality as mt
from benchmarks.harness import Measured, measured_run, work_folder
from mortality.store.results import find_run

_LIGHT = "--models", "blend,lc_poisson", "--origins", 2009


def run(folder: Path, countries: int, *flags: object) -> Measured:
    data = folder / f"{countries}.nc"
    out = folder / (f"{countries}-light" if flags else str(countries))
    if not data.exists():
        mt.simulated_world(countries).to_netcdf(data)
    measured = measured_run(out, data, "--workers", 2, "--fresh", *flags)
    # The first 50 countries are the same in every world, so speed bought with accuracy would show.
    scores = mt.open_results(out)["scores"]["mse_log"].sel(
        country=mt.simulated_world(50)["country"], origin=2009
    )
    errors = {name: f"{scores.sel(model=name).mean():.4f}" for name in ("deep6", "blend")}
    print(f"{out.name:>10}: {measured}; log MSE {errors}", flush=True)
    return measured


def open_report(report: Path) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--no-sandbox"]
        ).new_page()
        errors = []
        started = time.perf_counter()
        page.on("pageerror", errors.append)
        page.goto(f"{report.absolute().as_uri()}#population?country=LUM208&sex=male", timeout=300_000)
        page.wait_for_selector("#view-population .main-svg", timeout=300_000)
        seconds = time.perf_counter() - started
        size = report.stat().st_size / 1e6
        print(
            f"Its report, of {size:.0f} MB, shows a population in {seconds:.0f} s, with {len(errors)} errors."
        )


def main() -> None:
    with work_folder() as folder:
        small, large = run(folder, 500, *_LIGHT), run(folder, 2500, *_LIGHT)
        print(
            f"{large.seconds / small.seconds:.1f}x the time (mark: 6x), in {large.memory:.1f} GB (mark: 6)."
        )
        open_report(find_run(folder / "2500-light") / "report.html")
        run(folder, 500)
        print("Marks for the default run of 500: 4.5 GB, and 1.5 in the driver.")


if __name__ == "__main__":
    main()
