"""The compose file, as Docker Compose reads it, and its commands and health checks, run as local processes.

Only what a container would supply is replaced: host names, ports and mounted folders. The image is not built.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

import mortality as mt
from mortality.settings import load_settings
from tests.flows.processes import ROOT, Api, Started, environment, free_port

SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
DOT_ENV = {"POSTGRES_PASSWORD": "letters4digits", "PREFECT_AUTH": "admin:hush-hush"}


@pytest.fixture(scope="module")
def compose():
    """The command of Docker Compose 2 or later."""
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            version = subprocess.run([*command, "version"], capture_output=True, text=True).stdout
            if version.startswith("Docker Compose version"):
                return command
    reason = "Docker Compose 2 or later is not installed"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def compose_config(compose, folder, dot_env):
    """`docker compose config` needs no engine. The developer's own variables and .env file are kept out."""
    (folder / ".env").write_text("".join(f"{name}={value}\n" for name, value in dot_env.items()))
    files = ["--file", ROOT / "docker" / "compose.yaml", "--env-file", folder / ".env"]
    env = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    return subprocess.run(
        [*compose, *files, "config", "--format", "json"], env=env, capture_output=True, text=True
    )


def test_compose_accepts_the_file_and_every_service_has_limits(compose, tmp_path):
    chosen = {"MORTALITY_WORKER_MEMORY": "3g", "MORTALITY_NOTIFY": "http://127.0.0.1/hook"}
    done = compose_config(compose, tmp_path, DOT_ENV | chosen)
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert services.keys() == SERVICES.keys()
    for service in services.values():
        assert service["logging"]["options"].keys() == {"max-size", "max-file"}
        assert int(service["mem_limit"]) >= 2**30
    assert int(services["worker"]["mem_limit"]) == 3 * 2**30
    assert services["runner"]["environment"]["MORTALITY_NOTIFY"] == chosen["MORTALITY_NOTIFY"]
    assert "--cron=0 3 * * *" in services["runner"]["command"]


@pytest.mark.parametrize("missing", DOT_ENV)
def test_compose_refuses_to_start_without_a_password(compose, tmp_path, missing):
    done = compose_config(compose, tmp_path, DOT_ENV | {missing: ""})
    assert done.returncode != 0 and missing in done.stderr


def test_the_image_installs_the_dependencies_before_it_gets_the_source(tmp_path):
    image = (ROOT / "docker" / "Dockerfile").read_text().replace("\\\n", "").rpartition("\nFROM ")[2]
    before = image[: image.index("--requirement requirements.txt")]
    assert re.findall(r"(?m)^COPY (.+) \.$", before) == ["constraints.txt", "pyproject.toml"]
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    listing = re.search(r"(?m)^RUN (.+ > requirements.txt)$", before)[1]
    subprocess.run(listing, shell=True, cwd=tmp_path, env=environment(), check=True)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    expected = project["dependencies"] + project["optional-dependencies"]["s3"]
    assert (tmp_path / "requirements.txt").read_text().splitlines() == expected


def test_only_the_uis_and_the_results_are_published_and_only_on_loopback():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert published == ["127.0.0.1:4200:4200", "127.0.0.1:8787:8787", "127.0.0.1:8000:8000"]


def test_no_two_services_build_one_tag():
    tags = [each["image"] for each in SERVICES.values() if "build" in each and "image" in each]
    assert len(tags) == len(set(tags))


def test_workers_can_be_scaled_and_share_no_files():
    assert not {"volumes", "ports", "container_name"} & set(SERVICES["worker"])


def test_the_image_is_not_root_and_its_context_holds_what_it_installs():
    assert re.findall(r"(?m)^USER (\w+)", (ROOT / "docker" / "Dockerfile").read_text()) == ["mortality"]
    allowed = set(re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()))
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    packages = {Path(folder).parts[0] for folder in folders.values()}
    assert allowed == packages | {"pyproject.toml", "constraints.txt", "README.md"}


def test_the_example_settings_load():
    assert load_settings(ROOT / "docker" / "config" / "mortality.toml").data == []


