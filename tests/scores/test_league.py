import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.scores.league import league_table, old_age_ranking_start


def results(errors, countries):
    dims = ("model", "origin", "country", "sex")
    coords = {"model": list(errors), "origin": [1999], "country": countries, "sex": ["male"]}
    error = xr.DataArray(np.array(list(errors.values()))[:, None, :, None], coords, dims)
    scores = xr.Dataset({"mse_log": error, "coverage_95": error * 0 + 0.9, "cells": error * 0 + 10})
    return xr.DataTree.from_dict({"scores": scores, "status": xr.Dataset({"seconds": xr.ones_like(error)})})


def test_a_model_cannot_win_by_skipping_hard_populations():
    table = league_table(
        results({"lc_svd": [2, 2, 90], "picky": [3, 5, np.nan], "absent": [np.nan] * 3}, list("ABC"))
    )
    assert table.index.tolist() == ["lc_svd", "picky"]
    assert table[["mean", "wins", "skill", "cases"]].values.tolist() == [[2, 2, 0, 2], [4, 0, -1, 2]]


def test_overlapping_populations_count_once():
    table = league_table(results({"lc_svd": [1, 50, 3]}, ["FRATNP", "FRACNP", "SWE"]))
    assert table.loc["lc_svd", "mean"] == 2


def test_a_model_for_older_ages_is_ranked_on_those_ages_only(world, run_here):
    stored = mt.open_results(run_here(world, models="lc_svd,cbd", origins=[1999]).folder)
    assert league_table(stored).index.tolist() == ["lc_svd"]
    assert old_age_ranking_start(stored) == 50
    old = {"age": slice(50, None)}
    observed = stored["observed"]["rate"].sel(old)
    error = (np.log(stored["backtest"]["rate"].sel(old)) - np.log(observed.where(observed > 0))) ** 2
    expected = error.mean(["age", "year"]).mean(["origin", "country", "sex"]).to_series()
    assert league_table(stored, from_age=50)["mean"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-5)
