"""A service that is left alone: its alerts, its restarts, and its results as others reach them."""

import json
import re
import shutil
import signal
from datetime import UTC, datetime, timedelta

import httpx
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import mortality as mt
from mortality.store.folder import ResultsFolder
from mortality.store.freshness import last_good_refresh
from mortality.store.results import find_run
from tests.flows.processes import alive, finished, free_port, until
from tests.flows.test_serve import AUTH, NEVER, ready, serve
from tests.flows.webhook import TOKEN, webhook
from tests.object_storage import s3_server
from tests.report.conftest import chromium  # noqa: F401

pytestmark = pytest.mark.slow
LOGIN = tuple(AUTH.split(":"))


def link(label, text):
    return re.search(rf"^{label}: (\S+)$", text, re.MULTILINE)[1]


def report_opened_from_the_ui(chromium, flow_run_url, results):  # noqa: F811
    """Log in to Prefect's UI, and follow the link in the flow run's artifact."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        context = browser.new_context(
            http_credentials={"username": LOGIN[0], "password": LOGIN[1], "origin": results}
        )
        context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())
        context.set_default_timeout(90_000)
        page = context.new_page()
        page.goto(flow_run_url)
        page.fill("input[type=password]", AUTH)
        page.keyboard.press("Enter")
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("Where the report and the results are.").click()
        page.get_by_role("link", name="Open the report").click()
        page.wait_for_url(f"{results}/**")
        page.wait_for_selector("main[aria-busy=false]")
        return page.url


def test_a_publication_a_held_update_a_crash_and_a_restart(case, switches, chromium, monkeypatch, tmp_path):  # noqa: F811
    config, data, out = shutil.copy(case.config, tmp_path), tmp_path / "data.csv", tmp_path / "out"
    table = pd.read_csv(case.data)
    table[table.year < 2009].to_csv(data, index=False)
    results = f"http://127.0.0.1:{(port := free_port())}"
    with webhook() as hook, s3_server(monkeypatch) as s3:
        s3.mkdir("bucket")
        flags = (
            "--workers=1",
            "--cron",
            NEVER,
            "--publish-to=s3://bucket/x",
            f"--results-port={port}",
            "--keep=2",
        )
        env = {"PREFECT_API_AUTH_STRING": AUTH, **switches.env}

        def latest():
            """The latest run on disk, which must be that over HTTP and on S3 too."""
            name = find_run(out).name
            assert httpx.get(f"{results}/latest", auth=LOGIN).text.strip() == name
            assert s3.cat("bucket/x/latest").decode().strip() == name
            return name

        urls = "--notify", f"{hook.origin}/broken/{TOKEN}", "--notify", hook.url
        with serve(config, out, *flags, *urls, **env) as started:
            api = ready(started, AUTH)
            assert "none" in finished("status", out, "--max-age=1d", status=1)
            first = api.ended(api.trigger("refresh"))
            assert first["state_name"] == "Completed", first
            good, refreshed = latest(), last_good_refresh(ResultsFolder(out))
            alert = hook.alert("published", good, first["id"])
            assert link("Report", alert) == f"{results}/runs/{good}/report.html"
            assert httpx.get(link("Report", alert)).status_code == 401
            assert report_opened_from_the_ui(chromium, link("Flow run", alert), results).startswith(
                link("Report", alert)
            )

            corrupt = table.copy()
            corrupt.loc[(table.country == "A") & (table.year == 2009), "exposure"] *= 10
            corrupt.to_csv(data, index=False)
            held = api.ended(api.trigger("refresh"))
            alert = hook.alert("refresh ended as Held", "exposure_jump", held["id"])
            assert (
                good not in link("Report", alert) and httpx.get(link("Report", alert), auth=LOGIN).is_success
            )
            assert api.ended(api.trigger("refresh"))["state_name"] == "Unchanged"
            assert latest() == good and last_good_refresh(ResultsFolder(out)) == refreshed

            table.to_csv(data, index=False)
            switches.set("stall-A")
            killed = api.trigger("refresh")
            started.until(switches.stalled_worker, "the fit of A")
            until(
                lambda: "RUNNING" in {task["state_type"] for task in api.of_run("task_runs", killed)},
                "a task",
            )
            records, family = [started.output], started.family()
            started.process.kill()
            until(lambda: not alive(family), "the children's end")
        switches.clear()

        with serve(config, out, *flags, MORTALITY_NOTIFY=hook.url, **env) as started:
            api = ready(started, AUTH)
            alert = hook.alert("refresh ended as Crashed", killed)
            report = httpx.get(link("Latest published report", alert), auth=LOGIN, follow_redirects=True)
            assert report.is_success and good in str(report.url) and latest() == good
            assert {task["state_type"] for task in api.of_run("task_runs", killed)} <= {
                "COMPLETED",
                "CRASHED",
            }
            assert api.ended(api.trigger("refresh"))["state_name"] == "Completed"
            assert latest() != good
            hook.alert("published", latest(), "The largest moves", "annuity factor")
            case.assert_same_numbers("s3://bucket/x")
            with mt.open_results(results.replace("//", f"//{AUTH}@")) as over_http:
                assert over_http.attrs["last_year"] == 2009
            assert [run.name for run in ResultsFolder(out).run_folders()][1:] == [latest()]
            assert good not in finished("status", out, "--max-age=1h")  # it was pruned

            assert len(api("POST", "/automations/filter")) == 5
            assert not any("MORTALITY_NOTIFY" in each.environ() for each in alive(started.family()))
            kinds = "logs", "flow_runs", "automations", "block_documents", "artifacts", "deployments"
            records += [started.output, *(api("POST", f"/{kind}/filter") for kind in kinds)]
            records.append(
                api("POST", "/events/filter", filter={"event": {"prefix": ["prefect.automation"]}})
            )
    assert hook.titles() == [
        "new results are published",
        "refresh ended as Held",
        "refresh ended as Crashed",
        "new results are published",
    ]
    assert "Notification failed" in (out / "service/logs/prefect.log").read_text()
    assert any(TOKEN in path for path in hook.paths) and TOKEN not in json.dumps(records)
    assert [path for path in out.rglob("*") if path.is_file() and TOKEN.encode() in path.read_bytes()] == []


def test_missed_refreshes_a_time_limit_and_the_owners_pause(case, switches, tmp_path):
    def stop(started):
        started.process.send_signal(signal.SIGTERM)
        return started.ends()

    def begun(api):
        return api("POST", "/flow_runs/filter", flow_runs={"start_time": {"is_null_": False}})

    with webhook() as hook:
        flags = "--workers=1", "--notify", hook.url
        with serve(case.config, tmp_path, *flags, "--cron", NEVER) as started:
            api = ready(started)
            refresh = api.deployment("refresh")["id"]
            # Two refreshes fall due just after the stop, while the runner no longer looks.
            started.process.send_signal(signal.SIGSTOP)
            api("PATCH", f"/deployments/{refresh}", schedules=[{"schedule": {"cron": "0 3 * * *"}}])
            start = datetime.now(UTC) - timedelta(days=2)
            api("POST", f"/deployments/{refresh}/schedule", start_time=start.isoformat())
            family = started.family()
            started.process.kill()
            until(lambda: not alive(family), "the children's end")

        switches.set("stall-A")
        with serve(
            case.config, tmp_path, *flags, "--cron", NEVER, "--timeout=20s", **switches.env
        ) as started:
            api = ready(started)
            catch_up = link("Flow run", hook.alert("a refresh was missed")).rpartition("/")[2]
            assert api.ended(catch_up)["state_name"] == "TimedOut"
            hook.alert("refresh ended as TimedOut", catch_up)
            assert [run["id"] for run in begun(api)] == [catch_up]
            api("POST", f"/deployments/{refresh}/pause_deployment")
            stop(started)

        with serve(case.config, tmp_path, *flags, "--cron", "* * * * *") as started:
            api = ready(started)
            assert "is paused" in started.output and api.deployment("refresh")["paused"]
            hook.alert("a refresh did not happen", "0:02:00", refresh)
            assert len(begun(api)) == 1
            # The other way to pause.
            (schedule,) = api.deployment("refresh")["schedules"]
            api("PATCH", f"/deployments/{refresh}/schedules/{schedule['id']}", active=False)
            api("POST", f"/deployments/{refresh}/resume_deployment")
            stop(started)

    with serve(case.config, tmp_path, "--workers=1", "--cron", NEVER) as started:
        api = ready(started)
        assert [each["active"] for each in api.deployment("refresh")["schedules"]] == [False]
        assert api("POST", "/automations/filter") == api("POST", "/block_documents/filter") == []
