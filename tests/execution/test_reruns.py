import errno
import json
import os
import stat

import pytest
import xarray as xr

import mortality as mt
from mortality.models.naive import Naive

SETTINGS = {"models": "naive,acf,credibility", "origins": [1999], "regions": {"West": ["AVE", "BRI"]}}
# At each of two origins: 6 populations, 2 regions by 2 sexes, and one pooled fit.
UNITS = 2 * (6 + 4 + 1)


@pytest.fixture
def rerun(world, run_here, tmp_path):
    assert run_here(world, tmp_path, **SETTINGS).manifest["units"] == {
        "fitted": UNITS,
        "reused": 0,
        "failed": 0,
    }
    return lambda data=world, **changed: run_here(data, tmp_path, **SETTINGS | changed)


def test_nothing_changed_fits_nothing_and_gives_the_same_results(rerun, tmp_path):
    first = mt.open_results(tmp_path)
    assert rerun().manifest["units"] == {"fitted": 0, "reused": UNITS, "failed": 0}
    xr.testing.assert_identical(mt.open_results(tmp_path), first)
    assert rerun(fresh=True).manifest["units"]["fitted"] == UNITS
    xr.testing.assert_identical(mt.open_results(tmp_path)["forecast"], first["forecast"])


def test_a_revision_refits_only_its_country_its_region_and_the_pooled_model(rerun, world):
    revised = world.copy(deep=True)
    revised["rate"].loc[{"country": "AVE", "year": 2005}] *= 1.01
    assert rerun(revised).manifest["units"]["fitted"] == 2 + 2 + 1


def test_an_added_model_or_changed_option_fits_only_that_model(rerun):
    assert rerun(models="naive,acf,credibility,lc_svd").manifest["units"]["fitted"] == 2 * 6
    assert rerun(options={"acf": {"specific": "rwd"}}).manifest["units"]["fitted"] == 2 * 4


def test_another_interest_rate_fits_nothing_but_changes_the_annuities(rerun, tmp_path):
    before = mt.open_results(tmp_path)["forecast"]["annuity_factor"]
    assert rerun(interest=0.05).manifest["units"]["fitted"] == 0
    assert (mt.open_results(tmp_path)["forecast"]["annuity_factor"] < before).all()


def test_damaged_cache_entries_are_refitted(rerun, tmp_path):
    cut, flipped, *_ = sorted((tmp_path / "cache").iterdir())
    cut.write_bytes(cut.read_bytes()[:-5])
    flipped.write_bytes(flipped.read_bytes()[:50] + b"?!" + flipped.read_bytes()[52:])
    assert rerun().manifest["units"]["fitted"] == 2


def test_failed_units_are_tried_again(rerun, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(Naive, "estimate_one", lambda *_: 1 / 0)
        assert len(rerun(seed=1).failures) == 12
    outcome = rerun(seed=1)
    assert not outcome.failures and outcome.manifest["units"]["fitted"] == 12


def test_a_store_that_lost_a_file_is_refused_and_a_rerun_rebuilds_it(rerun, tmp_path):
    next(tmp_path.glob("runs/*/results.zarr/forecast/rate/0*")).unlink()
    with pytest.raises(mt.InputError, match="is damaged"):
        mt.open_results(tmp_path)
    rerun()
    assert mt.open_results(tmp_path)["forecast"]["rate"].isel(year=-1).notnull().all()


def test_a_newer_format_and_a_folder_without_runs_are_refused(rerun, tmp_path):
    manifest = next(tmp_path.glob("runs/*/manifest.json"))
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(mt.InputError, match="Upgrade the package"):
        mt.open_results(tmp_path)
    with pytest.raises(mt.InputError, match="holds no complete run"):
        mt.open_results(tmp_path / "cache")


def test_a_finished_run_is_no_place_for_another(rerun, run_here, world):
    with pytest.raises(mt.InputError, match="inside a finished run"):
        run_here(world, rerun().folder)


def test_a_file_system_that_cannot_flush_a_folder_still_gets_the_run(world, run_here, monkeypatch):
    def fsync(descriptor, failing):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(failing, os.strerror(failing))

    monkeypatch.setattr(os, "fsync", lambda descriptor: fsync(descriptor, errno.EINVAL))
    assert mt.open_results(run_here(world, models="naive").folder)["forecast"]["rate"].notnull().any()
    monkeypatch.setattr(os, "fsync", lambda descriptor: fsync(descriptor, errno.EIO))
    with pytest.raises(OSError, match="Cannot write"):
        run_here(world, models="naive")
