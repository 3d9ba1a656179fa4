import json
import shutil

import dask
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mortality as mt
from benchmarks.pandemics import measure
from mortality.export import export
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.scenario_sets.files import write_scenarios
from mortality.simulation.pandemics import Pandemics
from mortality.store.findings import findings_node

pytestmark = pytest.mark.filterwarnings("ignore::mortality.FitWarning")
MODELS = ["lc_svd", "acf", "rh", "credibility", "blend"]
BLEND = {"members": ["credibility", "lc_svd"]}
RUN = {"origins": [1999, 2009], "shock_years": [2018, 2019], "horizon": 20, "options": {"blend": BLEND}}


@pytest.fixture(scope="module")
def panel():
    """BRI ends in 2017, the others in two shock years, and CAL has no men."""
    world = mt.simulated_world(3, ages=(55, 99), years=(1975, 2019))
    return world.where((world.country != "CAL") | (world.sex == "female"))


@pytest.fixture(scope="module")
def folder(panel, run_here):
    return run_here(panel, models=MODELS, paths=4000, **RUN).folder


@pytest.fixture(scope="module")
def results(folder):
    return mt.open_results(folder)


@pytest.mark.parametrize("model", MODELS)
def test_paths_agree_with_the_stored_quantiles(results, model):
    paths, stored = mt.scenarios(results, model, paths=4000, seed=7), results["forecast"].ds.sel(model=model)
    near, bounds = paths.sel(year=stored.year, age=[55, 70, 99]), stored.rate_quantile.sel(age=[55, 70, 99])
    assert_array_equal(near.isel(path=0).isnull(), bounds.isel(quantile=0).isnull())
    assert abs((near < bounds).mean("path") - bounds["quantile"]).where(bounds.notnull()).max() < 0.025
    annuity = mt.annuity(mt.cohort_life_table(paths, age=65, year=2020), 65, 0.03).compute()
    bounds = stored.annuity_factor_quantile
    assert abs((annuity < bounds).mean("path") - bounds["quantile"]).where(bounds.notnull()).max() < 0.025


@pytest.mark.parametrize("model", ["rh", "blend"])
def test_a_fit_simulates_the_same_paths(panel, results, model):
    fit = mt.model(model, **RUN["options"].get(model, {})).fit(
        panel, origins=RUN["origins"], shock_years=[2018, 2019]
    )
    asked = {"horizon": 12, "paths": 30, "seed": 4, "shocks": True, "shock_chance": 0.3}
    assert_allclose(fit.simulate(**asked), mt.scenarios(results, model, **asked), rtol=1e-4)


@pytest.mark.parametrize("model", ["rh", "acf"])
def test_a_seed_gives_the_same_paths_whatever_else_is_asked_for(results, model, monkeypatch):
    asked = {"seed": 3, "shocks": True, "shock_chance": 0.2}
    whole = (
        mt.scenarios(results, model, horizon=120, paths=600, **asked)
        .sel(country=["BRI"], sex=["male"])
        .compute()
    )
    assert np.isfinite(whole).all() and whole.year[-1] == 2139
    monkeypatch.setattr("mortality.scenario_sets.scenarios._CHUNK_CELLS", 1)
    part = mt.scenarios(results, model, countries="BRI", sexes="male", horizon=120, paths=501, **asked)
    assert part.chunksizes["path"] == (250, 250, 1)
    assert_array_equal(part, whole.isel(path=slice(501)))
    short = mt.scenarios(results, model, countries=["BRI"], sexes=["male"], horizon=3, paths=5, **asked)
    assert_allclose(short, whole.sel(year=short.year, path=short.path), rtol=1e-6)
    assert (mt.scenarios(results, model, countries="BRI", sexes="male", horizon=3, paths=5) != short).all()


def test_nothing_is_drawn_until_it_is_used_and_the_run_may_be_gone_by_then(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "run")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        paths = mt.scenarios(tmp_path / "run", horizon=120, paths=1_000_000)
    shutil.rmtree(tmp_path / "run")
    assert paths.nbytes > 1e11 and paths.dims == ("country", "sex", "age", "year", "path")
    assert np.isfinite(paths.sel(country="AVE", sex="male", year=2100, path=999_999)).all()


