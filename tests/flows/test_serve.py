"""`mortality serve`, driven through Prefect's REST API."""

import json
import re
import shutil
import signal
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest

import mortality as mt
from mortality.store.results import find_run, read_manifest
from tests.flows.processes import Api, alive, finished, mortality, scheduler, until, workers
from tests.reading.test_fetch import PASSWORD, start_site  # noqa: F401

pytestmark = pytest.mark.slow
AUTH, NEVER = "admin:hush-hush", "0 3 29 2 *"
FIT = "fit naive A female to C male"


def serve(config, out, *flags, **env):
    return mortality(
        "serve",
        "--config",
        config,
        "--out",
        out,
        "--port=0",
        "--dashboard-port=0",
        "--results-port=0",
        *flags,
        **env,
    )


def ready(started, auth=None):
    started.says("Serving")
    return Api(started.says(r"Prefect API: (\S+)")[1], auth)


@pytest.fixture(scope="module")
def service(case, switchboard, tmp_path_factory):
    """With its own Prefect server behind a password, on an external scheduler, and with its own data."""
    folder = tmp_path_factory.mktemp("service")
    config, data, out = shutil.copy(case.config, folder), shutil.copy(case.data, folder), folder / "out"
    with scheduler() as (address, dashboard), workers(address, 2, **switchboard.env) as crew:
        crew.says(r"(?s)Registered to.*Registered to")
        with serve(
            config, out, "--cron", NEVER, "--scheduler", address, PREFECT_API_AUTH_STRING=AUTH
        ) as started:
            api = ready(started, AUTH)
            yield SimpleNamespace(
                api=api, process=started.process, out=out, data=data, dashboard=dashboard, address=address
            )


def test_runs_triggered_through_the_api_queue_and_show_their_work(service, case, switches):
    api = service.api
    switches.set("stall-A")
    first = api.trigger("rerun", fresh=True)
    until(switches.stalled_worker, "the fit of A")
    second = api.trigger("rerun", models=["naive"], countries=["B"], horizon=3)
    assert httpx.get(service.dashboard, timeout=60).status_code == 200
    assert "summarise naive" in httpx.get(service.dashboard.replace("/status", "/metrics"), timeout=60).text
    until(lambda: any(task["name"] == FIT for task in api.of_run("task_runs", first)), "the task run")
    assert api("GET", f"/flow_runs/{second}")["state_type"] == "SCHEDULED"
    switches.clear()
    runs = api.ended(first), api.ended(second)
    assert [run["state_name"] for run in runs] == ["Completed"] * 2, runs
    assert runs[0]["end_time"] <= runs[1]["start_time"]
    case.assert_same_numbers(runs[0]["state"]["message"].removesuffix("report.html"))
    with mt.open_results(service.out) as results:
        assert results["forecast"]["rate"].shape == (1, 1, 2, 30, 3)
    tasks = {task["name"]: task["state_name"] for task in api.of_run("task_runs", first)}
    names = ("fit {} A female to C male", "learn {}", "summarise {} A to C")
    assert tasks == {name.format(model): "Completed" for name in names for model in ("naive", "lc_svd")}
    artifacts = {artifact["key"]: artifact["data"] for artifact in api.of_run("artifacts", first)}
    assert {row["model"] for row in json.loads(artifacts["league-table"])} == {"naive", "lc_svd"}
    assert json.loads(artifacts["failures"]) == [] and runs[0]["state"]["message"] in artifacts["report"]


def test_refresh_fires_on_schedule_and_runs_only_after_a_change(service):
    api, deployment = service.api, service.api.deployment("refresh")
    assert [each["schedule"]["cron"] for each in deployment["schedules"]] == [NEVER]
    assert api.ended(api.trigger("refresh"))["state_type"] == "COMPLETED"
    before = find_run(service.out)
    assert api.ended(api.trigger("refresh"))["state_name"] == "Unchanged"
    assert find_run(service.out) == before

    table = pd.read_csv(service.data, dtype=str)
    cells = (table.country == "C") & (table.year == "1990") & (table.age == "85")
    table.loc[cells, "deaths"] = (table.deaths[cells].astype(float) + 1).astype(
        str
    )  # too little for the gate
    table.to_csv(service.data, index=False)
    path = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    api("PATCH", path, schedule={"cron": "* * * * *"})
    until(lambda: find_run(service.out) != before, "the scheduled run", every=1)
    api("PATCH", path, schedule={"cron": NEVER})
    begun = api(
        "POST", "/flow_runs/filter", sort="START_TIME_ASC", flow_runs={"start_time": {"is_null_": False}}
    )
    run = next(run for run in begun if run["auto_scheduled"])
    assert api.ended(run["id"])["state_name"] == "Completed"
    assert read_manifest(find_run(service.out))["units"]["fitted"] == 8  # C's sexes, models and origins


