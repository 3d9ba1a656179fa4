"""Paths, saved panels and the limits."""

import gzip
import json
import shutil

import pytest
import xarray as xr

import mortality as mt
from mortality.reading import limits
from mortality.store.folder import MANIFEST, STORE, tree_digest
from tests.reading.layouts import LOGIN_PAGE, assert_same, hmd_files, random_panel, save

PANEL = random_panel(3, ["GBR_NP", "SWE"]).assign_attrs(source="somewhere", simulated=1)


def test_a_missing_path_gets_the_nearest_name(tmp_path):
    save(tmp_path / "hmd.zip", hmd_files(PANEL))
    with pytest.raises(mt.InputError, match=r"No such file.*Did you mean hmd\.zip"):
        mt.read(tmp_path / "hdm.zip")


def test_a_folder_with_no_data(read_files):
    with pytest.raises(mt.InputError, match="No mortality data in"):
        read_files({"letter.txt": "Hello", "photo.jpg": b"\xff\xd8"})


def test_a_login_page_saved_as_a_zip(read_text):
    with pytest.raises(mt.InputError, match="login page"):
        read_text(LOGIN_PAGE, "hmd.zip")


def test_a_file_named_twice_counts_once(tmp_path):
    folder = save(tmp_path, hmd_files(PANEL))
    found = mt.read(folder, folder / "Mx" / "SWE.Mx_1x1.txt")
    assert_same(found, PANEL)
    assert found.attrs["notes"] == ""


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["panel.nc", "panel.zarr", "export.nc"])
def test_saved_panels(tmp_path, name):
    path = tmp_path / name
    if name == "panel.zarr":
        PANEL.to_zarr(path)
    elif name == "panel.nc":
        PANEL.to_netcdf(path, engine="h5netcdf")
    else:
        xr.DataTree.from_dict({"observed": PANEL, "forecast": PANEL * 2}).to_netcdf(path, engine="h5netcdf")
    found = mt.read(path)
    assert_same(found, PANEL)
    assert (found.attrs["source"], found.attrs["simulated"]) == ("somewhere", 1)


@pytest.mark.filterwarnings("ignore")
def test_a_stored_run_gives_its_observations_without_imputed_rates(tmp_path):
    run = tmp_path / "runs" / "first"
    zero = PANEL["rate"] == 0
    assert zero.any()
    observed = PANEL.assign(imputed=zero, rate=PANEL["rate"].where(~zero, 0.5))
    xr.DataTree.from_dict({"observed": observed}).to_zarr(run / STORE)
    (run / MANIFEST).write_text(json.dumps({"format_version": 1, "store_sha256": tree_digest(run / STORE)}))
    (tmp_path / "latest").write_text("first")
    for path in (tmp_path, run, run / STORE):
        assert_same(mt.read(path), PANEL)
    shutil.rmtree(run / STORE / "observed" / "deaths" / "c")
    with pytest.raises(mt.InputError, match="damaged"):
        mt.read(tmp_path)


def test_a_saved_panel_joins_other_files(tmp_path):
    PANEL.sel(country=["SWE"]).to_netcdf(tmp_path / "sweden.nc", engine="h5netcdf")
    others = save(tmp_path / "hmd.zip", hmd_files(PANEL.sel(country=["GBR_NP"])))
    assert_same(mt.read(tmp_path / "sweden.nc", others), PANEL)


def test_a_cut_off_netcdf_file(tmp_path, read_text):
    PANEL.to_netcdf(tmp_path / "whole.nc", engine="h5netcdf")
    with pytest.raises(mt.InputError, match="damaged or cut off"):
        read_text((tmp_path / "whole.nc").read_bytes()[:3000], "cut.nc")


@pytest.mark.parametrize("name", ["bomb.zip", "bomb.xlsx", "bomb.csv.gz"])
def test_bombs_are_refused(tmp_path, name):
    filling = b" " * (limits.SMALL_BYTES + 2**20)
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(filling))
    else:
        save(tmp_path / "bomb.zip", {"SWE.Deaths_1x1.txt": filling}).rename(tmp_path / name)
    with pytest.raises(mt.InputError, match="as a zip bomb does"):
        mt.read(tmp_path / name)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "TOTAL_BYTES", "FILES", "PANEL_CELLS"])
def test_each_limit_is_enforced(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(mt.InputError, match="limit"):
        mt.read(save(tmp_path / "hmd.zip", hmd_files(PANEL)))


def test_a_sparse_table_cannot_ask_for_a_huge_panel(read_text):
    rows = "".join(f"P{i},{1500 + i % 701},{i % 150},0.01\n" for i in range(2000))
    with pytest.raises(
        mt.InputError, match=r"2,000 countries x 1 sexes x 150 ages x 701 years, over the limit"
    ):
        read_text("country,year,age,mx\n" + rows)
