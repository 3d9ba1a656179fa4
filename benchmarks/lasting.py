"""100 small runs through one service: no process grows by over 0.3 MB a run after the tenth, and disk use levels off.

Each run is fresh, so it fits on the cluster. Prefect keeps events for a week, which is shortened here to two
minutes. It keeps flow runs for at least an hour, so its database cannot level off in this time, and is shown apart.
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pandas as pd
import psutil

import mortality as mt
from benchmarks.harness import work_folder
from mortality.store.results import find_run, read_manifest

RUNS, WARM_UP, MAX_GROWTH = 100, 10, 0.3
SHORT_RETENTION = {
    "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "PT2M",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "30",
}


def start_service(folder: Path) -> tuple[psutil.Popen, str]:
    world = mt.simulated_world(1, ages=(60, 89), years=(1995, 2009), ragged=False)
    table = world[["deaths", "exposure"]].sel(sex=["female"]).reset_coords(drop=True).to_dataframe()
    table.to_csv(folder / "data.csv")
    flags = "--models=naive --origins=none --horizon=5 --paths=100 --workers=1 --keep=3 --no-gate"
    command = [sys.executable, "-u", "-m", "flows", "serve", folder / "data.csv", "--out", folder / "out"]
    command += [*flags.split(), "--port=0", "--dashboard-port=0", "--results-port=0", "--cron=0 3 29 2 *"]
    log = folder / "serve.log"
    with log.open("w") as output:
        service = psutil.Popen(
            command, stdout=output, stderr=subprocess.STDOUT, env=os.environ | SHORT_RETENTION
        )
    while not (found := re.search(r"Prefect API: (\S+)", log.read_text())):
        if service.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.5)
    return service, found[1]


def run_once(api: httpx.Client, number: int) -> None:
    def call(method: str, path: str, **body: object) -> dict:
        # When two writes meet in SQLite, Prefect asks its caller to repeat one.
        while (reply := api.request(method, path, json=body)).status_code == httpx.codes.SERVICE_UNAVAILABLE:
            time.sleep(0.5)
        return reply.raise_for_status().json()

    deployment = call("GET", "/deployments/name/forecast/rerun")["id"]
    run = call("POST", f"/deployments/{deployment}/create_flow_run", parameters={"fresh": True})
    while run["state_type"] in ("SCHEDULED", "PENDING", "RUNNING"):
        time.sleep(0.5)
        run = call("GET", f"/flow_runs/{run['id']}")
    if run["state_name"] != "Completed":
        sys.exit(f"Run {number} ended as {run['state_name']}: {run['state']['message']}")


def lasting_processes(service: psutil.Process) -> dict[str, psutil.Process]:
    def child(module: str) -> psutil.Process:
        return next(each for each in service.children() if module in each.cmdline())

    scheduler = child("mortality_cluster.local")
    return {
        "service": service,
        "Prefect server": child("mortality_flows.server_process"),
        "scheduler": scheduler,
        "worker": max(scheduler.children(recursive=True), key=lambda each: each.num_threads()),
    }


def megabytes(out: Path) -> dict[str, float]:
    sizes = {path: path.stat().st_size / 1e6 for path in out.rglob("*") if path.is_file()}
    database = sum(size for path, size in sizes.items() if path.name.startswith("prefect.db"))
    return {"disk: database": database, "disk: all else": sum(sizes.values()) - database}


def main(folder: Path) -> bool:
    service, url = start_service(folder)
    rows = {}
    try:
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as api:
            for number in range(1, RUNS + 1):
                run_once(api, number)
                assert read_manifest(find_run(folder / "out"))["units"]["fitted"]
                processes = lasting_processes(service)
                memory = {name: each.memory_info().rss / 1e6 for name, each in processes.items()}
                rows[number] = memory | megabytes(folder / "out")
                pd.DataFrame(rows).T.to_csv(folder / "megabytes.csv")
    finally:
        service.terminate()
        service.wait()
    table = pd.DataFrame(rows).T
    growth = (table.loc[RUNS] - table.loc[WARM_UP]) / (RUNS - WARM_UP)
    print(f"Megabytes after each tenth run:\n{table.loc[WARM_UP::10].round(1).to_string()}")
    print(f"\nGrowth in MB a run after the tenth:\n{growth.round(3).to_string()}")
    return bool(growth[list(processes)].max() <= MAX_GROWTH and growth["disk: all else"] < 0.01)


if __name__ == "__main__":
    with work_folder() as work:
        sys.exit(0 if main(work) else "A mark was missed.")