def test_bad_parameters_and_failed_fits_fail_the_flow_run(service, switches):
    api = service.api
    with pytest.raises(httpx.HTTPStatusError):
        api.trigger("rerun", horizon="long")
    run = api.ended(api.trigger("rerun", models=["lc_svn"]))
    assert run["state_name"] == "Failed" and "Did you mean lc_svd" in run["state"]["message"]
    switches.set("raise-B")
    run = api.ended(api.trigger("rerun", countries=["B"], fresh=True))
    assert run["state_name"] == "Failed" and run["state"]["message"].startswith("4 fits failed")
    (failures,) = (each["data"] for each in api.of_run("artifacts", run["id"]) if each["key"] == "failures")
    assert {(row["model"], row["country"]) for row in json.loads(failures)} == {("naive", "B")}


def test_the_command_line_reports_to_a_named_server_given_its_password(service, case, tmp_path):
    command, api = case.run(tmp_path / "out", "--scheduler", service.address), service.api
    assert "401" in finished(*command, status=2, PREFECT_API_URL=api.url)
    assert not (tmp_path / "out").exists()
    finished(*command, PREFECT_API_URL=api.url, PREFECT_API_AUTH_STRING=AUTH)
    (run,) = api("POST", "/flow_runs/filter", flow_runs={"deployment_id": {"is_null_": True}})
    assert run["state_name"] == "Completed" and len(api.of_run("artifacts", run["id"])) == 4
    assert AUTH not in json.dumps([run, read_manifest(find_run(tmp_path / "out"))])


def test_a_profile_that_is_asked_for_names_the_server(service, case, tmp_path):
    (tmp_path / "profiles.toml").write_text(
        f'[profiles.work]\nPREFECT_API_URL = "{service.api.url}"\nPREFECT_API_AUTH_STRING = "{AUTH}"\n'
    )
    command, home = (
        case.run(tmp_path / "out", "--scheduler", service.address),
        {"PREFECT_HOME": str(tmp_path)},
    )
    assert "no profile 'wrok'" in finished(*command, status=2, PREFECT_PROFILE="wrok", **home)
    assert f"Prefect: {service.api.url} (profile work)" in finished(*command, PREFECT_PROFILE="work", **home)
    (run,) = service.api(
        "POST",
        "/flow_runs/filter",
        sort="START_TIME_DESC",
        limit=1,
        flow_runs={"deployment_id": {"is_null_": True}},
    )
    assert run["parameters"]["settings"]["out"] == str(tmp_path / "out")
    assert len(service.api.of_run("task_runs", run["id"])) == 6