def test_tables_and_annuities_of_lazy_paths_are_lazy_and_equal(results):
    paths = mt.scenarios(results, paths=40).chunk(path=15, age=20, year=30)
    cohort = {"age": 65, "year": 2015, "observed": results["observed"]["rate"]}
    for table in (mt.life_table, lambda rate: mt.cohort_life_table(rate, **cohort)):
        lazy, eager = table(paths), table(paths.compute())
        annuity = mt.annuity(lazy, 70, 0.02, term=25)
        assert lazy.ex.chunks and annuity.chunks
        xr.testing.assert_allclose(lazy.compute(), eager)
        xr.testing.assert_identical(annuity.compute(), mt.annuity(lazy.compute(), 70, 0.02, term=25))
    with pytest.raises(mt.InputError, match="needs rates for every year"):
        mt.cohort_life_table(paths, age=65, year=2060)


def test_the_sexes_move_together_and_countries_less(results):
    last = (
        np.log(mt.scenarios(results, horizon=20).sel(age=slice(65, 89)).isel(year=-1)).mean("age").compute()
    )
    men = last.sel(country="AVE", sex="male", drop=True)
    found = xr.corr(men, last.sel(sex="female"), "path")
    assert 0.98 > found.sel(country="AVE") > 0.75 > found.sel(country="CAL") > 0.2


def excess(results, **shocks):
    calm, struck = (
        mt.scenarios(results, paths=4000, horizon=15, **each) for each in ({}, {"shocks": True, **shocks})
    )
    return (struck / calm - 1).sel(sex="female").compute()


def test_pandemics_are_rare_shared_jumps_that_fade(results):
    jump = excess(results)
    default = Pandemics()
    assert not jump.sel(year=slice(2019)).fillna(0).any() and jump.min() >= 0
    old = jump.sel(age=80, year=slice(2020, None))
    begins = (old - default.memory * old.shift(year=1, fill_value=0)) > 1e-5
    assert begins.mean() == pytest.approx(default.chance, rel=0.1)
    assert (begins.sel(country="AVE") == begins.sel(country="BRI")).all()
    assert (old - default.memory * old.shift(year=1)).min() > -1e-5
    assert 0.1 < xr.corr(old.sel(country="AVE"), old.sel(country="CAL")) < 0.9
    assert jump.sel(age=55).mean() > 1.5 * jump.sel(age=95).mean()


def test_the_user_sets_their_probability_and_size(results):
    first = excess(results, shock_chance=0.5, shock_size=0.2).sel(year=2020)
    deaths = results["observed"]["deaths"].sel(country="AVE", sex="female", year=2017, drop=True)
    rise = first.weighted(deaths).mean("age")
    assert (rise > 0).mean() == pytest.approx(0.5, abs=0.03)
    assert rise.where(rise > 0).mean() == pytest.approx(0.2, rel=0.2)
    assert not excess(results, shock_chance=0).fillna(0).any()
    assert "only four pandemics" in mt.scenarios(results, shocks=True).attrs["shocks"]


def test_the_default_pandemic_is_that_of_the_hmd(hmd):
    for name, value in vars(measure(hmd)).items():
        assert getattr(Pandemics(), name) == pytest.approx(value, rel=0.015), name


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "blnd"}, "Did you mean blend"),
        ({"countries": ["AVX"]}, "Unknown country"),
        ({"countries": "CAL", "sexes": "male"}, "there is no data"),
        ({"horizon": 121}, "at most 120"),
        ({"paths": 0}, "paths must be"),
        ({"seed": -1}, "seed must be"),
        ({"shocks": 0.05}, "True or False"),
        ({"shock_size": 0.1}, "shocks are off"),
        ({"shocks": True, "shock_chance": 5}, "0.05 for 5%"),
    ],
)
def test_a_wrong_call_names_its_cause(results, arguments, message):
    with pytest.raises(mt.InputError, match=message):
        mt.scenarios(results, **arguments)


