import pytest
import xarray as xr

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

QUICK = {"models": ["naive", "lc_svd"], "origins": [1999], "paths": 100}


def test_without_a_folder_it_leaves_nothing_behind_and_shows_progress(world, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = mt.run(world, **QUICK)
    assert not list(tmp_path.iterdir()) and "100% done" in capsys.readouterr().err
    kept = mt.run(world, out="kept", progress=False, **QUICK)
    assert capsys.readouterr().err == "" and next(tmp_path.glob("kept/runs/*/report.html"))
    for node in ("forecast", "scores", "parameters/lc_svd"):
        xr.testing.assert_identical(results[node].ds, kept[node].ds)
    assert mt.league("kept").drop(columns="seconds").equals(mt.league(results).drop(columns="seconds"))


def test_it_takes_a_path_a_table_and_models_with_options(world, tmp_path):
    table = world[["deaths", "exposure"]].to_dataframe().dropna()
    table.to_csv(tmp_path / "data.csv")
    runs = [
        mt.run(tmp_path / "data.csv", **QUICK, options={"lc_svd": {"factors": 2}}),
        mt.run(table, **QUICK | {"models": ["naive", mt.model("lc_svd", factors=2)]}),
    ]
    xr.testing.assert_allclose(runs[0]["forecast"].ds, runs[1]["forecast"].ds)


def test_the_league_is_indexed_by_model_and_ranked_by_the_metric(world):
    results = mt.run(world, **QUICK)
    table = mt.league(results, metric="e65_error")
    assert table.index.name == "model" and table["mean"].is_monotonic_increasing
    assert table["mean"].to_dict() == pytest.approx(
        results["scores"]["e65_error"].mean(["origin", "country", "sex"]).to_series().to_dict()
    )
    assert mt.league(results)["e65_error"].to_dict() == pytest.approx(table["mean"].to_dict())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: mt.run(w, horizons=5), "Did you mean horizon"),
        (lambda w: mt.run(w, models=[mt.model("kpca"), mt.model("kpca", components=2)]), "Two of the models"),
        (lambda w: mt.run(w, scheduler=8786, **QUICK), "an address or a Dask Client"),
        (lambda w: mt.league(w), "Expected stored results"),
    ],
)
def test_a_wrong_call_names_its_cause(world, call, message):
    with pytest.raises(mt.InputError, match=message):
        call(world)
