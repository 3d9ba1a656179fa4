"""The figures of docs/portfolios.md and docs/value.md: `python -m benchmarks.book [small|funds|million]`."""

import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import in_fresh_process, real_zip

PAIRS = {"ISL": "NOR", "LUX": "BEL", "GBR_NIR": "GBRTENW"}
NATION = "GBRTENW"
AGES = np.arange(60, 96)
FUNDS = 100
_METRICS = ["log_score", "mse_log", "e65_error", "coverage_95"]
_YEARS = np.arange(2010, 2091)


def small(hmd: xr.Dataset) -> None:
    """Small countries as portfolios: fit ten years and test on the next ten, or at the last origin five and five."""
    rows = {}
    for name, reference in PAIRS.items():
        for first, origin in ((1980, 1989), (1990, 1999), (2000, 2009), (2010, 2014)):
            world = hmd.sel(year=slice(min(origin + 10, 2019)))
            world = world.where((world.country != name) | (world.age.isin(AGES) & (world.year >= first)))
            panel = world.sel(country=[name, reference])
            following = {
                "data": panel,
                "references": {name: reference},
                "origins": [origin - 20, origin - 10, origin],
            }
            cases = {
                "following": (following, "blend"),
                "following, pool all": (
                    following | {"data": world, "countries": name, "pool": "all"},
                    "relational",
                ),
                "alone": ({"data": panel.sel(country=[name]), "origins": [origin]}, "blend"),
                "alone, lc_poisson": ({"data": panel.sel(country=[name]), "origins": [origin]}, "lc_poisson"),
            }
            for case, (settings, model) in cases.items():
                # In a pool of one country the network has no weight, so it need not be trained well.
                results = mt.run(
                    **settings, models=model, options={"deep6": {"epochs": 1, "members": 1}}, progress=False
                )
                scores = results["scores"].ds[_METRICS].sel(model=model, country=name, origin=origin)
                rows[name, origin, case] = scores.mean("sex").to_dataarray().to_series()
    table = pd.DataFrame(rows).T.rename_axis(["population", "origin", "case"])
    print(
        table.round(4).to_string(),
        table.groupby(["population", "case"]).mean().round(4).to_string(),
        sep="\n\n",
    )


def funds(hmd: xr.Dataset) -> None:
    """Value simulated funds. Each has a separate path of national mortality, and each of its lives is simulated."""
    nation = hmd.sel(country=[NATION], age=slice(50, 99), year=slice(1950, 2019))
    rng = np.random.default_rng(0)
    rows = []
    for lives in (1000, 10_000, 100_000):
        names = [f"F{i}" for i in range(FUNDS)]
        permanent, transitory = _true_ratios(nation, names, rng)
        experience = _experience(
            nation.rate.squeeze("country", drop=True) * permanent * transitory, lives, rng
        )
        results = mt.run(
            [nation, experience],
            models="relational",
            references=dict.fromkeys(names, NATION),
            paths=100,
            progress=False,
        )
        trend = mt.scenarios(results, countries=NATION, horizon=71, paths=FUNDS, seed=lives).squeeze(
            "country", drop=True
        )
        future = trend.rename(path="country").assign_coords(country=names).compute() * permanent * transitory
        central = np.exp(results["generator"]["log_rate"].sel(model="relational", country=NATION, drop=True))
        central = (
            central * permanent * transitory.sel(year=2019, drop=True) ** (0.9 ** (transitory.year - 2019))
        )
        real_q, central_q = (
            mt.life_table(each).qx.transpose("country", "sex", "age", "year").values
            for each in (future, central.sel(year=future.year))
        )
        for i, name in enumerate(names):
            share = experience.exposure.sel(country=name, year=2019).values.ravel()
            sex, age = np.divmod(rng.choice(share.size, lives, p=share / share.sum()), AGES.size)
            pension = rng.lognormal(9.0, 0.7, lives)
            book = {
                "population": name,
                "sex": np.array(["F", "M"])[sex],
                "age": AGES[age],
                "pension": pension,
            }
            valued = mt.value(results, pd.DataFrame(book), 0.03, paths=500, seed=i)
            discount = 1.03 ** -np.arange(real_q.shape[-1])
            expected = pension @ (_survival(central_q[i]) @ discount)[sex, age]
            real = pension @ ((rng.random(lives)[:, None] < _survival(real_q[i])[sex, age]) @ discount)
            low, *_, high = valued["value_quantile"].values
            best = float(valued["best_estimate"])
            risk = valued["risk"].to_series()
            rows.append(
                {
                    "lives": lives,
                    "bias": best / expected - 1,
                    "against the outcome": best / real - 1,
                    "covered": low < real < high,
                    **risk / best,
                }
            )
    table = pd.DataFrame(rows).groupby("lives")
    print(
        "In percent, as means and their standard errors:",
        (100 * table.mean()).round(2),
        (100 * table.sem()).round(2),
        sep="\n",
    )


