"""Runs of earlier releases at a URL. Their manifests have only the hash of the whole store."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import mortality as mt
from mortality.publication.copying import copy_latest
from mortality.store.folder import ResultsFolder
from mortality_flows.results_server import serving_results


@pytest.fixture(params=[1, 2, "2_joint"])
def folder(request, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format_{request.param}.zip"), tmp_path / "results")
    return ResultsFolder(tmp_path / "results")


def test_a_released_run_opens_served_copied_or_as_it_is(folder, tmp_path):
    copy = (tmp_path / "copy").as_uri()
    assert copy_latest(folder, copy) is None
    expected = mt.open_results(folder.root).load()
    with serving_results(folder, "127.0.0.1", 0, None) as served:
        for url in (served, copy, folder.root.as_uri()):
            xr.testing.assert_identical(mt.open_results(url).load(), expected)


def test_a_released_run_that_lost_a_file_is_refused(folder):
    (folder.latest() / "results.zarr/forecast/rate/0.0.0.0.0").unlink()
    with serving_results(folder, "127.0.0.1", 0, None) as served:
        for url in (served, folder.root.as_uri()):
            with pytest.raises(mt.InputError, match="damaged"):
                mt.open_results(url)
        assert mt.open_results(served, verify=False)["forecast"]["rate"][0].isnull().all()
