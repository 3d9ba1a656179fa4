import http.client
import logging
import pickle
import shutil
import socket
from urllib.parse import urlsplit

import httpx
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality.execution.run import open_run
from mortality.export import export
from mortality.export.tables import TABLES
from mortality.planning.plan import make_plan
from mortality.settings import load_settings
from mortality.store.folder import ResultsFolder, tree_digest
from mortality_flows.results_server import serving_results

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")


@pytest.fixture
def folder(case, tmp_path):
    return ResultsFolder(shutil.copytree(case.reference, tmp_path / "results"))


@pytest.fixture
def url(folder):
    with serving_results(folder, "127.0.0.1", 0, None) as url:
        yield url


def status_of(url, path, method="GET"):
    """Unlike httpx, this sends the path as it is spelled."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc)
    try:
        connection.request(method, path)
        return connection.getresponse().status
    finally:
        connection.close()


def test_every_reader_gives_from_the_url_what_it_gives_from_the_folder(folder, url, tmp_path):
    run = f"{url}/runs/{folder.latest().name}"
    expected = mt.open_results(folder.root).load()
    for each in (url, f"{url}/", run, f"{run}/results.zarr/"):
        xr.testing.assert_identical(mt.open_results(each).load(), expected)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(mt.open_results(url))).load(), expected)
    for table in (mt.league, mt.findings):
        pd.testing.assert_frame_equal(table(url), table(folder.root))
    both = url, folder.root
    xr.testing.assert_equal(*(mt.scenarios(each, "lc_svd", paths=10) for each in both))
    book = pd.DataFrame({"age": [70], "sex": ["male"], "country": ["A"], "pension": [1000]})
    xr.testing.assert_equal(*(mt.value(each, book, model="lc_svd", paths=200) for each in both))
    remote, local = (export(each, tmp_path / "about.csv", table="about")[0].read_text() for each in both)
    assert remote == local
    with pytest.raises(mt.InputError, match="cannot be written to a URL"):
        export(url, f"{url}/about.csv")


@pytest.mark.parametrize("fault", ["is missing", "differs"])
def test_a_damaged_file_is_an_error_when_it_is_read(folder, url, fault):
    chunks = folder.latest() / "results.zarr/forecast/rate"
    (chunks / "0.0.0.0.0").unlink()
    if fault == "differs":
        shutil.copy(chunks / "1.0.0.0.0", chunks / "0.0.0.0.0")
    forecast = mt.open_results(url)["forecast"]
    assert forecast["rate"][1].notnull().all()
    with pytest.raises(mt.InputError, match=f"forecast/rate/0.0.0.0.0 {fault}"):
        forecast["rate"].load()


@pytest.mark.parametrize("name", [".zmetadata", ".zgroup", "forecast/age/0"])
def test_damaged_metadata_is_an_error_on_opening(folder, url, name):
    (folder.latest() / "results.zarr" / name).unlink()
    with pytest.raises(mt.InputError, match=f"{name} is missing"):
        mt.open_results(url)


def test_reports_and_tables_are_served_and_the_run_is_left_as_it_is(folder, url, tmp_path):
    run, before = folder.latest(), tree_digest(folder.root)
    assert (
        httpx.get(f"{url}/report.html", follow_redirects=True).content == (run / "report.html").read_bytes()
    )
    for table in TABLES:
        (expected,) = export(run, tmp_path / "table.csv", table=table)
        assert httpx.get(f"{url}/tables/{table}.csv").content == expected.read_bytes()
    annuities = f"{url}/runs/{run.name}/tables/annuities.csv"
    assert set(pd.read_csv(f"{annuities}?countries=A,C")["country"]) == {"A", "C"}
    assert "Unknown country" in httpx.get(f"{annuities}?countries=X").text
    assert httpx.get(f"{annuities}?country=A").status_code == 400
    assert status_of(url, "/tables/none.csv") == 404
    assert tree_digest(folder.root) == before


def test_the_index_marks_a_run_that_is_not_published(case, folder, url):
    with open_run(make_plan(load_settings(case.config, out=folder.root)), trigger="what-if") as run:
        what_if = run.execute().folder.name
    *_, newest, older = httpx.get(url).text.split("<tr")
    assert what_if in newest and "not published" in newest
    assert "latest" in older and "not published" not in older
    assert httpx.get(f"{url}/latest").text.strip() == folder.latest().name != what_if


def test_only_the_files_of_runs_are_served_and_only_for_reading(folder, url):
    secret = folder.root / "service/secret"
    secret.parent.mkdir()
    secret.write_text("secret")
    store = folder.latest() / "results.zarr"
    (store / "file").symlink_to(secret)
    (store / "folder").symlink_to(secret.parent)
    (store / "inside").symlink_to(store / ".zattrs")
    (folder.runs / "notes.txt").write_text("the owner's")
    linked = folder.runs / "20200101T000000-000-abcd"
    linked.symlink_to(folder.latest())
    run = f"/runs/{folder.latest().name}"
    paths = ["/service/secret", "/.lock", f"/cache/{next(folder.cache.iterdir()).name}", "/runs/notes.txt"]
    paths += [f"/runs/{linked.name}/manifest.json", f"{run}/{secret}"]
    paths += [f"{run}/results.zarr/{name}" for name in ("file", "folder/secret", "inside", "%00", "x" * 300)]
    for up in ("../", "%2e%2e/", "..%2f", "%252e%252e/", "..\\", "..%5c"):
        paths += [f"/runs/{up}service/secret", f"{run}/results.zarr/{up * 3}service/secret"]
        paths.append(f"{run}/results.zarr/{up}manifest.json")
    assert {path: status_of(url, path) for path in paths} == dict.fromkeys(paths, 404)
    methods = {"HEAD": 200, "PUT": 405, "POST": 405, "DELETE": 405}
    assert {method: status_of(url, f"{run}/manifest.json", method) for method in methods} == methods


def test_the_password_guards_every_page_and_is_never_shown(folder, caplog):
    caplog.set_level(logging.INFO)
    with serving_results(folder, "127.0.0.1", 0, "ann:hunter2/@é") as url:
        for path in ("/", "/latest", "/tables/q.csv", f"/runs/{folder.latest().name}/report.html", "/none"):
            assert status_of(url, path) == 401
        for login in ("ann:hunter2/@é", "ann:hunter2%2F%40%C3%A9"):
            results = mt.open_results(url.replace("//", f"//{login}@"))
            assert results["forecast"]["annuity_factor"].notnull().all()
        with pytest.raises(mt.InputError, match="needs a password"):
            mt.open_results(url)
        with pytest.raises(mt.InputError, match="refused the user name") as refused:
            mt.open_results(url.replace("//", "//bob:hunter2@"))
    with pytest.raises(mt.InputError, match="Cannot reach") as dead:
        mt.open_results(url.replace("//", "//ann:hunter2@"))
    assert "hunter2" not in f"{refused.value} {dead.value} {caplog.text} {results} {results.encoding}"


def test_a_folder_without_runs_is_served_on_a_free_port_if_its_own_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with serving_results(ResultsFolder(tmp_path / "none"), "127.0.0.1", port, None) as url:
            assert urlsplit(url).port != port and "No run is published" in httpx.get(url).text
            with pytest.raises(mt.InputError, match="has no published run"):
                mt.open_results(url)
