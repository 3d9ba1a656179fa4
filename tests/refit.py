"""The refit experiment: one-year capital as a year's new data and a refit would really move the value."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

import mortality as mt

INTEREST, DRAWS = 0.03, 4000


def men_of_70(country):
    """A book so large that individual lifetimes hardly matter."""
    return pd.DataFrame({"population": country, "sex": "M", "age": 70.0, "pension": np.ones(200_000)})


def capital_in_percent(results, country, year):
    valued = mt.value(results, men_of_70(country), INTEREST, valuation_date=f"{year}-01-01")
    return (100 * valued["capital"] / valued["best_estimate"]).to_series()


def capital_by_refit(data, results, shock_years, refits):
    """Draw one country's next year from the run's scenarios, add Poisson deaths, refit and revalue.

    The value is at the start of that year, and has its drawn rates. The draws are stratified on men's deaths
    from age 70, so that a few of them give the standard deviation.
    """
    year = int(data["year"][-1]) + 1
    rates = mt.scenarios(results, horizon=1, paths=DRAWS).sel(year=[year]).compute()
    exposure = data["exposure"].isel(year=[-1]).assign_coords(year=[year])
    expected = exposure * rates
    drawn = expected.copy(data=np.random.default_rng(0).poisson(expected).astype(float))
    order = np.argsort(drawn.sel(sex="male", age=slice(70, None)).sum(["country", "age", "year"]).values)
    values = []
    for path in order[DRAWS // refits // 2 :: DRAWS // refits]:
        deaths = drawn.isel(path=path, drop=True)
        new = xr.Dataset({"deaths": deaths, "exposure": exposure, "rate": deaths / exposure})
        longer = xr.concat([data[list(new)], new], "year")
        forecast = mt.model("credibility").fit(longer, shock_years=shock_years).forecast(45)["rate"]
        cohort = mt.cohort_life_table(
            forecast.sel(sex=["male"]), age=70, year=year, observed=longer["rate"].sel(sex=["male"])
        )
        values.append(mt.annuity(cohort, 70, INTEREST).item())
    return 100 * ndtri(0.995) * np.std(values, ddof=1) / np.mean(values)
