"""Capital beside what it stands for: the one-year figure against refits, and its spread over seeds.

`python -m benchmarks.capital [FOLDER [PART...]]` runs some parts alone: refit or seeds.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import real_zip, work_folder
from tests.refit import capital_by_refit, capital_in_percent, men_of_70

COUNTRIES = ("GBRTENW", "USA", "FRATNP", "JPN", "SWE", "NLD")
REFITS, SEEDS = 80, 12


def refit(panel: xr.Dataset, folder: Path) -> None:
    rows = {}
    for last_year in (2019, 2022):
        for country in COUNTRIES:
            data = panel.sel(country=[country], year=slice(None, last_year))
            if data["rate"].sel(year=last_year).isnull().all():
                continue
            # The drawn year is a normal one, also where it is 2020.
            shock_years = list(range(2020, last_year + 1))
            results = mt.run(data, models="credibility", shock_years=shock_years, progress=False)
            stated = capital_in_percent(results, country, last_year + 1)
            by_refit = capital_by_refit(data, results, shock_years, REFITS)
            rows[last_year, country] = (
                stated["one_year"],
                by_refit,
                by_refit / stated["one_year"],
                stated["run_off"],
            )
    table = pd.DataFrame(rows, index=["stated one-year", "by refit", "ratio", "stated run-off"]).T
    print(f"In % of the value (mark: a ratio of 0.8 to 1.25, and below the run-off)\n{table.round(2)}")


def seeds(panel: xr.Dataset, folder: Path) -> None:
    results = mt.run(panel.sel(country=list(COUNTRIES)), models="credibility", progress=False)
    mixed = mt.simulated_members()
    mixed["population"] = np.resize(COUNTRIES[:3], len(mixed))
    books = {"men of 70": men_of_70("USA"), "a mixed book": mixed}
    for name, book in books.items():
        started = time.process_time()
        valued = [mt.value(results, book, 0.03, seed=seed) for seed in range(SEEDS)]
        seconds = (time.process_time() - started) / SEEDS
        print(
            f"{name}, {seconds:.1f} s each: mean in % of the value; deviation and stated error in % of that"
        )
        for view in ("run_off", "one_year"):
            capital, error = (
                np.array([each[variable].sel(view=view) for each in valued])
                for variable in ("capital", "capital_error")
            )
            figures = (
                capital.mean() / valued[0]["best_estimate"],
                *(np.array([capital.std(ddof=1), error.mean()]) / capital.mean()),
            )
            print(f"  {view}:", *(f"{100 * float(each):.2f}" for each in figures))
    print("Mark: a deviation of 2% for the run-off.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.FitWarning)
    parts = {part.__name__: part for part in (refit, seeds)}
    hmd = mt.read(real_zip()).sel(age=slice(50, 99), year=slice(1950, None), sex=["female", "male"])
    with work_folder() as scratch:
        for chosen in sys.argv[2:] or parts:
            parts[chosen](hmd, scratch)
