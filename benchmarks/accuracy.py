"""The tables of docs/accuracy.md: `python -m benchmarks.accuracy [DIR]`. A DIR keeps the fits for next time."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks import use
from benchmarks.harness import measured_run, real_zip, work_folder
from mortality.studies.samples import POOL

WINDOWS = {1990: 2005, 1999: 2016, 2009: 2019}
PROTOCOL = ("--countries", ",".join(POOL), "--years", "1950-2019", "--origins", "1980,1990,1999,2009")


def protocol_table(results: xr.DataTree, origin: int, end: int) -> pd.DataFrame:
    """Point errors are recomputed from the stored rates; coverage is the stored score, over the same years."""
    observed = results["observed"]["rate"].sel(year=slice(origin + 1, end))
    forecast = results["backtest"]["rate"].sel(origin=origin, drop=True).astype(float)
    mse = ((forecast - observed) ** 2).mean(["age", "year"]) * 1e4
    squared_log = (np.log(forecast / observed.where(observed > 0)) ** 2).sel(age=slice(0, 94)) * 1e3
    log_mse = squared_log.mean(["age", "year"])
    scores = results["scores_by_horizon"].ds.sel(origin=origin, horizon=slice(1, end - origin), drop=True)
    columns = {
        "mse": mse,
        "mse_log": squared_log,
        "e65_error": scores["e65_error"],
        "annuity_error": scores["annuity_error"].isel(horizon=-1),
        "log_score": scores["log_score"],
        "e0_error": scores["life_expectancy_error"],
        "in_80": scores["coverage_80"] * 100,
        "in_95": scores["coverage_95"] * 100,
        "e0_in_95": scores["life_expectancy_coverage_95"] * 100,
        "interval_score": scores["interval_score"],
    }
    table = pd.DataFrame(
        {name: cells.mean(set(cells.dims) - {"model"}).to_series() for name, cells in columns.items()}
    )
    table.insert(1, "median_mse", mse.median(["country", "sex"]).to_series())
    for name, error in {"beats_lc_svd": mse, "in_logs": log_mse}.items():
        table[name] = (error < error.sel(model="lc_svd", drop=True)).sum(["country", "sex"]).to_series()
    return table.sort_values("mse_log")


def interval_table(results: xr.DataTree, model: str) -> pd.DataFrame:
    """The stored intervals of e65 against the observed values, with no allowance for Poisson noise; and of rates."""
    rows = {}
    for origin, end in WINDOWS.items():
        years = slice(origin + 1, end)
        observed = results["observed"]["life_expectancy"].sel(age=65, year=years)
        bounds = results["backtest"]["life_expectancy_quantile"].sel(
            model=model, origin=origin, at_age=65, year=years
        )
        row = {"score": 0.0}
        for level, alpha, quantiles in ((80, 0.2, (0.1, 0.9)), (95, 0.05, (0.025, 0.975))):
            low, high = (bounds.sel(quantile=each, drop=True) for each in quantiles)
            miss = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
            inside = 100 * (miss == 0).where(miss.notnull())
            row["score"] += float((alpha / 2 * (high - low) + miss).mean())
            row |= {
                f"in {level}": float(inside.mean()),
                f"rich in {level}": float(inside.where(inside["country"].isin(use.RICH)).mean()),
            }
        by_age = (
            results["scores_by_age"]["coverage_95"].sel(model=model, origin=origin).mean(["country", "sex"])
        )
        rows[origin] = row | (100 * by_age).to_series().to_dict()
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table


def long_run(results: xr.DataTree) -> dict[str, xr.DataArray]:
    """Plausibility checks of the recommended forecast, for every population."""
    forecast = results["forecast"].ds.sel(model="blend")
    e0 = forecast["life_expectancy"].sel(age=0, drop=True)
    final = results.attrs["last_year"]
    gain = e0 - e0.shift(year=10)
    first = e0.notnull().idxmax("year")
    fitted = results["fitted"]["rate"].sel(model="blend").sel(year=first - 1).drop_vars("year")
    before = mt.life_table(fitted)["ex"].sel(age=0)
    start, second = (e0.sel(year=first + ahead).drop_vars("year") for ahead in (0, 1))
    return {
        "rise of the log rate by age, from 40": np.log(forecast["rate"]).sel(age=slice(40, None)).diff("age"),
        "lead of female e0": e0.sel(sex="female") - e0.sel(sex="male"),
        "gain of e0 a decade, over the whole forecast": 10
        * (e0.isel(year=-1) - start)
        / (e0["year"][-1] - first),
        f"gain of e0 in any decade after {final}": gain.sel(year=slice(final + 11, None)),
        "gain of e0 in any decade": gain,
        # Where the data ends in a shock year, there is no fitted year just before the forecast.
        "first year's gain of e0 less the second's": (start - before) - (second - start),
    }


def main(folder: Path) -> None:
    measured_run(folder / "protocol", real_zip(), *PROTOCOL)
    results = mt.open_results(folder / "protocol")
    tables = {origin: protocol_table(results, origin, end) for origin, end in WINDOWS.items()}
    for origin, table in tables.items():
        print(f"Origin {origin}, to {WINDOWS[origin]}\n{table.round(3).to_string()}\n")
    mean = pd.concat(tables).groupby("model")[["e65_error", "mse_log"]].mean().sort_values("e65_error")
    print(f"Mean of the three windows\n{mean.round(4).to_string()}\n", flush=True)
    print("Intervals of blend: e65, and rates in the 95% interval by age band")
    print(interval_table(results, "blend").round(3).to_string(), flush=True)
    measured_run(folder / "default", real_zip(), "--models", "blend", "--horizon", 50)
    print("Fifty years out, over all populations")
    for label, values in long_run(mt.open_results(folder / "default")).items():
        print(f"  {label}: {values.min():.3f} to {values.max():.3f}")
    for title, table in use.tables(mt.open_results(folder / "default")):
        print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    with work_folder() as scratch:
        main(scratch)
