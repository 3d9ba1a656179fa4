import numpy as np
import pytest
import xarray as xr

import mortality as mt

SETTINGS = {"models": "blend,acf,lc_svd", "origins": [1994, 1999], "options": {"deep6": {"epochs": 1}}}


def test_with_the_whole_pool_one_country_gets_the_full_runs_pooled_forecasts(world, run_here):
    full = mt.open_results(run_here(world, **SETTINGS).folder)
    outcome = run_here(world, countries="BRI", pool="all", report=True, **SETTINGS)
    one = mt.open_results(outcome.folder)
    assert one["observed"]["country"].values.tolist() == ["BRI"]
    assert one["parameters/deep6"]["country"].values.tolist() == ["BRI"]
    pooled = {"model": ["blend", "credibility", "deep6", "acf"], "country": ["BRI"]}
    for node in ("forecast", "backtest", "scores"):
        xr.testing.assert_allclose(one[node].ds.sel(pooled), full[node].ds.sel(pooled))
    assert not any("--pool all" in note for note in outcome.manifest["notes"])


def test_a_country_outside_the_pool_is_forecast_and_teaches_nothing(world, run_here):
    faster = world.assign(rate=world.rate * np.exp(-0.02 * (world.year - 2009) * (world.country == "CAL")))
    paces = [
        mt.open_results(
            run_here(data, models="credibility", origins="none", countries="CAL", pool=pool).folder
        )["parameters/credibility"]["common_pace"].mean()
        for data, pool in ((world, "AVE"), (faster, "AVE"), (faster, "AVE,CAL"))
    ]
    assert abs(paces[1] - paces[0]) < 1e-4 and paces[2] < paces[0] - 0.002


def test_the_pool_is_suggested_only_where_it_would_help(world, run_here):
    def notes(**given):
        return " ".join(run_here(world, origins="none", **given).manifest["notes"])

    assert '1 country, of 3 in the data. pool="all"' in notes(models="credibility", countries="AVE")
    assert "pool=" not in notes(models="lc_svd", countries="AVE")
    with pytest.raises(mt.InputError, match="Did you mean AVE"):
        notes(pool="AVX")
