"""The profession's standard models, for docs/accuracy.md: `python -m benchmarks.standard [DIR]`."""

from pathlib import Path

import pandas as pd

import mortality as mt
from benchmarks.accuracy import PROTOCOL, WINDOWS, protocol_table
from benchmarks.harness import measured_run, real_zip, work_folder

MODELS = ("--models", "lc_svd,li_lee,fdm,product_ratio,lc_rotated,apci")


def main(folder: Path) -> None:
    measured_run(folder / "standard-all", real_zip(), *MODELS, "--origins", "none")
    status = mt.open_results(folder / "standard-all")["status"].to_dataset().to_dataframe()
    by_model = status.groupby("model")
    table = pd.crosstab(status.index.get_level_values("model"), status["state"])
    table["implausible"] = by_model["implausible"].sum()
    table["seconds"] = by_model["seconds"].mean()
    table["max seconds"] = by_model["seconds"].max()
    print(f"\nAll populations\n{table.round(2).to_string()}", flush=True)
    measured_run(folder / "standard", real_zip(), *MODELS, *PROTOCOL)
    results = mt.open_results(folder / "standard")
    for origin, end in WINDOWS.items():
        scores = protocol_table(results, origin, end)[["e65_error", "mse_log", "in_95"]]
        fits = (results["status"]["state"].sel(origin=origin) == "ok").sum(["country", "sex"])
        print(f"\n{origin}, to {end}\n{scores.assign(fits=fits.to_series()).round(3).to_string()}")


if __name__ == "__main__":
    with work_folder() as scratch:
        main(scratch)
