"""The share of the default HMD run's store that is transferred to read one country's annuities over HTTP."""

import sys
import time
from collections.abc import Callable
from unittest.mock import patch

import mortality as mt
from benchmarks.harness import measured_run, real_zip, work_folder
from mortality.export import export
from mortality.store.folder import STORE, ResultsFolder
from mortality.store.remote import HttpFolder
from mortality_flows.results_server import serving_results

_MARK = 0.05


def transferred(read: Callable[[], object]) -> list[int]:
    """The size of each response, those for the pointer, the manifest and the checksums included."""
    sizes = []
    fetch = HttpFolder.read

    def counting(folder: HttpFolder, name: str) -> bytes | None:
        contents = fetch(folder, name)
        sizes.append(len(contents or b""))
        return contents

    with patch.object(HttpFolder, "read", counting):
        read()
    return sizes


def main() -> None:
    with work_folder() as scratch:
        folder = ResultsFolder(scratch / "default")
        if not folder.latest():
            measured_run(folder.root, real_zip(), "--workers", 2)
        total = sum(file.stat().st_size for file in (folder.latest() / STORE).rglob("*") if file.is_file())
        print(f"The store has {total / 1e6:.0f} MB.")
        shares = []
        with serving_results(folder, "127.0.0.1", 0, None) as url:
            ways = {
                "open_results": lambda: (
                    mt.open_results(url)["forecast"]
                    .dataset[["annuity_factor", "annuity_factor_quantile"]]
                    .sel(country="SWE")
                    .load()
                ),
                "export": lambda: export(url, scratch / "annuities.csv", table="annuities", countries="SWE"),
            }
            for name, read in ways.items():
                started = time.perf_counter()
                sizes = transferred(read)
                shares.append(sum(sizes) / total)
                print(
                    f"Sweden's annuities by {name}: {sum(sizes) / 1e6:.1f} MB in {len(sizes)} requests and "
                    f"{time.perf_counter() - started:.1f} s = {shares[-1]:.1%} of the store (mark: {_MARK:.0%})"
                )
    sys.exit(max(shares) >= _MARK)


if __name__ == "__main__":
    main()
