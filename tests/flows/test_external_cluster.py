"""`--scheduler`: a cluster started with Dask's own commands."""

import os
import shutil
import signal

import pytest

import mortality as mt
from tests.flows.processes import ROOT, finished, free_port, is_idle, mortality, scheduler, until, workers

pytestmark = pytest.mark.slow
HASTY = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}


@pytest.fixture(scope="module")
def address(switchboard):
    with scheduler() as (address, _), workers(address, 2, **switchboard.env) as started:
        started.says(r"(?s)Registered to.*Registered to")
        yield address


def test_a_worker_killed_mid_run_changes_no_number(case, address, switches, tmp_path):
    switches.set("stall-B")
    with mortality(*case.run(tmp_path, "--scheduler", address)) as run:
        os.kill(run.until(switches.stalled_worker, "the fit of B"), signal.SIGKILL)
        switches.clear()
        run.ends()
    case.assert_same_numbers(tmp_path)


def test_ctrl_c_frees_a_lasting_clusters_workers(case, address, switches, tmp_path):
    switches.set("stall-A")
    with mortality(*case.run(tmp_path, "--scheduler", address)) as run:
        run.until(switches.stalled_worker, "the fit of A")
        run.process.send_signal(signal.SIGINT)
        run.ends(130)
    until(lambda: is_idle(address), "the workers' release")


def test_a_unit_that_kills_every_worker_fails_alone(case, switches, tmp_path):
    switches.set("crash-B-male-2009")
    output = finished(*case.run(tmp_path, "--workers", 2), status=1, **switches.env)
    assert "naive in B male: WorkerDied" in output
    with mt.open_results(tmp_path) as results:
        state = results["status"]["state"].to_series()
        assert state[state != "ok"].to_dict() == {("naive", 2009, "B", "male"): "failed"}
        assert results["forecast"]["rate"].sel(model="naive", country="B", sex="male").isnull().all()
    case.assert_same_numbers(tmp_path, model="lc_svd")


def test_a_failing_fit_is_reported_as_it_is_and_tried_again_next_time(case, address, switches, tmp_path):
    switches.set("raise-C")
    command = case.run(tmp_path, "--scheduler", address)
    output = finished(*command, status=1)
    assert "[fit_failed] naive in C" in output and "ArithmeticError: [bold]sabotaged" in output
    switches.clear()
    assert f"4 units fitted, {case.units - 4} reused" in finished(*command)
    case.assert_same_numbers(tmp_path)


def test_an_unusable_cluster_is_refused_with_nothing_changed(case, tmp_path):
    out, other = tmp_path / "out", tmp_path / "other"

    def refusal(address):
        return finished(*case.run(out, "--scheduler", address), status=2, **HASTY)

    assert "Cannot reach a Dask scheduler" in refusal(f"tcp://127.0.0.1:{free_port()}")
    shutil.copytree(ROOT / "mortality", other / "mortality")
    with (other / "mortality" / "errors.py").open("a") as file:
        file.write("# another version\n")
    with scheduler() as (address, _):
        assert "has no workers. Start some with" in refusal(address)
        with workers(address, 1, PYTHONPATH=str(other), PYTHONSAFEPATH="1") as started:
            started.says("Registered to")
            assert "Install the same version" in refusal(address)
    assert not out.exists()


def test_a_worker_that_cannot_reach_prefect_is_named(case, tmp_path):
    dead_end = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": "", "NO_PROXY": ""}
    with scheduler() as (address, _), workers(address, 1, **dead_end) as started:
        started.says("Registered to")
        output = finished(*case.run(tmp_path, "--scheduler", address), status=2)
    assert "cannot reach the Prefect API" in output and "set PREFECT_API_URL" in output
    assert not (tmp_path / "runs").exists()


def test_tls_admits_only_those_with_the_certificate(case, tmp_path):
    from distributed import Security

    made = Security.temporary()
    (tmp_path / "cert.pem").write_text(made.tls_ca_file)
    (tmp_path / "key.pem").write_text(made.tls_client_key)
    prefix = "DASK_DISTRIBUTED__COMM__"
    tls = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(tmp_path / "cert.pem")}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        tls |= {
            f"{prefix}TLS__{role}__{part.upper()}": str(tmp_path / f"{part}.pem") for part in ("cert", "key")
        }
    with scheduler("--protocol=tls", **tls) as (address, _), workers(address, 1, **tls) as started:
        started.says("Registered to")
        command = case.run(tmp_path / "out", "--scheduler", address)
        assert address.startswith("tls://") and "TLS" in finished(*command, status=2, **HASTY)
        files = {"tls_ca_file": "cert", "tls_client_cert": "cert", "tls_client_key": "key"}
        paths = {name: str(tmp_path / f"{part}.pem") for name, part in files.items()}
        (tmp_path / "vault.py").write_text(
            f"from distributed import Security\nload = lambda _: Security(**{paths})"
        )
        loader = {
            "DASK_DISTRIBUTED__CLIENT__SECURITY_LOADER": "vault.load",
            "PYTHONPATH": f"{ROOT}:{tmp_path}",
        }
        finished(*case.run(tmp_path / "loaded", "--scheduler", address), **loader)
        finished(*command, **tls)
    case.assert_same_numbers(tmp_path / "out")
