"""Real processes for the tests of the command line, the service and the compose file."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from distributed import Client

PATIENCE = 240
ROOT = Path(__file__).parents[2]


def environment(**extra):
    """No Prefect or Dask setting of the developer's reaches a test."""
    env = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PREFECT_", "DASK_", "HMD_"))
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
    quiet = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "OMP_NUM_THREADS": "1"}
    return env | quiet | {"PATH": path, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"} | extra


def until(condition, what, every=0.1):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(every)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def alive(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


class Started:
    """A process whose output goes to a file. On exit it is killed, with all that it started."""

    def __init__(self, *command, env=None, **options):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        # Tests started in a shell's background ignore Ctrl-C, and a child would inherit that.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        self.process = subprocess.Popen(
            list(map(str, command)), env=env or environment(), stdout=self._log, stderr=self._log, **options
        )

    @property
    def output(self):
        return Path(self._log.name).read_text(errors="replace")

    def until(self, condition, what, every=0.1):
        def met():
            running = self.process.poll() is None
            value = condition()
            assert value or running, f"it ended before {what}:\n{self.output}"
            return value

        return until(met, what, every)

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.output), repr(pattern))

    def ends(self, status=0):
        assert self.process.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.process.pid).children(recursive=True)
        return []

    def listening(self):
        """The hosts on which this process and its children accept connections."""
        everyone = alive([psutil.Process(self.process.pid), *self.family()])
        return {c.laddr.ip for each in everyone for c in each.net_connections() if c.status == "LISTEN"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        family = self.family() if self.process.poll() is None else []
        self.process.kill()
        self.process.wait()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._log.close()


def mortality(*arguments, **env):
    return Started(sys.executable, "-m", "flows", *arguments, env=environment(**env))


def finished(*arguments, status=0, **env):
    with mortality(*arguments, **env) as command:
        return command.ends(status)


@contextmanager
def scheduler(*flags, **env):
    """Dask's own command. Gives the scheduler's address and its dashboard's."""
    where = "--host=127.0.0.1", "--port=0", "--dashboard-address=127.0.0.1:0"
    with Started("dask", "scheduler", *where, *flags, env=environment(**env)) as started:
        yield started.says(r"Scheduler at:\s+(\S+)")[1], started.says(r"dashboard at:\s+(\S+)")[1]


def workers(address, count, **env):
    flags = f"--nworkers={count}", "--nthreads=1", "--memory-limit=0", "--no-dashboard"
    where = "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"
    return Started("dask", "worker", address, *flags, *where, env=environment(**env))


def is_idle(address):
    """Whether no worker runs or holds anything."""
    with Client(address, set_as_default=False) as client:
        return not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())


class Api:
    """Prefect's REST API, as any outside caller sees it."""

    def __init__(self, url, auth=None):
        self.url, self._auth = url, tuple(auth.split(":")) if auth else None

    def __call__(self, method, path, **body):
        def answer():
            reply = httpx.request(method, self.url + path, json=body, auth=self._auth, timeout=60)
            # When two writes meet in SQLite, Prefect rolls one back and asks its caller to repeat it.
            return reply.status_code != httpx.codes.SERVICE_UNAVAILABLE and reply

        reply = until(answer, f"an answer to {method} {path}")
        return reply.raise_for_status().json() if reply.content else reply.raise_for_status()

    def deployment(self, name):
        return self("GET", f"/deployments/name/forecast/{name}")

    def trigger(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self("POST", path, parameters=parameters)["id"]

    def ended(self, run_id):
        def final():
            run = self("GET", f"/flow_runs/{run_id}")
            return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and run

        return until(final, "the flow run's end", every=1)

    def of_run(self, kind, run_id):
        return self("POST", f"/{kind}/filter", flow_runs={"id": {"any_": [run_id]}})