class Localised:
    """One container's view of the compose file."""

    def __init__(self, name, ports, home, mounts):
        self._ports, self._mounts = ports, {**mounts, "/home/mortality": home}
        service = SERVICES[name]
        self.command = [self._local(word) for word in service["command"]]
        self.health = [self._local(word) for word in service["healthcheck"]["test"][1:]]
        own = {key: self._local(value) for key, value in service.get("environment", {}).items()}
        self.env = environment(HOME=str(home), **own)

    def _local(self, text):
        text = re.sub(r"\$\{(\w+)(?::-([^}]*)|:\?[^}]*)?\}", lambda m: DOT_ENV.get(m[1], m[2]), text)
        text = re.sub(rf"(?<=[/@])({'|'.join(SERVICES)})(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(rf"\b({'|'.join(self._ports)})\b", lambda m: str(self._ports[m[1]]), text)
        return re.sub(rf"(?<![\w/])({'|'.join(self._mounts)})", lambda m: str(self._mounts[m[1]]), text)

    def healthy(self):
        return subprocess.run(self.health, env=self.env, capture_output=True).returncode == 0


def as_postgres_image(container, stack):
    """Do what the official image's entry point does, as a user other than root. Gives Popen's options."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL is not installed")
    env, folder = container.env, Path(stack.enter_context(tempfile.TemporaryDirectory()))
    options = {"cwd": folder} | ({"user": "nobody"} if os.geteuid() == 0 else {})
    if "user" in options:
        shutil.chown(folder, "nobody")
    env.update(PGDATA=str(folder / "data"), PATH=f"{Path(found).parent}{os.pathsep}{env['PATH']}")
    (folder / "password").write_text(env["POSTGRES_PASSWORD"])
    initdb = ["initdb", "--no-sync", "--no-locale", "-EUTF8", "-Ascram-sha-256", "--pwfile=password"]
    subprocess.run([*initdb, "-U", env["POSTGRES_USER"]], env=env, check=True, **options)
    create = f"CREATE DATABASE {env['POSTGRES_DB']}".encode()
    subprocess.run(["postgres", "--single", "postgres"], input=create, env=env, check=True, **options)
    container.command += ["-k", str(folder), "-h", "127.0.0.1"]
    return options


@pytest.mark.slow
def test_the_stack_comes_up_healthy_and_completes_a_run(tmp_path):
    mounts = {"/config": tmp_path, "/results": tmp_path / "results"}
    (tmp_path / "mortality.toml").write_text(
        'ages = "60-79"\nyears = "2000-2019"\norigins = [2012]\npaths = 100\nmodels = ["naive"]\ngate = false\n'
    )
    ports = {port: free_port() for port in ("5432", "4200", "8786", "8787", "8080", "8000")}
    containers = {}
    with ExitStack() as stack:

        def up(name):
            for needed in SERVICES[name].get("depends_on", {}):
                wait_for(needed)
            for replica in range(SERVICES[name].get("deploy", {}).get("replicas", 1)):
                home = tmp_path / f"{name}-{replica}"
                home.mkdir()
                container = Localised(name, ports | {"8790": free_port()}, home, mounts)
                options = as_postgres_image(container, stack) if name == "postgres" else {"cwd": home}
                started = stack.enter_context(Started(*container.command, env=container.env, **options))
                containers.setdefault(name, []).append((container, started))

        def wait_for(name):
            for container, started in containers[name]:
                started.until(container.healthy, f"{name} to be healthy", every=2)

        for name in SERVICES:
            up(name)
        wait_for("runner")
        api = Api(f"http://127.0.0.1:{ports['4200']}/api", DOT_ENV["PREFECT_AUTH"])
        assert httpx.post(f"{api.url}/flows/filter").status_code == 401
        run = api.ended(api.trigger("rerun", models=["naive", "lc_poisson"]))
        assert run["state_name"] == "Completed", run["state"]
        assert len(api.of_run("task_runs", run["id"])) == 2 * 3  # each model fits, learns and sums up
        assert httpx.get(f"http://127.0.0.1:{ports['8787']}/status", timeout=60).status_code == 200
        assert not list(tmp_path.rglob("prefect.db")), "the server must use PostgreSQL"
        ((runner, started),) = containers["runner"]
        assert runner.healthy(), "a new service needs no refresh yet"
        os.utime(mounts["/results"] / "service" / "first-health-check", (0, 0))
        assert not runner.healthy(), "an old service does"
        assert api.ended(api.trigger("refresh"))["state_name"] == "Completed"
        assert runner.healthy()
        report = f"http://127.0.0.1:{ports['8000']}/report.html"
        login = tuple(DOT_ENV["PREFECT_AUTH"].split(":"))
        assert httpx.get(report).status_code == 401
        assert httpx.get(report, auth=login, follow_redirects=True, timeout=60).status_code == 200
        started.process.send_signal(signal.SIGTERM)
        started.ends()
        assert not runner.healthy()
        # A clean stop, so that PostgreSQL gives its shared memory back.
        ((_, postgres),) = containers["postgres"]
        postgres.process.send_signal(signal.SIGINT)
        postgres.ends()
    with mt.open_results(mounts["/results"]) as results:
        assert results.attrs["simulated"] and (results["status"]["state"] == "ok").all()
