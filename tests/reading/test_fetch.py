"""Fetching, against a stand-in for the sites on loopback."""

import logging
import threading
import traceback
import zipfile
import zlib
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import httpx
import pytest

import mortality as mt
from mortality.planning.plan import make_plan
from mortality.reading import download
from mortality.reading.fetch import SOURCES, Credentials, FetchError, fetch
from mortality.settings import load_settings
from tests.flows.processes import finished
from tests.reading.layouts import assert_same, hmd_files, hmd_text, random_panel

PANEL = random_panel(0, ["GBR_NP", "SWE"])
PASSWORD = "correct-horse&9"
LOGIN = Credentials(username="someone@example.org", password=PASSWORD)
FORM = b'<html><form><input value="t0ken" type="hidden" name="__RequestVerificationToken"></form></html>'
HMD_PATH = "/File/GetDocument/hmd.v6/{code}/STATS/{item}_1x1.txt"
EXPOSURES = HMD_PATH.format(code="SWE", item="Exposures")
DOUBLED = PANEL.assign(deaths=PANEL["deaths"] * 2, rate=PANEL["rate"] * 2)
NOON = "Thu, 10 Oct 2024 12:00:00 GMT"


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. `server.faults[path]` lists what to do instead, one entry a request."""

    def answer(self, status, body=b"", length=None, **headers):
        self.server.statuses.append(status)
        self.send_response_only(status)
        for name, value in {"Content_Length": length or len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        self.server.seen.append(self.path)
        logged_in = "session=1" in self.headers.get("Cookie", "")
        if faults := self.server.faults.get(self.path):
            faults.pop(0)(self)
        elif self.path.startswith("/Account/Login"):
            self.answer(200, FORM, Set_Cookie="form=1; Path=/")
        elif self.path == "/":
            self.answer(200, b"<html>Welcome</html>" if logged_in else FORM)
        elif self.path.startswith("/File") and not logged_in:
            self.answer(302, Location="/Account/Login?ReturnUrl=x")
        elif text := self.server.files.get(self.path):
            self.serve(text.encode())
        else:
            self.answer(404)

    def serve(self, content):
        checksum = zlib.crc32(content)
        condition, value = {
            "ETag": ("If-None-Match", f'W/"{checksum}"'),
            "Last-Modified": ("If-Modified-Since", formatdate(checksum, usegmt=True)),
        }[self.server.validator]
        if self.headers.get(condition) == value:
            self.answer(304)
        else:
            self.answer(200, content, **{self.server.validator: value})

    def do_POST(self):
        self.server.seen.append("POST")
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        right = {
            "Email": ["someone@example.org"],
            "Password": [PASSWORD],
            "__RequestVerificationToken": ["t0ken"],
        }
        if faults := self.server.faults.get("POST"):
            faults.pop(0)(self)
        elif form == right and "form=1" in self.headers.get("Cookie", ""):
            self.answer(302, Location="/", Set_Cookie="session=1; Path=/")
        else:
            self.answer(200, FORM)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def start_site(monkeypatch):
    monkeypatch.setattr(download, "BACK_OFF", (0.0, 0.0))
    servers = []

    def start():
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.files, server.faults, server.seen = hmd_files(PANEL, HMD_PATH), {}, []
        server.statuses, server.validator = [], "ETag"
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def site(start_site, monkeypatch):
    """Every source points here, so that no test can reach a real site."""
    server = start_site()
    for source in ("HMD", "JMD", "CHMD"):
        monkeypatch.setenv(f"MORTALITY_{source}_URL", server.url)
    return server


def fetch_both(to, **options):
    return fetch("hmd", to, **{"countries": ["swe", "GBR_NP"], "credentials": LOGIN, **options})


def test_hmd_with_a_login_from_the_environment(site, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("HMD_USERNAME", "someone@example.org")
    monkeypatch.setenv("HMD_PASSWORD", PASSWORD)
    caplog.set_level(logging.DEBUG)
    calls = []
    folder = fetch_both(tmp_path / "new", credentials=None, progress=lambda *call: calls.append(call))
    assert_same(mt.read(folder), PANEL)
    assert calls == [(0, 2, "GBR_NP"), (1, 2, "SWE"), (2, 2, "done")]
    assert "POST" in caplog.text and "horse" not in caplog.text + repr(LOGIN) + LOGIN.model_dump_json()


@pytest.mark.parametrize(
    ("source", "code", "path", "title", "expected"),
    [
        ("jmd", "13", "/p-toukei/JMD/13/STATS", ("Tokyo", "JMD(IPSS)"), "JPN_13"),
        ("chmd", "ont", "/BDLC/data/ont", ("Canada-Ontario", ""), "CAN_ONT"),
        ("chmd", "can", "/BDLC/data/can", ("Canada", ""), "CAN"),
    ],
)
def test_sister_databases(site, tmp_path, source, code, path, title, expected):
    files = hmd_files(PANEL.sel(country=["SWE"]), "{code}{item}_1x1.txt")
    site.files = {
        f"{path}/{name[3:]}": text.replace("Sweden", title[0]).replace("Methods", title[1])
        for name, text in files.items()
    }
    found = mt.read(fetch(source, tmp_path, countries=[code]))
    assert_same(found, PANEL.sel(country=["SWE"]).assign_coords(country=[expected]))
    assert found.attrs["source"].startswith("Japanese" if source == "jmd" else "Canadian")
    assert "POST" not in site.seen
    assert SOURCES[source].country(code.upper()) == expected


def cut_off(handler):
    handler.answer(200, handler.server.files[EXPOSURES][:500].encode(), length=9999)


def last_year_lost(handler):
    handler.answer(200, hmd_text(PANEL.isel(year=slice(-1)), "exposure", "SWE").encode())


FAULTS = {
    "web page": lambda handler: handler.answer(200, FORM),
    "login page": lambda handler: handler.answer(302, Location="/Account/Login"),
    "cut off": cut_off,
    "is cut off": lambda handler: handler.answer(200, handler.server.files[EXPOSURES][:-30].encode()),
    "end in different places": last_year_lost,
    "in 3 tries .status 503": lambda handler: handler.answer(503),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_transient_fault_is_retried(site, tmp_path, fault):
    site.faults[EXPOSURES] = [FAULTS[fault]]
    assert_same(mt.read(fetch_both(tmp_path)), PANEL)
    assert site.seen.count(EXPOSURES) == 2


def not_found(handler):
    handler.answer(404)


def fetch_findings(to, **options):
    found = []
    fetch_both(to, on_finding=found.append, **options)
    return found


def warnings_of(source):
    table = mt.findings(source)
    return table.loc[table["code"].str.contains("fetch|older_data"), ["code", "country"]].values.tolist()


@pytest.mark.parametrize("fault", [*FAULTS, "has no Exposures"])
def test_a_permanent_fault_keeps_all_of_that_countrys_files_and_updates_the_others(site, tmp_path, fault):
    fetch_both(tmp_path)
    site.files = hmd_files(DOUBLED, HMD_PATH)
    site.faults[EXPOSURES] = [FAULTS.get(fault, not_found)] * 20
    with pytest.warns(mt.FitWarning, match=f"fetch_failed.*SWE.*{fault}"):
        found = mt.read(fetch_both(tmp_path))
    assert_same(found.sel(country=["SWE"]), PANEL.sel(country=["SWE"]))
    assert_same(found.sel(country=["GBR_NP"]), DOUBLED.sel(country=["GBR_NP"]))
    assert warnings_of(found) == [["fetch_failed", "SWE"]]
    assert len(site.faults[EXPOSURES]) >= 17


def test_if_every_country_fails_nothing_changes(site, tmp_path):
    before = (fetch_both(tmp_path) / "hmd.zip").read_bytes()
    site.files = {}
    with pytest.raises(FetchError, match=r"All 2 populations failed.*has no Deaths"):
        fetch_both(tmp_path)
    assert (tmp_path / "hmd.zip").read_bytes() == before
    assert not list(tmp_path.glob("*partial"))


def test_a_finding_lasts_until_its_country_is_fetched(site, tmp_path):
    fetch_both(tmp_path)
    site.faults[EXPOSURES] = [not_found]
    fetch_findings(tmp_path)
    assert fetch_findings(tmp_path, countries=["GBR_NP"]) == []
    assert warnings_of(mt.read(tmp_path)) == [["fetch_failed", "SWE"]]
    assert warnings_of(mt.read(fetch_both(tmp_path))) == []


@pytest.mark.filterwarnings("ignore::mortality.FitWarning")
def test_a_run_stores_the_findings_on_kept_and_missing_countries(site, tmp_path):
    fetch_both(tmp_path)
    site.faults[EXPOSURES] = [not_found]
    fetch_both(tmp_path, countries=["GBR_NP", "NOR", "SWE"])
    results = mt.run(tmp_path / "hmd.zip", models="naive", origins=[], years=(1900, 2020), paths=100)
    assert sorted(warnings_of(results)) == [["fetch_failed", "SWE"], ["population_not_fetched", ""]]
    assert mt.findings(results)["text"].str.startswith("NOR: The download failed").any()


@pytest.mark.parametrize("validator", ["ETag", "Last-Modified"])
def test_only_changed_files_are_downloaded_again(site, tmp_path, validator):
    site.validator = validator
    before = (fetch_both(tmp_path) / "hmd.zip").read_bytes()
    assert (fetch_both(tmp_path) / "hmd.zip").read_bytes() == before
    assert site.statuses[-6:] == [304] * 6
    site.files = hmd_files(DOUBLED, HMD_PATH)
    assert_same(mt.read(fetch_both(tmp_path)), DOUBLED)
    assert site.statuses[-6:] == [200, 304, 200] * 2


def test_new_validators_for_the_same_data_do_not_make_a_new_run(site, tmp_path):
    settings = load_settings(
        data=[str(tmp_path / "hmd.zip")], models=["naive"], origins=[], years="1900-2020"
    )
    fetch_both(tmp_path)
    before = make_plan(settings).signature
    site.validator = "Last-Modified"
    fetch_both(tmp_path)
    assert make_plan(settings).signature == before


def test_validators_are_not_sent_to_another_site(site, start_site, tmp_path):
    fetch_both(tmp_path)
    mirror = start_site()
    fetch_both(tmp_path, base_url=mirror.url)
    assert mirror.statuses[-6:] == [200] * 6


def test_a_download_without_validators_is_brought_up_to_date(site, tmp_path):
    with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
        for name, text in hmd_files(DOUBLED, "{code}/STATS/{item}_1x1.txt").items():
            archive.writestr(name, text)
    assert_same(mt.read(fetch_both(tmp_path)), PANEL)


LAST_YEAR = int(PANEL["year"][-1])
OLDER = {
    f"ends in {LAST_YEAR - 1}, in place of {LAST_YEAR}": hmd_files(DOUBLED.isel(year=slice(-1)), HMD_PATH),
    "last modified 2018-12-31, in place of 2024-10-10": {
        path: text.replace("10 Oct 2024", "31 Dec 2018")
        for path, text in hmd_files(DOUBLED, HMD_PATH).items()
    },
}


@pytest.mark.parametrize("detail", OLDER)
def test_older_data_is_taken_only_on_request(site, tmp_path, detail):
    fetch_both(tmp_path)
    site.files = OLDER[detail]
    for _ in range(2):
        found = fetch_findings(tmp_path)
        assert [(each.code, each.detail) for each in found] == [("older_data_refused", detail)] * 2
        assert_same(mt.read(tmp_path), PANEL)
    assert [each.code for each in fetch_findings(tmp_path, accept_older=True)] == ["older_data_accepted"] * 2
    taken = mt.read(tmp_path)
    assert_same(taken, DOUBLED.sel(year=taken["year"]))


def test_the_command_prints_the_findings_and_exits_with_1(site, tmp_path):
    fetch_both(tmp_path)
    site.files = next(iter(OLDER.values()))
    command = "fetch", "hmd", "--to", tmp_path
    env = {"HMD_USERNAME": "someone@example.org", "HMD_PASSWORD": PASSWORD}
    output = finished(*command, "--countries=SWE,NOR", status=1, **env)
    assert "[population_not_fetched] NOR" in output and "[older_data_refused] SWE" in output
    assert "--accept-older" in output
    assert "[older_data_accepted] SWE" in finished(*command, "--countries=SWE", "--accept-older", **env)


@pytest.fixture
def waits(monkeypatch):
    """The client's waits, which take no time."""
    seconds = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=seconds.append, monotonic=lambda: 0.0))
    return seconds


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("42", 42),
        ("Thu, 10 Oct 2024 12:01:30 GMT", 90),
        ("Thu Oct 10 12:01:30 2024", 90),
        ("Thu, 10 Oct 2024 11:00:00 GMT", 0),
        ("soon", 0),
        ("-5", 0),
    ],
)
def test_retry_after_is_honoured(site, tmp_path, waits, value, expected):
    site.faults[EXPOSURES] = [lambda handler: handler.answer(429, Retry_After=value, Date=NOON)]
    assert_same(mt.read(fetch_both(tmp_path)), PANEL)
    assert sum(waits) == expected


