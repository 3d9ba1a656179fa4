"""A run whose inputs are those of the latest run is repeated without reading them. Any other run is not."""

import shutil
from datetime import date
from types import SimpleNamespace

import pytest
import xarray as xr

import mortality as mt
from mortality.execution.repeat import repeat_latest
from mortality.planning import plan
from mortality.settings import load_settings
from mortality.store.results import find_run, read_manifest

SETTINGS = {"models": "naive", "origins": [1999], "horizon": 5, "paths": 100, "out": "results"}


@pytest.fixture(scope="module")
def home(tmp_path_factory, world):
    """A folder with data and one run of it, and a copy of that folder from which to restore it."""
    folder = tmp_path_factory.mktemp("repeat") / "home"
    folder.mkdir()
    world.to_netcdf(folder / "data.nc")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        mt.run("data.nc", progress=False, **SETTINGS)
    return folder, shutil.copytree(folder, folder.with_name("copy"))


@pytest.fixture(autouse=True)
def first(home, monkeypatch):
    folder, copy = home
    shutil.rmtree(folder)
    monkeypatch.chdir(shutil.copytree(copy, folder))
    return find_run("results")


def repeat(data="data.nc", **changed):
    return repeat_latest(load_settings(data=data, **SETTINGS | changed))


def test_a_repeat_reads_no_data_and_stores_what_a_planned_rerun_stores(first, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(plan, "load_data")
        results = mt.run("data.nc", progress=False, workers=1, **SETTINGS)
    xr.testing.assert_identical(results, mt.open_results(first))
    repeated = read_manifest(find_run("results"))
    assert repeated["previous"] == first.name and repeated["units"]["fitted"] == 0
    monkeypatch.setattr("mortality.execution.api.repeat_latest", lambda *_: None)
    mt.run("data.nc", progress=False, workers=1, **SETTINGS)
    planned = read_manifest(find_run("results"))
    assert planned.keys() == repeated.keys()
    different = {name for name in planned if planned[name] != repeated[name]}
    assert {"id", "previous"} <= different <= {"id", "previous", "created", "timings"}


def test_a_repeat_passes_the_gate_and_is_copied(tmp_path):
    outcome = repeat(gate=True, publish_to=tmp_path / "shared")
    assert outcome.manifest["publication"]["baseline"] == outcome.manifest["previous"]
    assert find_run(tmp_path / "shared").name == outcome.folder.name


@pytest.mark.parametrize(
    "changed",
    [
        {"fresh": True},
        {"interest": 0.05},
        {"models": "naive,lc_svd"},
        {"options": {"naive": {"jump_off": "smoothed"}}},
        {"read": {"rates_per": 1000}},
    ],
)
def test_other_settings_are_not_repeated(changed):
    assert repeat(**changed) is None


def test_revised_renamed_or_missing_data_is_not_repeated(world):
    assert repeat(shutil.copy("data.nc", "female.nc")) is None
    assert repeat("absent.nc") is None
    assert repeat(".") is None
    world.assign(rate=world["rate"] * 1.01).to_netcdf("data.nc")
    assert repeat() is None


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("package_code", lambda: "other"),
        ("environment", lambda: ["other"]),
        ("source_digest", lambda _: "edited"),
        ("date", SimpleNamespace(today=lambda: date(date.today().year + 1, 1, 1))),
    ],
)
def test_other_software_or_another_year_is_not_repeated(name, other, monkeypatch):
    monkeypatch.setattr(f"mortality.planning.input_hash.{name}", other)
    assert repeat() is None


@pytest.mark.parametrize("pattern", ["cache/*", "runs/*/results.zarr/forecast/rate/0*"])
def test_a_damaged_fit_or_store_is_not_repeated(first, pattern):
    file = next(first.parents[1].glob(pattern))
    file.write_bytes(file.read_bytes()[:-5])
    assert repeat() is None


def test_a_file_that_changes_while_it_is_read_leaves_no_hash(world, monkeypatch):
    load_data = plan.load_data

    def revise_and_load(settings):
        world.assign(rate=world["rate"] * 1.01).to_netcdf("data.nc")
        return load_data(settings)

    monkeypatch.setattr(plan, "load_data", revise_and_load)
    assert plan.make_plan(load_settings(data="data.nc", **SETTINGS)).input_hash is None
