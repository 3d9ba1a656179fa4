"""The forecast as people use it: on grouped ages, one country, a few lives, after shocks, and far ahead."""

import warnings
from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import real_zip
from mortality.model_api.fit import Fit

RICH = "AUS AUT BEL CAN CHE DEUTW DNK ESP FIN FRATNP GBRTENW ITA JPN NLD NOR PRT SWE USA".split()  # noqa: SIM905
SHOCKS = range(2020, 2023)
EPISODES = (
    (1918, 1919),
    (1940, 1945),
    (1951, 1951),
    (1968, 1970),
    (1993, 1995),
    (2003, 2003),
    (2015, 2015),
    (2020, 2022),
)
_FEW_DEATHS = ("few_deaths", "assumed_improvement", "thin_data")
_OVERLAPPING = ["DEUTNP", "FRATNP", "GBRCENW", "GBR_NP", "NZL_MA", "NZL_NM"]


def grouped(panel: xr.Dataset, top: int, abridged: bool) -> xr.Dataset:
    firsts = np.r_[0, 1, 5 : top + 1 : 5] if abridged else np.arange(top + 1)
    group = panel["age"].copy(data=firsts[np.searchsorted(firsts, panel["age"], side="right") - 1])
    summed = panel[["deaths", "exposure"]].groupby(group.rename("group")).sum(min_count=1).rename(group="age")
    return summed.assign_coords(age_width=("age", np.append(np.diff(firsts), np.inf)))


def alone(panel: xr.Dataset) -> tuple[xr.DataArray, Fit]:
    """blend's rates and fit for one country. The network gets no weight in so small a pool, so it is tiny."""
    model = mt.model("blend", backtests=0, member_options={"deep6": {"epochs": 1, "members": 1}})
    fit = model.fit(panel, shock_years=SHOCKS)
    assert not fit.parameters["credit"].sel(member="deep6").any()
    return fit.forecast(64).rate, fit


def age_groups(hmd: xr.Dataset) -> pd.DataFrame:
    """Cohort e65 in 2020, less that from single ages: the 18 rich countries together, and each alone."""
    rich = hmd.sel(country=RICH, year=slice(1950, 2019))
    rows = {}

    def e65(panel: xr.Dataset) -> xr.DataArray:
        together = mt.model("blend", backtests=0).fit(panel).forecast(46).rate
        each = xr.concat([alone(panel.sel(country=[code]))[0] for code in RICH], "country")
        tables = [mt.cohort_life_table(rate, age=65, year=2020).ex.sel(age=65) for rate in (together, each)]
        return xr.concat(tables, pd.Index(["together", "alone"], name="pool"), coords="minimal")

    single = e65(rich.sel(age=slice(0, 99)))
    for top, abridged in ((85, False), (90, False), (85, True), (90, True)):
        for pool, error in abs(e65(grouped(rich, top, abridged)) - single).groupby("pool"):
            rows[f"{'abridged' if abridged else 'single'} to {top}+", pool] = (
                error.median().item(),
                error.max().item(),
            )
    return pd.DataFrame(rows, ["median", "largest"]).T


def one_country(hmd: xr.Dataset, full: xr.DataTree) -> pd.DataFrame:
    """Each country's annuity alone against the run on all, for the same cohort."""
    stored = full["forecast"].ds.sel(model="blend")
    rows = []
    for code in stored["country"].values:
        rate, fit = alone(hmd.sel(country=[code], age=slice(0, 99), year=slice(1950, None)))
        annuity = mt.annuity(
            mt.cohort_life_table(rate, age=65, year=stored.attrs["valuation_year"]), 65, 0.03
        )
        low, high = (stored["annuity_factor_quantile"].sel(quantile=q, drop=True) for q in (0.1, 0.9))
        gap = 100 * abs(annuity / stored["annuity_factor"] - 1)
        columns = {
            "gap, %": gap,
            "inside 80%": (annuity >= low) & (annuity <= high),
            "flagged": fit.status.reason != "",
        }
        rows.append(
            pd.DataFrame({name: each.to_series() for name, each in columns.items()}).assign(rich=code in RICH)
        )
    summary = {"gap, %": ["median", "max", "idxmax"], "inside 80%": ["sum", "size"], "flagged": "sum"}
    return pd.concat(rows).groupby("rich").agg(summary)


def two_countries(hmd: xr.Dataset, full: xr.DataTree) -> pd.DataFrame:
    """The three pairs of rich countries whose annuities, fitted as a pair, differ most from the run on all."""
    stored = full["forecast"].ds.sel(model="blend")
    rows = {}
    for pair in combinations(RICH, 2):
        rate = alone(hmd.sel(country=list(pair), age=slice(0, 99), year=slice(1950, None)))[0]
        annuity = mt.annuity(
            mt.cohort_life_table(rate, age=65, year=stored.attrs["valuation_year"]), 65, 0.03
        )
        rows[" ".join(pair)] = 100 * abs(annuity / stored["annuity_factor"] - 1).max().item()
    return pd.Series(rows, name="largest gap, %").nlargest(3).to_frame()