def test_paths_that_are_missing_or_uncalibrated_are_warned_of(panel):
    rates_alone = panel.assign(
        {name: panel[name].where(panel.country != "AVE") for name in ("deaths", "exposure")}
    )
    results = mt.run(rates_alone, models="lc_poisson,naive", origins="none", paths=100, progress=False)
    with pytest.raises(mt.InputError, match="name a model: lc_poisson, naive"):
        mt.scenarios(results)
    with pytest.warns(mt.FitWarning, match=r"\[no_paths\] lc_poisson in AVE") as caught:
        paths = mt.scenarios(results, "lc_poisson", paths=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    found = {(each.code, each.country) for each in attached_findings(paths.attrs)}
    assert {("no_paths", "AVE"), ("fit_skipped", "AVE"), ("uncalibrated", "BRI")} <= found
    with pytest.raises(mt.InputError, match=r"no forecast for these populations \(skipped\)"):
        mt.scenarios(results, "lc_poisson", countries="AVE")
    assert paths.sel(country="AVE").isnull().all() and paths.attrs["calibrated"] == 0


@pytest.mark.parametrize("ending", ["parquet", "nc", "zarr"])
def test_files_hold_the_same_paths_and_say_what_they_are(results, tmp_path, ending, monkeypatch):
    monkeypatch.setattr("mortality.scenario_sets.scenarios._CHUNK_CELLS", 1)
    paths = mt.scenarios(results, horizon=2, paths=260).sel(age=[60, 61])
    file = write_scenarios(paths, tmp_path / "new" / f"paths.{ending}")
    assert [*file.parent.iterdir()] == [file]
    if ending == "parquet":
        read, expected = pd.read_parquet(file).set_index(list(paths.dims)).rate, paths.to_series().dropna()
        assert read.sort_index().index.equals(expected.index)
        assert_array_equal(read.sort_index(), expected)
    else:
        with xr.open_dataset(file) as read:
            assert_array_equal(read.rate, paths)
            assert read.attrs["model"] == "blend" and read.attrs["simulated"] == 1


@pytest.mark.parametrize("ending", ["parquet", "nc", "zarr"])
def test_an_error_is_in_the_files_metadata(results, tmp_path, ending):
    error = Finding.error("bad_data", "It is wrong.", country="AVE", sex="male")
    note = Finding.note("on_the_run", "A note.")
    results = results.copy()
    results["findings"] = findings_node([error, note, error.scoped(country="BRI")])
    with pytest.warns(mt.FitWarning) as caught:
        paths = mt.scenarios(results, countries="AVE", horizon=1, paths=2)
    file = write_scenarios(paths, tmp_path / f"paths.{ending}")
    if ending == "parquet":
        attrs = dict(json.loads(pyarrow.parquet.read_schema(file).metadata[b"mortality"]))
    else:
        attrs = xr.load_dataset(file).attrs
    assert attrs["errors"] == str(caught[0].message) == "Error [bad_data] AVE male: It is wrong."
    assert attached_findings(attrs) == [error, note]


def test_a_blend_under_a_second_name_is_the_default_unless_there_are_two(panel, run_here):
    blend = {"model": "blend", "members": ["naive", "lc_svd"]}
    outcome = run_here(
        panel.sel(country=["AVE"]),
        models=["lc_svd", "ours", "theirs"],
        options={"ours": blend, "theirs": blend | {"long_term_rate": 0.01}},
        origins="none",
    )
    both = mt.open_results(outcome.folder)
    one = both.sel(model=["lc_svd", "ours"])
    book = pd.DataFrame({"sex": ["F"], "age": 70, "pension": 1})
    for call in (mt.scenarios, lambda results, **options: mt.value(results, book, **options)):
        assert call(one, paths=20).attrs["model"] == "ours"
        with pytest.raises(
            mt.InputError, match=r'several names: ours, theirs\. Name one, as in model="ours"'
        ):
            call(both)
        assert call(both, model="theirs", paths=20).attrs["model"] == "theirs"


def test_a_file_that_cannot_be_written_is_refused_before_any_work(results, folder, tmp_path):
    paths = mt.scenarios(results, paths=1)
    (tmp_path / "kept.zarr").mkdir()
    places = {"a.csv": "file ending", "kept.zarr": "exists", folder / "a.nc": "finished run"}
    for name, message in places.items():
        with pytest.raises(mt.InputError, match=message):
            write_scenarios(paths, tmp_path / name)
    with pytest.raises(mt.InputError, match="the disk has"):
        write_scenarios(paths.expand_dims(copy=10**11), tmp_path / "a.nc")


def test_an_assumption_refits_nothing_changes_no_backtest_and_is_disclosed_everywhere(
    panel, folder, results, run_here, tmp_path
):
    shutil.copytree(folder.parents[1], tmp_path / "out")
    options = RUN["options"] | {"lc_svd": {"long_term_rate": None}}
    outcome = run_here(
        panel, tmp_path / "out", models=MODELS, paths=4000, **RUN | {"options": options}, long_term_rate=0.01
    )
    assumed = mt.open_results(outcome.folder)
    assert outcome.manifest["units"]["fitted"] == 0
    for node in ("backtest", "scores", "calibration", "joint_scores"):
        xr.testing.assert_equal(assumed[node].to_dataset(), results[node].to_dataset())
    flagged = assumed["status"]["assumed"].any(["country", "sex"])
    assert flagged.sum() == 4 and not flagged.sel(model="lc_svd").any() and not flagged.sel(origin=2009).any()
    assert (
        "acf, rh, credibility, blend: The forecast assumes a long-term rate of 1%" in assumed.attrs["notes"]
    )
    with pytest.warns(mt.FitWarning, match="those of the model without it"):
        mt.league(assumed)
    paths = mt.scenarios(assumed, horizon=100, paths=2000).sel(country="AVE", sex="male", age=70)
    change = np.log(paths.sel(year=2119) / paths.sel(year=2049)).mean() / 70
    assert float(change) == pytest.approx(np.log(0.99), abs=5e-4) and "1% a year" in paths.attrs["assumed"]
    (file,) = export(outcome.folder, tmp_path / "i.csv", table="improvements", models="blend")
    last = pd.read_csv(file).query("year == 2039 and age <= 85")
    assert last.assumed.all() and last.improvement.values == pytest.approx(0.01, abs=1e-5)


@pytest.mark.parametrize("model", ["lc_svd", "credibility"])
def test_improvements_take_a_base_table_to_the_forecast(results, folder, tmp_path, model):
    (file,) = export(folder, tmp_path / "i.csv", table="improvements", models=model)
    table = pd.read_csv(file).set_index(["country", "sex", "age", "year"]).to_xarray()
    forecast = results["forecast"]["rate"].sel(model=model)
    base = results["fitted"]["rate"].sel(model=model, country="BRI", year=2017, drop=True)
    assert_allclose(
        base * (1 - table.improvement.sel(country="BRI")).cumprod("year"),
        forecast.sel(country="BRI"),
        rtol=1e-5,
    )
    q = mt.life_table(forecast.sel(country="AVE", year=slice(2020, None))).qx.sel(age=table.age)
    assert_allclose(
        table.improvement_q.sel(country="AVE", year=slice(2021, None)),
        (1 - q / q.shift(year=1))[..., 1:],
        atol=1e-5,
    )
    assert table.improvement.sel(country="AVE", year=2020).notnull().all()


def test_a_jump_off_is_no_improvement(panel, run_here, tmp_path):
    outcome = run_here(panel, models="lc_svd", origins="none", options={"lc_svd": {"jump_off": "actual"}})
    (file,) = export(outcome.folder, tmp_path / "i.csv", table="improvements", countries="BRI")
    assert pd.read_csv(file).groupby(["sex", "age"]).improvement.std().max() < 1e-5