def test_the_login_comes_from_a_secret_block_and_is_recorded_nowhere(service, start_site, tmp_path):  # noqa: F811
    api, out = service.api, tmp_path / "out"
    env = {"PREFECT_API_URL": api.url, "PREFECT_API_AUTH_STRING": AUTH, "MORTALITY_HMD_URL": start_site().url}
    fetch = "fetch", "hmd", "--to", tmp_path / "data", "--countries=SWE", "--secret-block=login"
    assert "no Secret block named 'login'" in finished(*fetch, status=2, **env)
    kind = api("GET", "/block_types/slug/secret")["id"]
    schema = api("POST", "/block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind]}})[0]["id"]
    login = {"value": {"username": "someone@example.org", "password": PASSWORD}}
    api("POST", "/block_documents/", name="login", data=login, block_type_id=kind, block_schema_id=schema)
    records = [finished(*fetch, **env)]
    assert mt.read(tmp_path / "data")["country"].values.tolist() == ["SWE"]

    # The service of the other tests would take these runs too, so it sleeps meanwhile.
    flags = (
        "--fetch=hmd",
        "--secret-block=login",
        "--no-gate",
        "--countries=SWE",
        "--models=naive",
        "--origins=none",
    )
    service.process.send_signal(signal.SIGSTOP)
    try:
        with mortality(
            "serve", *flags, "--out", out, "--cron", NEVER, "--scheduler", service.address, **env
        ) as own:
            own.says("Serving")
            runs = [api.ended(api.trigger("refresh")) for _ in range(2)]
            records += [own.output, runs, api("POST", "/logs/filter"), read_manifest(find_run(out))]
    finally:
        service.process.send_signal(signal.SIGCONT)
    assert [run["state_name"] for run in runs] == ["Completed", "Unchanged"], runs
    assert "correct-horse" not in json.dumps(records) and "someone@" not in json.dumps(records)


def test_a_bad_schedule_is_refused_before_anything_starts(case, tmp_path):
    with serve(case.config, tmp_path / "out", "--cron", "daily") as started:
        assert "not a cron schedule" in started.ends(2)
    assert not (tmp_path / "out").exists()


def test_a_second_service_on_one_folder_is_refused(service, case):
    with serve(case.config, service.out) as second:
        assert "already serves" in second.ends(2)


def test_signals_stop_all_that_it_started_and_history_survives(case, switches, tmp_path):
    switches.set("stall-A")
    runs = []
    for sent, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 0), (signal.SIGINT, 0)):
        with serve(case.config, tmp_path, "--workers=1", "--cron", NEVER, **switches.env) as started:
            api = ready(started)
            assert httpx.get(api.url.removesuffix("api"), headers={"Accept": "text/html"}).status_code < 400
            assert {api("GET", f"/flow_runs/{run}")["state_type"] for run in runs} <= {"CRASHED", "CANCELLED"}
            if sent != signal.SIGINT:
                switches.clear(), switches.set("stall-A")
                runs.append(api.trigger("rerun"))
                started.until(switches.stalled_worker, "the fit of A")
            assert started.listening() == {"127.0.0.1"}
            family = started.family()
            started.process.send_signal(sent)
            started.ends(status)
            until(lambda family=family: not alive(family), "the children's end")


def test_a_corrupt_refresh_is_held_until_it_is_promoted(case, tmp_path):
    config, data, out = shutil.copy(case.config, tmp_path), tmp_path / "data.csv", tmp_path / "out"
    table = pd.read_csv(case.data)
    table[table.year < 2009].to_csv(data, index=False)
    with serve(config, out, "--cron", NEVER, "--workers", "1") as started:
        api = ready(started)

        def run(deployment, **parameters):
            return api.ended(api.trigger(deployment, **parameters))

        assert run("refresh")["state_name"] == "Completed"
        good = find_run(out)
        table.loc[(table.country == "A") & (table.year == 2009), "exposure"] *= 10
        table.to_csv(data, index=False)
        held = run("refresh")
        assert (held["state_name"], held["state_type"]) == ("Held", "FAILED") and find_run(out) == good
        assert "exposure_jump" in held["state"]["message"]
        artifacts = {each["key"]: each["data"] for each in api.of_run("artifacts", held["id"])}
        assert (
            json.loads(artifacts["what-moved"])[0]["country"] == "A" and "exposure_jump" in artifacts["held"]
        )

        def log():
            return "\n".join(
                each["message"]
                for each in api("POST", "/logs/filter", logs={"flow_run_id": {"any_": [held["id"]]}})
            )

        until(lambda: "Report: " in log(), "the log")
        assert all(
            part in log() for part in ("countries 3", "Mean squared error", "[exposure_jump]", "units fitted")
        )
        again = run("refresh")
        assert again["state_name"] == "Unchanged" and "still held" in again["state"]["message"]
        forms = (api.deployment(name)["parameter_openapi_schema"] for name in ("rerun", "what-if"))
        assert next(forms) == next(forms)
        what_if = run("what-if", countries=["C"], interest=0.06)
        assert what_if["state_name"] == "Completed" and find_run(out) == good
        stored = mt.open_results(what_if["state"]["message"].removesuffix("report.html"))
        assert stored["forecast"].attrs["interest"] == 0.06

        listing = finished("status", out)
        (name,) = re.findall(r"(\S+) is held", listing)
        assert re.findall(r"^ *\d{8}T\S+ +(?!is held)(\S+)", listing, re.MULTILINE) == [
            "latest",
            "held",
            "what-if",
        ]
        assert "exposure_jump" in finished("promote", out, name) and find_run(out).name == name
        assert run("refresh")["state_name"] == "Unchanged" and f"promoted {name}" in finished("status", out)
