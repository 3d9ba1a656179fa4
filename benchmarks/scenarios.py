"""The figures of docs/scenarios.md: `python -m benchmarks.scenarios [DIR]`. A DIR keeps the fits for next time."""

import time
import warnings
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import in_fresh_process, real_zip, work_folder
from mortality.panel.parts import counted_once, nation_of
from mortality.scores.metrics import expectancy_noise

ORIGINS = (1990, 1999, 2009)
_BORDERS = (
    "AUT-CHE BEL-NLD BEL-FRATNP CAN-USA CZE-SVK DEUTW-NLD DNK-SWE ESP-PRT EST-LVA FRATNP-ITA NOR-SWE RUS-UKR"
)
_MAIN_PARTS = "DEUTNP-DEUTW FRATNP-FRACNP GBR_NP-GBRTENW NZL_NP-NZL_NM"


def e65(rates: xr.DataArray) -> xr.DataArray:
    return mt.life_table(rates.sel(age=slice(65, None)))["ex"].sel(age=65, drop=True).compute()


def correlations(results: xr.DataTree) -> pd.DataFrame:
    """The correlations between populations of e65 twenty years ahead."""
    life = e65(mt.scenarios(results, horizon=20, paths=2000).isel(year=-1))
    countries = life["country"].values.tolist()
    region = results["observed"].coords["region"].to_series()
    nations = [(a, b) for a, b in combinations(countries, 2) if nation_of(a) != nation_of(b)]
    kinds = {
        "countries that border": [pair.split("-") for pair in _BORDERS.split()],
        "countries of one region": [(a, b) for a, b in nations if region[a] == region[b]],
        "countries of two regions": [(a, b) for a, b in nations if region[a] != region[b]],
        "a country and its main part": [pair.split("-") for pair in _MAIN_PARTS.split()],
    }
    found = {"a country's sexes": xr.corr(*life.transpose("sex", ...), "path").values}
    for kind, pairs in kinds.items():
        sides = (
            life.sel(country=list(side)).drop_vars(["country", "country_name"])
            for side in zip(*pairs, strict=True)
        )
        found[kind] = xr.corr(*sides, "path").values.ravel()
    return pd.DataFrame(
        {kind: pd.Series(values).describe()[["min", "50%", "max"]] for kind, values in found.items()}
    ).T


def sexes_far_ahead(results: xr.DataTree) -> pd.DataFrame:
    years = results.attrs["last_year"] + np.array([20, 50, 120])
    life = e65(mt.scenarios(results, horizon=120).sel(year=years))
    lead = life.sel(sex="female", drop=True) - life.sel(sex="male", drop=True)
    columns = {
        "men ahead, % of paths": 100 * (lead < 0).mean(["country", "path"]),
        "in the worst country": 100 * (lead < 0).mean("path").max("country"),
        "sd of the gap": lead.std("path").median("country"),
        "sd of e65": life.std("path").median(["country", "sex"]),
    }
    return xr.Dataset(columns).to_dataframe()


def backtests(folder: Path, observed: xr.Dataset) -> pd.DataFrame:
    """Percent of country-years to 2019 inside the 95% prediction interval, in runs that end at each origin."""
    rng = np.random.default_rng(0)
    covered = []
    for origin in ORIGINS:
        paths = _backtest_paths(folder, origin)
        truth, standard_error = _outcome(observed.sel(country=paths["country"], year=paths["year"]))
        independent = paths.copy()
        independent.values[:, 0] = independent.values[:, 0][..., rng.permutation(paths.sizes["path"])]
        samples = {"joint": paths, "independent": independent}
        measures = {"mean": [0.5, 0.5], "gap": [1, -1]}
        for kind, measure, noisy in product(samples, measures, (True, False)):
            noise = standard_error * paths.copy(data=rng.standard_normal(paths.shape))
            drawn = samples[kind] + (noise if noisy else 0 * noise)  # NaN where unobserved, either way
            simulated, real = (
                each.dot(xr.DataArray(measures[measure], dims="sex")) for each in (drawn, truth)
            )
            low, high = simulated.quantile([0.025, 0.975], "path", skipna=False)
            inside = ((low <= real) & (real <= high)).values[(real + low).notnull().values]
            covered += [(noisy, kind, measure, origin, 100.0 * each) for each in inside]
    rows = ["with Poisson noise", "paths", "measure"]
    table = pd.DataFrame(covered, columns=[*rows, "origin", "covered"])
    return table.pivot_table("covered", rows, "origin", margins=True).iloc[:-1]


def _backtest_paths(folder: Path, origin: int) -> xr.DataArray:
    results = mt.run(real_zip(), models="blend", years=f"1950-{origin}", out=folder / str(origin), workers=2)
    ok = (results["status"]["state"].sel(model="blend").isel(origin=-1) == "ok").all("sex").to_series()
    countries = [country for country, _ in counted_once([(country, "") for country in ok.index[ok]])]
    paths = mt.scenarios(results, countries=countries, horizon=2019 - origin)
    return e65(paths.sel(year=slice(origin + 1, None)))


def _outcome(observed: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The observed e65, and its standard error."""
    old = observed.sel(age=slice(65, None))
    names = ("rate", "life_expectancy", "exposure")
    rate, life, exposure = (
        old[name].transpose("age", ...).values.reshape(old.sizes["age"], -1) for name in names
    )
    truth = old["life_expectancy"].sel(age=65, drop=True)
    variance = expectancy_noise(rate, life, old["age_width"].values, exposure)
    return truth, truth.copy(data=np.sqrt(variance).reshape(truth.shape))


def annuities(run: Path) -> str:
    started = time.perf_counter()
    results = mt.open_results(run)
    paths = mt.scenarios(results, horizon=50, paths=10_000)
    table = mt.cohort_life_table(paths, age=65, year=results.attrs["last_year"] + 1)
    values = mt.annuity(table, 65, 0.03).compute()
    seconds = time.perf_counter() - started
    stored = results["forecast"].ds.sel(model="blend")
    gap = abs(values.quantile(stored["quantile"].values, "path") / stored["annuity_factor_quantile"] - 1)
    return (
        f"{int(values.notnull().sum()):,} annuities from {paths.nbytes / 1e9:.0f} GB of rates, "
        f"in {seconds:.0f} s (mark: 120). Their quantiles differ from the stored ones by a median of "
        f"{gap.median():.2%}, and at most {gap.max():.2%}."
    )


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", mt.FitWarning)
    results = mt.run(real_zip(), models="blend", out=folder / "default", workers=2)
    print(results["calibration"]["share"].sel(model="blend").to_pandas().round(2))
    for table in (correlations(results), sexes_far_ahead(results), backtests(folder, results["observed"].ds)):
        print(f"\n{table.round(2).to_string()}", flush=True)
    print("{} It took {:.2f} GB (mark: 2).".format(*in_fresh_process(annuities, folder / "default")))


if __name__ == "__main__":
    with work_folder() as scratch:
        main(scratch)