def test_after_too_long_a_retry_after_the_site_is_left_alone(site, tmp_path, waits):
    site.faults[EXPOSURES] = [lambda handler: handler.answer(503, Retry_After=3600)]
    found = fetch_findings(tmp_path, countries=["GBR_NP", "SWE", "USA"])
    assert [each.source for each in found if "wait of 3,600 s" in each.detail] == ["SWE", "USA"]
    assert site.seen[-1] == EXPOSURES and sum(waits) == 0


def test_the_waits_of_one_fetch_are_bounded(site, tmp_path, waits):
    for path in site.files:
        site.faults[path] = [lambda handler: handler.answer(429, Retry_After=300)] * 2
    assert [each.source for each in fetch_findings(tmp_path)] == ["SWE"]
    assert sum(waits) == download.MAX_TOTAL_WAIT


def test_a_site_that_is_down_is_not_tried_for_every_population(site, tmp_path, waits):
    site.shutdown()
    site.server_close()
    with pytest.raises(FetchError, match=r"All 48 populations failed.*ConnectError"):
        fetch("jmd", tmp_path)
    assert len(waits) == 3 * download.MAX_UNANSWERED


@pytest.mark.parametrize("path", ["/Account/Login", "POST", EXPOSURES])
def test_a_403_is_not_blamed_on_the_password(site, tmp_path, path):
    site.faults[path] = [lambda handler: handler.answer(403, FORM)]
    with pytest.raises(FetchError, match=r"403.*may block") as caught:
        fetch_both(tmp_path, countries=["SWE"])
    assert "password" not in str(caught.value).lower()


