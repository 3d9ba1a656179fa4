"""The tables of docs/officials.md: `python -m benchmarks.officials [DIR]`. A DIR keeps our forecasts for next time."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import real_zip, work_folder
from mortality.constants import PANDEMIC_YEARS, QUANTILES
from mortality.lifetables.kernels import period_expectancy
from mortality.store.atomic import replacing

SEXES = ["female", "male"]
# Our data ends so many years before the year that a revision is named for. The others show what that choice does.
LAG, OTHER_LAGS = 3, (1, 5)
# The HMD ends within 2020-2024, so a period counts if a population has this many of its years.
MIN_YEARS = 3
TODAY, FAR = 2023, 2050
BOUNDS = ["e0_95l", "e0_80l", "e0_80u", "e0_95u"]
CASE = ["country", "sex", "first_year"]

Forecasts = Callable[[int], xr.Dataset]


def life_expectancy(rate: xr.DataArray) -> xr.DataArray:
    """Life expectancy at birth, without the full life table, which for paths would be large."""
    rate = rate.transpose("sex", "age", ...)
    ages, widths = rate["age"].values, rate["age_width"].values
    e0 = [
        period_expectancy(rate.sel(sex=sex).values, ages, widths, sex, [0])[0] for sex in rate["sex"].values
    ]
    return rate.isel(age=0, drop=True).copy(data=np.stack(e0)).reset_coords(drop=True).drop_attrs()


def forecast(panel: xr.Dataset, origin: int, until: int) -> xr.Dataset:
    """`blend` as a default run makes it. The data is cut first, so its weights and calibration see no later year."""
    known = panel.sel(sex=SEXES, age=slice(0, 99), year=slice(1950, origin))
    with warnings.catch_warnings(action="ignore", category=mt.FitWarning):
        fit = mt.model("blend").fit(known, shock_years=PANDEMIC_YEARS)
        rate, paths = fit.forecast(60)["rate"], fit.simulate(until - origin)
    if (fit.status["state"] == "failed").any():
        raise RuntimeError(f"blend failed at origin {origin}:\n{fit.status.to_dataframe()}")
    return xr.Dataset({"rate": rate, "e0": life_expectancy(rate), "e0_paths": life_expectancy(paths)})


def over_periods(ours: xr.Dataset, un: pd.DataFrame) -> pd.DataFrame:
    """Our forecast for each of the UN's rows. A period's bounds are those of the paths' means over it."""
    parts = []
    for (first, width), _ in un.groupby(["first_year", "width"]):
        mean = ours[["e0", "e0_paths"]].sel(year=np.arange(first, first + width)).mean("year", skipna=False)
        bounds = mean["e0_paths"].quantile(QUANTILES, "path", skipna=False).assign_coords(quantile=BOUNDS)
        table = bounds.to_dataset("quantile").assign(e0=mean["e0"]).reset_coords(drop=True)
        parts.append(table.expand_dims(first_year=[first]).to_dataframe(CASE))
    return un[CASE].join(pd.concat(parts), on=CASE)


def with_outcomes(un: pd.DataFrame, observed: xr.DataArray) -> pd.DataFrame:
    """The UN's rows that can be judged, with the `observed` mean. Before the pandemic, every year must be there."""
    rows = un[un["first_year"] <= int(observed["year"][-1])]
    by_year = observed.transpose("country", "sex", "year").to_series().unstack()
    outcomes = []
    for row in rows.itertuples():
        years = range(row.first_year, row.first_year + row.width)
        seen = by_year.loc[row.country, row.sex].reindex(years)
        required = min(row.width, MIN_YEARS) if row.first_year >= PANDEMIC_YEARS[0] else row.width
        outcomes.append(seen.mean() if seen.count() >= required else np.nan)
    return rows.assign(observed=outcomes).dropna(subset="observed")


def cases(un: pd.DataFrame, forecasts: Forecasts, lag: int) -> pd.DataFrame:
    """Both forecasts of each outcome. A revision is left out if we would have seen a year that it projects."""
    both = []
    for revision, theirs in un.groupby("revision"):
        if revision - lag < theirs["first_year"].min():
            ours = over_periods(forecasts(revision - lag), theirs)
            if ours.isna().any(axis=None):
                raise RuntimeError(f"blend lacks a forecast from {revision - lag}")
            both += [theirs.assign(who="UN"), theirs.assign(who="blend", **ours[["e0", *BOUNDS]])]
    return pd.concat(both).eval("error = e0 - observed")


