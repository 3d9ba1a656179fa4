import json
import secrets
import sys

import fsspec
import pytest
import xarray as xr

import mortality as mt
from mortality.publication.copying import copy_latest, recorded_target
from mortality.publication.promotion import promote
from mortality.settings import Settings, load_settings
from mortality.store.folder import ResultsFolder
from mortality.store.remote import FsspecFolder
from tests.object_storage import s3_server


@pytest.fixture
def s3(monkeypatch):
    with s3_server(monkeypatch) as files:
        yield files


@pytest.fixture
def bucket():
    return f"s3://results-{secrets.token_hex(4)}"


def assert_same(url, folder):
    xr.testing.assert_identical(mt.open_results(url).load(), mt.open_results(folder).load())


def test_a_copy_to_s3_is_tried_again_and_a_lost_file_is_noticed(empty, data, s3, bucket):
    url = f"{bucket}/mortality"
    first = empty.run(data, publish_to=url, report=True)
    assert first.main_findings[0].code == "copy_failed" and "bucket" in first.failure_message
    assert empty.latest == first.folder and not s3.exists(bucket)

    s3.mkdir(bucket)
    assert copy_latest(ResultsFolder(empty.path), url) is None
    assert_same(url, empty.path)
    run = f"{url}/runs/{first.folder.name}"
    assert s3.cat_file(f"{run}/report.html") == first.report.read_bytes()

    s3.rm_file(f"{run}/results.zarr/forecast/rate/0.0.0.0.0")
    forecast = mt.open_results(url)["forecast"]
    assert forecast["annuity_factor"].notnull().all()
    with pytest.raises(mt.InputError, match=r"forecast/rate/0.0.0.0.0 is missing"):
        forecast["rate"].load()


@pytest.mark.parametrize("failing", ["forecast/rate/0.0.0.0.0", "manifest.json", "latest"])
def test_a_failed_copy_leaves_the_earlier_run_whole(empty, data, tmp_path, monkeypatch, failing):
    url = (tmp_path / "copy").as_uri()
    first = empty.run(data.sel(year=slice(2018)), publish_to=url)
    write = FsspecFolder.write

    def until_full(self, name, contents):
        if name.endswith(failing):
            raise OSError("No space left")
        write(self, name, contents)

    with monkeypatch.context() as patch:
        patch.setattr(FsspecFolder, "write", until_full)
        second = empty.run(data, publish_to=url)
    assert "No space left" in second.copy_failure.text and empty.latest == second.folder
    assert_same(url, first.folder)
    assert copy_latest(ResultsFolder(empty.path), url) is None
    assert_same(tmp_path / "copy", second.folder)
    monkeypatch.setattr(FsspecFolder, "write", lambda *_: pytest.fail("It is there already."))
    assert copy_latest(ResultsFolder(empty.path), url) is None


def test_held_and_what_if_runs_are_not_copied_until_promoted(folder, data, tmp_path):
    first, copy = folder.latest, ResultsFolder(tmp_path / "copy")
    folder.run(data, "what-if", publish_to=copy.root)
    assert not copy.root.exists()
    held = folder.run(data.sel(country=["AVE"]), publish_to=copy.root)
    assert held.hold_reasons and [run.name for run in copy.run_folders()] == [first.name]
    for run in (held.folder, first):  # the first run has no target of its own
        promote(folder.path, run.name)
        results = ResultsFolder(folder.path)
        assert copy_latest(results, recorded_target(results)) is None
        assert copy.latest().name == run.name


def test_a_damaged_run_is_not_copied(folder, tmp_path):
    (folder.latest / "results.zarr/forecast/rate/0.0.0.0.0").unlink()
    assert "damaged" in copy_latest(ResultsFolder(folder.path), str(tmp_path / "copy")).text
    assert not (tmp_path / "copy").exists()


def test_the_target_changes_no_result(folder, data, tmp_path):
    signature = json.loads((folder.latest / "manifest.json").read_text())["signature"]
    again = folder.run(data.sel(year=slice(2018)), publish_to=tmp_path / "copy")
    assert not folder.computed and again.manifest["signature"] == signature


def test_python_warns_of_a_failed_copy_and_needs_a_folder(data, tmp_path):
    (tmp_path / "file").touch()
    settings = {"models": "naive", "origins": [], "progress": False, "publish_to": tmp_path / "file/copy"}
    with pytest.raises(mt.InputError, match="needs out="):
        mt.run(data, **settings)
    with pytest.warns(mt.FitWarning, match="copy_failed"):
        mt.run(data, out=tmp_path / "results", **settings)


@pytest.mark.parametrize(
    ("name", "url", "advice"),
    [
        ("out", "s3://key:hunter2@bucket/x", "publish_to"),
        ("publish_to", "s3://key:hunter2@bucket/x", "environment"),
        ("publish_to", "s3://key:a/hunter2#@bucket/x", "environment"),
        ("publish_to", "s3://hunter2@bucket/x", "environment"),
        ("publish_to", "az://container/x?sig=hunter2", "environment"),
        ("publish_to", "https://host/hunter2", "only for reading"),
        ("publish_to", "s4://bucket/x", "not a scheme"),
    ],
)
def test_a_wrong_url_is_refused_without_being_quoted(tmp_path, name, url, advice):
    config = tmp_path / "settings.toml"
    config.write_text(f'{name} = "{url}"')
    given = {name: url}
    for load in (lambda: load_settings(config), lambda: load_settings(**given), lambda: Settings(**given)):
        with pytest.raises(ValueError, match=advice) as refused:
            load()
        assert "hunter2" not in str(refused.value)


def test_a_settings_file_anchors_a_folder_and_not_a_url(tmp_path):
    config = tmp_path / "settings.toml"
    for given, meant in {"copy": str(tmp_path / "copy"), "s3://bucket/x": "s3://bucket/x"}.items():
        config.write_text(f'publish_to = "{given}"')
        assert load_settings(config).publish_to == meant


def test_s3_without_its_extra_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.setattr(sys.modules["fsspec.registry"], "registry", {})
    with pytest.raises(ImportError):
        fsspec.get_filesystem_class("s3")
    for use in (lambda: load_settings(publish_to="s3://bucket/x"), lambda: mt.open_results("s3://bucket/x")):
        with pytest.raises(mt.InputError, match=r"mortality\[s3\]"):
            use()
