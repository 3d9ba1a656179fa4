"""Fetching, against a stand-in for the sites on loopback."""

import logging
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import httpx
import pytest

import mortality as mt
from mortality.reading import download
from mortality.reading.fetch import Credentials, FetchError, fetch
from tests.reading.layouts import assert_same, hmd_files, hmd_text, random_panel

PANEL = random_panel(0, ["GBR_NP", "SWE"])
PASSWORD = "correct-horse&9"
LOGIN = Credentials(username="someone@example.org", password=PASSWORD)
FORM = b'<html><form><input value="t0ken" type="hidden" name="__RequestVerificationToken"></form></html>'
HMD_PATH = "/File/GetDocument/hmd.v6/{code}/STATS/{item}_1x1.txt"
EXPOSURES = HMD_PATH.format(code="SWE", item="Exposures")


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. `server.faults[path]` lists what to do instead, one entry a request."""

    def answer(self, status, body=b"", length=None, **headers):
        self.send_response(status)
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
            self.answer(200, b"<html>Logout</html>" if logged_in else FORM)
        elif self.path.startswith("/File") and not logged_in:
            self.answer(302, Location="/Account/Login?ReturnUrl=x")
        else:
            text = self.server.files.get(self.path)
            self.answer(200 if text else 404, (text or "").encode())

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


@pytest.mark.parametrize("fault", [*FAULTS, "has no Exposures"])
def test_a_permanent_fault_leaves_the_earlier_download(site, tmp_path, fault):
    before = (fetch_both(tmp_path) / "hmd.zip").read_bytes()
    site.files = hmd_files(PANEL.assign(deaths=PANEL["deaths"] * 2, rate=PANEL["rate"] * 2), HMD_PATH)
    site.faults[EXPOSURES] = [FAULTS.get(fault, lambda handler: handler.answer(404))] * 20
    with pytest.raises(FetchError, match=fault):
        fetch_both(tmp_path)
    assert (tmp_path / "hmd.zip").read_bytes() == before
    assert len(site.faults[EXPOSURES]) >= 17
    assert not list(tmp_path.glob("*partial"))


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