def test_a_login_that_gives_no_access_is_not_tried_for_every_country(site, tmp_path):
    site.faults["POST"] = [lambda handler: handler.answer(302, Location="/")] * 60
    with pytest.raises(FetchError, match="refused the login"):
        fetch_both(tmp_path, countries=None)
    assert site.seen.count("POST") == 3


def test_a_new_population_is_found_on_the_site(site, tmp_path):
    site.files |= hmd_files(random_panel(0, ["ROU"]), HMD_PATH)
    assert "no_population_list" in [each.code for each in fetch_findings(tmp_path, countries=None)]
    site.files["/Data/DataAvailability"] = '<a href="/Country/Country?cntr=ROU">Romania</a>'
    assert {each.code for each in fetch_findings(tmp_path, countries=None)} == {"population_not_fetched"}
    assert mt.read(tmp_path)["country"].values.tolist() == ["GBR_NP", "ROU", "SWE"]
    assert mt.read(fetch_both(tmp_path / "named", countries=["rou"]))["country"].values.tolist() == ["ROU"]
    with pytest.raises(mt.InputError, match=r"Unknown country.*SWD"):
        fetch_both(tmp_path, countries=["SWE", "SWD"])


def test_an_update_between_two_files_is_fetched_again(site, tmp_path):
    stale = hmd_text(PANEL * 1.01, "deaths", "SWE", "01 Jan 2020").encode()
    site.faults[HMD_PATH.format(code="SWE", item="Deaths")] = [lambda handler: handler.answer(200, stale)]
    assert_same(mt.read(fetch_both(tmp_path)), PANEL)


