"""A simulated fund taken through `experience`, `run` and `value`, and compared with its true ratio and value."""

import numpy as np
import xarray as xr

import mortality as mt

END = "2020-01-01"
INTEREST = 0.03


def true_ratio(ages):
    return xr.DataArray(np.interp(ages, [60, 95], [0.75, 0.9]), {"age": ages})


def recovery(seed, amounts=None):
    """The misses in the log ratio at 80 and in the value, and the standard errors that the product states."""
    records = mt.simulated_records(20_000, seed=seed)
    fund = mt.experience(records, end=END, amounts=amounts)
    world = mt.simulated_world(1, ages=(50, 99), seed=seed)
    settings = {"models": "relational", "origins": [], "paths": 250, "progress": False}
    results = mt.run([world, fund], references={"FUND": "AVE"}, **settings)
    fitted = results["parameters/relational"].ds.sel(country="FUND", sex="male", age=80)
    members = records[records["exit"].isna()]
    book = members[["sex", "pension"]].assign(population="FUND", age=2019 - members["date_of_birth"].dt.year)
    book = book[book["age"].between(60, 99)]
    valued = mt.value(results, book, INTEREST, paths=250)
    best = float(valued["best_estimate"])
    return {
        "ratio_miss": float(np.log(fitted["ratio"] / true_ratio([80])).item()),
        "ratio_error": float(fitted["ratio_error"]),
        "value_miss": best / _true_value(results, book) - 1,
        "value_error": float(valued["risk"].sel(source="basis")) / best,
    }


def _true_value(results, book):
    """The value at the true ratio to the country's forecast, by a direct sum over each cohort's survival."""
    nation = np.exp(results["generator"]["log_rate"].sel(model="relational", country="AVE", drop=True))
    rate = (nation * true_ratio(nation["age"].values)).sel(year=slice(2020, 2080)).compute()
    q = mt.life_table(rate)["qx"].transpose("sex", "age", "year")
    total = 0.0
    for (sex, age), pension in book.groupby(["sex", "age"])["pension"].sum().items():
        cohort_q = np.diagonal(q.sel(sex=sex, age=slice(age, None)).values)
        survival = np.cumprod(np.append(1, 1 - cohort_q))
        total += pension * survival @ (1 + INTEREST) ** -np.arange(survival.size)
    return total
