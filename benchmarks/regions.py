"""The regions of Sweden and of Mexico as parts of their nation, and the cost of thousands of counties.

`python -m benchmarks.regions [FOLDER [PART...]]` runs some parts alone: accuracy, coherence or counties.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import mortality as mt
from benchmarks.harness import measured_run, real_zip, work_folder

# Each nation's file, and the origins of its backtests. Each is scored on up to ten years before 2020.
NATIONS = {"SWE": ("sweden_counties", (1985, 1995, 2005)), "MEX": ("mexico_states", (2006, 2009, 2012))}
SHOCK_YEARS = (2020, 2021, 2022)
OLD = slice(60, 89)


def regions_of(nation: str) -> xr.Dataset:
    return mt.read(real_zip().parent / "regions" / f"{NATIONS[nation][0]}.csv.gz").sel(age=slice(0, 99))


def ratio_baseline(observed: xr.Dataset, national: xr.DataArray, nation: str, origin: int) -> xr.DataArray:
    """The nation's forecast times each region's ratio over ten years, smoothed over ages and shrunk by 20 deaths."""
    past = observed.sel(year=slice(origin - 9, origin))
    width = float(observed["age_width"].median())
    actual, expected = (
        xr.apply_ufunc(gaussian_filter1d, cells.sum("year"), kwargs={"sigma": 5 / width, "axis": -1})
        * 12.5
        / width
        for cells in (past["deaths"], past["exposure"] * past["rate"].sel(country=nation, drop=True))
    )
    return (actual + 20) / (expected + 20) * national


def accuracy(folder: Path) -> None:
    for nation, (_, origins) in NATIONS.items():
        settings = {"models": ["blend", "relational", "lc_poisson"], "origins": origins, "progress": False}
        results = mt.run(regions_of(nation), parts={nation: "all"}, out=folder / nation, **settings)
        observed = results["observed"].to_dataset()
        rows = {}
        for origin in origins:
            years = slice(origin + 1, min(origin + 10, SHOCK_YEARS[0] - 1))
            backtest = results["backtest"].ds.sel(origin=origin, year=years, drop=True)
            expectancy = {name: backtest["life_expectancy"].sel(model=name) for name in settings["models"]}
            national = backtest["rate"].sel(model="blend", country=nation, drop=True)
            expectancy["ratio"] = mt.life_table(ratio_baseline(observed, national, nation, origin))["ex"]
            scores = (
                results["scores_by_horizon"]
                .ds.sel(origin=origin, horizon=slice(1, 10))
                .drop_sel(country=nation)
            )
            for name, values in expectancy.items():
                error = abs(values.sel(age=[0, 65]) - observed["life_expectancy"]).drop_sel(country=nation)
                inside = (
                    np.nan if name == "ratio" else 100 * float(scores["coverage_95"].sel(model=name).mean())
                )
                rows[name, origin] = *error.mean(["country", "sex", "year"]).values, inside
        table = pd.DataFrame(rows, index=["error in e0", "error in e65", "rates in 95%"]).T
        print(
            f"\n{nation} (marks: no worse than ratio and lc_poisson; 90-98%)\n{table.sort_index().round(3)}"
        )
        print(table.groupby(level=0).mean().round(3))
        gaps = results["joint_scores"]["coverage_95"].sel(model="blend", measure="gap_of_parts")
        print("Gaps in e65 between two regions inside their 95% interval:", gaps.values.round(2), flush=True)


def coherence(folder: Path) -> None:
    for nation in NATIONS:
        results = mt.run(regions_of(nation), parts={nation: "all"}, models="blend", progress=False)
        observed = results["observed"].to_dataset().load()
        alone = mt.run(observed.sel(country=[nation]), models="blend", progress=False)
        e0 = [
            each["forecast"]["life_expectancy"].sel(model="blend", country=nation, age=0)
            for each in (results, alone)
        ]
        exposure = observed["exposure"].isel(year=-1, drop=True).drop_sel(country=nation)

        def miss(rate: xr.DataArray, exposure: xr.DataArray = exposure, nation: str = nation) -> float:
            weighted = (exposure * rate).sum("country") / exposure.sum("country")
            return 100 * float(abs(weighted / rate.sel(country=nation) - 1).max())

        normal = observed.drop_sel(year=list(SHOCK_YEARS), errors="ignore").sel(age=OLD)
        ten_years_on = int(normal["year"][-1]) + 10
        paths = mt.scenarios(results, horizon=10).sel(age=OLD, year=ten_years_on).compute()
        weights = normal["exposure"].isel(year=-1, drop=True)
        deaths = (weights * paths).sum("age")
        simulated = np.log(deaths / (weights * paths.sel(country=nation, drop=True)).sum("age")).var("path")
        actual = normal["deaths"].sum("age")
        gap = np.log(actual / (normal["exposure"] * normal["rate"].sel(country=nation, drop=True)).sum("age"))
        squared_change = (gap - gap.shift(year=10)) ** 2 - 1 / actual - 1 / actual.shift(year=10)
        history, in_paths = (
            100 * float(each.drop_sel(country=nation).mean()) ** 0.5 for each in (squared_change, simulated)
        )
        central = results["forecast"]["rate"].sel(model="blend")
        print(
            f"\n{nation}: e0 with and without the parts is {float(abs(e0[0] - e0[1]).max()):.3f} apart (mark: 0.05)"
        )
        print(
            f"Weighted parts less the whole: central {miss(central):.4f}%, in paths {miss(paths):.4f}% (mark: 0.5%)"
        )
        print(
            f"A gap after ten years, net of Poisson noise: {history:.1f}% in history and {in_paths:.1f}% in paths, "
            f"so {in_paths / history:.2f} (mark: 0.6 to 1.5)",
            flush=True,
        )


def simulated_counties(counties: int, states: int) -> tuple[xr.Dataset, list[str]]:
    """Counties whose gaps to one simulated nation wander, and the flags that declare them."""
    nation = mt.simulated_world(1, years=(1990, 2019), ragged=False).isel(country=0, drop=True)
    rng = np.random.default_rng(0)
    names = xr.DataArray([f"S{i % states:02}_{i:04}" for i in range(counties)], dims="country")
    size = xr.DataArray(rng.lognormal(-2, 1, counties), {"country": names})
    steps = xr.DataArray(rng.normal(0, 0.005, (counties, nation.sizes["year"])), dims=("country", "year"))
    exposure = size * nation["exposure"]
    expected = (
        exposure
        * nation["rate"]
        * np.exp(size.copy(data=rng.normal(0, 0.1, counties)) + steps.cumsum("year"))
    )
    panel = xr.Dataset(
        {"deaths": expected.copy(data=rng.poisson(expected.fillna(0)) * 1.0), "exposure": exposure}
    )
    flags = [f"--parts=S{state:02}={','.join(names.values[state::states])}" for state in range(states)]
    return panel, [*flags, "--parts=NATION=all"]


def counties(folder: Path) -> None:
    seconds = []
    for number in (300, 3000):
        panel, flags = simulated_counties(number, number // 60)
        panel.to_netcdf(data := folder / f"counties_{number}.nc")
        del panel
        measured = measured_run(
            folder / f"run_{number}", data, *flags, "--models=blend", "--origins=2009", "--workers=2"
        )
        seconds.append(measured.seconds)
        print(f"{number} counties: {measured}", flush=True)
    print(f"{seconds[1] / seconds[0]:.1f} times as long (marks: 12, and under 6 GB)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.FitWarning)
    parts = {part.__name__: part for part in (accuracy, coherence, counties)}
    with work_folder() as scratch:
        for chosen in sys.argv[2:] or parts:
            parts[chosen](scratch)
