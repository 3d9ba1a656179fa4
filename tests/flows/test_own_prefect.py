"""The exported flow in a user's own Prefect: their server, `prefect deploy`, a process worker, and their folders."""

import subprocess
import sys
from types import SimpleNamespace

import httpx
import pytest

from mortality.store.results import find_run
from tests.flows.processes import (
    ROOT,
    Api,
    Started,
    environment,
    free_port,
    is_idle,
    scheduler,
    until,
    workers,
)

pytestmark = pytest.mark.slow


def as_user(folder, **extra):
    """The installed package, from a project's folder."""
    return environment(PYTHONPATH=str(folder), PREFECT_HOME=str(folder / "home"), **extra)


def succeeds(folder, *command, **extra):
    ended = subprocess.run(command, cwd=folder, env=as_user(folder, **extra), capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def own_folders(folder, regular):
    for name in ("flows", "cluster"):
        (folder / name).mkdir()
        (folder / name / "tasks.py").write_text("MINE = True\n")
        if regular:
            (folder / name / "__init__.py").touch()


@pytest.fixture(scope="module")
def pool(case, switchboard, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("project"), free_port()
    own_folders(folder, regular=True)
    example = (ROOT / "examples/prefect.yaml").read_text().replace("0 3 * * 1", "0 3 29 2 *")
    example = example.replace("/srv/mortality/mortality.toml", str(case.config))
    (folder / "prefect.yaml").write_text(example.replace("/srv/mortality", str(folder)))
    api = Api(f"http://127.0.0.1:{port}/api")
    env = {"PREFECT_API_URL": api.url, "PREFECT_WORKER_QUERY_SECONDS": "1", **switchboard.env}

    def answers():
        try:
            return httpx.get(f"{api.url}/health").is_success
        except httpx.TransportError:
            return False

    start = "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"
    with Started(*start, env=as_user(folder, **env), cwd=folder) as server:
        server.until(answers, "the server's start", every=0.5)
        succeeds(folder, "prefect", "work-pool", "create", "mortality", "--type", "process", **env)
        succeeds(folder, "prefect", "--no-prompt", "deploy", "--all", **env)
        deployment = api("GET", "/deployments/name/mortality/weekly")["id"]

        def trigger(**parameters):
            return api("POST", f"/deployments/{deployment}/create_flow_run", parameters=parameters)["id"]

        with Started(
            "prefect", "worker", "start", "--pool", "mortality", env=as_user(folder, **env), cwd=folder
        ):
            yield SimpleNamespace(api=api, trigger=trigger, folder=folder)


def test_the_example_deploys_and_a_process_worker_runs_it(pool, case):
    run = pool.api.ended(pool.trigger())
    assert run["state_name"] == "Completed", run["state"]
    assert run["state"]["message"] == str(find_run(pool.folder / "results") / "report.html")
    case.assert_same_numbers(pool.folder / "results")
    assert [task["state_name"] for task in pool.api.of_run("task_runs", run["id"])] == ["Completed"] * 6
    assert pool.api.ended(pool.trigger())["state_name"] == "Unchanged"


def test_parameters_cannot_name_code(pool, tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    options = {"mine": {"model": f"{tmp_path / 'mine.py'}:Mine"}}
    run = pool.api.ended(
        pool.trigger(settings={"out": str(tmp_path), "models": ["mine"], "options": options})
    )
    assert run["state_name"] == "Failed" and "name code" in run["state"]["message"]
    assert not (tmp_path / "ran").exists()


def test_cancelling_frees_the_workers(pool, switchboard, switches, tmp_path):
    switches.set("stall-A")
    with scheduler() as (address, _), workers(address, 1, **switchboard.env):
        run = pool.trigger(settings={"out": str(tmp_path), "scheduler": address})
        until(switches.stalled_worker, "the fit of A")
        pool.api("POST", f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
        until(lambda: is_idle(address), "the worker's release", every=1)
    assert pool.api.ended(run)["state_type"] == "CANCELLED" and not (tmp_path / "runs").exists()


def test_a_call_from_python_gives_the_runs_folder(case, tmp_path):
    call = f"forecast({{'out': 'out', 'workers': 1}}, {str(case.config)!r})"
    script = f"from mortality_flows import forecast; print({call})"
    assert succeeds(tmp_path, sys.executable, "-c", script).splitlines()[-1] == str(
        find_run(tmp_path / "out")
    )
    case.assert_same_numbers(tmp_path / "out")


@pytest.mark.parametrize("regular", [False, True], ids=["plain folders", "packages"])
def test_a_users_own_flows_and_cluster_work_beside_ours(tmp_path, regular):
    own_folders(tmp_path, regular)
    script = (
        "import mortality_flows.preload, flows.tasks, cluster.tasks; flows.tasks.MINE, cluster.tasks.MINE"
    )
    succeeds(tmp_path, sys.executable, "-c", script + ("" if regular else "; import flows.preload"))
    command = ["mortality"] if regular else [sys.executable, "-m", "flows"]
    assert "lc_svd" in succeeds(tmp_path, *command, "models")