def _true_ratios(
    nation: xr.Dataset, names: list[str], rng: np.random.Generator
) -> tuple[xr.DataArray, xr.DataArray]:
    """The permanent and transitory ratios of the funds' rates to the nation's.

    Half of the permanent ratios are 0.8 at all ages, and half rise from 0.7 at 60 to 0.95 at 95. The log of the
    transitory ratio is an AR(1) with a standard deviation of 0, 2% or 4%.
    """
    shapes = [np.interp(nation.age, [60, 95], ends) for ends in ([0.8, 0.8], [0.7, 0.95])]
    basis = rng.standard_normal((_YEARS.size, len(names)))
    for t in range(1, _YEARS.size):
        basis[t] = 0.9 * basis[t - 1] + np.sqrt(1 - 0.9**2) * basis[t]
    permanent = xr.DataArray(
        np.resize(shapes, (len(names), nation.age.size)), {"country": names, "age": nation.age.values}
    )
    return permanent, xr.DataArray(
        np.exp(basis * np.resize([0, 0.02, 0.04], len(names))), {"year": _YEARS, "country": names}
    )


def _experience(rate: xr.DataArray, lives: int, rng: np.random.Generator) -> xr.Dataset:
    rate = rate.sel(age=AGES).transpose("country", "sex", "age", "year")
    exposure = np.exp(-rate.cumsum("age"))
    exposure = exposure * lives / exposure.sum(["sex", "age"])
    return xr.Dataset({"deaths": rate.copy(data=rng.poisson(rate * exposure)), "exposure": exposure})


def _survival(q: np.ndarray) -> np.ndarray:
    """(sex, age 60-95, year) survival probabilities, from (sex, age 50-110, year) q."""
    years = np.arange(q.shape[-1])
    cohort_q = q[:, np.minimum(AGES[:, None] - 50 + years, q.shape[1] - 1), years]
    return np.cumprod(np.insert(1 - cohort_q[..., :-1], 0, 1, axis=2), axis=2)


def million(hmd: xr.Dataset) -> None:
    """Time the valuation of a million members from a CSV with dates of birth, paid monthly, half with a spouse."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        book = mt.simulated_members(1_000_000, population="GBR_SCO")
        mt.run(
            hmd,
            countries="GBR_SCO",
            references={"GBR_SCO": NATION},
            models="relational",
            out=folder / "run",
            progress=False,
        )
        for column, name in {"age": "date_of_birth", "spouse_age": "spouse_date_of_birth"}.items():
            book[name] = (
                pd.Timestamp("2024-01-01") - pd.to_timedelta(book.pop(column) * 365.25, "D")
            ).dt.date
        book.to_csv(folder / "book.csv")
        seconds, peak = in_fresh_process(_timed_value, folder)
        print(f"A million members and 1,000 paths: {seconds:.0f} s and {peak:.2f} GB (marks: 60 s, 2 GB).")


def _timed_value(folder: Path) -> float:
    started = time.perf_counter()
    mt.value(
        folder / "run",
        folder / "book.csv",
        valuation_date="2024-01-01",
        frequency=12,
        paths=1000,
        to=folder / "book.xlsx",
    )
    return time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.FitWarning)
    data = mt.read(real_zip()).sel(sex=["female", "male"], age=slice(99), year=slice(1950, None))
    for part in (small, funds, million):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(data)