def test_fetching_one_country_keeps_the_others(site, tmp_path):
    fetch_both(tmp_path)
    assert_same(mt.read(fetch_both(tmp_path, countries=["SWE"])), PANEL)


def test_a_silent_server_times_out(site, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT", httpx.Timeout(5, read=0.05))
    release = threading.Event()
    site.faults["/Account/Login"] = [lambda handler: release.wait(10)] * 3
    with pytest.raises(FetchError, match="ReadTimeout"):
        fetch_both(tmp_path)
    release.set()


def test_a_wrong_password_is_not_repeated(site, tmp_path):
    wrong = Credentials(username="someone@example.org", password=PASSWORD.upper())
    with pytest.raises(FetchError, match="refused the login") as caught:
        fetch_both(tmp_path / "new", credentials=wrong)
    assert "HORSE" not in "".join(traceback.format_exception(caught.value))
    assert not (tmp_path / "new").exists()


def test_the_login_is_not_redirected_to_another_site(site, start_site, tmp_path):
    other = start_site()
    site.faults["POST"] = [lambda handler: handler.answer(307, Location=f"{other.url}/Account/Login")]
    with pytest.raises(FetchError, match="another site"):
        fetch_both(tmp_path)
    assert other.seen == []


def test_bad_input_is_refused_before_any_request(site, tmp_path, monkeypatch):
    monkeypatch.delenv("HMD_PASSWORD", raising=False)
    with pytest.raises(mt.InputError, match="HMD_PASSWORD"):
        fetch("hmd", tmp_path)
    with pytest.raises(mt.InputError, match="Did you mean SWE"):
        fetch_both(tmp_path, countries=["SWED"])
    with pytest.raises(mt.InputError, match="Unknown source"):
        fetch("who", tmp_path)
    assert site.seen == []