def scores(both: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    columns = {"error": both["error"].abs(), "bias": both["error"]}
    for level in (80, 95):
        low, high = both[f"e0_{level}l"], both[f"e0_{level}u"]
        columns[f"in_{level}"] = 100.0 * both["observed"].between(low, high).where(low.notna()).astype(float)
        columns[f"width_{level}"] = high - low
    table = both.assign(**columns).groupby([*by, "who"])[list(columns)].mean().unstack("who")
    ours, theirs = (both[both["who"] == who] for who in ("blend", "UN"))
    closer = ours.assign(closer=ours["error"].abs() < theirs["error"].abs()).groupby(by)["closer"]
    table["cases", "all"], table["cases", "blend closer"] = closer.size(), closer.sum()
    return table


def half_a_year_earlier(un: pd.DataFrame) -> pd.DataFrame:
    """The UN's five years run from July to June. This interpolates its e0 onto calendar years."""
    step = -un.sort_values("first_year").groupby(["revision", "country", "sex"])["e0"].diff(-1)
    return un.assign(e0=un["e0"] - step / 10 * (un["width"] == 5))


def past(
    un: pd.DataFrame, observed: xr.DataArray, forecasts: Forecasts
) -> Iterator[tuple[str, pd.DataFrame]]:
    judged = with_outcomes(un, observed)
    by = ["revision", "first_year"]
    both = cases(judged, forecasts, LAG)
    normal = both[both["first_year"] < PANDEMIC_YEARS[0]]
    yield f"Each revision, against blend from {LAG} years before it", scores(both, by)
    pooled = [normal.assign(revisions="all"), normal.query("revision >= 2012").assign(revisions="from 2012")]
    yield (
        "All periods before the pandemic; the UN has intervals from 2012",
        scores(pd.concat(pooled), ["revisions"]),
    )
    yield "By country, before the pandemic", scores(normal, ["country"])[["error", "bias"]]
    errors = normal.pivot(index=["revision", "who", "country", "sex"], columns="first_year", values="error")
    gain = (errors[2015] - errors[2010]).dropna().abs().groupby(["revision", "who"]).mean().unstack()
    yield "Error in the gain from 2010-14 to 2015-19, to which the starting level does not matter", gain
    moved = cases(with_outcomes(half_a_year_earlier(un), observed), forecasts, LAG)
    yield "With the UN's periods moved to calendar years", scores(moved, by)[["error", "bias"]]
    for lag in OTHER_LAGS:
        yield (
            f"With blend's data ending in the revision's year less {lag}",
            scores(cases(judged, forecasts, lag), by),
        )


def today(un: pd.DataFrame, ours: xr.Dataset, folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    theirs = un[(un["revision"] == un["revision"].max()) & un["first_year"].isin([2030, FAR])]
    both = pd.concat({"UN": theirs, "blend": over_periods(ours, theirs)}, names=["who"])
    table = both.eval("width_95 = e0_95u - e0_95l").reset_index("who")
    table = table.pivot(index=CASE, columns="who", values=["e0", "width_95"])
    table["gap", "signed"] = gap = table["e0", "blend"] - table["e0", "UN"]
    table["gap", "absolute"], table["gap", "above 0"] = gap.abs(), 100.0 * (gap > 0)
    yield "Today's e0, as the mean over populations", table.groupby("first_year").mean()
    yield f"Today's e0 in {FAR}", table.xs(FAR, level="first_year").sort_values(("gap", "signed"))
    rows = {}
    for sex in SEXES:
        path = folder / f"DeathProbsE_{sex[0].upper()}_Alt2_TR2025.csv"
        q = pd.read_csv(path, index_col="Year").rename(columns=int)
        rate = ours["rate"].sel(country="USA", sex=sex)
        period = mt.life_table(rate.sel(year=FAR))["ex"]
        rows["cohort e65 in 2025", sex] = {
            "SSA": _expectancy(np.diag(q.loc[2025:, 65:])),
            "blend": float(mt.cohort_life_table(rate, age=65, year=2025)["ex"].sel(age=65)),
        }
        for age in (0, 65):
            rows[f"period e{age} in {FAR}", sex] = {
                "SSA": _expectancy(q.loc[FAR, age:].to_numpy()),
                "blend": float(period.sel(age=age)),
            }
    yield "The USA, beside the Social Security Administration", pd.DataFrame(rows).T.sort_index()


def _expectancy(q: np.ndarray) -> float:
    return 0.5 + np.cumprod(1 - q).sum()


def main(folder: Path) -> None:
    panel = mt.read(real_zip())
    official = real_zip().parent / "official"
    un = pd.read_csv(official / "wpp_e0_projections.csv.gz").rename(columns={"hmd": "country"})

    @cache
    def forecasts(origin: int) -> xr.Dataset:
        if not (path := folder / f"blend-{origin}.nc").exists():
            with replacing(path) as draft:
                forecast(panel, origin, FAR if origin == TODAY else 2024).to_netcdf(draft, engine="h5netcdf")
        return xr.load_dataset(path, engine="h5netcdf")

    observed = life_expectancy(panel["rate"].sel(sex=SEXES, year=slice(2010, None)))
    for title, table in (*past(un, observed, forecasts), *today(un, forecasts(TODAY), official)):
        print(f"\n{title}\n{table.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    with work_folder() as scratch:
        main(scratch)