def few_lives(hmd: xr.Dataset, draws: int = 40) -> pd.DataFrame:
    """A nation's rates at 60-99 in 1999-2019, on a few lives. The bias is of e60 in 2020, against the nation's."""
    rows = {}
    for country, sex in (("SWE", "male"), ("JPN", "female"), ("USA", "female")):
        nation = hmd.sel(country=[country], sex=[sex], age=slice(60, 99), year=slice(1999, 2019))
        true = mt.life_table(alone(nation)[0]).ex.sel(age=60, year=2020).item()
        for lives in (300, 1000, 5000):
            exposure = nation.exposure * lives / nation.exposure.sum("age")
            deaths = np.random.default_rng(lives).poisson(exposure * nation.rate, (draws, *exposure.shape))
            plans = [
                xr.Dataset({"deaths": exposure.copy(data=each), "exposure": exposure}) for each in deaths
            ]
            for name in ("blend", "credibility", "lc_svd", "lc_poisson", "naive"):
                fits = [_forecast(name, plan) for plan in plans]
                e60 = np.array(
                    [mt.life_table(r.sel(year=[2020, 2039])).ex.sel(age=60).values.ravel() for r, _ in fits]
                )
                warned = np.mean([mt.findings(fit)["code"].isin(_FEW_DEATHS).any() for _, fit in fits])
                rows[country, sex, lives, name] = (
                    e60[:, 0].mean() - true,
                    e60[:, 0].std() / draws**0.5,
                    np.mean(e60[:, 1] < e60[:, 0]),
                    warned,
                )
    return pd.DataFrame(rows, ["bias", "its error", "falling", "warned"]).T


def _forecast(name: str, plan: xr.Dataset) -> tuple[xr.DataArray, Fit]:
    if name == "blend":
        return alone(plan)
    fit = mt.model(name).fit(plan)
    return fit.forecast(20).rate, fit


def after_shocks(hmd: xr.Dataset) -> pd.DataFrame:
    """credibility from the end of each episode, where deaths at 50-94 were 3% above its forecast.

    `excess` and `after` are in percent, during the episode and in up to three years after it. The errors are
    those of e65 in those years, from data with and without the shock years.
    """
    rows = {}
    model = mt.model("credibility")
    for first, last in EPISODES:
        panel = hmd.drop_sel(country=_OVERLAPPING).sel(age=slice(0, 99), year=slice(first - 45, last + 3))
        complete = panel.rate.sel(year=slice(first - 10, last + 1)).notnull().any("age").all(["year", "sex"])
        panel = panel.sel(country=complete)
        shock = range(first, last + 1)
        without_shock = model.fit(panel.sel(year=slice(None, first - 1))).forecast(len(shock) + 3)
        with_shock = model.fit(panel.sel(year=slice(None, last)), shock_years=shock).forecast(3)
        old = panel.sel(age=slice(50, 94))
        excess = 100 * np.log(
            old.deaths.sum(["age", "sex"], min_count=1)
            / (without_shock.rate * old.exposure).sum(["age", "sex"])
        )
        hit = excess.country[excess.sel(year=shock).mean("year") > 3]
        test = panel.sel(country=hit, year=slice(last + 1, None))
        row = {"countries": hit.size, "excess": excess.sel(country=hit, year=shock).mean().item()}
        row["after"] = excess.sel(country=hit, year=test.year).mean().item()
        for name, forecast in {"with the shock years": with_shock, "without": without_shock}.items():
            error = (mt.life_table(forecast.rate).ex - mt.life_table(test.rate).ex).sel(age=65)
            row |= {f"bias, {name}": error.mean().item(), f"error, {name}": abs(error).mean().item()}
        rows[f"{first}-{last}"] = row
    return pd.DataFrame(rows).T


def long_run(full: xr.DataTree) -> pd.DataFrame:
    """Improvement rates in percent at 65-89 in the rich countries, and the 95% interval's log half-width."""
    forecast = full["forecast"].ds.sel(country=RICH, age=slice(65, 89))
    level = np.log(forecast["rate"]).mean(["country", "sex", "age"])
    width = np.log(forecast["rate_quantile"].sel(quantile=0.975) / forecast["rate"]).mean(
        ["country", "sex", "age"]
    )
    edges = [2024, *range(2033, 2074, 10)]
    columns = {
        f"{a}-{b}": 100 * (level.sel(year=a) - level.sel(year=b)) / (b - a) for a, b in pairwise(edges)
    }
    columns |= {f"width {year}": width.sel(year=year) for year in (2033, 2053, 2073)}
    table = pd.DataFrame({name: each.to_series() for name, each in columns.items()})
    findings = mt.findings(full)
    records = findings[
        (findings["code"] == "record_improvement") & (findings["origin"] == full.attrs["last_year"])
    ]
    flagged = records.drop_duplicates(["model", "country", "sex"])["model"].value_counts()
    return table.assign(record_improvement=flagged.reindex(table.index, fill_value=0))


def tables_of_q(field: Path) -> pd.DataFrame:
    rows = {}
    for name in ("made_closed_table_q1.csv", "made_abridged_qx.csv"):
        table = mt.life_table(mt.read(field / name).rate).squeeze()
        miss = abs(table.qx - pd.read_csv(field / name)["qx"].to_numpy()).max()
        rows[name] = miss.item(), table.ex.sel(age=65).item(), mt.annuity(table, 90, 0.03).item()
    return pd.DataFrame(rows, ["largest error in q", "e65", "annuity at 90"]).T


def tables(full: xr.DataTree) -> Iterator[tuple[str, pd.DataFrame]]:
    """`full` is the run of blend on all the countries, fifty years out."""
    hmd = mt.read(real_zip()).sel(sex=["female", "male"])
    with warnings.catch_warnings(action="ignore", category=mt.FitWarning):
        yield "Far ahead", long_run(full)
        yield "Tables of q", tables_of_q(real_zip().parent / "field")
        yield "After shocks", after_shocks(hmd)
        yield "One country alone", one_country(hmd, full)
        yield "Two countries", two_countries(hmd, full)
        yield "A few lives", few_lives(hmd)
        yield "Age groups", age_groups(hmd)
